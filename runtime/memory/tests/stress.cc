#include "runtime/memory/tests/stress.h"

#include <array>
#include <atomic>
#include <chrono>
#include <latch>
#include <new>
#include <random>
#include <thread>
#include <utility>
#include <vector>

#include "runtime/memory/mem_space.h"
#include "runtime/memory/report/snapshot.h"
#include "runtime/memory/report/text_report.h"
#include "runtime/memory/tests/model.h"
#include "runtime/memory/tests/pattern.h"
#include "runtime/memory/tests/require.h"

namespace coppice::test {
namespace {

using Random = std::mt19937_64;

// A block that describes itself, so that one atomic pointer can pass it on.
struct Parcel {
  FilledBlock contents;
  std::thread::id maker;
};

size_t ChooseSize(Random& random) {
  const size_t kind = random() % 100;
  return sizeof(Parcel) + random() % (kind < 80   ? 100
                                      : kind < 96 ? 5000
                                      : kind < 99 ? 100'000
                                                  : 3'000'000);
}

Parcel* Wrap(void* block, size_t size, size_t salt) {
  char* contents = static_cast<char*>(block) + sizeof(Parcel);
  return new (block) Parcel{{contents, size - sizeof(Parcel), salt}, std::this_thread::get_id()};
}

class Stress {
 public:
  explicit Stress(Checks checks) : top_(MakeArena("stress", nullptr, {.checks = checks})) {}

  void RunThread(uint64_t seed) {
    Random random(seed);
    for (int round = 0; round < 40; ++round) {
      const size_t roll = random() % 32;
      if (roll < 8) {
        Trade(*shared_, random);
      } else if (roll < 16) {
        GrowThenEnd(random);
      } else if (roll < 18) {
        Backtrack(random);
      } else if (roll < 21) {
        MoveBetweenLimits(random);
      } else if (roll < 26) {
        TradeThenMerge(random);
      } else if (roll < 28) {
        Choices choices = Choices::FromSeed(random(), 500);
        RunModel(choices, {.parent = top_.get()});
      } else if (roll < 31) {
        ReadReports();
      } else {
        Trim();
      }
    }
  }

  size_t Finish() {
    for (std::atomic<Parcel*>& shelf : shelves_) Discard(shelf.exchange(nullptr));
    const ArenaStats stats = shared_->Stats();
    COPPICE_REQUIRE(stats.in_use == 0 && stats.subtree_allocated == stats.allocated);
    COPPICE_REQUIRE(top_->Stats().in_use == 0);
    COPPICE_REQUIRE(TakeSnapshot(top_.get()).arenas.size() == 2);
    top_.reset();
    COPPICE_REQUIRE(callbacks_due_ == 0);
    return remote_frees_;
  }

 private:
  void Discard(Parcel* parcel) {
    if (parcel == nullptr) return;
    COPPICE_REQUIRE(parcel->contents.intact());
    // Relaxed, here and below: more ordering than the test needs would hide races.
    if (parcel->maker != std::this_thread::get_id()) {
      remote_frees_.fetch_add(1, std::memory_order_relaxed);
    }
    Free(parcel);
  }

  // Puts a block on a shelf, and frees whatever was there.
  void Shelve(void* block, size_t size, Random& random) {
    Discard(shelves_[random() % shelves_.size()].exchange(Wrap(block, size, random()),
                                                          std::memory_order_acq_rel));
  }

  void Trade(Arena& arena, Random& random) {
    for (size_t left = random() % 400; left > 0; --left) {
      size_t size = ChooseSize(random);
      void* block = arena.Allocate(size);
      if (random() % 16 == 0) block = Reallocate(block, size = ChooseSize(random));
      COPPICE_REQUIRE(OwnerOf(block) == &arena);
      Shelve(block, size, random);
      if (random() % 64 == 0) std::this_thread::yield();
    }
  }

  void TradeThenMerge(Random& random) {
    Arena* child = Arena::Create("child", shared_);
    Arena* grandchild = Arena::Create("grandchild", child);
    // At times so many that the merged side has more pages than its heir.
    for (size_t left = random() % 4 == 0 ? random() % 200 : 0; left > 0; --left) {
      Arena* leaf = Arena::Create("leaf", grandchild);
      Shelve(leaf->Allocate(100), 100, random);
      leaf->MergeIntoParent();
    }
    Trade(*child, random);
    Trade(*grandchild, random);
    callbacks_due_.fetch_add(1, std::memory_order_relaxed);
    grandchild->OnDestroy([this] { --callbacks_due_; });
    if (random() % 2 == 0) grandchild->MergeIntoParent();
    child->MergeIntoParent();
  }

  // Works as a compiler does, with no lock of the test's own that might hide a race: makes about
  // `bytes` of blocks, and replaces a quarter of them on the way.
  void Fill(Arena& arena, size_t bytes, std::vector<Parcel*>& kept, Random& random) {
    // A debug block costs a stack, so there are fewer.
    const size_t most = arena.checks() == Checks::kDebug ? 4000 : size_t{64} << random() % 6;
    for (size_t made = 0; made < bytes;) {
      const size_t size = sizeof(Parcel) + random() % (random() % 200 == 0 ? 40'000 : most);
      Parcel* parcel = Wrap(arena.Allocate(size), size, random());
      if (!kept.empty() && random() % 4 == 0) {
        Discard(std::exchange(kept[random() % kept.size()], parcel));
      } else {
        kept.push_back(parcel);
        made += size;
      }
    }
  }

  // An arena of 1 KiB to 2 MiB, in which a visitor works and then frees both threads' blocks.
  void GrowThenEnd(Random& random) {
    Arena* arena = Arena::Create("sized", random() % 2 == 0 ? shared_ : top_.get());
    const size_t bytes = size_t{512} << random() % 12;
    const size_t fate = random() % 4;
    std::vector<Parcel*> mine;
    std::vector<Parcel*> visitors;
    std::latch filled(2);
    std::thread visitor([&, own = Random(random())]() mutable {
      // A thread that has exited leaves its pages for the others to adopt.
      const auto fill = [&] { Fill(*arena, bytes, visitors, own); };
      own() % 2 == 0 ? fill() : std::thread(fill).join();
      filled.arrive_and_wait();
      for (std::vector<Parcel*>* parcels : {&visitors, &mine}) {
        const size_t left = fate < 2 ? 0 : parcels->size() / 2;
        for (; parcels->size() > left; parcels->pop_back()) Discard(parcels->back());
      }
    });
    Fill(*arena, bytes, mine, random);
    filled.arrive_and_wait();
    if (fate < 2) arena->MergeIntoParent();
    visitor.join();
    if (fate < 2) return;
    Fill(*arena, bytes, visitors, random);
    mine.insert(mine.end(), visitors.begin(), visitors.end());
    CheckInUse(*arena, mine);
    if (fate == 2) {
      arena->Reset();
      mine.clear();
      Fill(*arena, bytes / 4, mine, random);
      CheckInUse(*arena, mine);
    }
    arena->Destroy();
  }

  static void CheckInUse(const Arena& arena, const std::vector<Parcel*>& parcels) {
    size_t in_use = 0;
    for (const Parcel* parcel : parcels) {
      COPPICE_REQUIRE(parcel->contents.intact());
      in_use += UsableSize(parcel);
    }
    COPPICE_REQUIRE(arena.Stats().in_use == in_use);
  }

  // Its pages and its journal are in an arena that every thread uses.
  void Backtrack(Random& random) {
    MemSpace space(shared_);
    for (int round = 0; round < 8; ++round) {
      const FilledBlock kept(space.Allocate(3000), 3000, random());
      const MemSpace::Checkpoint mark = space.Mark();
      for (size_t left = random() % 50; left > 0; --left) {
        const size_t size = ChooseSize(random);
        Wrap(space.Allocate(size), size, random());
      }
      space.Rewind(mark);
      COPPICE_REQUIRE(kept.intact());
      if (random() % 4 == 0) space.Reset();
    }
  }

  // The old and the new parent are in use meanwhile, and other threads free the arena's blocks.
  void MoveBetweenLimits(Random& random) {
    Arena* temporary = Arena::Create("temporary", shared_, {.track_subtree = true});
    Arena* work = Arena::Create("work", temporary);
    Trade(*work, random);
    work->SetLimit(size_t{1} << 40);
    COPPICE_REQUIRE(work->Reparent(shared_) && work->parent() == shared_);
    temporary->Destroy();
    shared_->SetLimit((size_t{1} << 40) + random() % 2);
    Trade(*work, random);
    work->MergeIntoParent();
  }

  void ReadReports() {
    const ArenaStats stats = shared_->Stats();
    COPPICE_REQUIRE(stats.in_use + stats.available == stats.allocated);
    const Snapshot snapshot = TakeSnapshot(top_.get());
    for (size_t i = 1; i < snapshot.arenas.size(); ++i) {
      const ArenaSnapshot& arena = snapshot.arenas[i];
      COPPICE_REQUIRE(arena.parent < i && snapshot.arenas[arena.parent].depth + 1 == arena.depth);
      COPPICE_REQUIRE(arena.stats.in_use <= arena.stats.allocated);
    }
    COPPICE_REQUIRE(TextReport(snapshot, 2).find("'shared'") != std::string::npos);
  }

  UniqueArena top_;
  Arena* shared_ = Arena::Create("shared", top_.get(), {.limit = size_t{1} << 40});
  std::array<std::atomic<Parcel*>, 512> shelves_{};
  std::atomic<size_t> remote_frees_ = 0;
  std::atomic<size_t> callbacks_due_ = 0;
};

}  // namespace

size_t RunStress(const StressOptions& options) {
  Stress stress(options.checks);
  std::vector<std::thread> lanes(options.threads);
  std::jthread trimmer([](const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      Trim();
      std::this_thread::sleep_for(std::chrono::milliseconds(10));
    }
  });
  Random seeds(options.seed);
  for (std::thread& lane : lanes) {
    lane = std::thread([&, seed = seeds()] {
      for (size_t generation = 0; generation < options.generations; ++generation) {
        std::thread([&] { stress.RunThread(seed + generation); }).join();
      }
    });
  }
  for (std::thread& lane : lanes) lane.join();
  trimmer = {};
  return stress.Finish();
}

}  // namespace coppice::test

#include "runtime/memory/tests/stress.h"

#include <array>
#include <atomic>
#include <new>
#include <random>
#include <thread>
#include <vector>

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
      if (roll < 14) {
        Trade(*shared_, random);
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
    COPPICE_REQUIRE(shared_->Stats().in_use == 0);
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
    // With many starter pages, it is the parent's that a merge relabels.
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
  Arena* shared_ = Arena::Create("shared", top_.get());
  std::array<std::atomic<Parcel*>, 512> shelves_{};
  std::atomic<size_t> remote_frees_ = 0;
  std::atomic<size_t> callbacks_due_ = 0;
};

}  // namespace

size_t RunStress(const StressOptions& options) {
  Stress stress(options.checks);
  std::vector<std::thread> lanes(options.threads);
  Random seeds(options.seed);
  for (std::thread& lane : lanes) {
    lane = std::thread([&, seed = seeds()] {
      for (size_t generation = 0; generation < options.generations; ++generation) {
        std::thread([&] { stress.RunThread(seed + generation); }).join();
      }
    });
  }
  for (std::thread& lane : lanes) lane.join();
  return stress.Finish();
}

}  // namespace coppice::test

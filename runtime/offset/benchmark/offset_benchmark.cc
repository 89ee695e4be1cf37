// Times OffsetArena beside Boost.Interprocess's managed_mapped_file and prints a Markdown table.
//
// Usage: offset_benchmark [ROUNDS [FILTER]]    The files go in $TMPDIR, or /tmp.

#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <boost/interprocess/managed_mapped_file.hpp>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <random>
#include <string>
#include <vector>

#include "runtime/offset/offset_arena.h"

namespace coppice {
namespace {

constexpr int kOperations = 200000;  // For each process.
constexpr int kMaxProcesses = 2;

[[noreturn]] void Fail(const std::string& message) {
  std::fprintf(stderr, "offset_benchmark: %s\n", message.c_str());
  _exit(1);
}

// A file that is unlinked as soon as it is mapped. `Allocate` returns 0 when it is full.
// A version-2 region is made at its largest, so that it must recycle as the others do.
template <int kVersion, bool kSingleThread>
class CoppiceHeap {
 public:
  CoppiceHeap(const std::string& path, uint64_t capacity)
      : arena_(OffsetArena::CreateFile(path, {.capacity = capacity,
                                              .single_thread = kSingleThread,
                                              .max_capacity = kVersion == 2 ? capacity : 0})) {
    if (!arena_.ok()) Fail(arena_.status().ToString());
    unlink(path.c_str());
  }
  uint64_t Allocate(uint64_t size) { return arena_->Allocate(size).value_or(0); }
  void Free(uint64_t block, uint64_t size) { arena_->Free(block, size); }
  char* At(uint64_t block) { return static_cast<char*>(arena_->At(block)); }

 private:
  absl::StatusOr<OffsetArena> arena_;
};

class BoostHeap {
 public:
  BoostHeap(const std::string& path, uint64_t capacity)
      : file_(boost::interprocess::create_only, path.c_str(), capacity) {
    unlink(path.c_str());
  }
  uint64_t Allocate(uint64_t size) {
    return reinterpret_cast<uint64_t>(file_.allocate(size, std::nothrow));
  }
  void Free(uint64_t block, uint64_t /*size*/) { file_.deallocate(At(block)); }
  static char* At(uint64_t block) { return reinterpret_cast<char*>(block); }

 private:
  boost::interprocess::managed_mapped_file file_;
};

enum class Pattern {
  kCursor,   // Allocate from a fresh region.
  kPairs,    // Allocate, and free at once.
  kSplit,    // The same, where every free segment is longer than the request.
  kReplace,  // Free a random live block, and allocate one of another size in its stead.
};

struct Workload {
  std::string name;
  Pattern pattern;
  int free_segments;
  uint64_t max_size;
  int processes;
};

struct Block {
  uint64_t at;
  uint64_t size;
};

uint64_t RandomSize(std::minstd_rand& random, uint64_t max_size) {
  return 16 + random() % (max_size - 15);
}

template <class Heap>
Block MustAllocate(Heap& heap, uint64_t size) {
  const uint64_t at = heap.Allocate(size);
  if (at == 0) Fail("an allocation failed");
  return {at, size};
}

uint64_t HoleSize(const Workload& workload, int index, std::minstd_rand& random) {
  if (workload.pattern == Pattern::kSplit) return workload.max_size + 48;
  // A few holes are of the full size, so that every request fits somewhere.
  return index % 10 == 0 ? workload.max_size : RandomSize(random, workload.max_size);
}

// Fills the heap, so that only recycling can serve a request, then frees every other block.
// Returns the blocks between the holes.
template <class Heap>
std::vector<Block> Fragment(Heap& heap, const Workload& workload) {
  std::minstd_rand random(1);
  std::vector<Block> holes, live;
  for (int i = 0; i < workload.free_segments; ++i) {
    holes.push_back(MustAllocate(heap, HoleSize(workload, i, random)));
    live.push_back(MustAllocate(heap, RandomSize(random, workload.max_size)));
  }
  for (uint64_t size = uint64_t{1} << 30; size >= 8; size /= 2) {
    while (heap.Allocate(size) != 0) {
    }
  }
  for (const Block& hole : holes) heap.Free(hole.at, hole.size);
  return live;
}

template <class Heap>
void Work(Heap& heap, const Workload& workload, std::vector<Block>& live,
          const std::vector<Block>& script) {
  for (const auto& [victim, size] : script) {
    if (workload.pattern == Pattern::kReplace) heap.Free(live[victim].at, live[victim].size);
    const Block block = MustAllocate(heap, size);
    if (workload.pattern == Pattern::kReplace) live[victim] = block;
    if (workload.pattern == Pattern::kPairs || workload.pattern == Pattern::kSplit)
      heap.Free(block.at, block.size);
  }
}

// Which of its own blocks a process frees at each step, and the size that it then asks for.
std::vector<Block> Script(const Workload& workload, int process) {
  std::minstd_rand random(2 + process);
  const int owned = std::max(1, workload.free_segments / workload.processes);
  std::vector<Block> script(kOperations);
  for (Block& step : script) {
    step = {random() % owned * workload.processes + process, RandomSize(random, workload.max_size)};
  }
  return script;
}

struct Race {
  std::atomic<int> ready;
  double nanoseconds[kMaxProcesses];
};

// The slowest process's wall time, over the steps of all processes.
template <class Heap>
double NanosecondsPerStep(const Workload& workload) {
  const uint64_t blocks = workload.pattern == Pattern::kCursor ? kOperations * workload.processes
                                                               : 2 * workload.free_segments;
  const uint64_t capacity = blocks * (workload.max_size * 13 / 16 + 64) + 8192;
  Heap heap(
      std::filesystem::temp_directory_path() / ("offset_benchmark." + std::to_string(getpid())),
      capacity);
  const Block all = MustAllocate(heap, capacity - 4096);
  heap.Free(all.at, all.size);
  std::vector<Block> live;
  if (workload.pattern != Pattern::kCursor) live = Fragment(heap, workload);

  void* shared =
      mmap(nullptr, sizeof(Race), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (shared == MAP_FAILED) Fail("cannot map");
  Race* race = new (shared) Race{};
  for (int process = 0; process < workload.processes; ++process) {
    const pid_t child = fork();
    if (child < 0) Fail("cannot fork");
    if (child != 0) continue;
    const std::vector<Block> script = Script(workload, process);
    // Boost writes beside every block, and would otherwise be timed on its page faults.
    for (uint64_t at = 0; at < all.size; at += 4096) {
      __atomic_fetch_add(heap.At(all.at) + at, 0, __ATOMIC_RELAXED);
    }
    for (++race->ready; race->ready < workload.processes;) {
    }
    const auto start = std::chrono::steady_clock::now();
    Work(heap, workload, live, script);
    race->nanoseconds[process] =
        (std::chrono::steady_clock::now() - start) / std::chrono::nanoseconds(1);
    _exit(0);
  }
  for (int status; wait(&status) > 0;) {
    if (status != 0) Fail("a process failed in " + workload.name);
  }
  const double slowest = *std::max_element(race->nanoseconds, race->nanoseconds + kMaxProcesses);
  munmap(shared, sizeof(Race));
  return slowest / kOperations / workload.processes;
}

double Median(std::vector<double> values) {
  std::sort(values.begin(), values.end());
  return values[values.size() / 2];
}

// Each ratio is taken within a round, since the machine's speed drifts between them.
void PrintRow(const Workload& workload, int rounds) {
  std::vector<double> boost, version2, version1, plain;
  for (int round = 0; round < rounds; ++round) {
    boost.push_back(NanosecondsPerStep<BoostHeap>(workload));
    version2.push_back(NanosecondsPerStep<CoppiceHeap<2, false>>(workload) / boost.back());
    version1.push_back(NanosecondsPerStep<CoppiceHeap<1, false>>(workload) / boost.back());
    if (workload.processes != 1) continue;
    plain.push_back(NanosecondsPerStep<CoppiceHeap<2, true>>(workload) / boost.back());
  }
  std::printf("| %s | %d | %d | %.0f | %.2f | %.2f | ", workload.name.c_str(),
              workload.free_segments, workload.processes, Median(boost), Median(version1),
              Median(version2));
  if (!plain.empty()) std::printf("%.2f ", Median(plain));
  std::printf("|\n");
  std::fflush(stdout);
}

std::vector<Workload> Workloads() {
  std::vector<Workload> workloads;
  for (int processes : {1, 2}) {
    workloads.push_back({"cursor, 16-128 B", Pattern::kCursor, 0, 128, processes});
  }
  for (const Workload& kind : {Workload{"pairs, 16 B", Pattern::kPairs, 0, 16, 0},
                               Workload{"pairs, 16-512 B", Pattern::kPairs, 0, 512, 0},
                               Workload{"split, 16 B", Pattern::kSplit, 0, 16, 0},
                               Workload{"split, 16-256 B", Pattern::kSplit, 0, 256, 0},
                               Workload{"replace, 16 B", Pattern::kReplace, 0, 16, 0},
                               Workload{"replace, 16-512 B", Pattern::kReplace, 0, 512, 0},
                               Workload{"replace, 16-4096 B", Pattern::kReplace, 0, 4096, 0}}) {
    for (int free_segments : {100, 100000}) {
      for (int processes : {1, 2}) {
        workloads.push_back({kind.name, kind.pattern, free_segments, kind.max_size, processes});
      }
    }
  }
  for (uint64_t max_size : {16 << 10, 64 << 10, 1 << 20}) {
    for (int processes : {1, 2}) {
      workloads.push_back({"replace, 16-" + std::to_string(max_size) + " B", Pattern::kReplace, 100,
                           max_size, processes});
    }
  }
  return workloads;
}

}  // namespace
}  // namespace coppice

int main(int argc, char** argv) {
  const int rounds = argc > 1 ? std::atoi(argv[1]) : 5;
  if (rounds < 1 || argc > 3) coppice::Fail("usage: offset_benchmark [ROUNDS [FILTER]]");
  std::printf(
      "| Workload | Free segments | Processes | Boost, ns | Version 1 | Version 2 | "
      "Version 2, single thread |\n"
      "|---|--:|--:|--:|--:|--:|--:|\n");
  for (const coppice::Workload& workload : coppice::Workloads()) {
    const std::string label = workload.name + "/" + std::to_string(workload.free_segments) + "/" +
                              std::to_string(workload.processes);
    if (argc < 3 || label.find(argv[2]) != std::string::npos) coppice::PrintRow(workload, rounds);
  }
}

// Tries every interleaving of a few processes' calls on the real allocator, in a tiny region.
//
// Every state is also the one in which any of the processes has just been killed. In each it
// checks:
//   - No cell is held twice, or both held and free; nothing held or free lies above the cursor.
//   - Nothing is missing but what the calls under way were asked to allocate or free.
//   - Each call finishes if left alone, and fails only for want of room.
//   - A newcomer can allocate all that is free. Once all calls have ended, hints alone suffice.
//   - The capacity is within what has been reserved, and nothing was written beyond that.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_MODEL_CHECKER_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_MODEL_CHECKER_H_

#include <algorithm>
#include <bit>
#include <cstdint>
#include <functional>
#include <stdexcept>
#include <string>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "absl/hash/hash.h"
#include "runtime/offset/internal/allocator/allocator_for.h"
#include "runtime/offset/internal/allocator/interleaver.h"

namespace coppice::offset_internal {

struct Scenario {
  // A character for each cell: a letter for each block, '.' for free, '_' for above the cursor.
  std::string picture;
  // A character for each call of each process: a digit allocates that many cells, '^' one cell at
  // a multiple of 4, a letter frees that block, and '-' frees the process's last allocation.
  std::vector<std::string> scripts;
  Recycling recycling = Recycling::kBestFit;
  // Whether there is room for every allocation at every moment, so that none may fail.
  bool roomy = false;
  // The cells of each stage after the picture's, for a region that grows.
  std::vector<uint64_t> later_stages = {};
};

// The words of a scenario's region, and allocators that work on them.
template <class Machine>
class ModelRegion {
 public:
  // `kReserved` has a bit for each stage that is backed. `kSpare` is the test's own.
  static constexpr size_t kCursor = 0, kDiscarded = 1, kCapacity = 2, kReserved = 3, kSpare = 4,
                          kDiscardMap = 5, kFineMap = 6;

  explicit ModelRegion(const Scenario& scenario) : recycling_(scenario.recycling) {
    stages_ = scenario.later_stages;
    stages_.insert(stages_.begin(), scenario.picture.size());
    coarse_map_ = kFineMap + FreeMap<Machine>::FineWords(max_cells());
    hints_ = {coarse_map_ + FreeMap<Machine>::Groups(max_cells())};
    for (uint64_t cells : stages_) {
      hints_.push_back(hints_.back() + FreeSegments<Machine>::HintWords(cells));
    }
  }

  uint64_t max_cells() const { return stages_.back(); }

  AllocatorFor<Machine> AllocatorOn(uint64_t* words) const {
    AllocatorParts parts = {words + kCursor,
                            words + kDiscarded,
                            words + kCapacity,
                            words + kFineMap,
                            words + coarse_map_,
                            words + kDiscardMap,
                            {},
                            1,
                            recycling_,
                            kDefaultOffsetRetries,
                            stages_.front()};
    for (size_t i = 0; i < stages_.size(); ++i) {
      parts.stages.push_back({stages_[i], words + hints_[i]});
    }
    return AllocatorFor<Machine>(parts);
  }

  Interleaver::Words Draw(const std::string& picture) const {
    Interleaver::Words words(hints_.back());
    words[kCapacity] = SealField(picture.size() * kCellSize);
    words[kReserved] = 1;
    AllocatorFor<Machine> allocator = AllocatorOn(words.data());
    allocator.Clear();
    words[kCursor] = SealField(std::min(picture.find('_'), picture.size()));
    for (size_t begin, end = 0; (begin = picture.find('.', end)) != std::string::npos;) {
      end = std::min(picture.find_first_not_of('.', begin), picture.size());
      allocator.AddSegment({begin, end});
    }
    return words;
  }

  // Backs all of the first stage that has `cells`; see Allocator::Reserver.
  uint64_t Reserve(uint64_t* words, uint64_t cells) const {
    const size_t stage = std::ranges::lower_bound(stages_, cells) - stages_.begin();
    Machine::Or(words[kReserved], (uint64_t{2} << stage) - 1);
    return stages_[stage] * kCellSize;
  }

  bool IsWithinReserved(const Interleaver::Words& words) const {
    const size_t reserved = std::bit_width(words[kReserved]);
    return UnsealField(words[kCapacity]) <= stages_[reserved - 1] * kCellSize &&
           std::all_of(words.begin() + hints_[reserved], words.end(), std::logical_not());
  }

 private:
  Recycling recycling_;
  std::vector<uint64_t> stages_;
  size_t coarse_map_;
  std::vector<size_t> hints_;  // Where each stage's begin, and the last one's end.
};

template <class Machine>
class ModelChecker {
 public:
  explicit ModelChecker(Scenario scenario) : scenario_(std::move(scenario)), region_(scenario_) {}

  // Returns the number of states. Throws std::runtime_error at the first violation.
  size_t Run() {
    State start = Start();
    Explore(start);
    return states_.size();
  }

 private:
  using Words = Interleaver::Words;
  using Region = ModelRegion<Machine>;

  struct Process {
    size_t call = 0;
    Words history;
    Cells last_allocation = {};

    template <class Hash>
    friend Hash AbslHashValue(Hash hash, const Process& process) {
      return Hash::combine(std::move(hash), process.call, process.history,
                           process.last_allocation.begin, process.last_allocation.end);
    }
  };

  struct State {
    Words memory;
    std::string held;  // 'x' for each cell of a block that is allocated and not being freed.
    std::vector<Process> processes;
  };

  static void Require(bool condition, const char* violation) {
    if (!condition) throw std::runtime_error(violation);
  }

  static bool IsAllocation(char call) { return call == '^' || (call >= '1' && call <= '9'); }
  static Request RequestOf(char call) {
    return call == '^' ? Request{1, 3} : Request{static_cast<uint64_t>(call - '0')};
  }

  Cells BlockOf(char call, const Process& process) const {
    if (call == '-') return process.last_allocation;
    return {scenario_.picture.find(call), scenario_.picture.rfind(call) + 1};
  }

  AllocatorFor<Machine> OnScratch() { return region_.AllocatorOn(scratch_.data()); }
  uint64_t CellsOfScratch() const { return CellsIn(UnsealField(scratch_[Region::kCapacity])); }

  State Start() {
    std::string held(region_.max_cells(), ' ');
    for (size_t cell = 0; cell < scenario_.picture.size(); ++cell) {
      if (scenario_.picture[cell] != '.' && scenario_.picture[cell] != '_') held[cell] = 'x';
    }
    return {region_.Draw(scenario_.picture), held, std::vector<Process>(scenario_.scripts.size())};
  }

  Grant AllocateOnScratch(const Request& request) {
    AllocatorFor<Machine> allocator = OnScratch();
    const auto attempt = [&] { return allocator.AllocateByHints(request); };
    if (scenario_.later_stages.empty()) return attempt();
    return allocator.GrowUntil(
        attempt, request, [&](uint64_t cells) { return region_.Reserve(scratch_.data(), cells); });
  }

  void Explore(const State& state) {
    if (!states_.insert(absl::HashOf(state.memory, state.held, state.processes)).second) return;
    Check(state);
    State next;
    for (size_t i = 0; i < state.processes.size(); ++i) {
      if (state.processes[i].call == scenario_.scripts[i].size()) continue;
      next = state;
      Process& process = next.processes[i];
      const char call = scenario_.scripts[i][process.call];
      if (IsAllocation(call) ? StepAllocate(next, process, RequestOf(call))
                             : StepFree(next, process, BlockOf(call, process))) {
        ++process.call;
        process.history.clear();
      }
      Explore(next);
    }
  }

  bool StepAllocate(State& state, Process& process, const Request& request) {
    Grant grant = {};
    const bool done = Interleaver::Step(state.memory, scratch_, process.history,
                                        [&] { grant = AllocateOnScratch(request); });
    const bool ok = grant.outcome == Outcome::kOk;
    Require(ok || (grant.outcome == Outcome::kFull && !scenario_.roomy), "an allocation failed");
    if (!done) return false;
    process.last_allocation = ok ? Cells{grant.cell, grant.cell + request.length} : Cells{};
    const Cells block = process.last_allocation;
    Require(block.end <= CellsIn(UnsealField(state.memory[Region::kCapacity])) &&
                (block.begin & request.alignment_mask) == 0,
            "a misplaced block");
    Require(state.held.find('x', block.begin) >= block.end, "a cell was handed out twice");
    state.held.replace(block.begin, block.length(), block.length(), 'x');
    return true;
  }

  bool StepFree(State& state, Process& process, Cells block) {
    if (block.empty()) return true;
    if (process.history.empty())
      state.held.replace(block.begin, block.length(), block.length(), ' ');
    return Interleaver::Step(state.memory, scratch_, process.history, [&] {
      Require(OnScratch().Free(block) == Outcome::kOk, "a free was refused");
    });
  }

  // How many cells the calls under way may have in their hands.
  uint64_t CellsInTransit(const State& state) const {
    uint64_t cells = 0;
    for (size_t i = 0; i < state.processes.size(); ++i) {
      const Process& process = state.processes[i];
      if (process.history.empty()) continue;
      const char call = scenario_.scripts[i][process.call];
      // One that cuts into a coarse bit holds the rest of that bit's cells for a moment.
      const uint64_t extra = Machine::kHasCoarseMap ? Machine::kCellsPerWord - 1 : 0;
      cells += IsAllocation(call) ? RequestOf(call).length + RequestOf(call).alignment_mask + extra
                                  : BlockOf(call, process).length();
    }
    return cells;
  }

  // The stretches of scratch memory that a newcomer should be able to get, longest first.
  std::vector<Cells> Room() {
    const uint64_t cursor = UnsealField(scratch_[Region::kCursor]);
    const uint64_t cells = CellsOfScratch();
    std::vector<Cells> room;
    Require(OnScratch().Survey([&](Cells segment) { room.push_back(segment); }) == Outcome::kOk,
            "a word is damaged, or a free cell is above the cursor");
    if (!room.empty() && room.back().end == cursor) {
      room.back().end = cells;
    } else if (cursor < cells) {
      room.push_back({cursor, cells});
    }
    std::ranges::sort(room, std::greater(), &Cells::length);
    return room;
  }

  void Check(const State& state) {
    const uint64_t in_transit = CellsInTransit(state);
    if (!checked_.insert(absl::HashOf(state.memory, state.held, in_transit)).second) return;
    scratch_ = state.memory;
    Require(region_.IsWithinReserved(scratch_), "space was used before it was reserved");
    uint64_t accounted = std::ranges::count(state.held, 'x');
    for (const Cells stretch : Room()) {
      Require(state.held.find('x', stretch.begin) >= stretch.end, "a held cell is free");
      accounted += stretch.length();
    }
    Require(accounted + in_transit >= CellsOfScratch(), "cells were lost");
    for (std::vector<Cells> room = Room(); !room.empty(); room = Room()) {
      const Request request = {room.front().length()};
      const Grant grant =
          in_transit == 0 ? OnScratch().AllocateByHints(request) : OnScratch().Allocate(request);
      Require(grant.outcome == Outcome::kOk, "free cells cannot be had");
    }
  }

  Scenario scenario_;
  Region region_;
  Words scratch_;
  absl::flat_hash_set<uint64_t> states_;
  absl::flat_hash_set<uint64_t> checked_;
};

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_ALLOCATOR_MODEL_CHECKER_H_

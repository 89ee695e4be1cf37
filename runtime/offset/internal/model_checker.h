// Tries every interleaving of a few processes' calls on the real allocator, in a tiny region.
//
// Every state is also the one in which any of the processes has just been killed. In each it
// checks:
//   - No cell is held twice, or both held and free; nothing held or free lies above the cursor.
//   - Nothing is missing but what the calls under way were asked to allocate or free.
//   - Each call finishes if left alone, and fails only for want of room.
//   - A newcomer can allocate all that is free. Once all calls have ended, hints alone suffice.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_MODEL_CHECKER_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_MODEL_CHECKER_H_

#include <algorithm>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "absl/hash/hash.h"
#include "runtime/offset/internal/allocator.h"
#include "runtime/offset/internal/interleaver.h"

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
};

template <class Machine>
class ModelChecker {
 public:
  explicit ModelChecker(Scenario scenario)
      : scenario_(std::move(scenario)),
        cells_(scenario_.picture.size()),
        scratch_(kIndex + FreeList<Machine>::WordsFor(cells_)) {}

  // Returns the number of states. Throws std::runtime_error at the first violation.
  size_t Run() {
    State start = Start();
    Explore(start);
    return states_.size();
  }

 private:
  using Words = Interleaver::Words;
  static constexpr size_t kCursor = 0, kDiscarded = 1, kIndex = 2;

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

  Allocator<Machine> OnScratch() {
    return Allocator<Machine>({&scratch_[kCursor], &scratch_[kDiscarded], &scratch_[kIndex], cells_,
                               1, scenario_.recycling, kDefaultOffsetRetries});
  }

  State Start() {
    const std::string& picture = scenario_.picture;
    Allocator<Machine> allocator = OnScratch();
    allocator.Clear();
    scratch_[kCursor] = SealField(std::min<uint64_t>(picture.find('_'), cells_));
    std::string held(cells_, ' ');
    for (uint64_t cell = 0; cell < cells_; ++cell) {
      if (picture[cell] != '.' && picture[cell] != '_') held[cell] = 'x';
      if (picture[cell] != '.' || (cell > 0 && picture[cell - 1] == '.')) continue;
      allocator.free_list()->Release(
          {cell, std::min<uint64_t>(picture.find_first_not_of('.', cell), cells_)});
    }
    return {scratch_, held, std::vector<Process>(scenario_.scripts.size())};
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
                                        [&] { grant = OnScratch().AllocateByHints(request); });
    const bool ok = grant.outcome == Outcome::kOk;
    Require(ok || (grant.outcome == Outcome::kFull && !scenario_.roomy), "an allocation failed");
    if (!done) return false;
    process.last_allocation = ok ? Cells{grant.cell, grant.cell + request.length} : Cells{};
    const Cells block = process.last_allocation;
    Require(block.end <= cells_ && (block.begin & request.alignment_mask) == 0,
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
      cells += IsAllocation(call) ? RequestOf(call).length + RequestOf(call).alignment_mask
                                  : BlockOf(call, process).length();
    }
    return cells;
  }

  // The stretches of scratch memory that a newcomer should be able to get, longest first.
  std::vector<Cells> Room() {
    const uint64_t cursor = UnsealField(scratch_[kCursor]);
    std::vector<Cells> room;
    FreeMap<Machine> map(&scratch_[kIndex], cells_);
    map.Survey([&](Cells segment) { room.push_back(segment); });
    Require(cursor <= cells_ && !map.damaged(), "a word is damaged");
    Require(room.empty() || room.back().end <= cursor, "a free cell is above the cursor");
    if (!room.empty() && room.back().end == cursor) {
      room.back().end = cells_;
    } else if (cursor < cells_) {
      room.push_back({cursor, cells_});
    }
    std::ranges::sort(room, std::greater(), &Cells::length);
    return room;
  }

  void Check(const State& state) {
    const uint64_t in_transit = CellsInTransit(state);
    if (!checked_.insert(absl::HashOf(state.memory, state.held, in_transit)).second) return;
    scratch_ = state.memory;
    uint64_t accounted = std::ranges::count(state.held, 'x');
    for (const Cells stretch : Room()) {
      Require(state.held.find('x', stretch.begin) >= stretch.end, "a held cell is free");
      accounted += stretch.length();
    }
    Require(accounted + in_transit >= cells_, "cells were lost");
    for (std::vector<Cells> room = Room(); !room.empty(); room = Room()) {
      const Request request = {room.front().length()};
      const Grant grant =
          in_transit == 0 ? OnScratch().AllocateByHints(request) : OnScratch().Allocate(request);
      Require(grant.outcome == Outcome::kOk, "free cells cannot be had");
    }
  }

  Scenario scenario_;
  uint64_t cells_;
  Words scratch_;
  absl::flat_hash_set<uint64_t> states_;
  absl::flat_hash_set<uint64_t> checked_;
};

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_MODEL_CHECKER_H_

// Measures what the whole process allocates from one moment to the next.

#ifndef COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_PHASE_METER_H_
#define COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_PHASE_METER_H_

#include <cstddef>
#include <cstdint>
#include <unordered_map>
#include <vector>

#include "runtime/memory/internal/state/arena_state.h"
#include "runtime/memory/report/phase_log.h"

namespace coppice::internal {

// It keeps each arena's figures as it last read them, and hears of the arenas that end. One thread
// drives it.
class PhaseMeter {
 public:
  // Begins to measure.
  PhaseMeter();
  PhaseMeter(const PhaseMeter&) = delete;
  PhaseMeter& operator=(const PhaseMeter&) = delete;
  ~PhaseMeter();

  // Sets the phase's sizes and its snapshot.
  void Finish(Phase& phase, size_t snapshot_depth);
  // Begins another phase straight after Finish, without reading every arena again.
  void Restart();

  PhaseMeter* prev = nullptr;
  PhaseMeter* next = nullptr;

 private:
  class Reader;

  struct LiveBytes {
    size_t block_size;  // 0 stands for all the blocks that have no exact class.
    size_t bytes;
  };
  struct Reading {
    size_t ever_allocated = 0;
    std::vector<LiveBytes> live;  // By block size.
    uint64_t survey = 0;          // The latest that saw the arena.
  };

  static size_t& BytesOfSize(std::vector<LiveBytes>& live, size_t block_size);
  static void OnArenaEnd(ArenaState& arena, ArenaState* heir);
  static void ShareRecentPeak();
  void Zero();

  std::unordered_map<const ArenaState*, Reading> readings_;
  uint64_t surveys_ = 0;
  size_t allocated_ = 0;  // It may wrap on the way.
  size_t grown_ = 0;
  size_t peak_ = 0;
  size_t mem_space_before_ = 0;
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_PHASE_METER_H_

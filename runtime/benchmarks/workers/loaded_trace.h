// A trace that driver/trace.py recorded, in memory with a table for the slots that it uses.

#ifndef COPPICE_RUNTIME_BENCHMARKS_WORKERS_LOADED_TRACE_H_
#define COPPICE_RUNTIME_BENCHMARKS_WORKERS_LOADED_TRACE_H_

#include <algorithm>
#include <cstddef>
#include <fstream>
#include <span>
#include <string>

#include "runtime/benchmarks/workers/settings.h"
#include "runtime/benchmarks/workloads/scratch.h"

namespace coppice::bench {

template <class Event, class Slot>
class LoadedTrace {
 public:
  explicit LoadedTrace(const std::string& path)
      : event_count_(CountEvents(path)),
        events_(event_count_),
        slot_count_(ReadAndCountSlots(path)),
        slots_(slot_count_) {
    std::fill_n(slots_.data(), slot_count_, Slot{});  // Resident before the clock starts.
  }

  std::span<const Event> events() const { return {events_.data(), event_count_}; }
  Slot* slots() const { return slots_.data(); }
  size_t bytes() const { return events().size_bytes() + slot_count_ * sizeof(Slot); }

 private:
  static size_t CountEvents(const std::string& path) {
    const std::streamoff bytes = std::ifstream(path, std::ios::ate | std::ios::binary).tellg();
    if (bytes <= 0) Die("cannot read the trace " + path + "; tools/dev bench records the traces");
    return bytes / sizeof(Event);
  }

  size_t ReadAndCountSlots(const std::string& path) {
    std::ifstream file(path, std::ios::binary);
    if (!file.read(reinterpret_cast<char*>(events_.data()), events().size_bytes())) {
      Die("the trace " + path + " is cut short");
    }
    size_t slots = 0;
    for (const Event& event : events()) slots = std::max(slots, size_t{event.slot} + 1);
    return slots;
  }

  size_t event_count_;
  Scratch<Event> events_;
  size_t slot_count_;
  Scratch<Slot> slots_;
};

}  // namespace coppice::bench

#endif  // COPPICE_RUNTIME_BENCHMARKS_WORKERS_LOADED_TRACE_H_

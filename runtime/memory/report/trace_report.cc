#include "runtime/memory/report/trace_report.h"

#include <chrono>
#include <map>
#include <tuple>
#include <vector>

#include "absl/strings/str_format.h"
#include "runtime/memory/report/internal/json_text.h"

namespace coppice {
namespace {

using internal::ValidUtf8;
using llvm::json::OStream;

struct Sample {
  size_t in_use = 0;
  size_t available = 0;
  bool operator==(const Sample&) const = default;
};

// Gives each arena a track, and the same one in every snapshot.
class Tracks {
 public:
  // Returns a sample for each track so far; those of arenas that have ended are zero.
  std::vector<Sample> SampleAll(const Snapshot& snapshot) {
    std::vector<Sample> samples(names_.size());
    std::vector<size_t> track_of_arena;
    std::map<std::pair<size_t, std::string_view>, size_t> namesakes;
    for (const ArenaSnapshot& arena : snapshot.arenas) {
      const size_t parent = arena.depth == 0 ? kNoParent : track_of_arena[arena.parent];
      const size_t track = TrackAt({parent, arena.name, namesakes[{parent, arena.name}]++});
      track_of_arena.push_back(track);
      samples.resize(names_.size());
      samples[track] = {arena.stats.in_use, arena.stats.available};
    }
    return samples;
  }

  const std::string& name(size_t track) const { return names_[track]; }

 private:
  static constexpr size_t kNoParent = SIZE_MAX;

  // The parent's track, the arena's name, and how many earlier siblings share that name.
  using Place = std::tuple<size_t, std::string, size_t>;

  size_t TrackAt(const Place& place) {
    const auto [entry, is_new] = tracks_.try_emplace(place, names_.size());
    if (is_new) names_.push_back(UnusedName(ValidUtf8(std::get<std::string>(place))));
    return entry->second;
  }

  // Viewers merge the counters that share a name, so later namesakes get a number.
  std::string UnusedName(const std::string& wanted) {
    std::string name = wanted;
    while (!last_number_.try_emplace(name, 1).second) {
      name = wanted + " #" + std::to_string(++last_number_[wanted]);
    }
    return name;
  }

  std::map<Place, size_t> tracks_;
  std::map<std::string, size_t> last_number_;
  std::vector<std::string> names_;
};

// Exact, where a double would print a tail of rounding error.
void WriteMicroseconds(OStream& json, const char* key, std::chrono::nanoseconds time) {
  json.attributeBegin(key);
  json.rawValue(absl::StrFormat("%d.%03d", time.count() / 1000, time.count() % 1000));
  json.attributeEnd();
}

void WriteEventHead(OStream& json, const char* type, const std::string& name,
                    std::chrono::nanoseconds time) {
  json.attribute("ph", type);
  json.attribute("name", name);
  json.attribute("pid", 1);
  json.attribute("tid", 1);
  WriteMicroseconds(json, "ts", time);
}

void WriteSlice(OStream& json, const Phase& phase) {
  json.object([&] {
    WriteEventHead(json, "X", ValidUtf8(phase.name), phase.start);
    WriteMicroseconds(json, "dur", phase.duration);
    json.attributeObject("args", [&] {
      json.attribute("total", phase.total);
      json.attribute("freeable", phase.freeable);
      json.attribute("freeable_leaked", phase.freeable_leaked);
    });
  });
}

void WriteCounter(OStream& json, const std::string& name, std::chrono::nanoseconds time,
                  const Sample& sample) {
  json.object([&] {
    WriteEventHead(json, "C", name, time);
    json.attributeObject("args", [&] {
      json.attribute("in_use", sample.in_use);
      json.attribute("available", sample.available);
    });
  });
}

void WriteEvents(OStream& json, std::span<const Phase> phases) {
  Tracks tracks;
  std::vector<Sample> previous;
  for (const Phase& phase : phases) {
    WriteSlice(json, phase);
    std::vector<Sample> samples = tracks.SampleAll(phase.after);
    for (size_t track = 0; track < samples.size(); ++track) {
      if (track < previous.size() && samples[track] == previous[track]) continue;
      WriteCounter(json, tracks.name(track), phase.start + phase.duration, samples[track]);
    }
    previous = std::move(samples);
  }
}

}  // namespace

std::string TraceReport(std::span<const Phase> phases) {
  return internal::JsonObject([&](OStream& json) {
    json.attribute("displayTimeUnit", "ms");
    json.attributeArray("traceEvents", [&] { WriteEvents(json, phases); });
  });
}

}  // namespace coppice

#include "runtime/memory/report/trace_report.h"

#include <chrono>
#include <map>
#include <tuple>
#include <vector>

#include "absl/strings/str_format.h"
#include "runtime/memory/report/internal/json_writer.h"
#include "runtime/memory/report/internal/report_text.h"

namespace coppice {
namespace {

using internal::JsonWriter;

struct Sample {
  size_t in_use = 0;
  size_t available = 0;
  bool operator==(const Sample&) const = default;
};

// Gives each arena and MemSpace a track, and the same one in every snapshot.
class Tracks {
 public:
  // Returns a sample for each track so far; those of arenas that have ended are zero.
  std::vector<Sample> SampleAll(const Snapshot& snapshot) {
    std::vector<Sample> samples(names_.size());
    std::vector<size_t> track_of_arena;
    std::map<std::pair<size_t, std::string_view>, size_t> namesakes;
    const auto sample = [&](size_t parent, std::string_view name, const ArenaStats& stats) {
      const size_t track = TrackAt({parent, std::string(name), namesakes[{parent, name}]++});
      samples.resize(names_.size());
      samples[track] = {stats.in_use, stats.available};
      return track;
    };
    for (const ArenaSnapshot& arena : snapshot.arenas) {
      const size_t parent = arena.depth == 0 ? kNoParent : track_of_arena[arena.parent];
      track_of_arena.push_back(sample(parent, arena.name, arena.stats));
      for (const ArenaStats& space : arena.mem_spaces) {
        sample(track_of_arena.back(), internal::kMemSpaceName, space);
      }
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
    if (is_new) names_.push_back(UnusedName(internal::ValidUtf8(std::get<std::string>(place))));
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
void WriteMicroseconds(JsonWriter& json, const char* key, std::chrono::nanoseconds time) {
  json.RawMember(key, absl::StrFormat("%d.%03d", time.count() / 1000, time.count() % 1000));
}

void WriteEventHead(JsonWriter& json, const char* type, const std::string& name,
                    std::chrono::nanoseconds time) {
  json.Member("ph", type);
  json.Member("name", name);
  json.Member("pid", 1);
  json.Member("tid", 1);
  WriteMicroseconds(json, "ts", time);
}

void WriteSlice(JsonWriter& json, const Phase& phase) {
  json.ObjectElement([&] {
    WriteEventHead(json, "X", phase.name, phase.start);
    WriteMicroseconds(json, "dur", phase.duration);
    json.ObjectMember("args", [&] {
      json.Member("total", phase.total);
      json.Member("freeable", phase.freeable);
      json.Member("freeable_leaked", phase.freeable_leaked);
      json.Member("peak", phase.peak);
    });
  });
}

void WriteCounter(JsonWriter& json, const std::string& name, std::chrono::nanoseconds time,
                  const Sample& sample) {
  json.ObjectElement([&] {
    WriteEventHead(json, "C", name, time);
    json.ObjectMember("args", [&] {
      json.Member("in_use", sample.in_use);
      json.Member("available", sample.available);
    });
  });
}

void WriteEvents(JsonWriter& json, std::span<const Phase> phases) {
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
  return JsonWriter::Document([&](JsonWriter& json) {
    json.Member("displayTimeUnit", "ms");
    json.ArrayMember("traceEvents", [&] { WriteEvents(json, phases); });
  });
}

// For callers in C++17.
std::string TraceReport(const std::vector<Phase>& phases) { return TraceReport(std::span(phases)); }

}  // namespace coppice

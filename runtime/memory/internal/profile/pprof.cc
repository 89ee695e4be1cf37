#include "runtime/memory/internal/profile/pprof.h"

#include <sys/auxv.h>

#include <algorithm>
#include <ctime>
#include <initializer_list>
#include <map>
#include <string_view>
#include <utility>

#include "runtime/internal/printable.h"
#include "runtime/memory/internal/stacks/symbols.h"

namespace coppice::internal {
namespace {

// A message in the wire format of protocol buffers. The fields of profile.proto's small messages
// are numbered from 1 without a gap, so most are written as a list.
class Proto {
 public:
  Proto() = default;
  Proto(std::initializer_list<uint64_t> first_fields) {
    int field = 0;
    for (const uint64_t value : first_fields) Add(++field, value);
  }

  Proto& Add(int field, uint64_t value) {
    Varint(field << 3);
    Varint(value);
    return *this;
  }
  Proto& Add(int field, std::string_view bytes) {
    Varint(field << 3 | 2);
    Varint(bytes.size());
    bytes_ += bytes;
    return *this;
  }
  Proto& Add(int field, const Proto& message) { return Add(field, message.bytes_); }

  // On its own, an element of a packed list.
  void Varint(uint64_t value) {
    for (; value >= 0x80; value >>= 7) bytes_ += static_cast<char>(value | 0x80);
    bytes_ += static_cast<char>(value);
  }

  std::string Take() { return std::move(bytes_); }

 private:
  std::string bytes_;
};

enum ProfileField {
  kSampleType = 1,
  kSample = 2,
  kMapping = 3,
  kLocation = 4,
  kFunction = 5,
  kString = 6,
  kTime = 9,
  kPeriodType = 11,
  kPeriod = 12,
};
enum SampleField { kLocations = 1, kValues = 2, kLabel = 3 };
constexpr int kLineOfLocation = 4;

size_t Rounded(double count) { return static_cast<size_t>(std::max(count + 0.5, 0.0)); }

// Each function that returns an id first writes the entry, if it is new.
class Encoder {
 public:
  std::string Encode(const Profile& profile) {
    StringId("");
    // A reader shows the last unless it is told otherwise.
    for (const auto& [type, unit] : {std::pair{"alloc_objects", "count"},
                                     {"alloc_space", "bytes"},
                                     {"inuse_objects", "count"},
                                     {"inuse_space", "bytes"},
                                     {"peak_space", "bytes"}}) {
      out_.Add(kSampleType, Proto{StringId(type), StringId(unit)});
    }
    out_.Add(kPeriodType, Proto{StringId("space"), StringId("bytes")});
    out_.Add(kPeriod, profile.mean_interval);
    out_.Add(kTime, time(nullptr) * uint64_t{1'000'000'000});
    MappingId(ModuleAt(getauxval(AT_ENTRY)));  // The first mapping has to be the program's.
    for (const SiteFigures& site : profile.sites) AddSample(site);
    return out_.Take();
  }

 private:
  void AddSample(const SiteFigures& site) {
    Proto locations;
    for (const Frame frame : OutsideTheRuntime(site.stack->frames())) {
      locations.Varint(LocationId(frame));
    }
    Proto values;
    for (const size_t value : {Rounded(site.allocated_blocks), site.allocated_bytes,
                               Rounded(site.live_blocks), site.live_bytes, site.bytes_at_peak}) {
      values.Varint(value);
    }
    const Proto label{StringId("arena"), StringId(site.arena)};
    out_.Add(kSample, Proto().Add(kLocations, locations).Add(kValues, values).Add(kLabel, label));
  }

  uint64_t StringId(std::string_view text) {
    const auto [entry, added] = strings_.try_emplace(std::string(text), strings_.size());
    if (added) out_.Add(kString, Printable(text));
    return entry->second;
  }

  uint64_t MappingId(const Module* module) {
    if (module == nullptr) return 0;
    const auto [entry, added] = mappings_.try_emplace(module->id, mappings_.size() + 1);
    if (!added) return entry->second;
    std::string build_id;
    for (const uint8_t byte : module->build_id()) {
      for (const int digit : {byte / 16, byte % 16}) build_id += "0123456789abcdef"[digit];
    }
    out_.Add(kMapping,
             Proto{entry->second, module->code_start, module->code_end, module->code_offset,
                   StringId(module->path.data()), StringId(build_id), /*has_functions=*/1});
    return entry->second;
  }

  uint64_t LocationId(Frame frame) {
    const auto [entry, added] = locations_.try_emplace(frame.bits(), locations_.size() + 1);
    if (!added) return entry->second;
    out_.Add(kLocation, Proto{entry->second, MappingId(frame.module()), frame.call()}.Add(
                            kLineOfLocation, Proto{FunctionId(frame)}));
    return entry->second;
  }

  uint64_t FunctionId(Frame frame) {
    const FrameName text = NameOf(frame);
    std::string_view name = text.data();
    if (name.ends_with("()")) name.remove_suffix(2);  // As pprof itself writes C++ names.
    const std::string_view symbol = SymbolOf(frame);
    const uint64_t system_name = StringId(symbol.empty() ? name : symbol);
    const auto [entry, added] = functions_.try_emplace(system_name, functions_.size() + 1);
    if (added) out_.Add(kFunction, Proto{entry->second, StringId(name), system_name});
    return entry->second;
  }

  Proto out_;
  std::map<std::string, uint64_t> strings_;
  std::map<uint64_t, uint64_t> mappings_;
  std::map<uint64_t, uint64_t> locations_;
  std::map<uint64_t, uint64_t> functions_;
};

}  // namespace

std::string EncodePprof(const Profile& profile) { return Encoder().Encode(profile); }

}  // namespace coppice::internal

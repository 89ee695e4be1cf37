#include "tools/toylink/x86_64/properties.h"

#include <algorithm>
#include <utility>

#include "tools/toylink/layout/notes.h"

namespace coppice::toylink::x86_64 {
namespace {

constexpr uint32_t kFeatures = elf::GNU_PROPERTY_X86_FEATURE_1_AND;
constexpr uint32_t kIsaNeeded = 0xc0008002;  // GNU_PROPERTY_X86_ISA_1_NEEDED
constexpr uint64_t kAlignment = 8;

// How the objects' bits combine. The range that a property's type lies in says so.
enum class Rule : uint8_t {
  kUnknown,
  kInAll,       // A bit is set if it is in every object.
  kInAny,       // If it is in any.
  kInAnyOfAll,  // If it is in any, provided that every object has the property.
};

Rule RuleOf(uint32_t type) {
  const auto within = [type](uint32_t first) { return type - first < 0x8000; };
  if (within(0xb0000000) || (within(0xc0000000) && type >= kFeatures)) return Rule::kInAll;
  if (within(0xb0008000) || within(0xc0008000)) return Rule::kInAny;
  return within(0xc0010000) ? Rule::kInAnyOfAll : Rule::kUnknown;
}

struct Record {
  uint32_t type;
  uint32_t size;
};

// Removes `size` bytes and their padding from the front of `rest`, and returns them.
Bytes Take(const ObjectFile& file, Bytes& rest, uint64_t size) {
  if (size > rest.size()) file.Corrupt(".note.gnu.property is cut short");
  const Bytes taken = rest.first(size);
  rest = rest.subspan(std::min<uint64_t>(AlignUp(size, kAlignment), rest.size()));
  return taken;
}

}  // namespace

void Properties::See(const ObjectFile& file, const SectionHeader& header, std::string_view name) {
  if (name == ".note.gnu.property") return ReadNotes(file, file.Contents(header));
  if (name != ".note.GNU-stack" || !(header.sh_flags & elf::SHF_EXECINSTR)) return;
  std::lock_guard lock(mutex_);
  if (wants_executable_stack_ == nullptr || file.order < wants_executable_stack_->order)
    wants_executable_stack_ = &file;
}

void Properties::ReadNotes(const ObjectFile& file, Bytes notes) {
  while (notes.size() >= sizeof(elf::Elf64_Nhdr)) {
    const auto note = Load<elf::Elf64_Nhdr>(notes.data());
    const Bytes owner = Take(file, notes, sizeof(note) + note.n_namesz).subspan(sizeof(note));
    Bytes records = Take(file, notes, note.n_descsz);
    if (note.n_type != elf::NT_GNU_PROPERTY_TYPE_0 || !AsText(owner).starts_with("GNU")) continue;
    while (!records.empty()) {
      const auto record = Load<Record>(Take(file, records, sizeof(Record)).data());
      const Bytes value = Take(file, records, record.size);
      if (value.size() != sizeof(uint32_t) || RuleOf(record.type) == Rule::kUnknown) continue;
      std::lock_guard lock(mutex_);
      properties_.push_back({record.type, file.order, Load<uint32_t>(value.data())});
    }
  }
}

void Properties::AddSection(Link& link) {
  ReportMissingCet(link);
  // The options count as one more file, whose bits always stay.
  constexpr uint32_t kOptions = UINT32_MAX;
  properties_.push_back({kFeatures, kOptions, link.options.x86_features});
  properties_.push_back({kIsaNeeded, kOptions, link.options.x86_isa_needed});
  std::ranges::sort(properties_, {},
                    [](const Property& each) { return std::pair(each.type, each.file_order); });
  const size_t object_count = std::ranges::count_if(
      link.files, [](const ObjectFile* file) { return !file->source().synthetic; });

  ByteBuffer records;
  for (auto next = properties_.begin(); next != properties_.end();) {
    const uint32_t type = next->type;
    uint32_t in_all = UINT32_MAX;
    uint32_t in_any = 0;
    uint32_t forced = 0;
    size_t count = 0;
    while (next != properties_.end() && next->type == type) {
      const uint32_t file = next->file_order;
      uint32_t bits = 0;
      for (; next != properties_.end() && next->type == type && next->file_order == file; ++next)
        bits |= next->bits;
      if (file == kOptions) {
        forced = bits;
      } else {
        in_all &= bits;
        in_any |= bits;
        ++count;
      }
    }
    uint32_t bits = RuleOf(type) == Rule::kInAll ? in_all & in_any : in_any;
    if (RuleOf(type) != Rule::kInAny && count != object_count) bits = 0;
    if ((bits |= forced) == 0) continue;
    records.AppendValue(Record{type, sizeof(bits)});
    records.AppendValue(bits);
    records.AlignTo(kAlignment);
  }
  if (records.empty()) return;
  AddNote(link, ".note.gnu.property", "GNU", elf::NT_GNU_PROPERTY_TYPE_0, records.bytes(),
          kAlignment);
}

void Properties::ReportMissingCet(Link& link) const {
  if (link.options.missing_cet == Severity::kNone) return;
  ArenaVector<uint32_t> features(link.files.size());
  for (const Property& property : properties_) {
    if (property.type == kFeatures) features[property.file_order] |= property.bits;
  }
  for (const ObjectFile* file : link.files) {
    for (const auto& [bit, name] : {std::pair{elf::GNU_PROPERTY_X86_FEATURE_1_IBT, "IBT"},
                                    {elf::GNU_PROPERTY_X86_FEATURE_1_SHSTK, "SHSTK"}}) {
      if (file->source().synthetic || (features[file->order] & bit)) continue;
      const std::string message = absl::StrFormat(
          "%s: missing %s property; compile with -fcf-protection", file->name(), name);
      link.options.missing_cet == Severity::kError ? link.diagnostics.Error(message)
                                                   : link.diagnostics.Warn(message);
    }
  }
}

bool Properties::NeedsExecutableStack(Link& link) const {
  const Options& options = link.options;
  if (!options.executable_stack.value_or(wants_executable_stack_ != nullptr)) return false;
  if (options.warn_executable_stack.value_or(!options.executable_stack)) {
    link.diagnostics.Warn(absl::StrFormat(
        "%s requires executable stack memory",
        options.executable_stack ? "-z execstack" : wants_executable_stack_->name()));
  }
  return true;
}

}  // namespace coppice::toylink::x86_64

#include "tools/toylink/cuda/notes.h"

#include <algorithm>

#include "tools/toylink/cuda/records.h"

namespace coppice::toylink::cuda {
namespace {

struct NoteHeader {
  bool operator==(const NoteHeader&) const = default;

  uint32_t owner_size = 12;
  uint32_t size;
  uint32_t type;
  std::array<char, 12> owner = {"NVIDIA Corp"};  // Whose format it is.
};

// The defaults are those of CUDA 13.0.
struct ToolkitNote {
  NoteHeader header = {.size = 8, .type = 1000};
  uint16_t version = 2;
  uint16_t virtual_architecture = 0;  // That of the PTX.
  uint32_t toolkit_version = 130;
};

struct ToolNote {
  NoteHeader header = {.size = sizeof(ToolNote) - sizeof(NoteHeader), .type = 2000};
  uint32_t version = 2;
  // In `text`: the input's name, and the tool's name, release, build and arguments.
  std::array<uint32_t, 5> offsets = {0, 1, 0, 0, 0};
  std::array<char, 12> text = {"\0toylink"};
};

// Records of .nv.compat.
constexpr uint8_t kInstructionClass = 0x02;
constexpr uint8_t kUsesTensorMaps = 0x03;
constexpr uint8_t kIsArchitectureSpecific = 0x09;
constexpr uint8_t kUnlinkedOnly = 0x0b;

void MergeCompatRecord(const ObjectFile& file, const Record& record,
                       ArenaVector<RecordHeader>& merged) {
  if (record.attribute == kUnlinkedOnly) return;
  auto known = std::ranges::find(merged, record.attribute, &RecordHeader::attribute);
  if (known == merged.end()) known = merged.insert(known, record);
  const bool may_grow = record.attribute == kInstructionClass ||
                        record.attribute == kUsesTensorMaps ||
                        record.attribute == kIsArchitectureSpecific;
  if ((record.format != Format::kByte && record.format != Format::kHalf) ||
      (known->value != record.value && !may_grow)) {
    file.Corrupt(".nv.compat: attribute 0x%02x with value %d is not supported; %s",
                 record.attribute, record.value, kUseNvlink);
  }
  known->value = std::max(known->value, record.value);
}

}  // namespace

void AppendOwnToolNote(ByteBuffer& out) { out.AppendValue(ToolNote()); }

void MergeToolkitNotes(const Program& program, ByteBuffer& out) {
  ToolkitNote merged;
  merged.virtual_architecture = program.architecture.number;
  for (const Cubin& cubin : program.cubins) {
    const ObjectFile& file = *cubin.file;
    const Part* part = cubin.Find(Role::kToolkitNote);
    const Bytes bytes = part ? file.Contents(file.headers()[part->section->index]) : Bytes();
    if (bytes.size() != sizeof(ToolkitNote)) file.Corrupt("has no valid .note.nv.cuinfo");
    const auto note = Load<ToolkitNote>(bytes.data());
    if (file.order == 0) merged = note;
    if (note.header != merged.header || note.version != merged.version ||
        note.toolkit_version != merged.toolkit_version) {
      file.Corrupt(
          "mixed toolkits are not supported: its .note.nv.cuinfo differs from that of %s; %s",
          program.link.files.front()->name(), kUseNvlink);
    }
    merged.virtual_architecture = std::min(merged.virtual_architecture, note.virtual_architecture);
  }
  out.AppendValue(merged);
}

void MergeCompatRecords(const Program& program, ByteBuffer& out) {
  if (program.architecture.number < 90) return;
  ArenaVector<RecordHeader> merged = {{Format::kByte, kIsArchitectureSpecific, 0}};
  for (const Cubin& cubin : program.cubins) {
    const Part* part = cubin.Find(Role::kCompat);
    if (part == nullptr) continue;
    ForEachRecord(*part->section,
                  [&](const Record& record) { MergeCompatRecord(*cubin.file, record, merged); });
  }
  // sm_90 and sm_90a mix, and -arch has the last word.
  if (!program.link.options.gpu_architecture.empty()) {
    merged.front().value = program.architecture.specific;
  }
  out.Append(merged.data(), merged.size() * sizeof(RecordHeader));
}

}  // namespace coppice::toylink::cuda

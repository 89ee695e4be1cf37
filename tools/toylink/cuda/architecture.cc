#include "tools/toylink/cuda/architecture.h"

#include <algorithm>

#include "tools/toylink/cuda/records.h"

namespace coppice::toylink::cuda {
namespace {

constexpr int kArchitectures[] = {75, 80, 86, 89, 90};
constexpr const char* kSupported = "toylink links for sm_75, sm_80, sm_86, sm_89 and sm_90";

// From the lowest byte up, e_flags has this value, the architecture, zero and a section index.
constexpr uint32_t kPlainFlags = 0x04;
constexpr uint32_t kFixedFlagsMask = 0x00ff00ff;

struct ToolkitNote {
  std::array<uint8_t, 26> preamble;
  uint16_t virtual_architecture;  // That of the PTX.
  uint32_t toolkit_version;
};

// Records of .nv.compat.
constexpr uint8_t kInstructionClass = 0x02;
constexpr uint8_t kUsesTensorMaps = 0x03;
constexpr uint8_t kIsArchitectureSpecific = 0x09;
constexpr uint8_t kUnlinkedOnly = 0x0b;

void MergeCompatRecord(const ObjectFile& file, const Record& record,
                       ArenaVector<RecordHeader>& merged) {
  if (record.attribute == kUnlinkedOnly) return;
  if (record.attribute == kIsArchitectureSpecific && record.value != 0) {
    file.Corrupt("sm_%da is not supported; %s", ArchitectureOf(file), kSupported);
  }
  auto known = std::ranges::find(merged, record.attribute, &RecordHeader::attribute);
  if (known == merged.end()) known = merged.insert(known, record);
  const bool may_grow =
      record.attribute == kInstructionClass || record.attribute == kUsesTensorMaps;
  if ((record.format != Format::kByte && record.format != Format::kHalf) ||
      (known->value != record.value && !may_grow)) {
    file.Corrupt(".nv.compat: attribute 0x%02x with value %d is not supported", record.attribute,
                 record.value);
  }
  known->value = std::max(known->value, record.value);
}

}  // namespace

int ParseArchitecture(std::string_view name) {
  for (const int architecture : kArchitectures) {
    if (name == absl::StrFormat("sm_%d", architecture)) return architecture;
  }
  Fail("-arch=%s is not supported; %s", name, kSupported);
}

int ArchitectureOf(const ObjectFile& file) {
  const FileHeader header = file.header();
  if (header.e_ident[elf::EI_OSABI] != kOsAbi ||
      header.e_ident[elf::EI_ABIVERSION] != kAbiVersion) {
    file.Corrupt("cubin ABI 0x%x version %d is not supported; compile with CUDA 13",
                 header.e_ident[elf::EI_OSABI], header.e_ident[elf::EI_ABIVERSION]);
  }
  const int architecture = header.e_flags >> 8 & 0xff;
  if (std::ranges::count(kArchitectures, architecture) == 0) {
    file.Corrupt("sm_%d is not supported; %s", architecture, kSupported);
  }
  if ((header.e_flags & kFixedFlagsMask) != kPlainFlags) {
    file.Corrupt("ELF flags 0x%x are not supported", header.e_flags);
  }
  return architecture;
}

uint32_t HeaderFlags(int architecture, const OutputSection& toolkit_note) {
  return kPlainFlags | architecture << 8 | toolkit_note.index << 24;
}

void MergeToolkitNotes(const Program& program, ByteBuffer& out) {
  ToolkitNote merged = {};
  for (const Cubin& cubin : program.cubins) {
    const ObjectFile& file = *cubin.file;
    const Part* part = cubin.Find(Role::kToolkitNote);
    const Bytes bytes = part ? file.Contents(file.headers()[part->section->index]) : Bytes();
    if (bytes.size() != sizeof(ToolkitNote)) file.Corrupt("has no valid .note.nv.cuinfo");
    const auto note = Load<ToolkitNote>(bytes.data());
    if (file.order == 0) merged = note;
    if (note.preamble != merged.preamble || note.toolkit_version != merged.toolkit_version) {
      file.Corrupt("mixed toolkits are not supported: its .note.nv.cuinfo differs from that of %s",
                   program.link.files.front()->name());
    }
    merged.virtual_architecture = std::min(merged.virtual_architecture, note.virtual_architecture);
  }
  out.AppendValue(merged);
}

void MergeCompatRecords(const Program& program, ByteBuffer& out) {
  ArenaVector<RecordHeader> merged;
  for (const Cubin& cubin : program.cubins) {
    const Part* part = cubin.Find(Role::kCompat);
    if (part == nullptr) continue;
    ForEachRecord(*part->section,
                  [&](const Record& record) { MergeCompatRecord(*cubin.file, record, merged); });
  }
  out.Append(merged.data(), merged.size() * sizeof(RecordHeader));
}

}  // namespace coppice::toylink::cuda

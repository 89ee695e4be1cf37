#include "tools/toylink/relocate/frame_table.h"

#include <algorithm>
#include <cstring>

#include "llvm/BinaryFormat/Dwarf.h"
#include "tools/toylink/base/allocation.h"
#include "tools/toylink/merge/frames.h"

namespace coppice::toylink {
namespace {

struct TableHeader {
  uint8_t version = 1;
  uint8_t frames_encoding = llvm::dwarf::DW_EH_PE_pcrel | llvm::dwarf::DW_EH_PE_sdata4;
  uint8_t count_encoding = llvm::dwarf::DW_EH_PE_udata4;
  uint8_t table_encoding = llvm::dwarf::DW_EH_PE_datarel | llvm::dwarf::DW_EH_PE_sdata4;
  int32_t frames;
  uint32_t count;
};

}  // namespace

void FrameTable::Prepare() { cursors_ = NewSpan<std::atomic<uint32_t>>(link_.files.size()); }

void FrameTable::Shrink(InputSection& section, absl::FunctionRef<void(Relocations)> scan) {
  uint64_t size = 0;
  uint32_t fde_count = 0;
  for (const FrameRecord& record : ParseFrames(section)) {
    if (!record.live) continue;
    size += record.size;
    fde_count += !record.is_cie();
    scan(record.relocations);
  }
  section.size = size;
  cursors_[section.file->order] += fde_count;
}

void FrameTable::AddHeaderSection() {
  if (!link_.options.eh_frame_hdr || link_.FindSection(".eh_frame") == nullptr) return;
  uint32_t count = 0;
  for (std::atomic<uint32_t>& cursor : cursors_) count += cursor.exchange(count);
  entries_ = NewSpan<Entry>(count);
  header_ = link_.AddSection(".eh_frame_hdr", elf::SHT_PROGBITS, elf::SHF_ALLOC, 4,
                             sizeof(TableHeader) + entries_.size_bytes());
}

void FrameTable::Copy(const InputSection& section, MutableBytes out, Relocator relocate) {
  const Bytes input = section.file->Contents(section.file->headers()[section.index]);
  const ArenaVector<FrameRecord> records = ParseFrames(section);
  ArenaVector<uint32_t> offsets(records.size());
  uint32_t offset = 0;
  for (size_t i = 0; i < records.size(); ++i) {
    const FrameRecord& record = records[i];
    if (!record.live) continue;
    if (!Fits(offset, record.size, out.size()))
      section.file->Corrupt("the file changed during the link");
    const MutableBytes bytes = out.subspan(offset, record.size);
    std::memcpy(bytes.data(), &input[record.offset], record.size);
    relocate({section, record.relocations, bytes, record.offset, section.address() + offset});
    if (!record.is_cie()) {
      Store<uint32_t>(&bytes[4], offset + 4 - offsets[record.cie]);
      if (header_ != nullptr) {
        entries_[cursors_[section.file->order].fetch_add(1, std::memory_order_relaxed)] = {
            OffsetFromHeader(record.code->AddressOf(record.code_offset)),
            OffsetFromHeader(section.address() + offset)};
      }
    }
    offsets[i] = offset;
    offset += record.size;
  }
}

int32_t FrameTable::OffsetFromHeader(uint64_t address) const {
  const auto offset = static_cast<int64_t>(address - header_->address());
  if (offset != static_cast<int32_t>(offset)) {
    Fail("code at 0x%x is more than 2 GiB from .eh_frame_hdr; link with --no-eh-frame-hdr",
         address);
  }
  return static_cast<int32_t>(offset);
}

void FrameTable::WriteHeaderSection() {
  if (header_ == nullptr) return;
  std::sort(entries_.begin(), entries_.end());
  const TableHeader header = {.frames = OffsetFromHeader(link_.FindSection(".eh_frame")->address() -
                                                         offsetof(TableHeader, frames)),
                              .count = static_cast<uint32_t>(entries_.size())};
  link_.output.Write(header_->header.sh_offset, BytesOf(&header));
  link_.output.Write(header_->header.sh_offset + sizeof(header),
                     BytesOf(entries_.data(), entries_.size()));
}

}  // namespace coppice::toylink

// The output's .eh_frame, and the table in .eh_frame_hdr by which an unwinder searches it.

#ifndef COPPICE_TOOLS_TOYLINK_RELOCATE_FRAME_TABLE_H_
#define COPPICE_TOOLS_TOYLINK_RELOCATE_FRAME_TABLE_H_

#include <atomic>
#include <cstdint>
#include <span>

#include "tools/toylink/model/link.h"
#include "tools/toylink/relocate/patch.h"

namespace coppice::toylink {

class FrameTable {
 public:
  explicit FrameTable(Link& link) : link_(link) {}

  // In merge: call Prepare; then Shrink for each kFrames section, from a thread for each file,
  // which cuts it to its live records and passes their relocations to `scan`; then
  // AddHeaderSection.
  void Prepare();
  void Shrink(InputSection& section, absl::FunctionRef<void(Relocations)> scan);
  void AddHeaderSection();

  // In relocate: writes the live records of one section to `out`. Thread-safe.
  void Copy(const InputSection& section, MutableBytes out, Relocator relocate);

  // In finalize.
  void WriteHeaderSection();

 private:
  // Both count from the start of .eh_frame_hdr.
  struct Entry {
    int32_t code;
    int32_t fde;
    auto operator<=>(const Entry&) const = default;  // NOLINT(modernize-use-nullptr)
  };

  int32_t OffsetFromHeader(uint64_t address) const;

  Link& link_;
  OutputSection* header_ = nullptr;
  std::span<std::atomic<uint32_t>>
      cursors_;  // For each file: its number of FDEs, then its next entry.
  std::span<Entry> entries_;
};

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_RELOCATE_FRAME_TABLE_H_

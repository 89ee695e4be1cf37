// Splits .eh_frame into its records. An FDE (frame description entry) says how to unwind one run of
// code, and a CIE (common information entry) holds what several FDEs share.

#ifndef COPPICE_TOOLS_TOYLINK_MERGE_FRAMES_H_
#define COPPICE_TOOLS_TOYLINK_MERGE_FRAMES_H_

#include <cstdint>

#include "tools/toylink/model/link.h"

namespace coppice::toylink {

struct FrameRecord {
  bool is_cie() const { return cie == kNoCie; }
  static constexpr uint32_t kNoCie = UINT32_MAX;

  uint32_t offset;
  uint32_t size;
  Relocations relocations;
  uint32_t cie = kNoCie;         // For an FDE, its CIE's position among the records.
  InputSection* code = nullptr;  // For an FDE, what it describes; null if that was discarded.
  uint64_t code_offset = 0;
  bool live = false;  // An FDE of live code, or the CIE of one.
};

// Parsing again is cheaper than keeping the records. Terminators are left out.
ArenaVector<FrameRecord> ParseFrames(const InputSection& section);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_MERGE_FRAMES_H_

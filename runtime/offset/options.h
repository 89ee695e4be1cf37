// How an OffsetArena is made or opened.

#ifndef COPPICE_RUNTIME_OFFSET_OPTIONS_H_
#define COPPICE_RUNTIME_OFFSET_OPTIONS_H_

#include <cstdint>

namespace coppice {

// Which free segment serves a request once the cursor is exhausted. Sizes compare by class: exact
// below 512 bytes, and to within an eighth above.
enum class Recycling { kNone, kLargestFirst, kBestFit };

inline constexpr uint32_t kDefaultOffsetRetries = 10000;

struct OffsetArenaOptions {
  // Bytes of data, all usable: the arena's own records lie outside them.
  uint64_t capacity = 0;
  // Bytes at offset 0, and at the start of a file, that belong to the user. They start as zeros.
  uint64_t reserved = 0;
  Recycling recycling = Recycling::kBestFit;
  // A freed block that is shorter, and is not the last, is discarded. The default discards none.
  uint64_t min_segment_size = 8;

  // These two belong to the handle and are not stored; see OffsetOpenOptions.
  bool single_thread = false;
  uint32_t max_retries = kDefaultOffsetRetries;

  // The region grows by itself up to this many bytes of data, from `capacity`. 0: it does not.
  // Every process reserves address space for all of it. Release 0.1 cannot open such a file.
  uint64_t max_capacity = 0;
};

struct OffsetOpenOptions {
  bool read_only = false;
  // Uses no atomic instructions, on the promise that one thread at a time uses the region. Nobody
  // else can open a file that is open for writing in this way.
  bool single_thread = false;
  // How many races one allocation may lose before it gives up with kUnavailable.
  uint32_t max_retries = kDefaultOffsetRetries;
};

}  // namespace coppice

#endif  // COPPICE_RUNTIME_OFFSET_OPTIONS_H_

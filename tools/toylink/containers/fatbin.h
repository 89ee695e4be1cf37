// Fatbins: one module's device code for several GPUs, mostly compressed. They are untrusted.

#ifndef COPPICE_TOOLS_TOYLINK_CONTAINERS_FATBIN_H_
#define COPPICE_TOOLS_TOYLINK_CONTAINERS_FATBIN_H_

#include <cstdint>
#include <optional>
#include <string_view>

#include "tools/toylink/base/bytes.h"
#include "tools/toylink/cuda/architecture.h"

namespace coppice::toylink::containers {

inline constexpr std::string_view kFatbinMagic = "\x50\xed\x55\xba";

// A cubin as a fatbin holds it.
struct PackedCubin {
  enum class Compression : uint8_t { kNone, kLz4, kZstd };

  Bytes stored;
  Compression compression;
  uint64_t size;  // Once unpacked; at most 512 MiB.
};

// Each of these fails, naming `name`, on a size or offset that cannot be right.

// Removes the fatbin at the start of `bytes`, and the padding after it. Returns its entries.
Bytes TakeFatbin(Bytes& bytes, std::string_view name);

// The entry that nvlink would link for `target`, if any. Fails if that is PTX or LTO input.
std::optional<PackedCubin> ChooseCubin(Bytes entries, cuda::Architecture target,
                                       std::string_view name);

// A view of the fatbin, or a block of the current arena.
Bytes Unpack(const PackedCubin& cubin, std::string_view name);

}  // namespace coppice::toylink::containers

#endif  // COPPICE_TOOLS_TOYLINK_CONTAINERS_FATBIN_H_

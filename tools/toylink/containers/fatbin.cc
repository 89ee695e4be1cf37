#include "tools/toylink/containers/fatbin.h"

#include <lz4.h>
#include <zstd.h>

#include <algorithm>
#include <tuple>

#include "runtime/memory/context.h"
#include "tools/toylink/base/error.h"
#include "tools/toylink/model/elf.h"
#include "tools/toylink/model/options.h"

namespace coppice::toylink::containers {
namespace {

using Compression = PackedCubin::Compression;

constexpr uint64_t kMaxCubinSize = 512 << 20;

struct FatbinHeader {
  uint32_t magic;
  uint16_t version;
  uint16_t size;
  uint64_t entries_size;
};

enum class Kind : uint16_t { kPtx = 1, kCubin = 2, kLto = 8 };

constexpr uint64_t kLz4Flag = 0x2000;
constexpr uint64_t kZstdFlag = 0x8000;
constexpr uint64_t kSpecificFlag = 0x100000;  // As in sm_90a.

struct EntryHeader {
  Kind kind;
  uint16_t version;
  uint32_t size;
  uint64_t payload_size;  // With its padding.
  uint32_t compressed_size;
  uint32_t options_offset;
  uint32_t code_version;
  uint32_t architecture;
  uint32_t name_offset;
  uint32_t name_size;
  uint64_t flags;
  uint64_t unused;
  uint64_t unpacked_size;
};
static_assert(sizeof(EntryHeader) == 64);

struct Entry : EntryHeader {
  Bytes payload;
};

Entry TakeEntry(Bytes& entries, std::string_view name) {
  if (entries.size() < sizeof(EntryHeader)) Fail("%s: a fatbin's entry is cut short", name);
  const auto header = Load<EntryHeader>(entries.data());
  if (header.size < sizeof(header) || !Fits(header.size, header.payload_size, entries.size()) ||
      header.compressed_size > header.payload_size) {
    Fail("%s: a fatbin's entry has an invalid size", name);
  }
  const Bytes payload = entries.subspan(header.size, header.payload_size);
  entries = entries.subspan(header.size + header.payload_size);
  return {header, payload};
}

bool Serves(const Entry& entry, cuda::Architecture target) {
  if (entry.kind == Kind::kCubin) return target.Runs(entry.architecture);
  if (entry.kind != Kind::kPtx && entry.kind != Kind::kLto) return false;
  return entry.flags & kSpecificFlag ? target.specific && entry.architecture == target.number
                                     : entry.architecture <= target.number;
}

// Code for a later GPU wins even if it has to be compiled first.
auto Rank(const Entry& entry) {
  return std::tuple(entry.architecture, entry.kind == Kind::kCubin, entry.flags & kSpecificFlag,
                    entry.kind == Kind::kLto);
}

PackedCubin Describe(const Entry& entry, std::string_view name) {
  const uint64_t method = entry.flags & (kLz4Flag | kZstdFlag);
  PackedCubin cubin = {entry.payload, Compression::kNone, entry.payload.size()};
  if (method == kLz4Flag || method == kZstdFlag) {
    cubin = {entry.payload.first(entry.compressed_size),
             method == kLz4Flag ? Compression::kLz4 : Compression::kZstd, entry.unpacked_size};
  } else if (method != 0 || entry.compressed_size != 0) {
    Fail("%s: its cubin is compressed in an unknown way (flags 0x%x); %s", name, entry.flags,
         kUseNvlink);
  }
  if (std::max<uint64_t>(cubin.size, cubin.stored.size()) > kMaxCubinSize) {
    Fail("%s: its cubin claims to take %d bytes; the limit is %d MiB", name,
         std::max<uint64_t>(cubin.size, cubin.stored.size()), kMaxCubinSize >> 20);
  }
  return cubin;
}

// Returns whether exactly all of `out` was filled. Neither library writes past it.
bool Decompress(const PackedCubin& cubin, MutableBytes out) {
  const Bytes in = cubin.stored;
  if (cubin.compression == Compression::kZstd) {
    return ZSTD_decompress(out.data(), out.size(), in.data(), in.size()) == out.size();
  }
  const int size = static_cast<int>(out.size());
  return LZ4_decompress_safe(AsText(in).data(), reinterpret_cast<char*>(out.data()),
                             static_cast<int>(in.size()), size) == size;
}

}  // namespace

Bytes TakeFatbin(Bytes& bytes, std::string_view name) {
  if (!AsText(bytes).starts_with(kFatbinMagic)) Fail("%s: its device code is not a fatbin", name);
  if (bytes.size() < sizeof(FatbinHeader)) Fail("%s: a fatbin is cut short", name);
  const auto header = Load<FatbinHeader>(bytes.data());
  if (header.version != 1 || header.size != sizeof(header)) {
    Fail("%s: fatbin version %d with a header of %d bytes is not supported; %s", name,
         header.version, header.size, kUseNvlink);
  }
  if (!Fits(header.size, header.entries_size, bytes.size())) {
    Fail("%s: a fatbin is cut short", name);
  }
  const Bytes entries = bytes.subspan(header.size, header.entries_size);
  bytes = bytes.subspan(header.size + header.entries_size);
  bytes = bytes.subspan(std::min(AsText(bytes).find_first_not_of('\0'), bytes.size()));
  return entries;
}

std::optional<PackedCubin> ChooseCubin(Bytes entries, cuda::Architecture target,
                                       std::string_view name) {
  std::optional<Entry> best;
  while (!entries.empty()) {
    const Entry entry = TakeEntry(entries, name);
    if (Serves(entry, target) && (!best || Rank(entry) > Rank(*best))) best = entry;
  }
  if (!best) return std::nullopt;
  if (best->kind != Kind::kCubin) {
    Fail(
        "%s: its best code for %s is %s for compute_%d, which toylink cannot compile; compile it "
        "for %s, or %s",
        name, target.name(), best->kind == Kind::kPtx ? "PTX" : "LTO input", best->architecture,
        target.name(), kUseNvlink);
  }
  return Describe(*best, name);
}

Bytes Unpack(const PackedCubin& cubin, std::string_view name) {
  Bytes bytes = cubin.stored;
  if (cubin.compression != Compression::kNone) {
    const MutableBytes out(static_cast<uint8_t*>(Allocate(cubin.size)), cubin.size);
    if (!Decompress(cubin, out)) {
      Fail("%s: its compressed cubin is damaged, or does not hold the %d bytes that it claims",
           name, cubin.size);
    }
    bytes = out;
  }
  // Or else the read phase would take it for an archive or a script.
  if (!AsText(bytes).starts_with(elf::ElfMagic)) Fail("%s: its cubin is not an ELF file", name);
  return bytes;
}

}  // namespace coppice::toylink::containers

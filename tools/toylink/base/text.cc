#include "tools/toylink/base/text.h"

#include <algorithm>
#include <optional>
#include <string>

#include "absl/strings/ascii.h"
#include "llvm/ADT/ArrayRef.h"
#include "llvm/Support/ConvertUTF.h"
#include "runtime/memory/adapters/stl_allocator.h"
#include "tools/toylink/base/allocation.h"
#include "tools/toylink/base/error.h"

namespace coppice::toylink {
namespace {

constexpr std::string_view kUtf8Mark = "\xef\xbb\xbf";

// Without a mark, UTF-16 shows in the zero halves of the first two characters, which are ASCII.
std::optional<std::endian> Utf16ByteOrder(Bytes bytes) {
  if (AsText(bytes).starts_with("\xff\xfe")) return std::endian::little;
  if (AsText(bytes).starts_with("\xfe\xff")) return std::endian::big;
  if (bytes.size() < 4) return std::nullopt;
  if (bytes[0] && !bytes[1] && bytes[2] && !bytes[3]) return std::endian::little;
  if (!bytes[0] && bytes[1] && !bytes[2] && bytes[3]) return std::endian::big;
  return std::nullopt;
}

std::string_view DecodeUtf16(Bytes bytes, std::endian order, std::string_view path) {
  const PackedArray<uint16_t> stored(bytes);
  ArenaVector<llvm::UTF16> units(stored.size());
  for (size_t i = 0; i < stored.size(); ++i) {
    units[i] = order == std::endian::native ? stored[i] : __builtin_bswap16(stored[i]);
  }
  std::string text;
  if (bytes.size() % 2 != 0 ||
      !llvm::convertUTF16ToUTF8String(llvm::makeArrayRef(units.data(), units.size()), text)) {
    Fail("%s: invalid UTF-16", path);
  }
  return CopyText(text);
}

}  // namespace

std::string_view DecodeText(Bytes bytes, std::string_view path) {
  std::string_view text = AsText(bytes);
  if (const auto order = Utf16ByteOrder(bytes)) text = DecodeUtf16(bytes, *order, path);
  if (text.starts_with(kUtf8Mark)) text.remove_prefix(kUtf8Mark.size());
  if (text.find('\0') != std::string_view::npos) Fail("%s: not UTF-8 or UTF-16 text", path);
  return text;
}

bool LooksLikeText(Bytes bytes) {
  if (Utf16ByteOrder(bytes)) return true;
  return std::ranges::none_of(
      bytes, [](uint8_t c) { return absl::ascii_iscntrl(c) && !absl::ascii_isspace(c); });
}

}  // namespace coppice::toylink

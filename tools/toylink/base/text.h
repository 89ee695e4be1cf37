// Decodes the text files that a link reads: response files and scripts.

#ifndef COPPICE_TOOLS_TOYLINK_BASE_TEXT_H_
#define COPPICE_TOOLS_TOYLINK_BASE_TEXT_H_

#include <string_view>

#include "tools/toylink/base/bytes.h"

namespace coppice::toylink {

// Response files may name response files, and scripts may name scripts, this many deep.
inline constexpr int kMaxTextNesting = 32;

// One link reads at most this many response files, and as many scripts.
inline constexpr int kMaxTextFiles = 10000;

// Converts UTF-16 to UTF-8 and drops a byte-order mark. The result is a view of `bytes` or lives in
// the current arena. Fails, naming `path`, if the bytes are not text.
std::string_view DecodeText(Bytes bytes, std::string_view path);

// Whether the first bytes of a file could be those of UTF-8 or UTF-16 text.
bool LooksLikeText(Bytes bytes);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_BASE_TEXT_H_

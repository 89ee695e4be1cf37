// What the text reports share. They use printf rather than abseil's formatter, which would cost
// every process that preloads the malloc a handful of shared libraries.

#ifndef COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_REPORT_TEXT_H_
#define COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_REPORT_TEXT_H_

#include <algorithm>
#include <array>
#include <cstdarg>
#include <cstdio>
#include <string>

#include "runtime/internal/printable.h"
#include "runtime/memory/report/snapshot.h"

namespace coppice::internal {

inline constexpr char kMemSpaceName[] = "OCG mem space";

// Deeper arenas are indented no further, or a long chain's report would be quadratic.
inline constexpr size_t kMaxIndentedDepth = 32;
inline size_t IndentOf(size_t depth) { return 2 * std::min(depth, kMaxIndentedDepth); }

inline size_t HeldIn(const Snapshot& snapshot) {
  size_t held = 0;
  for (const ArenaSnapshot& arena : snapshot.arenas) held += arena.stats.allocated;
  return held;
}

// For short text of our own; names go through Printable.
[[gnu::format(printf, 1, 2)]] inline std::string Printf(const char* format, ...) {
  std::array<char, 256> text;
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(text.data(), text.size(), format, arguments);
  va_end(arguments);
  return text.data();
}

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_REPORT_INTERNAL_REPORT_TEXT_H_

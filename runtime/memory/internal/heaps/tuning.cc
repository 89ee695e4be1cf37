#include "runtime/memory/internal/heaps/tuning.h"

#include <charconv>
#include <cstdlib>
#include <string_view>

#include "runtime/memory/internal/heaps/housekeeping.h"
#include "runtime/memory/internal/pages/huge_pages.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {

std::optional<uint32_t> NumberInEnvironment(const char* variable, uint32_t most) {
  const char* text = secure_getenv(variable);
  if (text == nullptr || *text == '\0') return std::nullopt;
  const std::string_view value = text;
  uint32_t number = 0;
  const auto [end, error] = std::from_chars(text, text + value.size(), number);
  if (error == std::errc() && end == text + value.size() && number <= most) return number;
  Message()
      .Add("coppice: %s is '%.80s', not a number from 0 to %u; it is ignored\n", variable, text,
           most)
      .Print();
  return std::nullopt;
}

void TuneFromEnvironment() {
  if (const auto allowed = NumberInEnvironment("COPPICE_HUGE_PAGES", 1))
    AllowHugePages(*allowed != 0);
  if (const auto delay = NumberInEnvironment("COPPICE_PURGE_MS", UINT32_MAX)) {
    SetRoundInterval(std::chrono::milliseconds(*delay));
  }
}

}  // namespace coppice::internal

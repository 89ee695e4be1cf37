#include "runtime/memory/arena.h"

#include <algorithm>
#include <array>
#include <cstdarg>
#include <cstdio>
#include <cstring>

#include "runtime/memory/internal/arena/current_arena.h"
#include "runtime/memory/internal/arena/sampling.h"
#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/arena/tree.h"
#include "runtime/memory/internal/heaps/housekeeping.h"
#include "runtime/memory/internal/pages/huge_pages.h"
#include "runtime/memory/internal/public_views.h"

namespace coppice {

using internal::ArenaOf;
using internal::ArenaState;
using internal::OrFail;

static_assert(std::is_standard_layout_v<Arena>, "an Arena's address is its state's");

namespace internal {
namespace {

// Apart, so that its caller needs no stack frame.
[[gnu::noinline]] void* AllocateOrFail(ArenaState& arena, size_t size) {
  return OrFail(internal::AllocateSlow(arena, size), arena, size);
}

}  // namespace
}  // namespace internal

void Arena::FailToCreate(Arena* parent) {
  internal::Fail(internal::StateOrRoot(parent), internal::kMinChunk);
}

void Arena::Reset() noexcept { internal::ResetArena(state_); }
void Arena::MergeIntoParent() noexcept { internal::MergeArena(state_); }

bool Arena::Reparent(Arena* parent) noexcept {
  return internal::ReparentArena(state_, internal::StateOrRoot(parent));
}
void Arena::SetLimit(size_t limit) noexcept { internal::SetArenaLimit(state_, limit); }

void* Arena::AllocateSlow(size_t size) {
  void* block = internal::AllocateBetweenSamples(state_, size);
  return block != nullptr ? block : internal::AllocateOrFail(state_, size);
}

void* Arena::AllocateSlow(size_t size, size_t alignment) {
  return OrFail(internal::AllocateAligned(state_, size, alignment), state_, size, alignment);
}

void* Arena::AllocateRecord(size_t size) {
  return OrFail(internal::AllocateRecord(state_, size), state_, size);
}

char* Arena::CopyString(std::string_view text) {
  auto* copy = static_cast<char*>(Allocate(text.size() + 1));
  *std::copy(text.begin(), text.end(), copy) = '\0';
  return copy;
}

char* Arena::Format(const char* format, ...) {
  std::array<char, 256> short_text;
  va_list arguments;
  va_start(arguments, format);
  const int length = vsnprintf(short_text.data(), short_text.size(), format, arguments);
  va_end(arguments);
  if (length < 0) internal::Misuse("Format: the text is invalid or longer than 2 GiB", &state_);
  const size_t size = static_cast<size_t>(length) + 1;
  if (size <= short_text.size()) return CopyString({short_text.data(), size - 1});
  auto* text = static_cast<char*>(Allocate(size));
  va_start(arguments, format);
  vsnprintf(text, size, format, arguments);
  va_end(arguments);
  return text;
}

Checks Arena::checks() const {
  internal::InitializeProcess();
  return internal::PublicChecks(state_.checks);
}

ArenaStats Arena::Stats() const {
  ArenaState& arena = internal::LiveHeirOf(internal::StateOf(this));
  return internal::PublicStats(arena, internal::MeasureArena(arena));
}

void* TryReallocate(void* block, size_t size) noexcept {
  if (block != nullptr) return internal::ReallocateBlock(block, size);
  return ArenaOf(&internal::CurrentArenaState())->TryAllocate(size);
}

void* Reallocate(void* block, size_t size) {
  if (void* resized = TryReallocate(block, size)) return resized;
  internal::Fail(block != nullptr ? *internal::BlockOwner(block) : internal::CurrentArenaState(),
                 size);
}

size_t UsableSize(const void* block) noexcept { return internal::BlockSize(block); }

Arena* OwnerOf(const void* address) noexcept { return ArenaOf(internal::BlockOwner(address)); }

void Trim() noexcept {
  // Twice: the first round may forward adopted pages to slots that it has passed.
  internal::DropCaches(internal::Effort::kPages);
  internal::DropCaches(internal::Effort::kEverything);
  internal::PurgeAllSpans(/*desperate=*/false);
}

// Start-up reads the environment, and must not undo these calls by coming after them.

void SetHugePages(bool allowed) noexcept {
  internal::InitializeProcess();
  internal::AllowHugePages(allowed);
}

void SetPurgeDelay(std::chrono::milliseconds delay) noexcept {
  internal::InitializeProcess();
  internal::SetRoundInterval(delay);
}

}  // namespace coppice

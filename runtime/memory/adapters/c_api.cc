// Arenas, blocks and the out-of-memory handler, for C.

#include "runtime/memory/adapters/c_api.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <cerrno>
#include <cstring>
#include <string_view>

#include "runtime/memory/adapters/internal/c_support.h"
#include "runtime/memory/adapters/internal/source.h"
#include "runtime/memory/arena.h"
#include "runtime/memory/context.h"
#include "runtime/memory/out_of_memory.h"

namespace {

namespace internal = coppice::internal;
using coppice::Arena;
using coppice::Checks;
using internal::NotNull;
using internal::OrFailForC;

static_assert(static_cast<Checks>(COPPICE_CHECKS_NONE) == Checks::kNone &&
              static_cast<Checks>(COPPICE_CHECKS_HARDENED) == Checks::kHardened &&
              static_cast<Checks>(COPPICE_CHECKS_DEBUG) == Checks::kDebug);

// Sequentially consistent, since they are seldom touched.
constinit std::atomic<coppice_out_of_memory_handler> c_handler{nullptr};
constinit std::atomic<coppice::OutOfMemoryHandler> displaced_handler{nullptr};

void CallCHandler(const coppice::AllocationFailure& failure) {
  const coppice_failure for_c{failure.arena, failure.size, failure.limited_by, failure.limit};
  if (const coppice_out_of_memory_handler handler = c_handler) handler(&for_c);
}

Arena* OrCurrent(Arena* arena) { return arena != nullptr ? arena : coppice::CurrentArena(); }
Arena* OrRoot(const Arena* arena) { return internal::ArenaOf(&internal::StateOrRoot(arena)); }

}  // namespace

std::nullptr_t internal::FailForC(Arena* arena, size_t size) {
  CallCHandler(LastFailure(StateOf(OrCurrent(arena)), size));
  errno = ENOMEM;
  return nullptr;
}

coppice_out_of_memory_handler coppice_set_out_of_memory_handler(
    coppice_out_of_memory_handler handler) {
  const coppice_out_of_memory_handler previous = c_handler.exchange(handler);
  const coppice::OutOfMemoryHandler in_cxx =
      coppice::SetOutOfMemoryHandler(handler != nullptr ? CallCHandler : displaced_handler.load());
  // A C library that sets one for a while must leave its host's as it was.
  if (in_cxx != CallCHandler) {
    displaced_handler = in_cxx;
    if (handler == nullptr) coppice::SetOutOfMemoryHandler(in_cxx);
  }
  return previous;
}

Arena* coppice_create(const char* name, Arena* parent) {
  return coppice_create_with(name, parent, nullptr);
}

Arena* coppice_create_limited(const char* name, Arena* parent, size_t limit) {
  coppice_options options{};
  options.limit = limit;
  return coppice_create_with(name, parent, &options);
}

Arena* coppice_create_with(const char* name, Arena* parent, const coppice_options* options) {
  const auto [page_size, limit, checks, track] = options != nullptr ? *options : coppice_options{};
  if (checks < 0 || checks > COPPICE_CHECKS_DEBUG) return internal::InvalidArgument();
  Arena* arena = Arena::TryCreate(name != nullptr ? name : "", parent,
                                  {page_size, limit, static_cast<Checks>(checks), track != 0});
  return OrFailForC(arena, OrRoot(parent), sizeof(Arena));
}

void coppice_destroy(Arena* arena) {
  if (arena != nullptr) arena->Destroy();
}

void coppice_reset(Arena* arena) { OrRoot(arena)->Reset(); }

void coppice_merge(Arena* arena) { OrRoot(arena)->MergeIntoParent(); }

int coppice_reparent(Arena* arena, Arena* parent) {
  if (OrRoot(arena)->Reparent(parent)) return 0;
  errno = ENOMEM;
  return -1;
}

void coppice_set_limit(Arena* arena, size_t limit) { OrRoot(arena)->SetLimit(limit); }

int coppice_on_destroy(Arena* arena, void (*callback)(void*), void* data) {
  auto call = [callback = NotNull(callback, "callback"), data] { callback(data); };
  using Record = internal::CallbackCleanup<decltype(call)>;
  internal::ArenaState& state = internal::StateOf(OrCurrent(arena));
  void* memory = OrFailForC(internal::AllocateRecord(state, sizeof(Record)), arena, sizeof(Record));
  if (memory == nullptr) return -1;
  internal::AddCleanup(state, *::new (memory) Record(std::move(call)));
  return 0;
}

Arena* coppice_root() { return Arena::Root(); }

Arena* coppice_parent(const Arena* arena) { return OrRoot(arena)->parent(); }

size_t coppice_name(const Arena* arena, char* buffer, size_t capacity) {
  const std::string_view name = OrRoot(arena)->name();
  if (capacity != 0) buffer[name.copy(NotNull(buffer, "buffer"), capacity - 1)] = '\0';
  return name.size();
}

Arena* coppice_current() { return coppice::CurrentArena(); }

Arena* coppice_swap(Arena* arena) { return coppice::SwapCurrentArena(arena); }

void* coppice_allocate(Arena* arena, size_t size) {
  return OrFailForC(OrCurrent(arena)->TryAllocate(size), arena, size);
}

void* coppice_allocate_aligned(Arena* arena, size_t size, size_t alignment) {
  if (!internal::IsPowerOfTwo(alignment)) return internal::InvalidArgument();
  return OrFailForC(OrCurrent(arena)->TryAllocate(size, alignment), arena, size);
}

void* coppice_allocate_zeroed(Arena* arena, size_t count, size_t size) {
  const size_t bytes = internal::SaturatedProduct(count, size);
  void* block = internal::AllocateZeroed(internal::StateOf(OrCurrent(arena)), bytes);
  return OrFailForC(block, arena, bytes);
}

void* coppice_reallocate(void* block, size_t size) {
  void* resized = coppice::TryReallocate(block, size);
  return resized != nullptr ? resized : internal::FailForC(coppice::OwnerOf(block), size);
}

void* coppice_reallocate_in(Arena* arena, void* block, size_t size) {
  if (block == nullptr) return coppice_allocate(arena, size);
  // Memory that is not ours goes the first way too, and is reported there.
  const Arena* owner = coppice::OwnerOf(block);
  if (owner == OrCurrent(arena) || owner == nullptr) return coppice_reallocate(block, size);
  void* moved = coppice_allocate(arena, size);
  if (moved == nullptr) return nullptr;
  std::memcpy(moved, block, std::min(size, coppice::UsableSize(block)));
  coppice::Free(block);
  return moved;
}

void coppice_free(void* block) { coppice::Free(block); }

char* coppice_strdup(Arena* arena, const char* text) {
  const size_t size = std::strlen(NotNull(text, "text")) + 1;
  void* copy = coppice_allocate(arena, size);
  return copy != nullptr ? static_cast<char*>(std::memcpy(copy, text, size)) : nullptr;
}

char* coppice_format(Arena* arena, const char* format, ...) {
  va_list arguments;
  va_start(arguments, format);
  char* text = coppice_vformat(arena, format, arguments);
  va_end(arguments);
  return text;
}

char* coppice_vformat(Arena* arena, const char* format, va_list arguments) {
  std::array<char, 256> short_text;
  va_list copy;
  va_copy(copy, arguments);
  const int length =
      vsnprintf(short_text.data(), short_text.size(), NotNull(format, "format"), copy);
  va_end(copy);
  if (length < 0) return nullptr;
  const size_t size = static_cast<size_t>(length) + 1;
  auto* text = static_cast<char*>(coppice_allocate(arena, size));
  if (text == nullptr) return nullptr;
  if (size <= short_text.size()) {
    std::memcpy(text, short_text.data(), size);
  } else {
    vsnprintf(text, size, format, arguments);
  }
  return text;
}

size_t coppice_usable_size(const void* block) { return coppice::UsableSize(block); }

Arena* coppice_owner_of(const void* block) { return coppice::OwnerOf(block); }

void coppice_trim() { coppice::Trim(); }

coppice_stats coppice_get_stats(const Arena* arena) {
  const coppice::ArenaStats stats = OrRoot(arena)->Stats();
  return {stats.allocated,   stats.available,         stats.in_use,
          stats.peak,        stats.page_size,         stats.small_pages,
          stats.large_pages, stats.subtree_allocated, stats.subtree_peak};
}

size_t coppice_in_use(const Arena* arena) { return OrRoot(arena)->Stats().in_use; }

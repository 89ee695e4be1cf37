#include "runtime/memory/adapters/c_api.h"

#include <bit>
#include <cerrno>
#include <cstring>
#include <string>

#include "runtime/memory/arena.h"
#include "runtime/memory/context.h"
#include "runtime/memory/report/text_report.h"

namespace {

using coppice::Arena;

Arena* OrCurrent(Arena* arena) { return arena ? arena : coppice::CurrentArena(); }

template <class T>
T* SetErrnoIfNull(T* result) {
  if (result == nullptr) errno = ENOMEM;
  return result;
}

}  // namespace

Arena* coppice_create(const char* name, Arena* parent) {
  return coppice_create_limited(name, parent, 0);
}

Arena* coppice_create_limited(const char* name, Arena* parent, size_t limit) {
  return SetErrnoIfNull(Arena::TryCreate(name ? name : "", parent, {.limit = limit}));
}

void coppice_destroy(Arena* arena) {
  if (arena != nullptr) arena->Destroy();
}

void coppice_reset(Arena* arena) { arena->Reset(); }

void coppice_merge(Arena* arena) { arena->MergeIntoParent(); }

void* coppice_allocate(Arena* arena, size_t size) {
  return SetErrnoIfNull(OrCurrent(arena)->TryAllocate(size));
}

void* coppice_allocate_aligned(Arena* arena, size_t size, size_t alignment) {
  if (!std::has_single_bit(alignment)) {
    errno = EINVAL;
    return nullptr;
  }
  return SetErrnoIfNull(OrCurrent(arena)->TryAllocate(size, alignment));
}

void* coppice_reallocate(void* block, size_t size) {
  return SetErrnoIfNull(coppice::TryReallocate(block, size));
}

void coppice_free(void* block) { coppice::Free(block); }

char* coppice_strdup(Arena* arena, const char* text) {
  const size_t size = std::strlen(text) + 1;
  void* copy = coppice_allocate(arena, size);
  return copy ? static_cast<char*>(std::memcpy(copy, text, size)) : nullptr;
}

Arena* coppice_owner_of(const void* block) { return coppice::OwnerOf(block); }

size_t coppice_in_use(const Arena* arena) { return arena->Stats().in_use; }

Arena* coppice_current() { return coppice::CurrentArena(); }

Arena* coppice_swap(Arena* arena) { return coppice::SwapCurrentArena(arena); }

int coppice_report(const Arena* arena, int level, FILE* stream) {
  const std::string report = coppice::TextReport(arena ? arena : Arena::Root(), level);
  return std::fwrite(report.data(), 1, report.size(), stream) == report.size() ? 0 : EOF;
}

/* Coppice for C. Each function follows its C++ namesake in runtime/memory/, with the same rules for
 * lifetimes and threads. Arenas and blocks pass freely between the two languages.
 *
 * A function that cannot get memory sets errno to ENOMEM and returns NULL, or -1.
 *
 * A NULL arena is the thread's current arena where a function allocates in it. Elsewhere it is the
 * process arena, the root, unless the function says otherwise. Misuse aborts with a message: that
 * includes resetting, merging or moving the root, and a NULL text, stream, callback or MemSpace. */

#ifndef COPPICE_RUNTIME_MEMORY_ADAPTERS_C_API_H_
#define COPPICE_RUNTIME_MEMORY_ADAPTERS_C_API_H_

#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#ifdef __cplusplus
namespace coppice {
class Arena;
}
typedef coppice::Arena coppice_arena;
extern "C" {
#else
typedef struct coppice_arena coppice_arena;
#endif

/* Arenas. */

enum { COPPICE_CHECKS_INHERIT, COPPICE_CHECKS_NONE, COPPICE_CHECKS_HARDENED, COPPICE_CHECKS_DEBUG };

/* As ArenaOptions. All zeros are the defaults. */
typedef struct coppice_options {
  size_t page_size;
  size_t limit; /* A cap on the bytes that the arena and its descendants hold. */
  int checks;
  int track_subtree;
} coppice_options;

/* `name` is copied, and may be NULL. */
coppice_arena* coppice_create(const char* name, coppice_arena* parent);
coppice_arena* coppice_create_limited(const char* name, coppice_arena* parent, size_t limit);
/* `options` may be NULL. Fails with EINVAL if `checks` is none of the above. */
coppice_arena* coppice_create_with(const char* name, coppice_arena* parent,
                                   const coppice_options* options);

/* Ends the arena and its descendants, and frees their blocks. Ignores NULL. */
void coppice_destroy(coppice_arena* arena);
/* The same, but keeps the arena itself. */
void coppice_reset(coppice_arena* arena);
/* Ends the arena and its descendants, and gives their blocks and callbacks to its parent. */
void coppice_merge(coppice_arena* arena);

/* Moves the arena beneath `parent`. Returns 0, or -1 if a limit there would be passed. */
int coppice_reparent(coppice_arena* arena, coppice_arena* parent);
/* 0 is no limit. One below what the subtree holds only stops its growth. */
void coppice_set_limit(coppice_arena* arena, size_t limit);

/* Calls `callback(data)` when the arena is destroyed or reset, newest first, while its blocks are
 * still there. The callback must return. It allocates in `arena`, and returns 0 or -1. */
int coppice_on_destroy(coppice_arena* arena, void (*callback)(void* data), void* data);

coppice_arena* coppice_root(void);
/* NULL for the root. */
coppice_arena* coppice_parent(const coppice_arena* arena);
/* As snprintf: copies what fits in `capacity` bytes, with a NUL, and returns the name's length. */
size_t coppice_name(const coppice_arena* arena, char* buffer, size_t capacity);

coppice_arena* coppice_current(void);
/* Makes `arena` current on this thread, and returns the previous one. */
coppice_arena* coppice_swap(coppice_arena* arena);

/* Blocks. */

/* The block is aligned for any object, or array, of `size` bytes. */
void* coppice_allocate(coppice_arena* arena, size_t size);
/* Fails with EINVAL unless `alignment` is a power of two. */
void* coppice_allocate_aligned(coppice_arena* arena, size_t size, size_t alignment);
/* As calloc. */
void* coppice_allocate_zeroed(coppice_arena* arena, size_t count, size_t size);

/* Resizes a block within its own arena, or allocates in the current one if `block` is NULL. After
 * a failure the block is untouched. A size of 0 keeps a block, and does not free it. */
void* coppice_reallocate(void* block, size_t size);
/* The same, but the result is in `arena`: a NULL block is allocated there, and another arena's is
 * moved there. */
void* coppice_reallocate_in(coppice_arena* arena, void* block, size_t size);

/* Frees a block of any arena, from any thread. Ignores NULL. */
void coppice_free(void* block);

char* coppice_strdup(coppice_arena* arena, const char* text);
/* As printf, into a new block. If printf itself fails, errno is what that set. */
__attribute__((format(printf, 2, 3))) char* coppice_format(coppice_arena* arena, const char* format,
                                                           ...);
__attribute__((format(printf, 2, 0))) char* coppice_vformat(coppice_arena* arena,
                                                            const char* format, va_list arguments);

/* At least what was asked for. These give 0 and NULL for NULL, and for memory that is not ours. */
size_t coppice_usable_size(const void* block);
coppice_arena* coppice_owner_of(const void* block);

/* Gives unused memory back to the OS now. */
void coppice_trim(void);

/* Running out of memory. */

typedef struct coppice_failure {
  const coppice_arena* arena;
  size_t size;
  const coppice_arena* limited_by; /* Whose limit refused it; NULL if none did. */
  size_t limit;
} coppice_failure;

typedef void (*coppice_out_of_memory_handler)(const coppice_failure* failure);

/* Has the functions here call `handler` when they cannot allocate, and makes it the handler for C++
 * too. It runs on the failing thread with no lock held, and may longjmp. If it returns, a C
 * function fails as usual, and a C++ one that is never null aborts. NULL removes it. Returns the
 * previous one. A handler that is set from C++ is never called from here. */
coppice_out_of_memory_handler coppice_set_out_of_memory_handler(
    coppice_out_of_memory_handler handler);

/* Figures and reports. */

/* As ArenaStats. */
typedef struct coppice_stats {
  size_t allocated;
  size_t available;
  size_t in_use;
  size_t peak;
  size_t page_size;
  size_t small_pages;
  size_t large_pages;
  size_t subtree_allocated;
  size_t subtree_peak;
} coppice_stats;

coppice_stats coppice_get_stats(const coppice_arena* arena);
/* The usable bytes of the arena's live blocks, without its descendants'. */
size_t coppice_in_use(const coppice_arena* arena);

/* Writes the text report of level 0, 1 or 2 on `arena` and its descendants. Returns 0, or EOF if
 * the stream refuses it or memory runs out. */
int coppice_report(const coppice_arena* arena, int level, FILE* stream);
/* The same for the summary. */
int coppice_summary(const coppice_arena* arena, FILE* stream);

/* The heap profile. An interval of 0 is the default, 512 KiB. */
void coppice_start_heap_profile(size_t mean_bytes_between_samples);
void coppice_stop_heap_profile(void);
/* Writes it in pprof's format. Returns 0 or EOF, as above. */
int coppice_heap_profile(FILE* stream);

/* MemSpaces: for one thread at a time, and with no freeing of single blocks. */

typedef struct coppice_mem_space coppice_mem_space;
typedef struct coppice_checkpoint {
  uint64_t opaque[6];
} coppice_checkpoint;

/* Its pages are the owner's, and go when either ends. Destroy it even if the owner ends first. */
coppice_mem_space* coppice_mem_space_create(coppice_arena* owner);
/* Ignores NULL. */
void coppice_mem_space_destroy(coppice_mem_space* space);

/* The block is 8-aligned. */
void* coppice_mem_space_allocate(coppice_mem_space* space, size_t size);
void* coppice_mem_space_allocate_aligned(coppice_mem_space* space, size_t size, size_t alignment);

coppice_checkpoint coppice_mem_space_mark(coppice_mem_space* space);
/* Takes back every block allocated since `mark`. Aborts if the mark is stale. */
void coppice_mem_space_rewind(coppice_mem_space* space, coppice_checkpoint mark);
void coppice_mem_space_reset(coppice_mem_space* space);

coppice_stats coppice_mem_space_stats(const coppice_mem_space* space);

#ifdef __cplusplus
}
#endif

#endif /* COPPICE_RUNTIME_MEMORY_ADAPTERS_C_API_H_ */

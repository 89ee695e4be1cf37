/* Coppice for C. The rules for lifetimes and threads are those of runtime/memory/arena.h, and
 * arenas and blocks pass freely between the two languages.
 *
 * A function that cannot get memory returns NULL and sets errno to ENOMEM; none calls the
 * out-of-memory handler. Where one allocates in `arena`, NULL means the thread's current arena. */

#ifndef COPPICE_RUNTIME_MEMORY_ADAPTERS_C_API_H_
#define COPPICE_RUNTIME_MEMORY_ADAPTERS_C_API_H_

#include <stddef.h>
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

/* A NULL parent is the process arena. `name` is copied, and may be NULL. */
coppice_arena* coppice_create(const char* name, coppice_arena* parent);

/* The same, with a cap on the bytes that the arena and its descendants hold (0: none). */
coppice_arena* coppice_create_limited(const char* name, coppice_arena* parent, size_t limit);

/* Ends the arena and its descendants, and frees their blocks. Ignores NULL. */
void coppice_destroy(coppice_arena* arena);

/* The same, but keeps the arena itself. */
void coppice_reset(coppice_arena* arena);

/* Ends the arena and its descendants, and gives their blocks to its parent. */
void coppice_merge(coppice_arena* arena);

/* The block is aligned for any object, or array, of `size` bytes. */
void* coppice_allocate(coppice_arena* arena, size_t size);

/* Fails with EINVAL unless `alignment` is a power of two. */
void* coppice_allocate_aligned(coppice_arena* arena, size_t size, size_t alignment);

/* Resizes a block within its own arena, or allocates in the current one if `block` is NULL. After
 * a failure the block is untouched. A size of 0 keeps a block, and does not free it. */
void* coppice_reallocate(void* block, size_t size);

/* Frees a block of any arena, from any thread. Ignores NULL. */
void coppice_free(void* block);

char* coppice_strdup(coppice_arena* arena, const char* text);

/* NULL for memory that is not Coppice's. */
coppice_arena* coppice_owner_of(const void* block);

/* The usable bytes of the arena's live blocks, without its descendants'. */
size_t coppice_in_use(const coppice_arena* arena);

coppice_arena* coppice_current(void);

/* Makes `arena` current on this thread (NULL: the process arena), and returns the previous one. */
coppice_arena* coppice_swap(coppice_arena* arena);

/* Writes the text report of level 0, 1 or 2 on `arena` and its descendants (NULL: every arena).
 * Returns 0, or EOF if the stream refuses it. */
int coppice_report(const coppice_arena* arena, int level, FILE* stream);

#ifdef __cplusplus
}
#endif

#endif /* COPPICE_RUNTIME_MEMORY_ADAPTERS_C_API_H_ */

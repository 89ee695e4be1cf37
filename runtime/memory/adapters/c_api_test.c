#define _GNU_SOURCE /* NOLINT: for open_memstream and memmem. */

#include "runtime/memory/adapters/c_api.h"

#include <errno.h>
#include <setjmp.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition) Check(condition, #condition, __LINE__)

static void Check(int holds, const char* condition, int line) {
  if (holds) return;
  fprintf(stderr, "%s:%d: failed: %s\n", __FILE__, line, condition);
  exit(1);
}

static void TestBlocks(coppice_arena* arena) {
  char* text = coppice_strdup(arena, "hazel");
  text = coppice_reallocate(text, 100000);
  CHECK(strcmp(text, "hazel") == 0);
  CHECK(coppice_owner_of(text) == arena);
  CHECK(coppice_owner_of(&arena) == NULL);
  CHECK(coppice_in_use(arena) >= 100000);

  void* aligned = coppice_allocate_aligned(arena, 10, 4096);
  CHECK(aligned != NULL && (uintptr_t)aligned % 4096 == 0);
  coppice_free(aligned);
  coppice_free(text);
  coppice_free(NULL);
  CHECK(coppice_in_use(arena) == 0);
}

static void TestTree(coppice_arena* arena) {
  coppice_arena* kept = coppice_create("kept", arena);
  char* text = coppice_strdup(kept, "oak");
  coppice_merge(kept);
  CHECK(coppice_owner_of(text) == arena && strcmp(text, "oak") == 0);
  coppice_reset(arena);
  CHECK(coppice_in_use(arena) == 0);
}

static void TestCurrentArena(coppice_arena* arena) {
  coppice_arena* previous = coppice_swap(arena);
  CHECK(coppice_current() == arena);
  CHECK(coppice_owner_of(coppice_allocate(NULL, 8)) == arena);
  CHECK(coppice_owner_of(coppice_reallocate(NULL, 8)) == arena);
  CHECK(coppice_swap(NULL) == arena);
  CHECK(coppice_current() == previous);
}

static void TestFailures(coppice_arena* arena) {
  coppice_arena* limited = coppice_create_limited("limited", arena, 1 << 20);
  char* text = coppice_strdup(limited, "ash");
  errno = 0;
  CHECK(coppice_reallocate(text, 2 << 20) == NULL && errno == ENOMEM);
  CHECK(strcmp(text, "ash") == 0);
  CHECK(coppice_allocate_aligned(arena, 8, 24) == NULL && errno == EINVAL);
  CHECK(coppice_allocate(arena, SIZE_MAX) == NULL && errno == ENOMEM);
}

static void TestReport(coppice_arena* arena) {
  char* report = NULL;
  size_t size = 0;
  FILE* stream = open_memstream(&report, &size);
  coppice_create(NULL, arena);
  CHECK(coppice_report(arena, 1, stream) == 0);
  fclose(stream);
  CHECK(strstr(report, "Memory space statistics for 'from C'") == report);
  CHECK(strstr(report, "'<anonymous>'") != NULL);
  free(report);
  CHECK(coppice_report(NULL, 0, stdin) == EOF);
}

static void TestMoreBlocks(coppice_arena* arena) {
  coppice_arena* other = coppice_create("other", arena);
  char* text = coppice_format(other, "%s %300d", "elm", 7);
  CHECK(strlen(text) == 304 && coppice_usable_size(text) >= 305);
  text = coppice_reallocate_in(arena, text, 4);
  CHECK(coppice_owner_of(text) == arena && memcmp(text, "elm ", 4) == 0);
  CHECK(coppice_in_use(other) == 0);
  CHECK(coppice_owner_of(coppice_reallocate_in(other, NULL, 8)) == other);

  coppice_free(memset(coppice_allocate(arena, 800), 1, 800));
  const long* zeros = coppice_allocate_zeroed(arena, 100, 8);
  CHECK(zeros[0] == 0 && zeros[99] == 0);
  CHECK(coppice_allocate_zeroed(arena, SIZE_MAX / 2, 4) == NULL && errno == ENOMEM);
}

static void Count(void* calls) { ++*(int*)calls; }

static void TestOptionsAndMoves(coppice_arena* arena) {
  coppice_options options = {0, 1 << 20, COPPICE_CHECKS_HARDENED, 1};
  coppice_arena* cache = coppice_create_with("cache", arena, &options);
  coppice_arena* work = coppice_create("work", arena);
  char name[4];
  int calls = 0;
  CHECK(coppice_name(cache, name, sizeof name) == 5 && strcmp(name, "cac") == 0);
  CHECK(coppice_usable_size(coppice_allocate(cache, 3)) == 3);
  CHECK(coppice_on_destroy(work, Count, &calls) == 0 && coppice_allocate(work, 2 << 20) != NULL);
  CHECK(coppice_reparent(work, cache) == -1 && coppice_parent(work) == arena);
  coppice_set_limit(cache, 0);
  CHECK(coppice_reparent(work, cache) == 0 && coppice_parent(work) == cache);
  coppice_reset(cache);
  coppice_trim();
  CHECK(calls == 1 && coppice_get_stats(cache).subtree_peak > 2 << 20);
  options.checks = 9;
  CHECK(coppice_create_with("bad", arena, &options) == NULL && errno == EINVAL);
}

static void TestNullIsTheRoot(coppice_arena* arena) {
  char name[16];
  CHECK(coppice_parent(arena) == coppice_root() && coppice_parent(NULL) == NULL);
  CHECK(coppice_name(NULL, name, sizeof name) == 7 && strcmp(name, "process") == 0);
  CHECK(coppice_in_use(NULL) == coppice_get_stats(coppice_root()).in_use);
  CHECK(coppice_usable_size(NULL) == 0);
}

static void TestMemSpace(coppice_arena* arena) {
  coppice_mem_space* space = coppice_mem_space_create(arena);
  CHECK(coppice_owner_of(coppice_mem_space_allocate(space, 24)) == arena);
  const coppice_checkpoint mark = coppice_mem_space_mark(space);
  CHECK((uintptr_t)coppice_mem_space_allocate_aligned(space, 100, 64) % 64 == 0);
  coppice_mem_space_rewind(space, mark);
  CHECK(coppice_mem_space_stats(space).in_use == 24);
  coppice_mem_space_reset(space);
  CHECK(coppice_mem_space_stats(space).allocated == 0);
  coppice_mem_space_destroy(space);
}

static jmp_buf recovery;
static coppice_failure last_failure;

static void JumpOut(const coppice_failure* failure) {
  last_failure = *failure;
  longjmp(recovery, 1);
}

static void TestTheHandlerMayJump(coppice_arena* arena) {
  coppice_set_limit(arena, 1 << 20);
  CHECK(coppice_set_out_of_memory_handler(JumpOut) == NULL);
  if (setjmp(recovery) == 0) {
    for (;;) CHECK(coppice_allocate(arena, 1000) != NULL);
  }
  CHECK(coppice_set_out_of_memory_handler(NULL) == JumpOut);
  CHECK(last_failure.limited_by == arena && last_failure.size == 1000);
  coppice_reset(arena);
  CHECK(coppice_allocate(arena, 1000) != NULL);
}

static void TestProfileAndSummary(coppice_arena* arena) {
  char* text = NULL;
  size_t size = 0;
  FILE* stream = open_memstream(&text, &size);
  CHECK(coppice_summary(arena, stream) == 0 && fflush(stream) == 0);
  CHECK(strstr(text, " from C\n") != NULL);
  const size_t summary_size = size;
  coppice_start_heap_profile(0);
  coppice_stop_heap_profile();
  CHECK(coppice_heap_profile(stream) == 0 && fclose(stream) == 0);
  CHECK(memmem(text + summary_size, size - summary_size, "peak_space", 10) != NULL);
  free(text);
}

int main(void) {
  void (*const tests[])(coppice_arena*) = {TestBlocks,           TestTree,
                                           TestCurrentArena,     TestFailures,
                                           TestReport,           TestMoreBlocks,
                                           TestOptionsAndMoves,  TestNullIsTheRoot,
                                           TestMemSpace,         TestTheHandlerMayJump,
                                           TestProfileAndSummary};
  for (size_t i = 0; i < sizeof(tests) / sizeof(tests[0]); ++i) {
    coppice_arena* arena = coppice_create("from C", NULL);
    tests[i](arena);
    coppice_destroy(arena);
  }
  coppice_destroy(NULL);
  return 0;
}

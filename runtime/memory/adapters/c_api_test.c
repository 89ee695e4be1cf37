#define _POSIX_C_SOURCE 200809L /* NOLINT: for open_memstream. */

#include "runtime/memory/adapters/c_api.h"

#include <errno.h>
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

int main(void) {
  void (*const tests[])(coppice_arena*) = {TestBlocks, TestTree, TestCurrentArena, TestFailures,
                                           TestReport};
  for (size_t i = 0; i < sizeof(tests) / sizeof(tests[0]); ++i) {
    coppice_arena* arena = coppice_create("from C", NULL);
    tests[i](arena);
    coppice_destroy(arena);
  }
  coppice_destroy(NULL);
  return 0;
}

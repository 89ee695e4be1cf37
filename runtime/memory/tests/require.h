// An assertion for code that also runs outside googletest: in the fuzzer and the soak.

#ifndef COPPICE_RUNTIME_MEMORY_TESTS_REQUIRE_H_
#define COPPICE_RUNTIME_MEMORY_TESTS_REQUIRE_H_

#include <cstdio>
#include <cstdlib>

#define COPPICE_REQUIRE(condition)                                            \
  do {                                                                        \
    if (!(condition)) {                                                       \
      fprintf(stderr, "%s:%d: not so: %s\n", __FILE__, __LINE__, #condition); \
      abort();                                                                \
    }                                                                         \
  } while (false)

#endif  // COPPICE_RUNTIME_MEMORY_TESTS_REQUIRE_H_

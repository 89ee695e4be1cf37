// The rules of malloc and operator new. The same cases run linked, preloaded and under checks.

#include <dlfcn.h>
#include <malloc.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <new>
#include <random>
#include <string>
#include <vector>

#include "gmock/gmock.h"
#include "gtest/gtest.h"

namespace coppice {
namespace {

// Volatile, or the compiler would refuse the calls.
volatile size_t too_large = SIZE_MAX / 2;

constexpr size_t kSizes[] = {0,    1,    8,    17,   24,    100,     1000,    1024,
                             1025, 4984, 4999, 5000, 70001, 3 << 20, 70 << 20};

bool IsAligned(const void* block, size_t alignment) {
  return block != nullptr && reinterpret_cast<uintptr_t>(block) % alignment == 0;
}

bool IsFilled(const void* block, size_t size, char value) {
  const auto* bytes = static_cast<const char*>(block);
  return size == 0 || (bytes[0] == value && memcmp(bytes, bytes + 1, size - 1) == 0);
}

size_t ResidentBytes() {
  size_t pages = 0;
  std::ifstream("/proc/self/statm") >> pages >> pages;
  return pages * getpagesize();
}

void ExpectFailure(const void* block, int error) {
  EXPECT_EQ(errno, error);
  EXPECT_EQ(block, nullptr);
  errno = 0;
}

TEST(Malloc, ReplacesGlibcsEvenInsideGlibc) {
  free(strdup("made by libc"));
  void* libc = dlopen("libc.so.6", RTLD_LAZY | RTLD_NOLOAD);
  EXPECT_EQ(reinterpret_cast<decltype(&mallinfo2)>(dlsym(libc, "mallinfo2"))().arena, 0);
}

TEST(Malloc, GlibcsStatisticsSeeOurHeap) {
  EXPECT_EQ(mallopt(M_ARENA_MAX, 1), 1);
  void* blocks[1000];
  const size_t before = mallinfo2().uordblks;
  for (void*& block : blocks) block = malloc(160);
  const struct mallinfo2 during = mallinfo2();
  for (void* block : blocks) free(block);
  EXPECT_EQ(mallinfo2().uordblks, before);
  EXPECT_EQ(during.uordblks, before + 160'000);
  EXPECT_EQ(during.arena, during.uordblks + during.fordblks);

  char text[1000] = {};
  FILE* stream = fmemopen(text, sizeof text, "w");
  const size_t held = mallinfo2().arena;
  EXPECT_EQ(malloc_info(0, stream), 0);
  EXPECT_EQ(malloc_info(1, stream), -1);
  fclose(stream);
  EXPECT_PRED_FORMAT2(testing::IsSubstring, "\"current\" size=\"" + std::to_string(held), text);
  testing::internal::CaptureStderr();
  malloc_stats();
  EXPECT_THAT(testing::internal::GetCapturedStderr(),
              testing::ContainsRegex("in use bytes += +[1-9]"));
}

TEST(Malloc, EverySizeIsAlignedAndUsable) {
  std::vector<void*> blocks;
  for (size_t size = 0; size < 6000; ++size) {
    for (void* block : {malloc(size), calloc(size, 1), realloc(malloc(40), size + 1)}) {
      ASSERT_TRUE(IsAligned(block, 16)) << size;
      ASSERT_GE(malloc_usable_size(block), size);
      memset(block, 1, malloc_usable_size(block));
      blocks.push_back(block);
    }
  }
  std::sort(blocks.begin(), blocks.end());
  EXPECT_EQ(std::adjacent_find(blocks.begin(), blocks.end()), blocks.end());
  for (void* block : blocks) free(block);
  EXPECT_EQ(malloc_usable_size(nullptr), 0);
}

TEST(Malloc, ImpossibleSizesSetErrno) {
  for (const size_t size : {SIZE_MAX, SIZE_MAX - 7, SIZE_MAX - 4096, size_t{too_large}}) {
    ExpectFailure(malloc(size), ENOMEM);
    ExpectFailure(calloc(1, size), ENOMEM);
    ExpectFailure(aligned_alloc(64, size), ENOMEM);
    ExpectFailure(memalign(4096, size), ENOMEM);
    ExpectFailure(valloc(size), ENOMEM);
    ExpectFailure(pvalloc(size), ENOMEM);
    ExpectFailure(realloc(nullptr, size), ENOMEM);
  }
  ExpectFailure(calloc(too_large + 2, 2), ENOMEM);  // The product wraps to 2.
}

TEST(Malloc, SuccessKeepsErrno) {
  for (const size_t size : kSizes) {
    errno = EDOM;
    free(realloc(calloc(size, 1), 2 * size + 1));
    free(nullptr);
    EXPECT_EQ(errno, EDOM) << size;
  }
}

TEST(Calloc, ClearsRecycledMemory) {
  for (const size_t size : kSizes) {
    for (int round = 0; round < (size < 1 << 20 ? 100 : 2); ++round) {
      void* block = calloc(1, size);
      ASSERT_TRUE(IsFilled(block, size, 0)) << size;
      free(memset(block, 0xff, size));
    }
  }
}

TEST(Calloc, LeavesAFreshMappingUntouched) {
  const size_t before = ResidentBytes();
  void* block = calloc(1 << 20, 1 << 10);
  ASSERT_NE(block, nullptr);
  EXPECT_LT(ResidentBytes(), before + (64 << 20));
  free(block);
}

TEST(Realloc, KeepsTheContentsBetweenAnyTwoSizes) {
  std::mt19937 random(1);
  void* block = nullptr;
  size_t size = 0;
  for (char value = 1; value < 127; ++value) {
    const size_t new_size = 1 + kSizes[random() % std::size(kSizes)];
    block = realloc(block, new_size);
    ASSERT_TRUE(IsAligned(block, 16));
    ASSERT_TRUE(IsFilled(block, std::min(size, new_size), value - 1)) << size << " " << new_size;
    size = new_size;
    memset(block, value, size);
  }
  EXPECT_EQ(realloc(block, 0), nullptr);
}

TEST(Realloc, AFailureLeavesTheBlock) {
  for (const size_t size : kSizes) {
    void* volatile block = memset(malloc(size), 7, size);
    ExpectFailure(realloc(block, too_large), ENOMEM);
    ExpectFailure(realloc(block, 2 * too_large), ENOMEM);
    ExpectFailure(reallocarray(block, too_large + 1, 2), ENOMEM);  // The product wraps to 0.
    EXPECT_TRUE(IsFilled(block, size, 7));
    free(block);
  }
}

TEST(AlignedFamily, HonoursEveryAlignment) {
  for (size_t alignment = 8; alignment <= 64 << 20; alignment *= 2) {
    for (const size_t size : {0, 1, 24, 1000, 3000, 70001}) {
      void* posix = nullptr;
      ASSERT_EQ(posix_memalign(&posix, alignment, size), 0);
      for (void* block : {posix, aligned_alloc(alignment, size), memalign(alignment, size)}) {
        ASSERT_TRUE(IsAligned(block, std::max<size_t>(alignment, 16))) << alignment << " " << size;
        ASSERT_GE(malloc_usable_size(block), size);
        free(realloc(memset(block, 1, size), size + 100));
      }
    }
  }
}

TEST(AlignedFamily, BadAlignments) {
  void* untouched = &errno;
  errno = 0;
  for (const size_t alignment : {0, 1, 4, 24, 100}) {
    EXPECT_EQ(posix_memalign(&untouched, alignment, 8), EINVAL);
  }
  EXPECT_EQ(posix_memalign(&untouched, 64, too_large), ENOMEM);
  EXPECT_EQ(untouched, &errno);
  EXPECT_EQ(errno, 0);
  for (const size_t alignment : {0, 24}) ExpectFailure(aligned_alloc(alignment, 48), EINVAL);
  ExpectFailure(memalign(too_large + 2, 8), EINVAL);
  ExpectFailure(memalign(too_large + 1, 8), ENOMEM);
  for (const size_t alignment : {0, 100}) {  // memalign rounds up.
    void* block = memalign(alignment, 8);
    EXPECT_TRUE(IsAligned(block, alignment == 0 ? 16 : 128));
    free(block);
  }
}

TEST(AlignedFamily, Pages) {
  const size_t page = getpagesize();
  void* block = valloc(1);
  void* whole_pages = pvalloc(page + 1);
  EXPECT_TRUE(IsAligned(block, page));
  EXPECT_TRUE(IsAligned(whole_pages, page));
  EXPECT_GE(malloc_usable_size(whole_pages), 2 * page);
  free(block);
  free(whole_pages);
}

TEST(MallocTrim, ReturnsFreedMemory) {
  std::vector<void*> blocks(50'000);
  for (void*& block : blocks) block = memset(malloc(1000), 1, 1000);
  const size_t full = ResidentBytes();
  for (void* block : blocks) free(block);
  EXPECT_EQ(malloc_trim(0), 1);
  EXPECT_LT(ResidentBytes(), full - 40'000'000);
}

constexpr std::align_val_t kWide{256};

TEST(OperatorNew, EveryFormPairsWithItsDelete) {
  const auto checked = [](void* block, size_t alignment) {
    EXPECT_TRUE(IsAligned(block, alignment));
    return memset(block, 1, 24);
  };
  operator delete(checked(operator new(24), 16));
  operator delete(checked(operator new(24), 16), 24);
  operator delete(checked(operator new(24, std::nothrow), 16), std::nothrow);
  operator delete(checked(operator new(24, kWide), 256), kWide);
  operator delete(checked(operator new(24, kWide), 256), 24, kWide);
  operator delete(checked(operator new(24, kWide, std::nothrow), 256), kWide, std::nothrow);
  operator delete[](checked(operator new[](24), 16));
  operator delete[](checked(operator new[](24), 16), 24);
  operator delete[](checked(operator new[](24, std::nothrow), 16), std::nothrow);
  operator delete[](checked(operator new[](24, kWide), 256), kWide);
  operator delete[](checked(operator new[](24, kWide), 256), 24, kWide);
  operator delete[](checked(operator new[](24, kWide, std::nothrow), 256), kWide, std::nothrow);
}

TEST(OperatorNew, FailureThrowsOrGivesNull) {
  EXPECT_THROW(operator delete(operator new(too_large)), std::bad_alloc);
  EXPECT_THROW(operator delete[](operator new[](too_large)), std::bad_alloc);
  EXPECT_THROW(operator delete(operator new(too_large, kWide), kWide), std::bad_alloc);
  EXPECT_THROW(operator delete[](operator new[](too_large, kWide), kWide), std::bad_alloc);
  EXPECT_EQ(operator new(too_large, std::nothrow), nullptr);
  EXPECT_EQ(operator new[](too_large, std::nothrow), nullptr);
  EXPECT_EQ(operator new(too_large, kWide, std::nothrow), nullptr);
  EXPECT_EQ(operator new[](too_large, kWide, std::nothrow), nullptr);
}

TEST(OperatorNew, CallsTheHandlerUntilItGivesUp) {
  struct GaveUp : std::bad_alloc {};
  static int calls;
  calls = 0;
  std::set_new_handler([] {
    if (++calls % 3 == 0) throw GaveUp();
  });
  EXPECT_THROW(operator delete(operator new(too_large)), GaveUp);
  EXPECT_THROW(operator delete(operator new(too_large, kWide), kWide), GaveUp);
  EXPECT_EQ(operator new[](too_large, std::nothrow), nullptr);
  std::set_new_handler(nullptr);
  EXPECT_EQ(calls, 9);
}

}  // namespace
}  // namespace coppice

#include "runtime/memory/adapters/byte_buffer.h"

#include <new>
#include <random>
#include <string>

#include "gtest/gtest.h"
#include "runtime/memory/out_of_memory.h"

namespace coppice {
namespace {

void ApplyRandomStep(std::mt19937& random, ByteBuffer& buffer, std::string& model) {
  const size_t count = random() % 3000;
  switch (random() % 5) {
    case 0: {
      const std::string text(count, static_cast<char>(random()));
      EXPECT_EQ(buffer.Append(text), model.size());
      model += text;
      break;
    }
    case 1: {
      const size_t from = random() % (model.size() + 1);
      buffer.Append(buffer.view().substr(from, count));
      model += model.substr(from, count);
      break;
    }
    case 2:
      EXPECT_EQ(buffer.AppendValue(count), model.size());
      model.append(reinterpret_cast<const char*>(&count), sizeof(count));
      break;
    case 3:
      buffer.AlignTo(count % 64);
      while (count % 64 != 0 && model.size() % (count % 64) != 0) model += '\0';
      break;
    default:
      model.resize(model.size() * 15 / 16 + count);
      buffer.Resize(model.size());
  }
}

TEST(ByteBufferTest, MatchesAString) {
  UniqueArena arena = MakeArena("bytes");
  for (int seed = 0; seed < 20; ++seed) {
    std::mt19937 random(seed);
    ByteBuffer buffer(arena.get());
    std::string model;
    for (int step = 0; step < 200; ++step) {
      ApplyRandomStep(random, buffer, model);
      ASSERT_TRUE(buffer.view() == model) << "seed " << seed << ", step " << step;
    }
    EXPECT_EQ(OwnerOf(buffer.data()), arena.get());
  }
  EXPECT_EQ(arena->Stats().in_use, 0u);
}

TEST(ByteBufferTest, MovesAndReleases) {
  UniqueArena arena = MakeArena("bytes");
  ByteBuffer from(arena.get()), to(arena.get());
  from.Append("kept");
  to.Append("dropped");
  to = std::move(from);
  const std::span<uint8_t> bytes = to.Release();
  EXPECT_TRUE(to.empty());
  EXPECT_EQ(std::string(bytes.begin(), bytes.end()), "kept");
  Free(bytes.data());
  EXPECT_EQ(arena->Stats().in_use, 0u);
}

TEST(ByteBufferTest, GrowsOnAfterItsArenaMerges) {
  UniqueArena parent = MakeArena("parent");
  Arena* child = Arena::Create("child", parent.get());
  ByteBuffer started(child), untouched(child);
  started.Append("ab");
  child->MergeIntoParent();
  started.AppendZeros(100000);
  untouched.Append("c");
  EXPECT_EQ(started.view().substr(0, 2), "ab");
  EXPECT_EQ(OwnerOf(started.data()), parent.get());
  EXPECT_EQ(OwnerOf(untouched.data()), parent.get());
}

TEST(ByteBufferTest, ASizeThatOverflowsFailsAndChangesNothing) {
  const auto previous =
      SetOutOfMemoryHandler([](const AllocationFailure&) { throw std::bad_alloc(); });
  ByteBuffer buffer;
  buffer.Append("abc");
  EXPECT_THROW(buffer.Extend(SIZE_MAX - 1), std::bad_alloc);
  EXPECT_EQ(buffer.view(), "abc");
  SetOutOfMemoryHandler(previous);
}

}  // namespace
}  // namespace coppice

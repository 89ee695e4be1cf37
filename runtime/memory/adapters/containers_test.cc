// The STL allocators and the memory resources, on the real containers.

#include <cstdint>
#include <deque>
#include <forward_list>
#include <list>
#include <map>
#include <memory>
#include <new>
#include <random>
#include <set>
#include <sstream>
#include <string>
#include <string_view>
#include <thread>
#include <tuple>
#include <unordered_map>
#include <unordered_set>

#include "gtest/gtest.h"
#include "runtime/memory/adapters/absl_containers.h"
#include "runtime/memory/adapters/memory_resource.h"
#include "runtime/memory/adapters/stl_allocator.h"
#include "runtime/memory/out_of_memory.h"

namespace coppice {
namespace {

constexpr char kLongText[] = "too long for the buffer inside a string";

struct alignas(256) OverAligned {
  char byte;
};

class ContainersTest : public testing::Test {
 protected:
  ~ContainersTest() override { EXPECT_EQ(arena_->Stats().in_use, 0u); }

  // Random insertions and erasures, against std::map.
  template <class Map>
  void CheckMap(Map map) {
    std::map<int, int> model;
    std::mt19937 random(1);
    for (int step = 0; step < 5000; ++step) {
      const int key = static_cast<int>(random() % 1000);
      if (random() % 3 == 0) {
        ASSERT_EQ(map.erase(key), model.erase(key));
      } else {
        map[key] = model[key] = step;
      }
    }
    ASSERT_EQ(map.size(), model.size());
    for (const auto& entry : map) {
      ASSERT_EQ(entry.second, model.at(entry.first));
      ASSERT_EQ(OwnerOf(&entry), arena_);
    }
  }

  template <class Sequence>
  void CheckSequence(Sequence sequence) {
    for (int i = 0; i < 5000; ++i) sequence.push_back(i);
    int expected = 0;
    for (const int& value : sequence) {
      ASSERT_EQ(value, expected++);
      ASSERT_EQ(OwnerOf(&value), arena_);
    }
  }

  template <template <class> class Allocator, class Source>
  void CheckEveryContainer(Source* source) {
    using Entries = Allocator<std::pair<const int, int>>;
    const Entries entries(source);
    CheckSequence(std::vector<int, Allocator<int>>(source));
    CheckSequence(std::deque<int, Allocator<int>>(source));
    CheckSequence(std::list<int, Allocator<int>>(source));
    CheckMap(std::map<int, int, std::less<>, Entries>(entries));
    CheckMap(std::unordered_map<int, int, std::hash<int>, std::equal_to<>, Entries>(entries));
    CheckMap(absl::flat_hash_map<int, int, absl::Hash<int>, std::equal_to<>, Entries>(entries));
    CheckMap(absl::btree_map<int, int, std::less<>, Entries>(entries));
    for (int count = 1; count < 40; ++count) {
      const std::vector<OverAligned, Allocator<OverAligned>> aligned(count, source);
      ASSERT_EQ(reinterpret_cast<uintptr_t>(aligned.data()) % alignof(OverAligned), 0u);
    }
  }

  // Of strings, which must get the container's arena however they are made.
  template <class Container>
  void CheckElementsFollow() {
    const ArenaString outsider = kLongText;
    const ArenaAllocator<char> here(arena_);
    const Container original(&outsider, &outsider + 1);
    Container assigned(here);
    assigned = original;
    EXPECT_EQ(OwnerOf(assigned.begin()->data()), arena_);
    EXPECT_EQ(OwnerOf(Container(original, here).begin()->data()), arena_);
    EXPECT_EQ(OwnerOf(Container(Container(original), here).begin()->data()), arena_);
    EXPECT_EQ(OwnerOf(Container(assigned).begin()->data()), arena_);
    EXPECT_TRUE(assigned == original);
  }

  template <class Map>
  void CheckSearchByView() {
    Map map{ArenaAllocator<char>(arena_)};
    map.emplace(kLongText, 1);
    EXPECT_EQ(map.count(std::string_view(kLongText)), 1u);
    EXPECT_EQ(map.count(absl::string_view(kLongText)), 1u);
    EXPECT_EQ(map.count(std::string(kLongText)), 1u);
    EXPECT_EQ(map.count(std::string_view(kLongText, 20)), 0u);
    EXPECT_EQ(map.count(kLongText), 1u);
    EXPECT_EQ(OwnerOf(map.begin()->first.data()), arena_);
  }

  UniqueArena owner_ = MakeArena("containers");
  Arena* arena_ = owner_.get();
};

TEST_F(ContainersTest, ArenaAllocator) { CheckEveryContainer<ArenaAllocator>(arena_); }

TEST_F(ContainersTest, MemSpaceAllocator) {
  MemSpace space(arena_);
  CheckEveryContainer<MemSpaceAllocator>(&space);
  EXPECT_GT(space.Stats().in_use, 5000 * sizeof(int));
}

TEST_F(ContainersTest, ArenaResource) {
  ArenaResource resource(arena_);
  CheckEveryContainer<std::pmr::polymorphic_allocator>(&resource);
}

TEST_F(ContainersTest, MemSpaceResource) {
  MemSpace space(arena_);
  MemSpaceResource resource(&space);
  CheckEveryContainer<std::pmr::polymorphic_allocator>(&resource);
  EXPECT_GT(space.Stats().in_use, 5000 * sizeof(int));
}

TEST_F(ContainersTest, AResourceAlignsBlocksOfAnySize) {
  ArenaResource resource(arena_);
  for (size_t size = 0; size < 100; ++size) {
    void* blocks[] = {resource.allocate(size, 16), resource.allocate(size, 16)};
    for (void* block : blocks) {
      EXPECT_EQ(reinterpret_cast<uintptr_t>(block) % 16, 0u) << size;
      resource.deallocate(block, size, 16);
    }
  }
}

TEST_F(ContainersTest, TheDefaultIsTheArenaCurrentAtConstruction) {
  Arena* previous = SwapCurrentArena(arena_);
  ArenaVector<int> numbers;
  SwapCurrentArena(previous);
  numbers.push_back(1);
  EXPECT_EQ(OwnerOf(numbers.data()), arena_);
}

TEST_F(ContainersTest, NestedContainersShareTheArena) {
  ArenaFlatHashMap<ArenaString, ArenaVector<ArenaString>> map(arena_);
  map[kLongText].emplace_back(kLongText);
  const auto& [key, values] = *map.begin();
  EXPECT_EQ(OwnerOf(key.data()), arena_);
  EXPECT_EQ(OwnerOf(values.data()), arena_);
  EXPECT_EQ(OwnerOf(values[0].data()), arena_);
}

TEST_F(ContainersTest, EveryStandardContainerHandsItsArenaOn) {
  using Allocator = ArenaAllocator<ArenaString>;
  using Hash = std::hash<ArenaString>;
  CheckElementsFollow<std::vector<ArenaString, Allocator>>();
  CheckElementsFollow<std::deque<ArenaString, Allocator>>();
  CheckElementsFollow<std::list<ArenaString, Allocator>>();
  CheckElementsFollow<std::forward_list<ArenaString, Allocator>>();
  CheckElementsFollow<std::set<ArenaString, std::less<>, Allocator>>();
  CheckElementsFollow<std::multiset<ArenaString, std::less<>, Allocator>>();
  CheckElementsFollow<std::unordered_set<ArenaString, Hash, std::equal_to<>, Allocator>>();
  CheckElementsFollow<std::unordered_multiset<ArenaString, Hash, std::equal_to<>, Allocator>>();

  const ArenaVector<bool> bits(1000, true, arena_);
  EXPECT_GE(arena_->Stats().in_use, 1000u / 8);
  std::basic_ostringstream<char, std::char_traits<char>, ArenaAllocator<char>> stream(
      ArenaString("", arena_));
  stream << kLongText;
  EXPECT_EQ(OwnerOf(stream.str().data()), arena_);
}

TEST_F(ContainersTest, BothHalvesOfAPairGetTheArenaFromEveryConstructor) {
  using Pair = std::pair<ArenaString, std::tuple<int, ArenaString>>;
  Pair outsider(kLongText, {1, kLongText});
  ArenaVector<Pair> pairs(1, arena_);
  pairs[0] = outsider;
  pairs.emplace_back(outsider);
  pairs.emplace_back(outsider.first, outsider.second);
  pairs.emplace_back(std::piecewise_construct, std::tuple(kLongText), std::tuple(1, kLongText));
  pairs.push_back(Pair(outsider));
  for (const Pair& pair : pairs) {
    EXPECT_TRUE(pair == outsider);
    EXPECT_EQ(OwnerOf(pair.first.data()), arena_);
    EXPECT_EQ(OwnerOf(std::get<1>(pair.second).data()), arena_);
  }
}

TEST_F(ContainersTest, StringKeysAreFoundByAnyKindOfString) {
  using Entries = ArenaAllocator<std::pair<const ArenaString, int>>;
  CheckSearchByView<ArenaFlatHashMap<ArenaString, int>>();
  CheckSearchByView<ArenaBtreeMap<ArenaString, int>>();
  CheckSearchByView<std::multimap<ArenaString, int, std::less<ArenaString>, Entries>>();
  CheckSearchByView<std::unordered_multimap<ArenaString, int, std::hash<ArenaString>,
                                            std::equal_to<ArenaString>, Entries>>();
  ArenaFlatHashMap<ArenaString, int> table(arena_);
  table[std::string_view(kLongText)] = 1;
  EXPECT_EQ(OwnerOf(table.begin()->first.data()), arena_);
}

TEST_F(ContainersTest, AssignmentTakesNoMemoryFromAShorterLife) {
  ArenaVector<ArenaString> kept(arena_);
  {
    UniqueArena scratch = MakeArena("scratch", arena_);
    kept = ArenaVector<ArenaString>(3, kLongText, scratch.get());
  }
  ASSERT_EQ(kept.size(), 3u);
  EXPECT_EQ(kept[2], kLongText);
  EXPECT_EQ(OwnerOf(kept[2].data()), arena_);
}

TEST_F(ContainersTest, SwapExchangesTheArenas) {
  UniqueArena other = MakeArena("other");
  ArenaVector<int> here({1}, arena_), there({2}, other.get());
  here.swap(there);
  here.resize(1000);
  EXPECT_EQ(here[0], 2);
  EXPECT_EQ(OwnerOf(here.data()), other.get());
}

TEST_F(ContainersTest, ContainersGrowOnAfterTheirArenaMerges) {
  Arena* child = Arena::Create("child", arena_);
  Arena* grandchild = Arena::Create("grandchild", child);
  ArenaResource resource(grandchild);
  ArenaBtreeMap<int, int> tree(grandchild);
  ArenaFlatHashMap<int, int> table(grandchild);
  ArenaVector<int> filled(100, 7, grandchild);
  std::pmr::list<int> list(&resource);
  grandchild->MergeIntoParent();
  child->MergeIntoParent();
  UniqueArena newcomer = MakeArena("may take the place of an ended arena");

  filled.resize(10000);
  EXPECT_EQ(filled[99], 7);
  EXPECT_EQ(OwnerOf(filled.data()), arena_);
  EXPECT_EQ(filled.get_allocator(), ArenaAllocator<int>(arena_));
  CheckMap(std::move(tree));
  CheckMap(std::move(table));
  CheckSequence(std::move(list));
}

TEST_F(ContainersTest, AnotherThreadMayDropASharedPointer) {
  auto shared = std::allocate_shared<int>(ArenaAllocator<int>(arena_), 5);
  EXPECT_EQ(OwnerOf(shared.get()), arena_);
  std::thread([last = std::move(shared)] { EXPECT_EQ(*last, 5); }).join();
}

TEST_F(ContainersTest, FailureGoesToTheHandlerAndLeavesTheContainerWhole) {
  const auto previous =
      SetOutOfMemoryHandler([](const AllocationFailure&) { throw std::bad_alloc(); });
  UniqueArena limited = MakeArena("limited", arena_, {.limit = 1 << 20});
  ArenaVector<uint64_t> numbers({1, 2}, limited.get());
  EXPECT_THROW(numbers.resize(1 << 20), std::bad_alloc);
  EXPECT_EQ(numbers, (ArenaVector<uint64_t>{1, 2}));
  const size_t wraps_to_eight_bytes = (size_t{1} << 61) + 1;
  EXPECT_THROW(numbers.get_allocator().allocate(wraps_to_eight_bytes), std::bad_alloc);
  SetOutOfMemoryHandler(previous);
}

}  // namespace
}  // namespace coppice

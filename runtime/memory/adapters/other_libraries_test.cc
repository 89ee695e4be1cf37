// ArenaAllocator in libraries that take a standard allocator, each in a way of its own.

#include <tsl/robin_map.h>

#include <boost/container/flat_map.hpp>
#include <boost/multi_index/identity.hpp>
#include <boost/multi_index/ordered_index.hpp>
#include <boost/multi_index_container.hpp>
#include <cstdint>
#include <map>
#include <nlohmann/json.hpp>
#include <string_view>
#include <vector>

#include "gtest/gtest.h"
#include "runtime/memory/adapters/stl_allocator.h"

namespace coppice {
namespace {

using Json = nlohmann::basic_json<std::map, std::vector, ArenaString, bool, int64_t, uint64_t,
                                  double, ArenaAllocator>;

// basic_json names an allocator_type, but takes none: it makes its own.
TEST(OtherLibraries, NlohmannJsonLivesInTheCurrentArena) {
  const UniqueArena arena = MakeArena("json");
  {
    const ArenaScope scope(arena.get());
    Json value = Json::parse(R"({"a": [1, "too long for the buffer inside a string"]})");
    value["b"] = {{"copy", value["a"]}};
    value.erase("a");
    EXPECT_TRUE(value["c"][2].is_null() && value["c"][0].is_null());
    Json& copy = value["b"]["copy"];
    EXPECT_EQ(copy.dump(), R"([1,"too long for the buffer inside a string"])");
    EXPECT_EQ(OwnerOf(&copy[0]), arena.get());
    EXPECT_EQ(OwnerOf(copy[1].get_ref<ArenaString&>().data()), arena.get());
  }
  EXPECT_EQ(arena->Stats().in_use, 0u);
}

using Entries = ArenaAllocator<std::pair<ArenaString, int>>;

// Fills and copies a container of strings, which `add` makes in `arena`.
template <class Container, class Add>
void CheckIn(Add add) {
  const UniqueArena arena = MakeArena("library");
  const ArenaAllocator<char> allocator(arena.get());
  const size_t in_root = Arena::Root()->Stats().in_use;
  {
    Container container{typename Container::allocator_type(allocator)};
    for (char c = 'a'; c <= 'z'; ++c) add(container, ArenaString(40, c, allocator));
    const Container copy = container;
    container.clear();
    EXPECT_EQ(copy.size(), 26u);
    EXPECT_EQ(OwnerOf(&*copy.find(std::string_view(std::string(40, 'q')))), arena.get());
    EXPECT_EQ(Arena::Root()->Stats().in_use, in_root);
  }
  EXPECT_EQ(arena->Stats().in_use, 0u);
}

const auto kAddKey = [](auto& map, ArenaString key) { map.emplace(std::move(key), 1); };

TEST(OtherLibraries, RobinMap) {
  CheckIn<tsl::robin_map<ArenaString, int, std::hash<ArenaString>, std::equal_to<ArenaString>,
                         Entries>>(kAddKey);
}

TEST(OtherLibraries, BoostContainer) {
  CheckIn<boost::container::flat_map<ArenaString, int, std::less<ArenaString>, Entries>>(kAddKey);
}

TEST(OtherLibraries, BoostMultiIndex) {
  namespace mi = boost::multi_index;
  using Indexes = mi::indexed_by<mi::ordered_unique<mi::identity<ArenaString>>>;
  CheckIn<mi::multi_index_container<ArenaString, Indexes, ArenaAllocator<ArenaString>>>(
      [](auto& set, ArenaString key) { set.insert(std::move(key)); });
}

}  // namespace
}  // namespace coppice

#include "runtime/memory/tests/model_tree.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <iterator>
#include <thread>
#include <tuple>
#include <utility>

#include "runtime/memory/report/snapshot.h"
#include "runtime/memory/tests/require.h"

namespace coppice::test {
namespace {

bool IsAligned(const void* block, size_t alignment) {
  return block != nullptr && reinterpret_cast<uintptr_t>(block) % alignment == 0;
}

template <typename T>
T TakeAt(std::vector<T>& items, size_t index) {
  std::swap(items[index], items.back());
  T item = std::move(items.back());
  items.pop_back();
  return item;
}

template <typename T>
void MoveAll(std::vector<T>& from, std::vector<T>& to) {
  std::move(from.begin(), from.end(), std::back_inserter(to));
}

void CheckStats(const ModelArena& arena, const ArenaStats& stats) {
  size_t in_blocks = arena.object_bytes;
  for (const FilledBlock& block : arena.blocks) in_blocks += block.size();
  size_t in_spaces = 0;
  for (const ModelSpace& space : arena.spaces) in_spaces += space.space->Stats().allocated;
  // Exact, except that the owner rounds up a MemSpace's outsize pages.
  COPPICE_REQUIRE(stats.in_use >= in_blocks + in_spaces);
  COPPICE_REQUIRE(stats.in_use <= in_blocks + in_spaces + in_spaces / 16);
  COPPICE_REQUIRE(stats.in_use <= stats.allocated && stats.allocated <= stats.peak);
  COPPICE_REQUIRE(stats.in_use + stats.available == stats.allocated);
  COPPICE_REQUIRE(stats.page_size == arena.options.page_size);
}

size_t HeldBy(const ModelArena& arena) {
  size_t held = arena.arena->Stats().allocated;
  for (const auto& child : arena.children) held += HeldBy(*child);
  return held;
}

void CheckSubtreeFigures(ModelArena& arena, const ArenaStats& stats, size_t held) {
  if (!arena.tracked()) {
    COPPICE_REQUIRE(stats.subtree_allocated == 0 && stats.subtree_peak == 0);
    arena.highest_held = 0;
    return;
  }
  arena.highest_held = std::max(arena.highest_held, held);
  COPPICE_REQUIRE(arena.highest_held <= stats.subtree_peak && stats.peak <= stats.subtree_peak);
  // Pages may go back between two readings, through another thread's Trim, but not for long.
  for (int tries = 0; arena.arena->Stats().subtree_allocated != HeldBy(arena); ++tries) {
    COPPICE_REQUIRE(tries < 1000);
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
}

void CheckStillReadable(const ModelArena& arena) {
  if (!arena.blocks.empty()) {
    COPPICE_REQUIRE(arena.blocks.back().intact());
    COPPICE_REQUIRE(OwnerOf(arena.blocks.back().address()) == arena.arena);
  }
  for (const ModelSpace& space : arena.spaces) {
    COPPICE_REQUIRE(space.blocks.empty() || space.blocks.back().intact());
  }
  for (const auto& child : arena.children) CheckStillReadable(*child);
}

}  // namespace

ModelTree::ModelTree(Arena* top, const std::string& name, bool os_may_fail)
    : arenas_{&top_}, os_may_fail_(os_may_fail) {
  top_.arena = top;
  top_.name = name;
  top_.options = {.page_size = top->parent()->Stats().page_size, .checks = top->checks()};
}

ModelTree::~ModelTree() {
  CheckSubtree(top_);
  End(top_, &Arena::Destroy);
  COPPICE_REQUIRE(occupied_.empty());
}

void ModelTree::AddArena(ModelArena& parent, Arena* arena, const std::string& name,
                         ArenaOptions options) {
  ModelArena& child = *parent.children.emplace_back(std::make_unique<ModelArena>());
  child.arena = arena;
  child.parent = &parent;
  child.serial = ++serial_;
  child.name = name.empty() ? "<anonymous>" : name;
  options.page_size = (options.page_size + 7) / 8 * 8;
  if (options.page_size == 0) options.page_size = parent.options.page_size;
  if (options.checks == Checks::kInherit) options.checks = parent.options.checks;
  child.options = options;
  child.ceiling = options.limit;
  arenas_.push_back(&child);
  CheckSubtree(child);
}

void ModelTree::End(ModelArena& arena, void (Arena::*end)() noexcept) {
  VacateSubtree(arena);
  ending_ = &arena;
  (arena.arena->*end)();
  ending_ = nullptr;
  CheckCleanupOrder(arena);
  COPPICE_REQUIRE(cleanup_times_.empty());
}

void ModelTree::Destroy(ModelArena& arena) {
  End(arena, &Arena::Destroy);
  Remove(arena);
}

void ModelTree::Reset(ModelArena& arena) {
  End(arena, &Arena::Reset);
  while (!arena.children.empty()) Remove(*arena.children.back());
  arena.blocks.clear();
  arena.cleanups.clear();
  arena.object_bytes = 0;
  for (ModelSpace& space : arena.spaces) {
    space.blocks.clear();
    space.marks.clear();
  }
  CheckSubtree(arena);
}

void ModelTree::Merge(ModelArena& arena) {
  arena.arena->MergeIntoParent();
  COPPICE_REQUIRE(cleanup_times_.empty());
  MoveContents(arena, *arena.parent);
  Remove(arena);
}

void ModelTree::Reparent(ModelArena& arena, ModelArena& parent) {
  const size_t moving = HeldBy(arena);
  bool may_refuse = os_may_fail_;
  for (const ModelArena* above = &parent; above != nullptr; above = above->parent) {
    // The parent may need a first page on the thread that created the arena.
    const size_t added = 2048 + (arena.IsWithin(*above) ? 0 : moving);
    may_refuse |= above->options.limit != 0 && HeldBy(*above) + added > above->options.limit;
  }
  if (!arena.arena->Reparent(parent.arena)) {
    COPPICE_REQUIRE(may_refuse);
    CheckSubtree(top_);
    return;
  }
  auto& siblings = arena.parent->children;
  const auto place = std::ranges::find(siblings, &arena, &std::unique_ptr<ModelArena>::get);
  std::unique_ptr<ModelArena> moved = TakeAt(siblings, place - siblings.begin());
  parent.children.push_back(std::move(moved));
  arena.parent = &parent;
  CheckSubtree(top_);
}

void ModelTree::SetLimit(ModelArena& arena, size_t limit) {
  arena.ceiling = std::max(limit, CheckSubtree(arena));
  arena.arena->SetLimit(limit);
  arena.options.limit = limit;
  CheckSubtree(top_);
}

void ModelTree::RewindSpace(ModelSpace& space, size_t mark) {
  space.marks.resize(mark + 1);
  const ModelMark& kept = space.marks.back();
  for (; space.blocks.size() > kept.blocks; space.blocks.pop_back()) Vacate(space.blocks.back());
  space.space->Rewind(kept.checkpoint);
  COPPICE_REQUIRE(space.space->Stats().in_use == kept.in_use);
}

void ModelTree::ResetSpace(ModelSpace& space) {
  for (const FilledBlock& block : std::exchange(space.blocks, {})) Vacate(block);
  space.marks.clear();
  space.space->Reset();
  COPPICE_REQUIRE(space.space->Stats().allocated == 0);
}

void ModelTree::AddBlock(ModelArena& arena, void* block, size_t size, size_t alignment) {
  COPPICE_REQUIRE(IsAligned(block, std::max<size_t>(alignment, size % 16 == 0 ? 16 : 8)));
  COPPICE_REQUIRE(OwnerOf(block) == arena.arena);
  COPPICE_REQUIRE(UsableSize(block) >= size);
  arena.blocks.push_back(Occupy(block, UsableSize(block)));
}

FilledBlock ModelTree::RemoveBlock(ModelArena& arena, size_t index) {
  const FilledBlock block = TakeAt(arena.blocks, index);
  COPPICE_REQUIRE(OwnerOf(block.address() + block.size() / 2) == arena.arena);
  COPPICE_REQUIRE(UsableSize(block.address()) == block.size());
  Vacate(block);
  return block;
}

void ModelTree::AddSpaceBlock(ModelSpace& space, void* block, size_t size, size_t alignment) {
  COPPICE_REQUIRE(IsAligned(block, std::max<size_t>(alignment, 8)));
  if (size != 0) space.blocks.push_back(Occupy(block, size));
}

void ModelTree::RemoveSpace(ModelArena& arena, size_t index) {
  const ModelSpace space = TakeAt(arena.spaces, index);
  for (const FilledBlock& block : space.blocks) Vacate(block);
}

void ModelTree::NoteCleanup(size_t id) {
  COPPICE_REQUIRE(ending_ != nullptr);
  CheckStillReadable(*ending_);
  COPPICE_REQUIRE(cleanup_times_.emplace(id, cleanup_times_.size() + 1).second);
}

size_t ModelTree::CheckSubtree(ModelArena& arena) {
  COPPICE_REQUIRE(arena.arena->name() == arena.name);
  COPPICE_REQUIRE(arena.arena->checks() == arena.options.checks);
  COPPICE_REQUIRE(arena.parent == nullptr || arena.arena->parent() == arena.parent->arena);
  const ArenaStats stats = arena.arena->Stats();
  CheckStats(arena, stats);
  size_t held = stats.allocated;
  for (const auto& child : arena.children) held += CheckSubtree(*child);
  COPPICE_REQUIRE(arena.options.limit == 0 || held <= arena.ceiling);
  arena.ceiling = std::max(arena.options.limit, held);
  CheckSubtreeFigures(arena, stats, held);
  return held;
}

void ModelTree::CheckSnapshot() const {
  using Summary = std::tuple<std::string, std::string, size_t, size_t>;
  std::vector<Summary> expected;
  for (const ModelArena* arena : arenas_) {
    expected.emplace_back(arena->name, (arena->parent != nullptr ? arena->parent : arena)->name,
                          arena->options.limit, arena->arena->Stats().in_use);
  }
  std::vector<Summary> actual;
  const Snapshot snapshot = TakeSnapshot(top_.arena);
  for (const ArenaSnapshot& arena : snapshot.arenas) {
    actual.emplace_back(arena.name, snapshot.arenas[arena.parent].name, arena.limit,
                        arena.stats.in_use);
  }
  COPPICE_REQUIRE(
      std::is_permutation(actual.begin(), actual.end(), expected.begin(), expected.end()));
}

size_t ModelTree::ThreadSerial() {
  static std::atomic<size_t> threads = 0;
  thread_local const size_t serial = ++threads;
  return serial;
}

FilledBlock ModelTree::Occupy(void* address, size_t size) {
  const char* begin = static_cast<char*>(address);
  const auto [at, added] = occupied_.emplace(begin, begin + size);
  COPPICE_REQUIRE(added);
  COPPICE_REQUIRE(at == occupied_.begin() || std::prev(at)->second <= begin);
  COPPICE_REQUIRE(std::next(at) == occupied_.end() || std::next(at)->first >= at->second);
  return FilledBlock(address, size, ++serial_);
}

void ModelTree::Vacate(const FilledBlock& block) {
  COPPICE_REQUIRE(block.intact());
  occupied_.erase(block.address());
}

void ModelTree::VacateSubtree(const ModelArena& arena) {
  for (const FilledBlock& block : arena.blocks) Vacate(block);
  for (const ModelSpace& space : arena.spaces) {
    for (const FilledBlock& block : space.blocks) Vacate(block);
  }
  for (const auto& child : arena.children) VacateSubtree(*child);
}

size_t ModelTree::CheckCleanupOrder(const ModelArena& arena) {
  size_t children_done = 0;
  for (const auto& child : arena.children) {
    children_done = std::max(children_done, CheckCleanupOrder(*child));
  }
  size_t done = children_done;
  for (const ModelCleanup& cleanup : arena.cleanups) {
    const size_t time = cleanup_times_[cleanup.id];
    COPPICE_REQUIRE(time > children_done);
    for (const ModelCleanup& other : arena.cleanups) {
      const bool related = other.arena_serial == cleanup.arena_serial ||
                           other.thread_serial == cleanup.thread_serial;
      COPPICE_REQUIRE(!related || other.id <= cleanup.id || cleanup_times_[other.id] < time);
    }
    done = std::max(done, time);
  }
  for (const ModelCleanup& cleanup : arena.cleanups) cleanup_times_.erase(cleanup.id);
  return done;
}

void ModelTree::MoveContents(ModelArena& from, ModelArena& to) {
  MoveAll(from.blocks, to.blocks);
  MoveAll(from.cleanups, to.cleanups);
  MoveAll(from.spaces, to.spaces);
  to.object_bytes += from.object_bytes;
  for (const auto& child : from.children) MoveContents(*child, to);
}

void ModelTree::Unlist(const ModelArena& arena) {
  std::erase(arenas_, &arena);
  for (const auto& child : arena.children) Unlist(*child);
}

void ModelTree::Remove(ModelArena& arena) {
  Unlist(arena);
  std::erase_if(arena.parent->children, [&](const auto& child) { return child.get() == &arena; });
}

}  // namespace coppice::test

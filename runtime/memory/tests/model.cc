#include "runtime/memory/tests/model.h"

#include <algorithm>
#include <array>
#include <cstdint>
#include <memory>
#include <new>
#include <optional>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "runtime/memory/context.h"
#include "runtime/memory/out_of_memory.h"
#include "runtime/memory/report/escape_report.h"
#include "runtime/memory/tests/model_tree.h"
#include "runtime/memory/tests/parked_thread.h"
#include "runtime/memory/tests/require.h"

namespace coppice::test {
namespace {

constexpr size_t kMaxArenas = 12;
constexpr size_t kMaxBlocksEach = 4000;
constexpr size_t kLimits[] = {1, 1000, 20'000, 300'000, 2'000'000, 30'000'000};

class Model {
 public:
  Model(Choices& choices, const ModelOptions& options, Arena* top)
      : choices_(choices), options_(options), tree_(top, "model", options.os_may_fail) {}

  // Several operations, mostly on one arena, so that arenas get busy.
  void RunBurst() {
    for (size_t left = 1 + choices_.Below(64); left > 0 && !choices_.exhausted(); --left) {
      if (focus_ >= tree_.arenas().size() || choices_.OneIn(6)) {
        focus_ = choices_.Below(tree_.arenas().size());
      }
      Run(ChooseOperation(), *tree_.arenas()[focus_]);
    }
  }

  const ModelTally& tally() const { return tally_; }

 private:
  using Operation = void (Model::*)(ModelArena&);

  Operation ChooseOperation() {
    // The weights add up to 256.
    static constexpr std::pair<size_t, Operation> kOperations[] = {
        {42, &Model::AllocateOne},  {20, &Model::AllocateAligned}, {10, &Model::AllocateMany},
        {42, &Model::FreeOne},      {10, &Model::FreeMany},        {30, &Model::Resize},
        {8, &Model::UseContext},    {6, &Model::MakeText},         {4, &Model::MakeArray},
        {6, &Model::MakeObject},    {6, &Model::AddCallback},      {14, &Model::UseMemSpace},
        {16, &Model::Create},       {4, &Model::Destroy},          {2, &Model::Reset},
        {6, &Model::Merge},         {3, &Model::AskTheImpossible}, {7, &Model::CheckSubtree},
        {2, &Model::CheckSnapshot}, {1, &Model::TrimAll},          {1, &Model::HandUpAChain},
        {6, &Model::Backtrack},     {5, &Model::Reparent},         {4, &Model::SetLimit},
        {1, &Model::CheckEscapes}};
    size_t roll = choices_.Below(256);
    for (const auto& [weight, operation] : kOperations) {
      if (roll < weight) return operation;
      roll -= weight;
    }
    return nullptr;
  }

  void Run(Operation operation, ModelArena& arena) {
    ++tally_.operations;
    try {
      (this->*operation)(arena);
    } catch (const Refused&) {
      ++tally_.refusals;
      COPPICE_REQUIRE(options_.os_may_fail || arena.limited());
      tree_.CheckSubtree(arena);
    }
  }

  // Mostly small; often at the edge between two kinds of block.
  size_t ChooseSize() {
    static constexpr size_t kEdges[] = {8, 1024, 4999, 8192, 16384, 65536, 1 << 20};
    const size_t kind = choices_.Below(64);
    if (kind < 32) return choices_.Below(128);
    if (kind < 46) return choices_.Below(1100);
    if (kind < 52) return choices_.Below(5000);
    if (kind < 58) return choices_.From(kEdges) - 8 + choices_.Below(17);
    if (kind < 63) return choices_.Below(200'000);
    return choices_.Below(choices_.OneIn(4) ? 40 << 20 : 3 << 20);
  }

  size_t ChooseAlignment() { return size_t{1} << choices_.Below(choices_.OneIn(16) ? 27 : 14); }

  static void* OrRefuse(void* block) { return block != nullptr ? block : throw Refused(); }

  void AllocateOne(ModelArena& arena) {
    const size_t size = ChooseSize();
    Arena& real = *arena.arena;
    tree_.AddBlock(
        arena, choices_.OneIn(2) ? real.Allocate(size) : OrRefuse(real.TryAllocate(size)), size, 1);
  }

  void AllocateAligned(ModelArena& arena) {
    const size_t size = ChooseSize();
    const size_t alignment = ChooseAlignment();
    void* block = choices_.OneIn(2) ? arena.arena->Allocate(size, alignment)
                                    : OrRefuse(arena.arena->TryAllocate(size, alignment));
    tree_.AddBlock(arena, block, size, alignment);
  }

  void AllocateMany(ModelArena& arena) {
    const size_t size = ChooseSize();
    const size_t count = std::min(choices_.Below(600), (512 << 10) / (size + 1));
    for (size_t i = 0; i < count && arena.blocks.size() < kMaxBlocksEach; ++i) {
      tree_.AddBlock(arena, arena.arena->Allocate(size), size, 1);
    }
  }

  void FreeOne(ModelArena& arena) {
    if (arena.blocks.empty()) return Free(nullptr);
    const size_t last = arena.blocks.size() - 1;
    Free(tree_.RemoveBlock(arena, choices_.OneIn(2) ? last : choices_.Below(last + 1)).address());
  }

  void FreeMany(ModelArena& arena) {
    const size_t stride = 1 + choices_.Below(5);
    const size_t count = std::min(arena.blocks.size() / stride, choices_.Below(1000));
    for (size_t i = 0, index = arena.blocks.size(); i < count; ++i) {
      Free(tree_.RemoveBlock(arena, index -= stride).address());
    }
  }

  void Resize(ModelArena& arena) {
    if (arena.blocks.empty()) return;
    const size_t last = arena.blocks.size() - 1;
    const FilledBlock old =
        tree_.RemoveBlock(arena, last - choices_.Below(std::min(last, size_t{7}) + 1));
    const size_t size = choices_.OneIn(2) ? ChooseSize() : old.size() * choices_.Below(20) / 16;
    void* block = nullptr;
    try {
      block = choices_.OneIn(2) ? Reallocate(old.address(), size)
                                : OrRefuse(TryReallocate(old.address(), size));
    } catch (const Refused&) {
      COPPICE_REQUIRE(old.intact());
      Free(old.address());
      throw;
    }
    COPPICE_REQUIRE(old.WasCopiedTo(block, size));
    tree_.AddBlock(arena, block, size, 1);
  }

  void UseContext(ModelArena& arena) {
    COPPICE_REQUIRE(CurrentArena() == Arena::Root());
    const ArenaScope scope(arena.arena);
    COPPICE_REQUIRE(SwapCurrentArena(nullptr) == arena.arena);
    COPPICE_REQUIRE(SwapCurrentArena(arena.arena) == Arena::Root());
    const size_t size = ChooseSize();
    tree_.AddBlock(arena, choices_.OneIn(2) ? Allocate(size) : Reallocate(nullptr, size), size, 1);
  }

  void MakeText(ModelArena& arena) {
    const std::string text = std::string(choices_.Below(600), 'x') + "7";
    char* copy =
        choices_.OneIn(2)
            ? arena.arena->CopyString(text)
            : arena.arena->Format("%.*s%d", static_cast<int>(text.size() - 1), text.c_str(), 7);
    COPPICE_REQUIRE(copy == text);
    tree_.AddBlock(arena, copy, text.size() + 1, 1);
  }

  void MakeArray(ModelArena& arena) {
    const size_t count = choices_.Below(3000);
    uint32_t* array = arena.arena->NewArray<uint32_t>(count);
    COPPICE_REQUIRE(std::all_of(array, array + count, [](uint32_t item) { return item == 0; }));
    tree_.AddBlock(arena, array, count * sizeof(uint32_t), 1);
  }

  void MakeObject(ModelArena& arena) {
    struct alignas(32) Object {
      ~Object() { tree->NoteCleanup(id); }
      ModelTree* tree;
      size_t id;
    };
    tree_.AddCleanup(arena, [&](size_t id) {
      arena.object_bytes += UsableSize(arena.arena->New<Object>(&tree_, id));
    });
  }

  void AddCallback(ModelArena& arena) {
    tree_.AddCleanup(
        arena, [&](size_t id) { arena.arena->OnDestroy([this, id] { tree_.NoteCleanup(id); }); });
  }

  void UseMemSpace(ModelArena& arena) {
    if (arena.spaces.empty()) {
      if (choices_.OneIn(4))
        arena.spaces.push_back({std::make_unique<MemSpace>(arena.arena), {}, {}});
      return;
    }
    const size_t index = choices_.Below(arena.spaces.size());
    if (choices_.OneIn(8)) return tree_.RemoveSpace(arena, index);
    ModelSpace& space = arena.spaces[index];
    for (size_t left = 1 + choices_.Below(8); left > 0; --left) {
      if (choices_.OneIn(4)) {
        space.marks.push_back(
            {space.space->Mark(), space.blocks.size(), space.space->Stats().in_use});
      }
      const size_t size = ChooseSize();
      const size_t alignment = choices_.OneIn(4) ? size_t{1} << choices_.Below(16) : 0;
      void* block =
          alignment != 0 ? space.space->Allocate(size, alignment) : space.space->Allocate(size);
      COPPICE_REQUIRE(size == 0 || OwnerOf(block) == arena.arena);
      tree_.AddSpaceBlock(space, block, size, alignment);
    }
  }

  void Backtrack(ModelArena& arena) {
    if (arena.spaces.empty()) return;
    ModelSpace& space = choices_.From(arena.spaces);
    if (space.marks.empty() || choices_.OneIn(8)) return tree_.ResetSpace(space);
    tree_.RewindSpace(space, choices_.Below(space.marks.size()));
  }

  void Create(ModelArena& parent) {
    static constexpr size_t kNameLengths[] = {0, 1, 5, 12, 40, 300, 1024, 3000};
    static constexpr size_t kPageSizes[] = {0, 0, 0, 0, 1, 4100, 16384, 1 << 20};
    static constexpr Checks kChecks[] = {Checks::kInherit, Checks::kNone, Checks::kHardened,
                                         Checks::kDebug};
    if (tree_.arenas().size() == kMaxArenas) return;
    const size_t length = choices_.From(kNameLengths);
    const std::string name(length, static_cast<char>('a' + choices_.Below(26)));
    ArenaOptions options{.page_size = choices_.From(kPageSizes)};
    if (choices_.OneIn(5)) options.limit = choices_.From(kLimits);
    options.track_subtree = choices_.OneIn(4);
    if (options_.mix_checks) options.checks = choices_.From(kChecks);
    tree_.AddArena(parent, Arena::Create(name, parent.arena, options), name, options);
  }

  void Destroy(ModelArena& arena) {
    if (arena.parent != nullptr) tree_.Destroy(arena);
  }

  void Reset(ModelArena& arena) { tree_.Reset(arena); }

  void Merge(ModelArena& arena) {
    if (arena.parent != nullptr) tree_.Merge(arena);
  }

  void Reparent(ModelArena& arena) {
    ModelArena& parent = *choices_.From(tree_.arenas());
    if (!parent.IsWithin(arena)) tree_.Reparent(arena, parent);
  }

  // Often close to what is held. The top stays free, or a run might get nothing done.
  void SetLimit(ModelArena& arena) {
    if (arena.parent == nullptr) return;
    const size_t kind = choices_.Below(3);
    const size_t nearby = tree_.CheckSubtree(arena) * choices_.Below(32) / 16;
    tree_.SetLimit(arena, kind == 0 ? 0 : kind == 1 ? nearby : choices_.From(kLimits));
  }

  // Points from one new block at a block that is freed, and at live blocks in every arena.
  void CheckEscapes(ModelArena& top) {
    ModelArena& keeper = *choices_.From(tree_.arenas());
    constexpr size_t kWords = 1 + 2 * kMaxArenas;
    auto* const words = static_cast<char**>(keeper.arena->TryAllocate(kWords * sizeof(char*)));
    if (words == nullptr) return;
    std::fill_n(words, kWords, nullptr);
    const absl::Cleanup free_words = [&] { Free(words); };
    char** word = words;
    if (!top.blocks.empty()) {
      Free(*word++ = tree_.RemoveBlock(top, choices_.Below(top.blocks.size())).address());
    }
    const bool is_scanned = keeper.options.checks == Checks::kDebug && !keeper.IsWithin(top);
    std::vector<const void*> expected;
    for (const ModelArena* arena : tree_.arenas()) {
      const auto point_into = [&](const std::vector<FilledBlock>& blocks) {
        if (blocks.empty()) return;
        const FilledBlock& block = choices_.From(blocks);
        if (is_scanned && arena->IsWithin(top)) expected.push_back(word);
        *word++ = block.address() + choices_.Below(std::max<size_t>(block.size(), 1));
      };
      point_into(arena->blocks);
      if (!arena->spaces.empty()) point_into(arena->spaces.back().blocks);
    }
    std::vector<const void*> found;
    try {
      for (const Escape& escape : FindEscapes(top.arena)) {
        // Other models may be running, and pointing at what they have freed.
        if (escape.holder_block == words) found.push_back(escape.holder);
      }
      COPPICE_REQUIRE(found == expected);
    } catch (const std::bad_alloc&) {
      COPPICE_REQUIRE(options_.os_may_fail);
    }
  }

  // Long enough, at times, that the merged side has far more pages than its heir.
  void HandUpAChain(ModelArena& top) {
    ModelArena* last = &top;
    const absl::Cleanup merge = [&] {
      while (last != &top) tree_.Merge(*std::exchange(last, last->parent));
    };
    for (size_t left = choices_.Below(80); left > 0; --left) {
      tree_.AddArena(*last, Arena::Create("link", last->arena), "link", {});
      last = tree_.arenas().back();
      const size_t size = choices_.Below(200);
      tree_.AddBlock(*last, last->arena->Allocate(size), size, 1);
    }
  }

  void AskTheImpossible(ModelArena& arena) {
    const size_t size = (SIZE_MAX >> choices_.Below(8)) - choices_.Below(5000);
    COPPICE_REQUIRE(arena.arena->TryAllocate(size) == nullptr);
    COPPICE_REQUIRE(arena.arena->TryAllocate(size, ChooseAlignment()) == nullptr);
    COPPICE_REQUIRE(arena.arena->TryAllocate(8, 3 * choices_.Below(100)) == nullptr);
    if (arena.blocks.empty()) return;
    COPPICE_REQUIRE(TryReallocate(arena.blocks.back().address(), size) == nullptr);
  }

  void CheckSubtree(ModelArena& arena) { tree_.CheckSubtree(arena); }

  void CheckSnapshot(ModelArena&) {
    try {
      tree_.CheckSnapshot();
    } catch (const std::bad_alloc&) {
      COPPICE_REQUIRE(options_.os_may_fail);
    }
  }

  // Another thread has to take this one's caches from it.
  void TrimAll(ModelArena&) { choices_.OneIn(2) ? Trim() : std::thread(Trim).join(); }

  Choices& choices_;
  const ModelOptions& options_;
  ModelTree tree_;
  size_t focus_ = 0;
  ModelTally tally_;
};

}  // namespace

ModelTally RunModel(Choices& choices, const ModelOptions& options) {
  SetOutOfMemoryHandler([](const AllocationFailure&) { throw Refused(); });
  Arena* top = Arena::TryCreate("model", options.parent, {.checks = options.checks});
  COPPICE_REQUIRE(top != nullptr || options.os_may_fail);
  if (top == nullptr) return {.refusals = 1};
  std::array<std::optional<ParkedThread>, 4> threads;
  Model model(choices, options, top);
  while (!choices.exhausted()) {
    if (!options.hop_threads || choices.OneIn(5)) {
      model.RunBurst();
      continue;
    }
    std::optional<ParkedThread>& thread = choices.From(threads);
    if (!thread) thread.emplace();
    thread->Run([&] { model.RunBurst(); });
    if (choices.OneIn(3)) thread.reset();
  }
  return model.tally();
}

}  // namespace coppice::test

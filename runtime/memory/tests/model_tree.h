// What the model expects of each arena, and the checks that need no choices.

#ifndef COPPICE_RUNTIME_MEMORY_TESTS_MODEL_TREE_H_
#define COPPICE_RUNTIME_MEMORY_TESTS_MODEL_TREE_H_

#include <cstddef>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "runtime/memory/arena.h"
#include "runtime/memory/mem_space.h"
#include "runtime/memory/tests/pattern.h"

namespace coppice::test {

struct ModelMark {
  MemSpace::Checkpoint checkpoint;
  size_t blocks;
  size_t in_use;
};

struct ModelSpace {
  std::unique_ptr<MemSpace> space;
  std::vector<FilledBlock> blocks;
  std::vector<ModelMark> marks;  // Oldest first.
};

struct ModelCleanup {
  size_t id;  // Greater is newer.
  // "Newest first" binds two cleanups that began in one arena, or on one thread.
  size_t arena_serial;
  size_t thread_serial;
};

struct ModelArena {
  Arena* arena = nullptr;
  ModelArena* parent = nullptr;
  size_t serial = 0;
  std::string name;
  ArenaOptions options;  // With what it inherits filled in.
  std::vector<std::unique_ptr<ModelArena>> children;
  std::vector<FilledBlock> blocks;  // Filled to their usable size.
  size_t object_bytes = 0;          // Of objects with destructors, which stay until the end.
  std::vector<ModelCleanup> cleanups;
  std::vector<ModelSpace> spaces;
  // The most that its subtree may hold under a limit: more than that if it was set too low.
  size_t ceiling = 0;
  size_t highest_held = 0;  // What its subtree was seen to hold, while its figures were kept.

  bool limited() const { return options.limit != 0 || (parent != nullptr && parent->limited()); }
  bool tracked() const { return options.limit != 0 || options.track_subtree; }
  bool IsWithin(const ModelArena& top) const {
    return this == &top || (parent != nullptr && parent->IsWithin(top));
  }
};

class ModelTree {
 public:
  ModelTree(Arena* top, const std::string& name, bool os_may_fail);
  ~ModelTree();

  // The top is first.
  const std::vector<ModelArena*>& arenas() const { return arenas_; }
  void AddArena(ModelArena& parent, Arena* arena, const std::string& name, ArenaOptions options);

  // Each does the real operation too.
  void Destroy(ModelArena& arena);
  void Reset(ModelArena& arena);
  void Merge(ModelArena& arena);
  void Reparent(ModelArena& arena, ModelArena& parent);
  void SetLimit(ModelArena& arena, size_t limit);
  void RewindSpace(ModelSpace& space, size_t mark);
  void ResetSpace(ModelSpace& space);

  // Checks a new block's size, alignment and owner, and fills it.
  void AddBlock(ModelArena& arena, void* block, size_t size, size_t alignment);
  // Checks that a block is intact, and forgets it.
  FilledBlock RemoveBlock(ModelArena& arena, size_t index);
  void AddSpaceBlock(ModelSpace& space, void* block, size_t size, size_t alignment);
  void RemoveSpace(ModelArena& arena, size_t index);

  // Registers a cleanup through `add`, which is given the id to pass to NoteCleanup.
  template <typename Add>
  void AddCleanup(ModelArena& arena, Add add) {
    add(++serial_);
    arena.cleanups.push_back({serial_, arena.serial, ThreadSerial()});
  }
  void NoteCleanup(size_t id);

  // Returns the bytes that the subtree holds.
  size_t CheckSubtree(ModelArena& arena);
  void CheckSnapshot() const;

 private:
  static size_t ThreadSerial();

  FilledBlock Occupy(void* address, size_t size);
  void Vacate(const FilledBlock& block);
  void End(ModelArena& arena, void (Arena::*end)() noexcept);
  void VacateSubtree(const ModelArena& arena);
  // Returns when the subtree's last cleanup ran, and forgets them all.
  size_t CheckCleanupOrder(const ModelArena& arena);
  void MoveContents(ModelArena& from, ModelArena& to);
  void Unlist(const ModelArena& arena);
  void Remove(ModelArena& arena);

  ModelArena top_;
  std::vector<ModelArena*> arenas_;
  std::map<const char*, const char*> occupied_;  // The beginning and end of every live block.
  std::map<size_t, size_t> cleanup_times_;       // By id, from 1 up.
  size_t serial_ = 0;
  bool os_may_fail_;
  const ModelArena* ending_ = nullptr;  // The top of the subtree that is being ended.
};

}  // namespace coppice::test

#endif  // COPPICE_RUNTIME_MEMORY_TESTS_MODEL_TREE_H_

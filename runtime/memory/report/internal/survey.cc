#include "runtime/memory/report/internal/survey.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <new>

#include "runtime/memory/internal/arena/bump_space.h"
#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/base/mapped_vector.h"
#include "runtime/memory/internal/heaps/remote_free.h"
#include "runtime/memory/internal/public_views.h"

namespace coppice::internal {
namespace {

enum class Kind : size_t { kArena, kMemSpace, kSmallBlocks, kLargePage, kRecordedBlock };

struct Entry {
  Kind kind;
  std::array<size_t, 4> values;
};

// A sequence of entries. An arena's is followed by a SurveyedArena and the name.
class Tape final : public Census {
 public:
  bool failed() const { return bytes_.failed(); }

  void AddArena(const SurveyedArena& arena, std::string_view name) {
    Add({Kind::kArena, {name.size()}});
    Write(&arena, sizeof arena);
    Write(name.data(), name.size());
  }
  void AddMemSpace(const BumpSpace& space) {
    Add({Kind::kMemSpace, {space.held(), space.in_use(), space.peak()}});
  }
  void SmallBlocks(size_t block_size, size_t in_use, size_t held, size_t pages) override {
    Add({Kind::kSmallBlocks, {block_size, in_use, held, pages}});
  }
  void LargePage(size_t in_use, size_t held, size_t free_regions, size_t largest_free) override {
    Add({Kind::kLargePage, {in_use, held, free_regions, largest_free}});
  }
  void RecordedBlock(const Stack& stack, size_t size) override {
    Add({Kind::kRecordedBlock, {Address(&stack), size}});
  }

  void Replay(SurveyReader& reader) const {
    for (const char* at = bytes_.begin(); at < bytes_.end();) {
      const auto [kind, v] = Read<Entry>(at);
      if (kind == Kind::kArena) {
        const auto arena = Read<SurveyedArena>(at);
        reader.Arena(arena, {at, v[0]});
        at += v[0];
      } else if (kind == Kind::kMemSpace) {
        reader.MemSpace(MemSpaceStats(v[0], v[1], v[2]));
      } else if (kind == Kind::kSmallBlocks) {
        reader.SmallBlocks(v[0], v[1], v[2], v[3]);
      } else if (kind == Kind::kLargePage) {
        reader.LargePage(v[0], v[1], v[2], v[3]);
      } else {
        reader.RecordedBlock(*reinterpret_cast<const Stack*>(v[0]), v[1]);
      }
    }
  }

 private:
  template <typename T>
  static T Read(const char*& at) {
    T value;
    std::memcpy(&value, at, sizeof value);
    at += sizeof value;
    return value;
  }

  void Add(const Entry& entry) { Write(&entry, sizeof entry); }

  void Write(const void* bytes, size_t count) {
    bytes_.Append({static_cast<const char*>(bytes), count});
  }

  MappedVector<char> bytes_;
};

void Record(ArenaState& top, Reach reach, Tape& tape) {
  InitializeProcess();
  WorldLock lock;
  PauseAll();
  DrainAll();
  const auto record = [&](ArenaState& arena, size_t depth) {
    Usage usage;
    ForEachShard(arena, [&](Shard& shard) { MeasureShard(shard, usage); });
    tape.AddArena({&arena, depth, arena.limit.get(), PublicChecks(arena.checks),
                   PublicStats(arena, usage), usage},
                  arena.name);
    ForEachShard(arena, [&](Shard& shard) { DescribeShard(shard, tape); });
    for (const MemSpaceLink& link : arena.mem_spaces) tape.AddMemSpace(*link.space);
  };
  reach == Reach::kSubtree ? WalkTree(top, record) : record(top, 0);
}

}  // namespace

void Survey(ArenaState& top, SurveyReader& reader, Reach reach) {
  Tape tape;
  Record(top, reach, tape);
  if (tape.failed()) {
#if __cpp_exceptions
    throw std::bad_alloc();
#else
    Misuse("no memory is left for a snapshot", &top);
#endif
  }
  tape.Replay(reader);
}

}  // namespace coppice::internal

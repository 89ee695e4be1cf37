#include "runtime/memory/report/internal/survey.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <new>

#include "runtime/memory/internal/arena/shard_directory.h"
#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/heaps/remote_free.h"
#include "runtime/memory/internal/public_views.h"

namespace coppice::internal {
namespace {

enum class Kind : size_t { kArena, kSmallBlocks, kLargePage, kRecordedBlock };

struct Entry {
  Kind kind;
  std::array<size_t, 4> values;
};

// A sequence of entries. An arena's is followed by a SurveyedArena and the name.
class Tape final : public Census {
 public:
  Tape() = default;
  Tape(const Tape&) = delete;
  Tape& operator=(const Tape&) = delete;
  ~Tape() { Unmap(); }

  bool failed() const { return failed_; }

  void AddArena(const SurveyedArena& arena, std::string_view name) {
    Add({Kind::kArena, {name.size()}});
    Write(&arena, sizeof arena);
    Write(name.data(), name.size());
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
    for (const char* at = data_; at < data_ + size_;) {
      const auto [kind, v] = Read<Entry>(at);
      if (kind == Kind::kArena) {
        const auto arena = Read<SurveyedArena>(at);
        reader.Arena(arena, {at, v[0]});
        at += v[0];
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
    if (!failed_ && count > capacity_ - size_) Grow(RoundUp(4 * (size_ + count), 64 * kKiB));
    if (failed_ || count == 0) return;
    std::memcpy(data_ + size_, bytes, count);
    size_ += count;
  }

  void Grow(size_t capacity) {
    char* data = os::Map(capacity);
    failed_ = data == nullptr;
    if (failed_) return;
    std::copy_n(data_, size_, data);
    Unmap();
    data_ = data;
    capacity_ = capacity;
  }

  void Unmap() {
    if (data_ != nullptr) os::Unmap(data_, capacity_);
  }

  char* data_ = nullptr;
  size_t size_ = 0;
  size_t capacity_ = 0;
  bool failed_ = false;
};

void Record(ArenaState& top, Tape& tape) {
  InitializeProcess();
  WorldLock lock;
  PauseAll();
  for (int round = 0; round < 2; ++round) {  // The first may forward adopted pages.
    for (ThreadSlot& slot : UsedSlots()) Drain(slot);
  }
  WalkTree(top, [&](ArenaState& arena, size_t depth) {
    Usage usage;
    ForEachShard(arena, [&](Shard& shard) { MeasureShard(shard, usage); });
    tape.AddArena({&arena, depth, arena.limit.get(), PublicChecks(arena.checks),
                   PublicStats(arena, usage), usage},
                  arena.name);
    ForEachShard(arena, [&](Shard& shard) { DescribeShard(shard, tape); });
  });
}

}  // namespace

void Survey(ArenaState& top, SurveyReader& reader) {
  Tape tape;
  Record(top, tape);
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

#include "runtime/memory/internal/arena/bump_journal.h"

#include <new>
#include <utility>

#include "runtime/memory/internal/arena/blocks.h"

namespace coppice::internal {
namespace {

// Enough that a loop of short attempts and rewinds never goes to the owner.
constexpr size_t kMaxSpares = 16;

}  // namespace

bool BumpJournal::Reserve(ArenaState& owner, size_t count) {
  for (; spare_count_ < count; ++spare_count_) {
    void* record = AllocateRecord(owner, sizeof(Entry));
    if (record == nullptr) return false;
    auto* spare = new (record) Entry{};
    spare->older = std::exchange(spares_, spare);
  }
  return true;
}

void BumpJournal::Push(const Entry& entry) {
  Entry* record = std::exchange(spares_, spares_->older);
  --spare_count_;
  *record = entry;
  record->older = std::exchange(newest_, record);
}

void BumpJournal::Pop() {
  Entry* record = std::exchange(newest_, newest_->older);
  if (spare_count_ == kMaxSpares) return FreeFast(record);
  record->older = std::exchange(spares_, record);
  ++spare_count_;
}

void BumpJournal::Release() {
  for (Entry* list : {newest_, spares_}) {
    while (list != nullptr) FreeFast(std::exchange(list, list->older));
  }
  *this = {};
}

}  // namespace coppice::internal

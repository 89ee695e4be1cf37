#include "runtime/memory/internal/checks/checked_heap.h"

#include <algorithm>
#include <bit>
#include <mutex>
#include <utility>

#include "runtime/internal/tsan.h"
#include "runtime/memory/internal/base/sanitizer.h"
#include "runtime/memory/internal/heaps/housekeeping.h"
#include "runtime/memory/internal/pages/ended_pages.h"
#include "runtime/memory/internal/pages/extent.h"
#include "runtime/memory/internal/pages/metadata_pool.h"
#include "runtime/memory/internal/pages/page_map.h"

namespace coppice::internal {
namespace {

// The newest freed extent always stays; older ones while they fit in this.
constexpr size_t kQuarantineBytes = 8 * kMiB;
constexpr uint32_t kRefillBatch = 32;
constexpr size_t kPagesInHeadroom = 2 * kCheckedClasses;

CheckedPage& Checked(Page& page) { return static_cast<CheckedPage&>(page); }
CheckedPage& PageOfBlock(const char* block) { return *TagOf(block).pointer<CheckedPage>(); }
CheckedHeap& HeapOf(const Page& page) { return *static_cast<CheckedHeap*>(page.heap); }

// kCheckedClasses if the block needs an extent.
size_t ClassFor(size_t size, size_t alignment) {
  const size_t last_byte = size + CheckedPadding() - 1;
  if (last_byte >= kMaxCheckedClassSize) return kCheckedClasses;
  size_t size_class = kCheckedClassOf[last_byte / 16];
  while (size_class < kCheckedClasses && (kCheckedSizes[size_class] & (alignment - 1)) != 0) {
    ++size_class;
  }
  return size_class;
}

void DestroyExtent(CheckedPage& page) {
  const Span span{page.base, page.bytes()};
  page.Destroy();
  GiveExtent(span.base, span.bytes);
}

// Queues a page's free blocks. Returns whether it may have more, now or next time.
bool QueueFreeBlocks(CheckedPage& page, BlockQueue& queue) {
  bool more = false;
  for (size_t left = page.blocks; left > 0; --left) {
    if (queue.ready_count == kRefillBatch) return true;
    const size_t index = page.carved;  // The search goes on where the last one stopped.
    page.carved = static_cast<uint16_t>(index + 1 < page.blocks ? index + 1 : 0);
    BlockState& state = page.states()[index];
    const auto [status, size] = state.get();
    if (status == Status::kResting) {
      state.set({Status::kFree, size});
      more = true;
    } else if (status == Status::kFree) {
      state.set({Status::kQueued, size});
      queue.ready[queue.ready_count++] = {page.BlockAt(index), &state};
      ++page.used;
    }
  }
  return more;
}

}  // namespace

CheckedHeap::Reservation CheckedHeap::Reserve(size_t size, size_t room, size_t alignment,
                                              bool& zeroed) {
  const size_t size_class = ClassFor(size, alignment);
  if (size_class == kCheckedClasses) {
    const size_t bytes = ExtentSize(size + room + CheckedPadding(), alignment);
    return {AddSingle(size, bytes, alignment, zeroed), 0};
  }
  BlockQueue* queue = QueueFor(size_class);
  if (queue == nullptr) return {};
  if (queue->ready_count == 0 && !Refill(size_class, *queue)) return {};
  const char* block = queue->ready[--queue->ready_count].block;
  queue->handed_out.set(queue->handed_out.get() + size);
  CheckedPage& page = PageOfBlock(block);
  return {&page, page.IndexOf(block)};
}

BlockQueue* CheckedHeap::QueueFor(size_t size_class) {
  BlockQueue*& queue = classes_[size_class].queue;
  if (queue != nullptr) return queue;
  void* memory = TakeMetadata(sizeof(BlockQueue));
  if (memory == nullptr) return nullptr;
  const auto per_page = static_cast<uint32_t>(kUnit / kCheckedSizes[size_class]);
  const bool deep = level() == CheckLevel::kDebug || sanitizer::watching;
  queue = new (memory) BlockQueue;
  queue->heap = this;
  queue->delay_mask = std::min(std::bit_floor(per_page), deep ? BlockQueue::kMaxDelay : 4) - 1;
  queue->share = std::min(4 * per_page, BlockQueue::kMaxShare);
  return queue;
}

bool CheckedHeap::Refill(size_t size_class, BlockQueue& queue) {
  List<Page>& partial = classes_[size_class].partial;
  // Always: a block that another thread has freed can be reused before that free is collected,
  // and a page's count of such frees must not overflow.
  Drain(slot());
  while (partial.empty() && !has_spare() && AdoptOrphan()) {
  }
  Activate();
  List<Page> searched;  // No page is searched twice, or its resting blocks would not rest.
  while (queue.ready_count == 0) {
    Page* page = partial.empty() ? AddClassPage(size_class) : partial.Pop();
    if (page == nullptr) break;
    Checked(*page).SetQueue(&queue);
    page->full = !QueueFreeBlocks(Checked(*page), queue);
    tsan::Acquire(&page->remote);
    (page->full ? full_ : searched).Push(*page);
  }
  while (Page* page = searched.Pop()) partial.Push(*page);
  std::reverse(queue.ready.begin(), queue.ready.begin() + queue.ready_count);  // Lowest first.
  return queue.ready_count != 0;
}

void CheckedHeap::Label(CheckedPage& page, Span span) {
  SetUpPage(page, span, PageKind::kChecked);
  SetTags(span.base, span.bytes, Tag(Tag::kChecked, &page));
}

CheckedPage* CheckedHeap::AddClassPage(size_t size_class) {
  // Near a limit a page is short: it uses, and is charged for, only the start of its unit.
  const size_t block_size = kCheckedSizes[size_class];
  const size_t blocks = std::max<size_t>(Headroom(arena()) / kPagesInHeadroom / block_size, 2);
  Span span{nullptr, blocks < kUnit / block_size ? blocks * block_size : kUnit};
  if (span.bytes == kUnit) {
    span.base = TakeUnit();
  } else {
    Grow(span.bytes, [&] { return (span.base = TakeSpan(kUnit).base) != nullptr; });
  }
  if (span.base == nullptr) return nullptr;
  CheckedPage* page = CheckedPage::Create(span, block_size, level());
  if (page == nullptr) {
    ReleaseUnit(span);
    return nullptr;
  }
  page->size_class = static_cast<uint8_t>(size_class);
  Label(*page, {span.base, kUnit});
  return page;
}

void CheckedHeap::ReleaseUnit(Span charged) {
  if (charged.bytes == kUnit) return PutUnit(charged.base);
  GiveSpan(charged.base, kUnit);
  Shrink(charged.bytes);
}

CheckedPage* CheckedHeap::AddSingle(size_t size, size_t bytes, size_t alignment, bool& zeroed) {
  Span span;
  CheckedPage* page = nullptr;
  const bool grown = Grow(bytes, [&] {
    span = TakeExtent(bytes, alignment);
    if (span.base == nullptr) return false;
    page = CheckedPage::Create(span, bytes, level());
    if (page == nullptr) GiveExtent(span.base, bytes);
    return page != nullptr;
  });
  if (!grown) return nullptr;
  zeroed = span.zeroed;
  page->single_size = size;
  shard().freed += size;  // See Measure.
  Label(*page, span);
  full_.Push(*page);
  return page;
}

void CheckedHeap::Free(CheckedPage& page, char* block) noexcept {
  if (page.queue.get() != nullptr && page.slot.get() == this_slot) {
    const BlockQueue::Entry entry{block, &page.states()[page.Disarm(block, Status::kQueued)]};
    {
      const OwnSlotLock lock(slots[this_slot]);
      BlockQueue* queue = page.queue.get();  // A merge may have changed it meanwhile.
      if (queue == nullptr) return Return(entry);
      queue->Push(entry);
      if (queue->budget != 0) return;
      Shorten(*queue, queue->share);
      queue->budget = BlockQueue::kSettleEvery;
      queue->heap->Activate();
    }
    return DoHousekeepingSometimes();
  }
  page.Disarm(block, Status::kResting);
  if (page.single()) {
    PageLock lock(page);
    HeapOf(page).Quarantine(page);
  } else {
    CountRemoteFree(page);
  }
  DoHousekeepingSometimes();
}

bool CheckedHeap::Resize(CheckedPage& page, void* block, size_t size) {
  const size_t index = page.CheckLive(static_cast<char*>(block));
  // Elsewhere a block always moves, which exposes pointers to the old one.
  if (!page.plain || size >= page.block_size || size < page.block_size / 2) return false;
  PageLock lock(page);
  page.heap->shard().freed += size - std::min(size, page.SizeAt(index));  // See Measure.
  page.Resize(index, size);
  return true;
}

void CheckedHeap::Return(BlockQueue::Entry entry) {
  entry.state->set_status(Status::kResting);
  CheckedPage& page = PageOfBlock(entry.block);
  HeapOf(page).Release(page, 1);
}

void CheckedHeap::Shorten(BlockQueue& queue, uint32_t kept) {
  while (queue.ready_count > kept) Return(queue.ready[--queue.ready_count]);
}

void CheckedHeap::Collect(Page& page, RemoteFrees frees) { Release(page, frees.count()); }

void CheckedHeap::Release(Page& page, size_t count) {
  List<Page>& partial = classes_[page.size_class].partial;
  page.used = static_cast<uint16_t>(page.used - count);
  if (page.full) {
    full_.Remove(page);
    page.full = false;
    partial.Push(page);
  }
  // The class's last page stays until the next round, and so remembers what was freed.
  if (page.used == 0 && (page.prev != nullptr || page.next != nullptr)) RemoveEmpty(page);
  Activate();
}

void CheckedHeap::RemoveEmpty(Page& page) {
  classes_[page.size_class].partial.Remove(page);
  const size_t used = Checked(page).blocks * Checked(page).block_size;
  const Span charged{page.base, used + Checked(page).block_size <= kUnit ? used : kUnit};
  Checked(page).Destroy();
  ReleaseUnit(charged);
}

void CheckedHeap::Quarantine(CheckedPage& page) {
  full_.Remove(page);
  Shrink(page.bytes());
  size_t bytes = page.bytes();
  for (size_t i = 0; i < quarantined_; ++i) bytes += quarantine_[i]->bytes();
  while (quarantined_ == quarantine_.size() || (quarantined_ != 0 && bytes > kQuarantineBytes)) {
    bytes -= quarantine_[0]->bytes();
    EvictOldest();
  }
  quarantine_[quarantined_++] = &page;
  Activate();
}

void CheckedHeap::EvictOldest() {
  DestroyExtent(*quarantine_[0]);
  std::shift_left(quarantine_.begin(), quarantine_.begin() + quarantined_--, 1);
}

void CheckedHeap::FlushCaches() {
  for (const Class& size_class : classes_) {
    if (BlockQueue* queue = size_class.queue) {
      Shorten(*queue, 0);
      for (BlockQueue::Entry& entry : queue->waiting) {
        if (entry.block != nullptr) Return(std::exchange(entry, {}));
      }
      queue->budget = 1;  // The next free settles the queue, which activates the heap again.
      shard().freed += queue->handed_out.get();  // See Measure.
      queue->handed_out.set(0);
    }
  }
}

bool CheckedHeap::Tidy(Effort effort) {
  if (effort != Effort::kCaches) {
    for (const Class& size_class : classes_) {
      for (Page& page : size_class.partial) {
        if (page.used == 0) RemoveEmpty(page);
      }
    }
  }
  while (effort == Effort::kEverything && quarantined_ != 0) EvictOldest();
  ReleaseSpares();
  return effort == Effort::kCaches || quarantined_ != 0;
}

void CheckedHeap::ForEachPage(absl::FunctionRef<void(CheckedPage&)> visit) const {
  for (Page& page : full_) visit(Checked(page));
  for (const Class& size_class : classes_) {
    for (Page& page : size_class.partial) visit(Checked(page));
  }
}

void CheckedHeap::TakePagesOf(Heap& other_heap) {
  auto& other = static_cast<CheckedHeap&>(other_heap);
  const auto take = [this](List<Page>& from, List<Page>& to) {
    while (Page* page = from.Pop()) {
      Claim(*page);
      if (!Checked(*page).single()) Checked(*page).SetQueue(classes_[page->size_class].queue);
      to.Push(*page);
    }
  };
  take(other.full_, full_);
  for (size_t c = 0; c < kCheckedClasses; ++c) take(other.classes_[c].partial, classes_[c].partial);
  for (size_t i = 0; i < other.quarantined_; ++i) {
    if (quarantined_ == quarantine_.size()) EvictOldest();
    Claim(*(quarantine_[quarantined_++] = other.quarantine_[i]));
  }
  other.quarantined_ = 0;
  TakeSparesOf(other);
}

void CheckedHeap::ReleasePages() {
  EndedPages ended(arena());
  const auto release = [&](CheckedPage& page) {
    if (level() != CheckLevel::kDebug) return DestroyExtent(page);
    const Span span{page.base, page.bytes()};
    page.Destroy();
    ended.Add(span.base, span.bytes);
  };
  ForEachPage(release);
  for (size_t i = 0; i < quarantined_; ++i) release(*quarantine_[i]);
  DiscardSpares();
  for (const Class& size_class : classes_) {
    if (size_class.queue != nullptr) GiveMetadata(size_class.queue, sizeof(BlockQueue));
  }
}

// Only allocations are counted here, as though each were freed at once. Taking off what is still
// live leaves what has been freed.
void CheckedHeap::Measure(Usage& usage) const {
  size_t in_use = 0;
  ForEachPage([&](CheckedPage& page) {
    ++(page.single() ? usage.large_pages : usage.small_pages);
    for (size_t i = 0; i < page.blocks; ++i) in_use += page.IsLive(i) ? page.SizeAt(i) : 0;
  });
  usage.in_use += in_use;
  usage.freed -= in_use;
  usage.has_checked_blocks = true;
  for (const Class& size_class : classes_) {
    if (size_class.queue != nullptr) usage.freed += size_class.queue->handed_out.get();
  }
}

void CheckedHeap::Describe(Census& census) {
  ForEachPage([&](CheckedPage& page) {
    size_t live = 0;
    for (size_t i = 0; i < page.blocks; ++i) {
      if (!page.IsLive(i)) continue;
      ++live;
      if (const Stack* stack = page.AllocatedBy(i)) census.RecordedBlock(*stack, page.SizeAt(i));
    }
    if (page.single()) {
      census.LargePage(live * page.single_size, page.bytes(), 0, 0);
    } else {
      census.SmallBlocks(page.block_size, live, page.blocks, 1);
    }
  });
}

void CheckedHeap::ForEachLiveBlock(Page& any_page, BlockVisitor visit) const {
  CheckedPage& page = Checked(any_page);
  for (size_t i = 0; i < page.blocks; ++i) {
    if (page.IsLive(i)) visit(page.BlockAt(i), page.SizeAt(i), page.AllocatedBy(i));
  }
}

}  // namespace coppice::internal

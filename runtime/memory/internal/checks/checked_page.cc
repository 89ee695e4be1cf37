#include "runtime/memory/internal/checks/checked_page.h"

#include <algorithm>
#include <cstring>
#include <new>

#include "runtime/internal/tsan.h"
#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/base/sanitizer.h"
#include "runtime/memory/internal/heaps/heap.h"
#include "runtime/memory/internal/pages/extent.h"
#include "runtime/memory/internal/pages/metadata_pool.h"
#include "runtime/memory/internal/state/message.h"

namespace coppice::internal {
namespace {

constexpr uint8_t kPoison = 0xdb;
// A longer freed block is purged instead, and its poison is 0.
constexpr size_t kMaxPoisoned = 1 * kMiB;

size_t DescriptorBytes(size_t blocks) { return sizeof(CheckedPage) + blocks * sizeof(BlockState); }

void Wipe(char* begin, size_t bytes) {
  char* first = AlignUp(begin, os::PageSize());
  char* last = AlignDown(begin + bytes, os::PageSize());
  if (!os::Purge(first, static_cast<size_t>(last - first))) first = last = begin;
  std::fill(begin, first, 0);
  std::fill(last, begin + bytes, 0);
}

}  // namespace

constinit uint64_t check_secret = 0;
constinit std::array<uint8_t, 16> canaries{};

void ChooseCheckSecrets() {
  // Not text, and not a byte that programs like to fill memory with.
  constexpr uint8_t kRareBytes[32] = {0x83, 0x86, 0x87, 0x8b, 0x8d, 0x8e, 0x91, 0x92,
                                      0x93, 0x94, 0x95, 0x97, 0x9a, 0x9b, 0x9c, 0x9d,
                                      0xa3, 0xa6, 0xa7, 0xa9, 0xb1, 0xb2, 0xb3, 0xb4,
                                      0xb6, 0xb7, 0xb9, 0xc1, 0xf5, 0xf6, 0xf7, 0xf9};
  check_secret = os::RandomBits();
  const uint64_t choices = os::RandomBits();
  for (size_t i = 0; i < canaries.size(); ++i) canaries[i] = kRareBytes[choices >> (3 * i) & 31];
}

size_t CheckedPadding() { return sanitizer::watching ? sanitizer::kRedZone : 1; }

CheckedPage* CheckedPage::Create(Span span, size_t block_size, CheckLevel level) {
  const size_t blocks = span.bytes / block_size;
  void* memory = TakeMetadata(DescriptorBytes(blocks));
  if (memory == nullptr) return nullptr;
  auto* page = new (memory) CheckedPage{};
  if (level == CheckLevel::kDebug) {
    void* records = TakeMetadata(blocks * sizeof(Record));
    if (records == nullptr) {
      GiveMetadata(memory, DescriptorBytes(blocks));
      return nullptr;
    }
    page->records = new (records) Record[blocks];
  }
  page->base = span.base;
  page->block_size = block_size;
  page->blocks = static_cast<uint16_t>(blocks);
  page->reciprocal = blocks == 1 ? 0 : static_cast<uint32_t>(UINT32_MAX / block_size + 1);
  page->plain = page->records == nullptr && !sanitizer::watching;
  page->seal = page->Seal();
  for (size_t i = 0; i < blocks; ++i) page->states()[i].set({Status::kFree, 0});
  if (!page->single()) {
    if (page->records != nullptr) std::memset(span.base, kPoison, span.bytes);
    sanitizer::Forbid(span.base, span.bytes);
  }
  return page;
}

void CheckedPage::Destroy() {
  if (seal != Seal()) Report("damaged metadata", blocks, base);
  for (size_t index = 0; index < blocks; ++index) {
    if (IsLive(index)) {
      CheckCanary(index);
    } else {
      CheckPoison(index);
    }
  }
  seal = 0;
  if (records != nullptr) GiveMetadata(records, blocks * sizeof(Record));
  GiveMetadata(this, DescriptorBytes(blocks));
}

size_t CheckedPage::CheckLive(const char* block) {
  if (seal != Seal()) Report("damaged metadata", blocks, block);
  const size_t index = IndexOf(block);
  if (index >= blocks || block != BlockAt(index))
    Report("free of an interior pointer", index, block);
  if (SizeAt(index) >= block_size) Report("damaged metadata", blocks, block);
  if (!IsLive(index)) Report("double free", index, block);
  CheckCanary(index);
  return index;
}

void CheckedPage::CheckCanary(size_t index) {
  char* block = BlockAt(index);
  const size_t size = SizeAt(index);
  if (size >= block_size) Report("damaged metadata", blocks, block);
  sanitizer::Allow(block + size, 1);
  if (static_cast<uint8_t>(block[size]) != CanaryFor(block)) {
    Report("buffer overflow: a write past the end", index, block);
  }
  sanitizer::Forbid(block + size, 1);
}

void CheckedPage::CheckPoison(size_t index) {
  if (records == nullptr) return;
  const char* block = BlockAt(index);
  const size_t watched = std::min(block_size, kMaxPooled);
  const auto poison = static_cast<char>(block_size > kMaxPoisoned ? 0 : kPoison);
  sanitizer::Allow(block, watched);
  if (block_size > watched) sanitizer::Allow(block + block_size - watched, watched);
  if (block[0] != poison || std::memcmp(block, block + 1, block_size - 1) != 0) {
    Report("write after free", index,
           std::find_if(block, block + block_size, [&](char c) { return c != poison; }));
  }
  sanitizer::Forbid(block, watched);
}

void CheckedPage::Poison(size_t index) {
  char* block = BlockAt(index);
  const size_t watched = std::min(block_size, kMaxPooled);
  sanitizer::Allow(block, watched);
  if (block_size > kMaxPoisoned) {
    sanitizer::Allow(block + single_size, block_size - single_size);
    Wipe(block, block_size);
  } else if (records != nullptr) {
    std::memset(block, kPoison, block_size);
  }
  sanitizer::Forbid(block, watched);
}

void CheckedPage::MakeLive(size_t index, size_t size) {
  char* block = BlockAt(index);
  block[size] = static_cast<char>(CanaryFor(block));
  sanitizer::Forbid(block + size, block_size - size);
  states()[index].set({Status::kLive, single() ? 0 : size});
}

void CheckedPage::Arm(size_t index, size_t size, bool& zeroed) {
  char* block = BlockAt(index);
  if (!single()) {
    if (states()[index].get().status != Status::kQueued) Report("damaged metadata", blocks, block);
    CheckPoison(index);
    zeroed = false;
  } else if (records != nullptr && !zeroed) {
    // What the memory's last user left in it might look like an escape.
    zeroed = size > kMaxPoisoned;
    if (zeroed) {
      Wipe(block, size);
    } else {
      std::memset(block, kPoison, size);
    }
  }
  if (!zeroed) sanitizer::Mark(block, size + 1, sanitizer::Access::kUninitialized);
  if (records != nullptr) {
    records[index].allocated_by.store(CaptureStack(), std::memory_order_release);
    records[index].freed_by.store(nullptr, std::memory_order_release);
  }
  MakeLive(index, size);
}

void CheckedPage::Resize(size_t index, size_t size) {
  if (single()) single_size = size;
  MakeLive(index, size);
}

size_t CheckedPage::Disarm(char* block, Status next) {
  const size_t index = CheckLive(block);
  if (records != nullptr) records[index].freed_by.store(CaptureStack(), std::memory_order_release);
  Poison(index);
  tsan::Release(&remote);
  // An exchange, so that of two threads that free at once one loses.
  BlockState& state = states()[index];
  if (state.Exchange({next, state.get().size}).status != Status::kLive) {
    Report("double free", index, block);
  }
  return index;
}

void CheckedPage::Report(const char* mistake, size_t index, const void* address) {
  Message message;
  message.Add("coppice: %s at %p, ", mistake, address);
  if (index < blocks) {
    message.Add("block %p of size %zu", static_cast<void*>(BlockAt(index)), SizeAt(index));
  } else {
    message.Add("among blocks of size %zu", block_size);
  }
  message.Add(", in arena ").AddPath(heap->arena()).Add("\n").Print();
  if (records != nullptr && index < blocks) {
    PrintStack("  allocated by", AllocatedBy(index));
    PrintStack("  freed by", records[index].freed_by.load(std::memory_order_acquire));
    PrintStack("  noticed in", CaptureStack());
  }
  message.Abort();
}

}  // namespace coppice::internal

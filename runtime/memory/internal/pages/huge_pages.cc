#include "runtime/memory/internal/pages/huge_pages.h"

#include <atomic>

#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/base/relaxed.h"
#include "runtime/memory/internal/pages/page_map.h"

namespace coppice::internal {

namespace {

// A range found written earns this many times its size. That bounds what a program that then stops
// writing can waste.
constexpr size_t kReward = 6;

constinit Relaxed<bool> allowed{true};

// Hints: threads that race here at worst make a worse guess.
constinit Relaxed<char*> on_trial;
constinit Relaxed<size_t> on_trial_bytes;
constinit Relaxed<size_t> credit;

// Relaxed: threads with neighbouring ranges may both act on it, which does no harm.
std::atomic<bool>& IsGranted(const char* address) {
  return LeafOf(address)->huge[IndexInLeaf(address) * kUnit / kHugePage];
}

}  // namespace

void AllowHugePages(bool allow) { allowed.set(allow); }
bool HugePagesAllowed() { return allowed.get(); }

void GrantHugePages(char* base, size_t bytes) {
  char* first = AlignUp(base, kHugePage);
  char* end = AlignDown(base + bytes, kHugePage);
  if (first >= end || !allowed.get()) return;
  for (char* at = first; at < end; at += kHugePage) {
    IsGranted(at).store(true, std::memory_order_relaxed);
  }
  os::AdviseHugePages(first, static_cast<size_t>(end - first), true);
}

void WithdrawHugePages(char* base, size_t bytes) {
  char* end = AlignUp(base + bytes, kHugePage);
  for (char* at = AlignDown(base, kHugePage); at < end; at += kHugePage) {
    char* run = at;
    while (at < end && IsGranted(at).load(std::memory_order_relaxed)) {
      IsGranted(at).store(false, std::memory_order_relaxed);
      at += kHugePage;
    }
    if (at != run) os::AdviseHugePages(run, static_cast<size_t>(at - run), false);
  }
}

void GrantHugePagesIfEarned(char* base, size_t bytes) {
  if (bytes < kHugePage / 2 || !allowed.get()) return;
  size_t earned = credit.get();
  if (const size_t tried = on_trial_bytes.get(); earned < bytes && tried != 0) {
    on_trial_bytes.set(0);
    earned = os::IsMostlyResident(on_trial.get(), tried) ? earned + kReward * tried : 0;
  }
  if (earned >= bytes) {
    GrantHugePages(base, bytes);
    earned -= bytes;
  } else {
    on_trial.set(base);
    on_trial_bytes.set(bytes);
  }
  credit.set(earned);
}

bool PurgeForGood(char* base, size_t bytes) {
  WithdrawHugePages(base, bytes);
  return os::Purge(base, bytes);
}

}  // namespace coppice::internal

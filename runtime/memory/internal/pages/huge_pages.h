// Which memory gets huge pages. They spare a dense heap its page faults, but make all of 2 MiB
// resident at the first touch. So memory is mapped without them, and gets them range by range.
// Any thread may call, for ranges that the page map covers.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_HUGE_PAGES_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_HUGE_PAGES_H_

#include <cstddef>

namespace coppice::internal {

// Applies to memory that is taken afterwards.
void AllowHugePages(bool allowed);
bool HugePagesAllowed();

// Asks for the huge pages that lie wholly inside a range.
void GrantHugePages(char* base, size_t bytes);
// Takes back those that overlap it.
void WithdrawHugePages(char* base, size_t bytes);

// For fresh memory of large blocks, which a program may never write: grants huge pages if the
// program has written the last such range that went without.
void GrantHugePagesIfEarned(char* base, size_t bytes);

// os::Purge, such that the kernel does not fill the range again to make a huge page of it.
bool PurgeForGood(char* base, size_t bytes);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_PAGES_HUGE_PAGES_H_

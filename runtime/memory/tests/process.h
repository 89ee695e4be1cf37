// Running a test in a process of its own, and asking the kernel about that process.

#ifndef COPPICE_RUNTIME_MEMORY_TESTS_PROCESS_H_
#define COPPICE_RUNTIME_MEMORY_TESTS_PROCESS_H_

#include <cstddef>
#include <functional>
#include <string>

namespace coppice::test {

inline constexpr size_t kMiB = size_t{1} << 20;

// Runs `body` in a forked child, and returns whether it ended with no failed expectation. A child
// that hangs is killed. Its heap is untouched if the parent has allocated in no arena.
[[nodiscard]] bool PassesInChild(const std::function<void()>& body);

size_t ResidentBytes();  // Anonymous memory only.
size_t MappedBytes();
size_t MappingCount();
// The VmFlags of the mapping at `address`.
std::string MappingFlags(const void* address);

}  // namespace coppice::test

#endif  // COPPICE_RUNTIME_MEMORY_TESTS_PROCESS_H_

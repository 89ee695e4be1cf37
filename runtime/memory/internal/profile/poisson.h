// The arithmetic of sampling. Every byte is equally likely to be chosen, whatever came before it,
// so no pattern in a program's allocations can favour one caller.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_PROFILE_POISSON_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_PROFILE_POISSON_H_

#include <cstddef>
#include <cstdint>

namespace coppice::internal {

// The bytes up to and including the next chosen one, from uniformly random bits.
size_t DrawInterval(size_t mean, uint64_t random_bits);

// The chance that a block has a chosen byte. A sample stands for 1 / chance blocks like it.
double ChanceOfSample(size_t mean, size_t size);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_PROFILE_POISSON_H_

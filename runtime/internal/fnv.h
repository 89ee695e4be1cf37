#ifndef COPPICE_RUNTIME_INTERNAL_FNV_H_
#define COPPICE_RUNTIME_INTERNAL_FNV_H_

#include <cstdint>
#include <string_view>

namespace coppice::internal {

// The 64-bit FNV-1a hash. Unlike abseil's hashes it is the same in every run, so files can hold it.
constexpr uint64_t Fnv1a(std::string_view bytes) {
  uint64_t hash = 0xCBF29CE484222325;
  for (char byte : bytes) hash = (hash ^ static_cast<unsigned char>(byte)) * 0x100000001B3;
  return hash;
}
static_assert(Fnv1a("a") == 0xAF63DC4C8601EC8C);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_INTERNAL_FNV_H_

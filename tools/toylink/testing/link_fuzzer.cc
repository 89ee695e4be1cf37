// The libFuzzer target over the whole link. `tools/dev fuzz` runs it.

#include <cstddef>
#include <cstdint>

#include "tools/toylink/testing/damage.h"
#include "tools/toylink/testing/packed_link.h"

extern "C" size_t LLVMFuzzerMutate(uint8_t* data, size_t size, size_t max_size);

// libFuzzer's own changes move bytes about, which ruins every offset after them.
extern "C" size_t LLVMFuzzerCustomMutator(uint8_t* data, size_t size, size_t max_size,
                                          unsigned seed) {
  if (seed % 8 == 0 || size < coppice::toylink::kFlagBytes)
    return LLVMFuzzerMutate(data, size, max_size);
  coppice::toylink::Damage({data, seed % 8 == 1 ? coppice::toylink::kFlagBytes : size}, seed);
  return size;
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  coppice::toylink::RunPackedLink(coppice::toylink::AsText({data, size}));
  return 0;
}

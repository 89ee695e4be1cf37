// libFuzzer's bytes are the model's choices.

#include <cstddef>
#include <cstdint>

#include "runtime/memory/tests/model.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  coppice::test::Choices choices({data, data + size});
  const bool mix_checks = choices.OneIn(2);
  const bool hop_threads = choices.OneIn(2);
  coppice::test::RunModel(choices, {.mix_checks = mix_checks, .hop_threads = hop_threads});
  return 0;
}

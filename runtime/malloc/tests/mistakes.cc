// Makes the mistake that its argument names. It knows nothing of Coppice.

#include <cstdlib>
#include <string_view>

namespace {

[[gnu::noinline]] char* MakeVictim(size_t size) {
  char* volatile block = static_cast<char*>(malloc(size));
  return block;
}

}  // namespace

int main(int argc, char** argv) {
  const std::string_view mistake = argc > 1 ? argv[1] : "";
  const size_t size = 13;
  char* volatile block = MakeVictim(size);
  if (mistake == "overflow-after-realloc") block = static_cast<char*>(realloc(block, size + 100));
  if (mistake == "overflow-after-realloc") block[size + 100] ^= 1;
  if (mistake == "overflow") block[size] ^= 1;
  if (mistake == "double-free") free(block);
  if (mistake != "leak") free(block);
}

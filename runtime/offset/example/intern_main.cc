// Usage: intern FILE STRING...
//
// Prints the number of each string in FILE, which is made if it does not exist.

#include <cstdint>
#include <iostream>

#include "runtime/offset/example/string_interner.h"

namespace {

constexpr uint64_t kCapacity = 16 << 20;

int Fail(const absl::Status& status) {
  std::cerr << "intern: " << status.message() << "\n";
  return 1;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc < 3) return Fail(absl::InvalidArgumentError("usage: intern FILE STRING..."));
  absl::StatusOr<coppice::StringInterner> strings =
      coppice::StringInterner::Open(argv[1], kCapacity);
  if (!strings.ok()) return Fail(strings.status());
  for (int i = 2; i < argc; ++i) {
    const absl::StatusOr<uint64_t> id = strings->Intern(argv[i]);
    if (!id.ok()) return Fail(id.status());
    std::cout << *id << "\t" << argv[i] << "\n";
  }
}

// Needs libstdc++: streams, exceptions through several frames, threads and thread_local objects.

#include <cmath>
#include <iostream>
#include <stdexcept>
#include <string>
#include <thread>

namespace {

struct Witness {
  ~Witness() { std::cout << name << " ends\n"; }
  std::string name = "main";
};

thread_local Witness witness;

template <int kDepth>
[[gnu::noinline]] void Descend() {
  const std::string message = "caught in " + witness.name;
  if constexpr (kDepth == 0) {
    throw std::runtime_error(message);
  } else {
    Descend<kDepth - 1>();
  }
}

void Catch() {
  try {
    Descend<3>();
  } catch (const std::exception& error) {
    std::cout << error.what() << '\n';
  }
}

}  // namespace

int main(int argc, char** /*argv*/) {
  std::thread([] {
    witness.name = "worker";
    Catch();
  }).join();
  Catch();
  std::cout << std::exp(argc) << '\n';
}

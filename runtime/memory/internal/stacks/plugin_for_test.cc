// A library that calls back from a frame of FRAME_BYTES, for walk_test.cc.

#include <array>

[[gnu::noinline]] static void Inner(void (*callback)()) {
  std::array<char, FRAME_BYTES> memory;
  callback();
  asm volatile("" : : "r"(&memory) : "memory");
}

extern "C" void Enter(void (*callback)()) {
  Inner(callback);
  asm volatile("");  // Keeps the call from being a jump.
}

// All the C library that the freestanding sample has: start-up, constructors and one system call.

#include "sample.h"

typedef void (*Constructor)(void);
extern const Constructor __init_array_start[];
extern const Constructor __init_array_end[];

int main(void);

static long SystemCall(long number, long first, long second, long third) {
  long result;
  __asm__ volatile("syscall"
                   : "=a"(result)
                   : "a"(number), "D"(first), "S"(second), "d"(third)
                   : "rcx", "r11", "memory");
  return result;
}

void Print(const char* text) {
  long size = 0;
  while (text[size] != '\0') ++size;
  SystemCall(1, 1, (long)text, size);
}

__attribute__((force_align_arg_pointer)) void _start(void) {
  for (const Constructor* each = __init_array_start; each != __init_array_end; ++each) (*each)();
  SystemCall(60, main(), 0, 0);
}

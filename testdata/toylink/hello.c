// Needs a C library: printf, malloc, thread-local data, and a destructor.

#include <stdio.h>
#include <stdlib.h>

static _Thread_local int answer = 40;

__attribute__((destructor)) static void SayGoodbye(void) { puts("goodbye"); }

int main(int argc, char** argv) {
  (void)argv;
  char* text = malloc(64);
  answer += 2 * argc;
  snprintf(text, 64, "hello %d %.2f", answer, argc / 4.0);
  puts(text);
  free(text);
  return 0;
}

#include "sample.h"

static const char* greeting = "The constructor did not run, ";

__attribute__((constructor)) static void ChooseGreeting(void) { greeting = "Hello from "; }

__attribute__((weak)) const char* LinkerName(void) { return "the wrong definition"; }

int main(void) {
  Print(greeting);
  Print(LinkerName());
  Print("!\n");
  return 0;
}

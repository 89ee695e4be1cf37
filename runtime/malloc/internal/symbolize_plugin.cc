#include "runtime/malloc/internal/symbolize_plugin.h"

#include "absl/debugging/symbolize.h"

bool coppice_symbolize(const void* address, char* name, int capacity) {
  return absl::Symbolize(address, name, capacity);
}

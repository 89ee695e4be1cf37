// The one function of libcoppice_symbolize.so.

#ifndef COPPICE_RUNTIME_MALLOC_INTERNAL_SYMBOLIZE_PLUGIN_H_
#define COPPICE_RUNTIME_MALLOC_INTERNAL_SYMBOLIZE_PLUGIN_H_

// As absl::Symbolize.
extern "C" bool coppice_symbolize(const void* address, char* name, int capacity);

#endif  // COPPICE_RUNTIME_MALLOC_INTERNAL_SYMBOLIZE_PLUGIN_H_

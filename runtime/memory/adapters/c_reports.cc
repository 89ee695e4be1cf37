// Reports, for C. They have a file of their own so that a program that asks for none links none.

#include <cerrno>
#include <cstdio>
#include <new>
#include <string>

#include "runtime/memory/adapters/c_api.h"
#include "runtime/memory/adapters/internal/c_support.h"
#include "runtime/memory/report/heap_profile.h"
#include "runtime/memory/report/summary_report.h"
#include "runtime/memory/report/text_report.h"

namespace {

using coppice::internal::NotNull;

template <typename Make>
int Write(FILE* stream, Make make) {
  try {
    const std::string report = make();
    return std::fwrite(report.data(), 1, report.size(), stream) == report.size() ? 0 : EOF;
  } catch (const std::bad_alloc&) {
    errno = ENOMEM;
    return EOF;
  }
}

}  // namespace

void coppice_start_heap_profile(size_t mean_bytes_between_samples) {
  if (mean_bytes_between_samples == 0) return coppice::StartHeapProfile();
  coppice::StartHeapProfile(mean_bytes_between_samples);
}

void coppice_stop_heap_profile() { coppice::StopHeapProfile(); }

int coppice_heap_profile(FILE* stream) {
  return Write(NotNull(stream, "stream"), coppice::HeapProfile);
}

int coppice_summary(const coppice_arena* arena, FILE* stream) {
  return Write(NotNull(stream, "stream"), [=] { return coppice::SummaryReport(arena); });
}

int coppice_report(const coppice_arena* arena, int level, FILE* stream) {
  return Write(NotNull(stream, "stream"), [=] { return coppice::TextReport(arena, level); });
}

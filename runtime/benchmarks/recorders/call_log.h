// The log of a preloaded recorder. Each process appends pairs of 64-bit words to
// $COPPICE_BENCH_LOGS/PID: an address, and what happened to it. driver/trace.py reads them.

#ifndef COPPICE_RUNTIME_BENCHMARKS_RECORDERS_CALL_LOG_H_
#define COPPICE_RUNTIME_BENCHMARKS_RECORDERS_CALL_LOG_H_

#include <cstdint>
#include <mutex>

namespace coppice::bench {

extern std::mutex log_mutex;

// Needs `log_mutex`, and calls no malloc. Returns the address, and logs nothing for a null one.
void* Log(void* address, uint64_t what);

}  // namespace coppice::bench

#endif  // COPPICE_RUNTIME_BENCHMARKS_RECORDERS_CALL_LOG_H_

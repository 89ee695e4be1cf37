# bench [SUITE] [ARGUMENT...] -- compare with the peers, and print Markdown tables

SUITES=(memory offset link cuda)

bench_memory() { python3 -B -m runtime.benchmarks.run "$@"; }
bench_link() { python3 -B -m tools.toylink.benchmark.x86_64 "$@"; }
bench_cuda() { python3 -B -m tools.toylink.benchmark.cuda "$@"; }
bench_offset() { bazel run //runtime/offset/benchmark:offset_benchmark -- "$@"; }

main() {
  need build bench
  local suite
  for suite in "${SUITES[@]}"; do
    if [[ ${1:-} == "$suite" ]]; then
      "bench_$suite" "${@:2}"
      return
    fi
  done
  if (($# > 0)); then
    bench_memory "$@"
  else
    for suite in "${SUITES[@]}"; do "bench_$suite"; done
  fi
}

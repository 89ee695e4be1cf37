# soak MINUTES -- fuzz the runtime and stress it with many threads, under the sanitizers

TESTS=runtime/memory/tests

# Builds a program with the given Bazel options, and keeps a copy: the next build moves bazel-bin.
build_as() {
  local name=$1 target=$2
  bazel build --show_result=0 "${@:3}" --nobuild_tests_only "//$TESTS:$target"
  install "bazel-bin/$TESTS/$target" "$KEPT/$name"
}

# Runs a part with its output in a log, and shows the last line, or the end of a failure.
run_part() {
  local name=$1 log=$KEPT/$1.log
  say "$name"
  if ! "$KEPT/$name" "${@:2}" >"$log" 2>&1; then
    tail -n 60 "$log" >&2
    die "$name failed; the program, its log and any crashing input are in $KEPT"
  fi
  tail -n 1 "$log"
}

main() {
  [[ $# == 1 && $1 =~ ^[1-9][0-9]{0,5}$ ]] || usage
  need build soak
  KEPT=$CACHE/soak
  mkdir -p "$KEPT/corpus"
  build_as stress-tsan soak --config=tsan
  build_as stress-asan soak --config=asan
  build_as stress soak
  build_as fuzzer-asan model_fuzzer_asan
  build_as fuzzer-ubsan model_fuzzer

  local name seconds=$(($1 * 60 / 5))
  export TSAN_OPTIONS=halt_on_error=1
  for name in stress-tsan stress stress-asan; do run_part "$name" "$seconds"; done
  for name in fuzzer-ubsan fuzzer-asan; do
    run_part "$name" "-max_total_time=$seconds" -max_len=8192 -len_control=0 -rss_limit_mb=4096 \
      "-artifact_prefix=$KEPT/" "$KEPT/corpus"
  done
  say "nothing found in $1 minutes"
}

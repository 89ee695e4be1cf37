# fuzz MINUTES -- fuzz toylink's whole link with libFuzzer, under the sanitizers

main() {
  [[ $# == 1 && $1 =~ ^[1-9][0-9]{0,5}$ ]] || usage
  need build soak
  local kept=$CACHE/fuzz
  mkdir -p "$kept/corpus"
  bazel build --show_result=0 //tools/toylink:link_fuzzer //tools/toylink:fuzz_seeds
  find bazel-bin/testdata -name '*.link' -exec install -m 644 -t "$kept/corpus" {} +
  bazel-bin/tools/toylink/link_fuzzer "-max_total_time=$(($1 * 60))" -timeout=30 \
    "-artifact_prefix=$kept/" "$kept/corpus" </dev/null ||
    die "the input that failed is in $kept"
  say "nothing found in $1 minutes"
}

# test [BAZEL ARGUMENT...] -- run every test, or the named targets (//...)

main() {
  need build test
  local argument targets=(//...)
  for argument in "$@"; do
    [[ $argument != //* ]] || targets=()
  done
  # Asked for by itself, a library is compiled twice: with and without -fPIC.
  bazel test --keep_going --build_tests_only "$@" "${targets[@]}"
}

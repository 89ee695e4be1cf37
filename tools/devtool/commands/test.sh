# test [BAZEL ARGUMENT...] -- run every test, or the named targets (//...)

main() {
  need build test
  local argument targets=(//...)
  for argument in "$@"; do
    [[ $argument != //* ]] || targets=()
  done
  bazel test --keep_going "$@" "${targets[@]}"
}

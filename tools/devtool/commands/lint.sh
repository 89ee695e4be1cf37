# lint [PATH...] -- run the linters on all code, or on the named files and folders

main() {
  # clang-tidy reads the tests and benchmarks too, so it needs their headers.
  need build test bench lint
  need_npm_linters
  run_module lint --relative-to "$CALLER_FOLDER" -- "$@"
}

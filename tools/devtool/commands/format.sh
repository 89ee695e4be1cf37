# format [PATH...] -- lay out all code, or the named files and folders

main() {
  need build lint
  need_npm_linters
  run_module lint --fix --relative-to "$CALLER_FOLDER" -- "$@"
}

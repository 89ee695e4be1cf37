# compile-commands -- write compile_commands.json, for editors

main() {
  (($# == 0)) || usage
  need build test
  run_module compile_commands
}

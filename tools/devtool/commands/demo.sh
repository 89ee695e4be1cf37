# demo -- build toylink, link a sample with it, run that, and show the arenas

main() {
  (($# == 0)) || usage
  need build
  make_scratch
  bazel build //tools/toylink //testdata/toylink:freestanding
  local bin
  bin=$(bazel info bazel-bin)
  cd "$SCRATCH" || exit
  cp "$bin"/testdata/toylink/{start,main,name}.o .

  local arguments=(start.o main.o name.o -o hello --memory-stats --stat=phase-wise)
  printf '\n$ toylink %s\n' "${arguments[*]}"
  "$bin/tools/toylink/toylink" "${arguments[@]}" 2>&1
  printf '\n$ ./hello\n'
  ./hello
}

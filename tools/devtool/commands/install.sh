# install PREFIX -- install toylink and the libraries, optimized, for pkg-config and CMake

# Prints the nearest folder that exists, at or above the given one.
existing_folder() {
  if [[ -e $1 ]]; then echo "$1"; else existing_folder "$(dirname "$1")"; fi
}

main() {
  [[ $# == 1 && -n $1 && $1 != -* ]] || usage
  local prefix existing tree file mode run=()
  prefix=$(from_caller "$1")
  existing=$(existing_folder "$prefix")
  [[ -d $existing ]] || die "cannot install in $prefix: $existing is not a folder"
  need build
  bazel build --compilation_mode=opt //tools/package:tree
  tree=$(bazel info --compilation_mode=opt bazel-bin)/tools/package/tree

  if [[ ! -w $existing ]]; then
    say "$existing is not writable, so the files are copied as root"
    run=(as_root)
  fi
  while IFS= read -rd '' file; do
    if [[ $file == bin/* ]]; then mode=755; else mode=644; fi
    "${run[@]}" install -D --no-target-directory --mode=$mode "$tree/$file" "$prefix/$file"
  done < <(find -L "$tree" -type f -printf '%P\0')
  say "installed in $prefix. To build against it:"
  printf '  export PKG_CONFIG_PATH=%q\n' "$prefix/lib/pkgconfig" >&2
}

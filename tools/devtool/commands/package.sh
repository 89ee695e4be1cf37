# package FILE.tar.gz -- archive the sources, for other Bazel workspaces

# Lists the sources: what git tracks or would, or in an unpacked archive, all but Bazel's links.
list_sources() {
  if [[ -e .git ]]; then
    git ls-files -z --cached --others --exclude-standard
  else
    find . -type f -printf '%P\0'
  fi
}

main() {
  [[ $# == 1 && $1 =~ \.(tar\.gz|tgz)$ ]] || usage
  need_packages git
  make_scratch
  local archive file
  archive=$(from_caller "$1")
  list_sources | LC_ALL=C sort -zu | while IFS= read -rd '' file; do
    [[ ! -e $file || $file -ef $archive ]] || printf '%s\0' "$file"
  done >"$SCRATCH/files"
  # The same sources give the same bytes, and so the same sha256.
  tar --create --null --no-recursion --files-from="$SCRATCH/files" --transform='s,^,coppice/,S' \
    --format=gnu --mtime=2000-01-01T00:00Z --owner=0 --group=0 --numeric-owner --mode=go=rX,u+rw |
    gzip --no-name >"$SCRATCH/archive"
  mkdir -p "$(dirname "$archive")"
  mv --no-target-directory "$SCRATCH/archive" "$archive"
  sha256sum "$archive"
}

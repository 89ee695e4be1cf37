# bazel7 -- test the modules build on Bazel 7, in a Debian testing root (1.4 GB, as root)

SUITE=forky

# Builds the root from the mirror, and with the options, that apt uses on this machine.
make_root() {
  local root=$1 mirror
  # shellcheck disable=SC2016 # The parentheses are apt's.
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | sed -n 1p)
  apt-config dump | grep -E '^Acquire::(https?::|Check-|Retries)' >"$SCRATCH/apt.conf" || true
  say "building a Debian $SUITE root in $root"
  mkdir -p "$CACHE"
  as_root rm -rf --one-file-system "$root.partial"
  as_root mmdebstrap --variant=apt --aptopt="$SCRATCH/apt.conf" \
    --include=bazel-bootstrap,git,pkg-config,libabsl-dev,libgtest-dev,libgmock-dev \
    "$SUITE" "$root.partial" "${mirror:-http://deb.debian.org/debian}"
  as_root mv "$root.partial" "$root"
}

main() {
  (($# == 0)) || usage
  need bazel7
  make_scratch
  local root=$CACHE/$SUITE
  [[ -d $root ]] || make_root "$root"
}

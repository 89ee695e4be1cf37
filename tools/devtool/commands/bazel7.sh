# bazel7 -- test as a module on Bazel 7, in a Debian testing root (1.4 GB)

SUITE=forky

# Builds the root from the mirror, and with the options, that apt uses on this machine.
make_root() {
  local root=$1 mirror
  # shellcheck disable=SC2016 # The parentheses are apt's.
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | sed -n 1p)
  [[ -n $mirror ]] || die "apt knows no Debian mirror here; run apt-get update first"
  apt-config dump | grep -E '^Acquire::(https?::|Check-|Retries)' >"$SCRATCH/apt.conf" || true
  say "building a Debian $SUITE root in $root"
  mkdir -p "$CACHE"
  as_root rm -rf --one-file-system "$root.partial"
  as_root mmdebstrap --variant=apt --aptopt="$SCRATCH/apt.conf" \
    --include=bazel-bootstrap,git,pkg-config,libabsl-dev,libgtest-dev,libgmock-dev \
    "$SUITE" "$root.partial" "$mirror"
  as_root mv "$root.partial" "$root"
}

enter_root() {
  local root=$1 archive=$2
  mount --bind "$root" "$root"
  mount -t proc proc "$root/proc"
  mount --rbind /dev "$root/dev"
  mount -t tmpfs tmpfs "$root/tmp"
  cp "$archive" tools/devtool/in_bazel7_root.sh "$root/tmp"
  chroot "$root" env -i HOME=/tmp USER=root PATH=/usr/bin LANG=C.UTF-8 bash /tmp/in_bazel7_root.sh
}

main() {
  (($# == 0)) || usage
  need bazel7
  make_scratch
  local root=$CACHE/$SUITE
  [[ -d $root ]] || make_root "$root"
  tools/dev package "$SCRATCH/coppice.tar.gz"
  # The mounts and the processes are private, and end with the command.
  as_root unshare --mount --pid --fork bash -euc "$(declare -f enter_root); enter_root \"\$@\"" \
    bash "$root" "$SCRATCH/coppice.tar.gz"
}

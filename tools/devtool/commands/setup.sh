# setup [GROUP...] -- install the packages of build and test, or of the named groups

main() {
  (($# > 0)) || set -- build test
  local group groups
  groups=$(groups_of_packages)
  for group in "$@"; do
    grep -qxF -- "$group" <<<"$groups" || die "there is no group '$group'; there are: ${groups//$'\n'/ }"
  done
  need "$@"
}

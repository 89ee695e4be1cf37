# Helpers for the commands, which run in the top folder of the checkout.

CALLER_FOLDER=$PWD
# shellcheck disable=SC2034 # The commands use it.
CACHE=${XDG_CACHE_HOME:-${HOME:-/tmp}/.cache}/coppice

say() { echo "tools/dev: $*" >&2; }

die() {
  say "$@"
  exit 1
}

# Prints a path from the command line as an absolute one.
from_caller() { (cd "$CALLER_FOLDER" && realpath --canonicalize-missing --no-symlinks -- "$1"); }

as_root() {
  if ((EUID == 0)); then
    "$@"
  elif command -v sudo >/dev/null; then
    sudo "$@"
  else
    die "there is no sudo here; as root, run: $*"
  fi
}

# Sets SCRATCH to a new folder that is removed on exit.
make_scratch() {
  SCRATCH=$(mktemp -d)
  trap 'rm -rf "$SCRATCH"' EXIT
}

# Runs one of the Python modules beside this file.
run_module() { PYTHONDONTWRITEBYTECODE=1 python3 -m "tools.devtool.$1" "${@:2}"; }

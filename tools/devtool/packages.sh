# Installs what a command needs: the groups of packages.txt, and the linters of package.json.

groups_of_packages() { sed -n 's/^\([a-z0-9]*\):.*/\1/p' "$PARTS/packages.txt" | sort -u; }

packages_of() {
  local group
  for group in "$@"; do sed -n "s/^$group: *//p" "$PARTS/packages.txt"; done | xargs -n 1 | sort -u
}

# Installs those of the named packages that are missing. Without apt, it only lists them.
need_packages() {
  if ! command -v apt-get >/dev/null || ! command -v dpkg-query >/dev/null; then
    say "this system has no apt. Install its equivalents of these Debian packages: $*"
    return
  fi
  local installed package missing=()
  # shellcheck disable=SC2016 # The braces are dpkg-query's.
  installed=$(dpkg-query --show --showformat '${Package} ${db:Status-Status}\n' "$@" 2>/dev/null) || true
  for package in "$@"; do
    grep -qxF "$package installed" <<<"$installed" || missing+=("$package")
  done
  ((${#missing[@]} > 0)) || return 0

  say "installing the missing Debian packages: ${missing[*]}"
  as_root apt-get update -qq >&2 || say "apt-get update failed; trying the lists at hand"
  as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get install -qq --yes --no-install-recommends -o Dpkg::Use-Pty=0 "${missing[@]}" >/dev/null ||
    die "could not install: ${missing[*]}"
}

# need GROUP...
need() {
  local packages
  mapfile -t packages < <(packages_of "$@")
  need_packages "${packages[@]}"
}

# Puts the linters that come from npm on PATH. They live in the user's cache, one set per version.
need_npm_linters() {
  local folder
  folder=$CACHE/npm-$(cksum <"$PARTS/package.json" | cut -d ' ' -f 1)
  if [[ ! -e $folder/installed ]]; then
    command -v npm >/dev/null || need_packages npm
    say "installing the npm packages of tools/devtool/package.json in $folder"
    mkdir -p "$folder"
    cp "$PARTS/package.json" "$folder"
    npm install --prefix "$folder" --ignore-scripts --no-audit --no-fund --loglevel=error >&2
    touch "$folder/installed"
  fi
  PATH=$folder/node_modules/.bin:$PATH
}

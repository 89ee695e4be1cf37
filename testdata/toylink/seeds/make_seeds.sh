#!/usr/bin/env bash
# make_seeds.sh FOLDER: writes the fuzzer's first inputs, as tools/toylink/testing/packed_link.h
# describes them. Each must link.
set -euo pipefail
sources=$(realpath "$(dirname "$0")")
results=$(realpath "$1")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
cp "$sources"/{inline.cc,relocations.s,member.s} .

# pack NAME FLAG_BYTES FILE...
pack() {
  {
    printf '%b' "$2"
    cat "$3"
    for file in "${@:4}"; do printf '<next file>' && cat "$file"; done
  } >"$results/$1.link"
}

compile() { g++ -c -fdebug-prefix-map="$scratch"=. inline.cc "$@"; }

as relocations.s -o relocations.o
as member.s -o 1.o
cp 1.o a_member_with_a_long_name.o
ar rcsD indexed.a a_member_with_a_long_name.o
ar rcSD bare.a 1.o
ar rcsDT thin.a 1.o
echo 'OUTPUT_FORMAT(elf64-x86-64) SEARCH_DIR(.) /* c */ ENTRY(_start) PROVIDE(a = b + 1);
GROUP("1.o", AS_NEEDED(-l:1.o))' >script
compile -g -o debug.o
compile -g -fPIC -fcf-protection -o pic.o
compile -g3 -undef -gz -o zlib.o
compile -g -Wa,--compress-debug-sections=zstd -o zstd.o
compile -gdwarf-4 -gz=zlib-gnu -o zlib-gnu.o

pack relocations '\x00\x00\x00' relocations.o 1.o
pack archive '\x46\x00\x00' relocations.o indexed.a
pack script '\x00\x04\x00' script bare.a relocations.o
pack thin '\x18\x00\x00' thin.a 1.o relocations.o
pack pie '\x01\xe0\x00' pic.o
pack groups '\xc3\x00\x00' debug.o debug.o
pack compressed '\x25\x00\x00' zlib.o zlib-gnu.o zstd.o zlib.o

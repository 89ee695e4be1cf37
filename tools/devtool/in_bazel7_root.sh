# What `tools/dev bazel7` runs inside the Debian testing root, where /tmp holds coppice.tar.gz.
set -euo pipefail

# Points each module that Bazel itself depends on at Debian's copy, or at an empty one.
write_offline_bazelrc() {
  local name
  mkdir -p /tmp/empty/registry
  echo "common --noenable_workspace --lockfile_mode=off --registry=file:///tmp/empty/registry"
  for name in cc java proto python license; do
    echo "common --override_module=rules_$name=/usr/share/bazel/rules/$name"
  done
  for name in bazel_features bazel_skylib platforms; do
    echo "common --override_module=$name=/usr/share/bazel/tools/${name#bazel_}"
  done
  for name in buildozer protobuf zlib apple_support; do
    mkdir -p "/tmp/empty/$name"
    echo "module(name = \"$name\")" >"/tmp/empty/$name/MODULE.bazel"
    echo "common --override_module=$name=/tmp/empty/$name"
  done
}

write_offline_bazelrc >"$HOME/.bazelrc"
cd /tmp
tar xzf coppice.tar.gz
cd coppice
echo "Bazel $(cat /usr/share/bazel/build-label.txt), g++ $(g++ -dumpfullversion)," \
  "abseil $(pkg-config --modversion absl_base)"

COPPICE_MODULES=1 COPPICE_ARCHIVE=/tmp/coppice.tar.gz \
  python3 -B tools/build/run_unittest.py tools/package/consumer_test.py

# Coppice as the root module, with tests that need no more than abseil and googletest.
trap 'bazel shutdown' EXIT
bazel test --keep_going --noshow_progress //runtime/memory/adapters:{adapters,c_api}_test

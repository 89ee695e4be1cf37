"""toylink's folders are layers. Each is one library, which only the layers after it can see."""

load("//tools/build:cc.bzl", "coppice_library")

# Folders in the same list cannot see each other.
_LAYERS = [
    ["base"],  # Errors, files, threads and tables: nothing here knows ELF.
    ["model"],  # The records that the phases hand on.
    ["init"],
    ["read"],
    ["merge"],
    ["layout"],
    ["relocate"],
    ["finalize"],
    ["write"],
    ["x86_64", "cuda"],  # The targets.
    ["containers"],  # What device code comes wrapped in.
    ["driver"],
]

def toylink_layer(name, **attributes):
    """The library of this folder's sources.

    Args:
      name: the folder's name.
      **attributes: as for cc_library.
    """
    position = [i for i, folders in enumerate(_LAYERS) if name in folders][0]
    later = [folder for folders in _LAYERS[position + 1:] for folder in folders]
    coppice_library(
        name = name,
        srcs = native.glob(["*.cc"], exclude = ["*_test.cc"]),
        hdrs = native.glob(["*.h"]),
        visibility = ["//tools/toylink:__pkg__"] +
                     ["//tools/toylink/%s:__subpackages__" % folder for folder in later + ["testing"]],
        **attributes
    )

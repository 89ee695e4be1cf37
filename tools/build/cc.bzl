"""The C++ rules with the project's language level. Warning flags live in .bazelrc."""

load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library", "cc_test")

_COPTS = ["-std=c++20"]

# For a test that takes longer to optimize than to run.
UNOPTIMIZED = [
    "-O0",
    "-U_FORTIFY_SOURCE",
]

# For the allocator's own code: its out-of-line paths are a few dozen instructions, in which a frame
# pointer shows.
HOT_COPTS = ["-fomit-frame-pointer"]

def coppice_library(name, copts = [], **attributes):
    cc_library(name = name, copts = _COPTS + copts, linkstatic = True, **attributes)

def coppice_binary(name, copts = [], **attributes):
    cc_binary(name = name, copts = _COPTS + copts, **attributes)

def coppice_test(name, copts = [], deps = [], size = "small", **attributes):
    """A googletest program. Tag it nosan, noasan or notsan if it cannot run under a sanitizer."""
    cc_test(
        name = name,
        copts = _COPTS + copts,
        deps = deps + [Label("//third_party/googletest")],
        linkstatic = True,
        size = size,
        **attributes
    )

workspace(name = "coppice")

# Debian's Bazel downloads these three unless they are defined first.
local_repository(
    name = "rules_cc",
    path = "third_party/offline/rules_cc",
)

local_repository(
    name = "rules_java",
    path = "/usr/share/bazel/rules/java",
)

local_repository(
    name = "remote_coverage_tools",
    path = "third_party/offline/coverage_tools",
)

load("//third_party:deps.bzl", "coppice_deps")

coppice_deps()

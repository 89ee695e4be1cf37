workspace(name = "coppice")

load("//third_party:deps.bzl", "coppice_deps")

coppice_deps()

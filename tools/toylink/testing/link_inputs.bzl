"""Lists what a library is linked from, so that a test can link it again."""

load("@rules_cc//cc:defs.bzl", "CcInfo")

def _link_inputs(ctx):
    archives = []
    flags = [flag for flag in ctx.fragments.cpp.linkopts if flag.startswith("-fsanitize")]
    for linker_input in ctx.attr.library[CcInfo].linking_context.linker_inputs.to_list():
        archives += [each.static_library or each.pic_static_library for each in linker_input.libraries]
        flags += linker_input.user_link_flags
    listing = ctx.actions.declare_file(ctx.label.name + ".txt")
    ctx.actions.write(listing, "\n".join([archive.short_path for archive in archives] + flags))
    return DefaultInfo(files = depset([listing]), runfiles = ctx.runfiles([listing] + archives))

link_inputs = rule(
    implementation = _link_inputs,
    doc = "Writes NAME.txt: the archives of `library` and its dependencies, then their link flags.",
    attrs = {"library": attr.label(providers = [CcInfo], mandatory = True)},
    fragments = ["cpp"],
)

"""Lays out what `tools/dev install` copies: programs, static libraries, headers and metadata."""

load("@rules_cc//cc:defs.bzl", "CcInfo")

def _describe_library(ctx, targets, taken):
    """Sorts what `targets` link into our objects, abseil's modules and others' linker flags."""
    objects, abseil, flags = [], [], []
    inputs = depset(transitive = [target[CcInfo].linking_context.linker_inputs for target in targets])
    for linker_input in inputs.to_list():
        owner = linker_input.owner
        if owner in taken:
            continue
        taken[owner] = True
        if owner.workspace_name.endswith("com_google_absl"):
            abseil.append(owner.name)
            continue
        flags += linker_input.user_link_flags
        if owner.workspace_name == ctx.label.workspace_name:
            for library in linker_input.libraries:
                objects += library.pic_objects
    return objects, {"abseil": sorted(abseil), "flags": flags, "objects": [o.path for o in objects]}

def _install_tree(ctx):
    taken = {}
    objects = []
    libraries = {}
    for name, targets in [
        ("coppice", ctx.attr.core),
        ("coppice_malloc", ctx.attr.malloc),
        ("coppice_report", ctx.attr.report),
    ]:
        own_objects, libraries[name] = _describe_library(ctx, targets, taken)
        objects += own_objects

    files = {}
    headers = {}
    for target in ctx.attr.core + ctx.attr.malloc + ctx.attr.report + ctx.attr.headers_only:
        context = target[CcInfo].compilation_context
        for header in context.direct_public_headers:
            files["include/" + header.short_path] = header
        for header in context.headers.to_list():
            if header.owner.workspace_name == ctx.label.workspace_name:
                headers[header.short_path] = header
    for target, folder in ctx.attr.files.items():
        for file in target.files.to_list():
            files[folder + "/" + file.basename] = file

    manifest = ctx.actions.declare_file(ctx.label.name + ".json")
    ctx.actions.write(manifest, json.encode({
        "files": {destination: file.path for destination, file in files.items()},
        "headers": {name: file.path for name, file in headers.items()},
        "libraries": libraries,
    }))
    tree = ctx.actions.declare_directory(ctx.label.name)
    ctx.actions.run(
        executable = "python3",
        arguments = [ctx.file._assemble.path, manifest.path, tree.path],
        inputs = [ctx.file._assemble, manifest] + objects + files.values() + headers.values(),
        outputs = [tree],
        mnemonic = "InstallTree",
        use_default_shell_env = True,
    )
    return DefaultInfo(files = depset([tree]), runfiles = ctx.runfiles([tree]))

install_tree = rule(
    implementation = _install_tree,
    attrs = {
        "core": attr.label_list(providers = [CcInfo], doc = "What libcoppice.a holds."),
        "files": attr.label_keyed_string_dict(
            allow_files = True,
            doc = "Maps each other file to its folder. One named *.in is a template.",
        ),
        "headers_only": attr.label_list(providers = [CcInfo]),
        "malloc": attr.label_list(providers = [CcInfo], doc = "What libcoppice_malloc.a adds."),
        "report": attr.label_list(providers = [CcInfo], doc = "What libcoppice_report.a adds."),
        "_assemble": attr.label(allow_single_file = True, default = ":assemble.py"),
    },
)

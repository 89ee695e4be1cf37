"""Extracts the code blocks of Markdown files, as a folder of sources for a C++ rule."""

def _snippet_sources(ctx):
    # The C++ rules take a folder whose name ends as a source file's does.
    folder = ctx.actions.declare_directory(ctx.label.name + "." + ctx.attr.language)
    ctx.actions.run(
        executable = "python3",
        arguments = [ctx.file._extract.path, ctx.attr.language, folder.path] +
                    [page.path for page in ctx.files.pages],
        inputs = [ctx.file._extract] + ctx.files.pages,
        outputs = [folder],
        mnemonic = "ExtractSnippets",
        use_default_shell_env = True,
    )
    return DefaultInfo(files = depset([folder]))

snippet_sources = rule(
    implementation = _snippet_sources,
    attrs = {
        "language": attr.string(values = ["c", "cc"]),
        "pages": attr.label_list(allow_files = [".md"]),
        "_extract": attr.label(allow_single_file = True, default = ":extract.py"),
    },
)

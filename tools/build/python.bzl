"""A test written with Python's unittest, run by the system's python3."""

_LAUNCHER = """#!/bin/sh
exec python3 -B {runner} {test} "$@"
"""

def _python_test(ctx):
    launcher = ctx.actions.declare_file(ctx.label.name)
    script = _LAUNCHER.format(runner = ctx.file._runner.short_path, test = ctx.file.src.short_path)
    ctx.actions.write(launcher, script, is_executable = True)
    runfiles = ctx.runfiles([ctx.file._runner, ctx.file.src] + ctx.files.data)
    for target in ctx.attr.data:
        runfiles = runfiles.merge(target[DefaultInfo].default_runfiles)
    return DefaultInfo(executable = launcher, runfiles = runfiles)

python_test = rule(
    implementation = _python_test,
    doc = "Runs `src` from the top of its runfiles, and reports each case to Bazel.",
    attrs = {
        "data": attr.label_list(allow_files = True, doc = "Modules and files that it uses."),
        "src": attr.label(allow_single_file = [".py"], mandatory = True),
        "_runner": attr.label(allow_single_file = True, default = ":run_unittest.py"),
    },
    test = True,
)

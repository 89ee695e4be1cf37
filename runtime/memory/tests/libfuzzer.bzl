"""Builds a libFuzzer program with the system's clang++, whatever the C++ toolchain is.

libFuzzer steers by coverage, so the sources of the dependencies are compiled again, instrumented.
"""

load("@rules_cc//cc:defs.bzl", "CcInfo", "cc_common")

_SourcesInfo = provider("The C++ sources of a library and its dependencies.", fields = ["files"])

def _collect_sources(_target, ctx):
    own = getattr(ctx.rule.files, "srcs", [])
    below = [dep[_SourcesInfo].files for dep in getattr(ctx.rule.attr, "deps", [])]
    return [_SourcesInfo(files = depset(own, transitive = below))]

_sources = aspect(implementation = _collect_sources, attr_aspects = ["deps"])

def _clang(ctx, inputs, output, arguments):
    ctx.actions.run_shell(
        inputs = inputs,
        outputs = [output],
        command = 'clang++ "$@"',
        arguments = ["-fsanitize=fuzzer," + ctx.attr.sanitizers, "-o", output.path] + arguments,
        progress_message = "Building %s with clang++" % output.short_path,
        use_default_shell_env = True,
    )

def _libfuzzer_binary(ctx):
    info = cc_common.merge_cc_infos(cc_infos = [dep[CcInfo] for dep in ctx.attr.deps])
    context = info.compilation_context
    sources = depset(ctx.files.srcs, transitive = [dep[_SourcesInfo].files for dep in ctx.attr.deps])
    flags = ["-std=c++20", "-O1", "-gline-tables-only", "-fno-sanitize-recover=all"]
    flags.append("-fno-sanitize-coverage=trace-cmp")  # Slow, and there are no magic numbers to find.
    flags += ["-I" + path for path in context.quote_includes.to_list()]
    flags += ["-isystem" + path for path in context.system_includes.to_list()]
    objects = []
    for source in sources.to_list():
        if source.extension == "cc":
            objects.append(ctx.actions.declare_file("%s.objects/%s.o" % (ctx.label.name, source.path)))
            inputs = depset([source], transitive = [context.headers])
            _clang(ctx, inputs, objects[-1], flags + ["-c", source.path])
    libraries = [flag for each in info.linking_context.linker_inputs.to_list() for flag in each.user_link_flags]
    program = ctx.actions.declare_file(ctx.label.name)
    _clang(ctx, objects, program, [file.path for file in objects] + libraries)
    return DefaultInfo(executable = program)

libfuzzer_binary = rule(
    implementation = _libfuzzer_binary,
    attrs = {
        "deps": attr.label_list(aspects = [_sources], providers = [CcInfo]),
        "sanitizers": attr.string(mandatory = True),
        "srcs": attr.label_list(allow_files = [".cc"]),
    },
    executable = True,
)

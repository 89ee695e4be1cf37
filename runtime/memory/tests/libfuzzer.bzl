"""Builds a libFuzzer program with the system's clang++, whatever the C++ toolchain is.

libFuzzer steers by coverage, so the sources of the dependencies are compiled again, instrumented.
"""

load("@rules_cc//cc:defs.bzl", "CcInfo", "cc_common")

_STANDARD = "-std=c++20"

_SourcesInfo = provider(
    "The C++ sources of a library and its dependencies, each paired with its -std flag.",
    fields = ["files"],
)

def _collect_sources(_target, ctx):
    flags = [_STANDARD] + getattr(ctx.rule.attr, "copts", [])
    standard = [flag for flag in flags if flag.startswith("-std=")][-1]
    own = [(source, standard) for source in getattr(ctx.rule.files, "srcs", [])]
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
    own = [(source, _STANDARD) for source in ctx.files.srcs]
    sources = depset(own, transitive = [dep[_SourcesInfo].files for dep in ctx.attr.deps])
    flags = ["-O1", "-gline-tables-only", "-fno-sanitize-recover=all"]
    flags.append("-fno-sanitize-coverage=trace-cmp")  # Slow, and there are no magic numbers to find.
    flags += ["-I" + path for path in context.quote_includes.to_list()]
    flags += ["-isystem" + path for path in context.system_includes.to_list()]
    objects = []
    for source, standard in sources.to_list():
        if source.extension == "cc":
            objects.append(ctx.actions.declare_file("%s.objects/%s.o" % (ctx.label.name, source.path)))
            inputs = depset([source], transitive = [context.headers])
            _clang(ctx, inputs, objects[-1], [standard] + flags + ["-c", source.path])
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

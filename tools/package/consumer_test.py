"""Builds docs/consumer outside the checkout, with the very lines that docs/install.md gives.

It runs Bazel, so it is no Bazel test: see `tools/dev consumers`. $COPPICE_ARCHIVE names the archive
of `tools/dev package`. With $COPPICE_MODULES set it uses MODULE.bazel in place of WORKSPACE.
"""

import os
import re
import runpy
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

ARCHIVE = Path(os.environ["COPPICE_ARCHIVE"])
GUIDE = Path("docs/install.md").read_text()
MODULES = "COPPICE_MODULES" in os.environ


def run(*command, cwd, env=None):
    result = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    if result.returncode != 0:
        raise AssertionError(f"{command} failed:\n{result.stdout}{result.stderr}")
    return result.stdout


def documented(word):
    """The one block of the guide that has this word in it."""
    blocks = re.findall(r"```\w+\n(.*?)```", GUIDE, re.DOTALL)
    (block,) = [block for block in blocks if word in block]
    return block


def public_targets():
    targets = re.findall(r"^\| `(//runtime\S*)`", GUIDE, re.MULTILINE)
    assert "//runtime/memory" in targets
    return ["@coppice" + target for target in targets]


def write_own_abseil(folder):
    """The system's abseil in abseil's own layout. It marks each program with a symbol."""
    folder.mkdir()
    (folder / "WORKSPACE").touch()
    (folder / "MODULE.bazel").write_text('module(name = "abseil-cpp")\n')
    for name, package in runpy.run_path("third_party/absl/targets.bzl")["ABSL_TARGETS"].items():
        libs = run("pkg-config", "--libs", f"absl_{name}", cwd=folder).split()
        libs.append("-Wl,--defsym=own_abseil=1")
        (folder / "absl" / package).mkdir(parents=True, exist_ok=True)
        with (folder / "absl" / package / "BUILD.bazel").open("a") as build:
            print(f'cc_library(name = "{name}", linkopts = {libs},',
                  'visibility = ["//visibility:public"])', file=build)


@unittest.skipIf(MODULES, "it needs no Bazel")
class CmakeFromSourceTest(unittest.TestCase):
    def test_fetch_content(self):
        folder = Path(self.enterContext(tempfile.TemporaryDirectory(suffix=" with space")))
        shutil.copy("docs/consumer/app.cc", folder)
        (folder / "CMakeLists.txt").write_text(
            "cmake_minimum_required(VERSION 3.16)\nproject(app CXX)\nadd_executable(app app.cc)\n"
            + documented("FetchContent_Declare").replace("ARCHIVE_URL", ARCHIVE.as_uri())
            + "target_link_libraries(app PRIVATE coppice::malloc coppice::report)\n")
        # A build type with no flags, since unoptimized code compiles sooner.
        run("cmake", "-B", "build", "-DCMAKE_BUILD_TYPE=None", cwd=folder)
        run("cmake", "--build", "build", f"-j{os.cpu_count()}", cwd=folder)
        self.assertIn("3 words, 2 oaks", run("build/app", cwd=folder))


class ConsumerTest(unittest.TestCase):
    """The cases share one workspace and one Bazel server, and swap the lines that fetch Coppice."""

    @classmethod
    def setUpClass(cls):
        cls.scratch = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        cls.workspace = cls.scratch / "consumer"
        shutil.copytree("docs/consumer", cls.workspace, ignore=shutil.ignore_patterns("bazel-*"))
        if MODULES:
            (cls.workspace / "WORKSPACE").unlink()
        cls.addClassCleanup(cls.bazel, "clean", "--expunge")

    @classmethod
    def bazel(cls, *arguments):
        # With no llvm-config to run, a build that looks for LLVM fails.
        return run("bazel", f"--output_base={cls.scratch}/output", *arguments, cwd=cls.workspace,
                   env={**os.environ, "LLVM_CONFIG": "no-llvm-here"})

    def depend(self, lines):
        if MODULES:
            rules = 'bazel_dep(name = "rules_cc", version = "0.0.11")\n'
            (self.workspace / "MODULE.bazel").write_text(rules + lines)
        else:
            (self.workspace / "WORKSPACE").write_text(lines)

    def from_archive(self):
        lines = documented("archive_override" if MODULES else "http_archive")
        return lines.replace("ARCHIVE_URL", ARCHIVE.as_uri())

    def assert_app_runs(self, *flags):
        output = self.bazel("run", *flags, "//:app")
        self.assertIn("3 words, 2 oaks\nMemory space statistics for 'program'", output)

    def libraries_used(self):
        labels = self.bazel("cquery", "deps(//:app)")
        return set(re.findall("com_google_absl|abseil-cpp|googletest|llvm-project", labels))

    def test_from_the_archive(self):
        self.depend(self.from_archive())
        self.assert_app_runs()

    def test_from_a_git_url(self):
        run("tar", "xzf", ARCHIVE, cwd=self.scratch)
        clone = self.scratch / "coppice"
        run("git", "init", cwd=clone)
        run("git", "add", "--force", ".", cwd=clone)
        run("git", "-c", "user.name=test", "-c", "user.email=test@example.com",
            "-c", "commit.gpgsign=false", "commit", "--message=Import", cwd=clone)
        commit = run("git", "rev-parse", "HEAD", cwd=clone).strip()
        lines = documented("git_override" if MODULES else "git_repository")
        self.depend(lines.replace("GIT_URL", clone.as_uri()).replace("GIT_COMMIT", commit))
        self.assert_app_runs()

    def test_the_guide_quotes_the_example(self):
        for word, file in [("--cxxopt", ".bazelrc"), ("cc_binary", "BUILD.bazel")]:
            self.assertIn(documented(word), (self.workspace / file).read_text())

    def test_needs_abseil_alone(self):
        self.depend(self.from_archive())
        self.assertEqual(self.libraries_used(), {"com_google_absl"})

    def test_gets_none_of_our_warning_flags(self):
        self.depend(self.from_archive())
        commands = self.bazel("aquery", "mnemonic(CppCompile, deps(//:app))")
        self.assertIn("runtime/memory/arena.cc", commands)
        self.assertNotRegex(commands, "-Werror|-Wextra")

    def test_with_its_own_abseil(self):
        abseil = self.scratch / "abseil"
        write_own_abseil(abseil)
        if MODULES:
            own = ('bazel_dep(name = "abseil-cpp")\n'
                   f'local_path_override(module_name = "abseil-cpp", path = "{abseil}")\n')
            self.depend(own + self.from_archive() + documented("override_repo"))
        else:
            own = f'local_repository(name = "com_google_absl", path = "{abseil}")\n'
            self.depend(own + self.from_archive())
        self.assert_app_runs()
        self.assertEqual(self.libraries_used(), {"abseil-cpp" if MODULES else "com_google_absl"})
        symbols = run("nm", self.bazel("info", "bazel-bin").strip() + "/app", cwd=self.scratch)
        self.assertIn("own_abseil", symbols)

    def assert_builds_as_llvm_projects_do(self, compiler):
        self.depend(self.from_archive())
        flags = [f"--repo_env=CC={compiler}", "--repo_env=LLVM_CONFIG=llvm-config",
                 "--cxxopt=-fno-exceptions", "--cxxopt=-fno-rtti"]
        self.bazel("build", *flags, *public_targets())
        self.assert_app_runs(*flags)
        self.assertIn(f"/{compiler} ", self.bazel("aquery", *flags, "//:app"))

    @unittest.skipIf(MODULES, "the Bazel 7 root has no LLVM")
    def test_without_exceptions_or_rtti_under_gcc(self):
        self.assert_builds_as_llvm_projects_do("gcc")

    @unittest.skipIf(MODULES, "the Bazel 7 root has no LLVM")
    def test_without_exceptions_or_rtti_under_clang(self):
        self.assert_builds_as_llvm_projects_do("clang")

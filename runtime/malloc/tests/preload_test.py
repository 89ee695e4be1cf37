"""Unmodified programs with libcoppice_malloc.so preloaded."""

import os
import signal
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

LIBRARY = Path("runtime/malloc/libcoppice_malloc.so").absolute()
TESTS = Path("runtime/malloc/tests")
INPUTS = Path("runtime/benchmarks/programs")
REPORT = "Memory space statistics for 'process'"


def run(*command, preload=True, stdin="", **variables):
    if preload:
        variables.update(LD_PRELOAD=LIBRARY.name, LD_LIBRARY_PATH=LIBRARY.parent)
    return subprocess.run(command, env={"PATH": os.environ["PATH"], **variables}, input=stdin,
                          capture_output=True, text=True)


class SameOutputTest(unittest.TestCase):
    def assert_same_output(self, *command, **options):
        expected = run(*command, preload=False, **options)
        self.assertEqual(expected.returncode, 0, expected.stderr)
        self.assertTrue(expected.stdout)
        for checks in ("none", "hardened"):
            actual = run(*command, COPPICE_CHECKS=checks, **options)
            self.assertEqual((actual.returncode, actual.stderr, actual.stdout),
                             (0, expected.stderr, expected.stdout), checks)

    def test_gcc(self):
        self.assert_same_output("g++", "-O2", "-S", "-o", "-", "-x", "c++", "-",
                                stdin="#include <map>\nvoid F(std::map<int, int>& m) { ++m[1]; }")

    def test_python_with_threads_and_fork(self):
        self.assert_same_output(sys.executable, INPUTS / "objects.py", "2000",
                                PYTHONMALLOC="malloc")

    def test_sqlite(self):
        self.assert_same_output("sqlite3", stdin=(INPUTS / "tables.sql").read_text())

    def test_git(self):
        script = """cd "$(mktemp -d -p "$1")" && git init -q -b main && for n in 1 2 3; do
                      seq 0 $n 3000 >numbers && git add . && git commit -qm $n || exit
                    done && git gc -q && git log --format=%T --patch"""
        identity = {f"GIT_{role}_{part}": "test"
                    for role in ("AUTHOR", "COMMITTER") for part in ("NAME", "EMAIL")}
        with tempfile.TemporaryDirectory() as folder:
            self.assert_same_output("sh", "-c", script, "sh", folder, **identity)


class LibraryTest(unittest.TestCase):
    def test_it_loads_no_other_library(self):
        def libraries(preload):
            lines = run("cat", "/proc/self/maps", preload=preload).stdout.splitlines()
            return {line.rsplit("/", 1)[-1] for line in lines if ".so" in line}

        self.assertEqual(libraries(True) - libraries(False), {LIBRARY.name})

    def test_new_fails_by_the_cxx_library_of_each_plugin_of_a_c_program(self):
        script = """import _ctypes, ctypes, sys
for path in sys.argv[1:]:
    plugin = ctypes.CDLL(path)
    plugin.NewFailsProperly.restype = ctypes.c_bool
    print(plugin.NewFailsProperly(ctypes.c_size_t(2**62)))
    _ctypes.dlclose(plugin._handle)"""
        plugins = [TESTS / "libstatic_plugin.so", TESTS / "libplugin.so"] * 2
        self.assertNotIn("libstdc++", run("ldd", plugins[0]).stdout)
        result = run(sys.executable, "-c", script, *plugins)
        self.assertEqual(result.stdout, "True\n" * 4, result.stderr)

    def test_a_program_with_its_own_runtime_and_operator_new(self):
        for program in ("own_runtime", "own_runtime_and_malloc"):
            result = run(TESTS / program, COPPICE_STATS="1")
            self.assertEqual((result.returncode, result.stdout), (0, "2 new, 2 delete\nowned\n"))
            self.assertEqual(result.stderr.count(REPORT), 1, program)


class StatsTest(unittest.TestCase):
    def test_the_report_survives_a_closed_standard_error(self):
        report = run("ls", COPPICE_STATS="1").stderr  # GNU ls closes it before it exits.
        self.assertIn(REPORT, report)
        self.assertRegex(report, r"Total in use +: +0x[1-9a-f]")
        self.assertNotIn("@@", report)

    def test_level_two(self):
        self.assertIn("@@ small block size", run("ls", COPPICE_STATS="2").stderr)

    def test_the_summary(self):
        self.assertRegex(run("ls", COPPICE_STATS="summary").stderr, r"Arena\n +1 .* process\n$")

    def test_off_and_mistyped(self):
        self.assertEqual(run("ls", COPPICE_STATS="0").stderr, "")
        self.assertIn("COPPICE_STATS is 'yes'", run("ls", COPPICE_STATS="yes").stderr)

    def test_the_report_never_lands_in_the_programs_file(self):
        script = ("import os, sys; file = os.open(sys.argv[1], os.O_WRONLY)\n"
                  "for number in range(2, 200): os.dup2(file, number)")
        with tempfile.NamedTemporaryFile() as file:
            result = run(sys.executable, "-c", script, file.name, COPPICE_STATS="1")
            self.assertEqual((result.returncode, file.read()), (0, b""))


class TuningTest(unittest.TestCase):
    def test_huge_pages_can_be_turned_off(self):
        script = ("kept = [bytes(600) for _ in range(50000)]\n"
                  "print(' hg' in open('/proc/self/smaps').read())")
        has_them = Path("/sys/kernel/mm/transparent_hugepage").exists()
        for value, expected in (("1", has_them), ("0", False)):
            result = run(sys.executable, "-c", script, COPPICE_HUGE_PAGES=value)
            self.assertEqual(result.stdout, f"{expected}\n")

    def test_the_purge_delay(self):
        script = "bytearray(12 << 20); print(open('/proc/self/statm').read().split()[1])"
        kept, purged = (int(run(sys.executable, "-c", script, COPPICE_PURGE_MS=delay).stdout)
                        for delay in ("100000", "0"))
        self.assertGreater((kept - purged) * os.sysconf("SC_PAGE_SIZE"), 10 << 20)
        self.assertIn("COPPICE_PURGE_MS is '1s'", run("true", COPPICE_PURGE_MS="1s").stderr)


class ChecksTest(unittest.TestCase):
    def test_mistakes_are_caught(self):
        for checks in ("hardened", "debug"):
            self.assertEqual(run(TESTS / "mistakes", COPPICE_CHECKS=checks).returncode, 0)
            for mistake, words in (("double-free", "double free"), ("overflow", "overflow"),
                                   ("overflow-after-realloc", "overflow")):
                result = run(TESTS / "mistakes", mistake, COPPICE_CHECKS=checks)
                self.assertEqual(result.returncode, -signal.SIGABRT, (checks, mistake))
                self.assertRegex(result.stderr, words + ".*'process'")

    def test_debug_names_functions_that_are_not_exported(self):
        self.assertIn("MakeVictim",
                      run(TESTS / "mistakes", "double-free", COPPICE_CHECKS="debug").stderr)

    def test_leaks_are_reported_by_call_site(self):
        result = run(TESTS / "mistakes", "leak", COPPICE_CHECKS="debug", COPPICE_LEAKS="1")
        self.assertRegex(result.stderr, r"13 bytes in 1 block allocated by:\n(.*\n)?.*MakeVictim")
        self.assertEqual(run("true", COPPICE_LEAKS="1").stderr, "")

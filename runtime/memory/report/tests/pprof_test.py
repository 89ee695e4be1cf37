"""Reads real heap profiles with the real reader, `go tool pprof`."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

PROGRAM = Path("runtime/memory/report/tests/known_heap").absolute()
MALLOC = Path("runtime/malloc/libcoppice_malloc.so").absolute()
MIB = 1 << 20


@unittest.skipUnless(shutil.which("go"), "Go is not installed")
class PprofTest(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def run_command(self, *command, **variables):
        variables.update(PATH=os.environ["PATH"], HOME=self.folder)
        return subprocess.run(command, cwd=self.folder, env=variables, capture_output=True,
                              check=True)

    def pprof(self, *flags):
        (profile,) = self.folder.glob("*.pb")
        return self.run_command("go", "tool", "pprof", *flags, profile).stdout.decode()

    def top(self, sample_type, *flags):
        """What each function allocated itself."""
        unit = ["-unit=B"] if sample_type.endswith("space") else []
        text = self.pprof("-top", "-nodefraction=0", f"-sample_index={sample_type}", *unit, *flags)
        rows = re.findall(r"^ *([1-9]\d*)B? +\S+% +\S+% +\S+ +\S+% +(?:.*::)?(.*)$", text, re.M)
        return {name: int(flat) for flat, name in rows}

    def test_every_sample_type_and_the_arena_label(self):
        (self.folder / "all.pb").write_bytes(self.run_command(PROGRAM, "all").stdout)
        live = {"Lex": 100_000, "Emit": 24_000, "CallMalloc": 30 * MIB}
        blocks = {"Lex": 1000, "Emit": 500, "CallMalloc": 1}
        self.assertEqual(self.top("inuse_space"), live)
        self.assertEqual(self.top("inuse_objects"), blocks)
        self.assertEqual(self.top("alloc_space"), {**live, "Parse": 200 * MIB})
        self.assertEqual(self.top("alloc_objects"), {**blocks, "Parse": 4})
        self.assertEqual(self.top("peak_space"), {"Lex": 100_000, "Parse": 200 * MIB})
        self.assertEqual(self.top("alloc_space", "-tagfocus=arena=process/code"), {"Emit": 24_000})

    def test_the_variable_writes_a_file_with_mappings_and_build_ids(self):
        self.run_command(PROGRAM, COPPICE_PROFILE="my heap.%p.pb")
        self.assertRegex(next(self.folder.glob("*.pb")).name, r"^my heap\.\d+\.pb$")
        self.assertEqual(self.top("peak_space")["Parse"], 200 * MIB)
        notes = self.run_command("readelf", "-n", PROGRAM).stdout.decode()
        self.assertIn("known_heap " + re.search(r"Build ID: (\w+)", notes)[1], self.pprof("-raw"))

    def test_a_preloaded_program(self):
        self.run_command(sys.executable, "-c", "bytearray(80 << 20)", COPPICE_PROFILE="python.pb",
                         LD_PRELOAD=MALLOC.name, LD_LIBRARY_PATH=MALLOC.parent)
        self.assertEqual(max(self.top("peak_space").values()) // MIB, 80)

    def test_a_file_that_cannot_be_written_is_named(self):
        result = self.run_command(PROGRAM, COPPICE_PROFILE="no folder/heap.pb")
        self.assertRegex(result.stderr.decode(), "no folder/heap.pb': No such file")

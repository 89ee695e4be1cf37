"""The base of the tests that link cubins."""

import os
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

from tools.toylink.cuda.testing.cubin import Cubin
from tools.toylink.cuda.testing.synthetic import Function, make_cubin
from tools.toylink.testing.harness import TOYLINK

DATA = Path("testdata/cuda").absolute()


def sample(arch: str = "sm_80") -> list[Path]:
    return [DATA / f"sample/{name}.{arch}.cubin" for name in ("kernels", "library")]


class CubinTest(unittest.TestCase):
    """Each case gets an empty folder, and links to `output` in it."""

    def setUp(self) -> None:
        self.folder = Path(tempfile.mkdtemp(dir=os.environ.get("TEST_TMPDIR")))
        self.addCleanup(shutil.rmtree, self.folder)
        self.output = self.folder / "out.cubin"
        self.messages = ""  # Of the last link.

    def write(self, name: str, contents: bytes) -> Path:
        (self.folder / name).write_bytes(contents)
        return self.folder / name

    def cubin(self, name: str, *functions: Function, constant_bytes: int = 0) -> Path:
        return self.write(name, make_cubin(functions, constant_bytes))

    def attempt(self, *arguments: str | Path) -> int:
        result = subprocess.run([TOYLINK, *arguments, "-o", self.output], capture_output=True,
                                text=True, errors="replace", timeout=120)
        self.messages = result.stderr
        return result.returncode

    def link(self, *arguments: str | Path) -> Cubin:
        self.assertEqual(self.attempt(*arguments), 0, self.messages)
        return Cubin(self.output)

    def assert_refused(self, pattern: str, *arguments: str | Path) -> None:
        self.output.write_bytes(b"earlier")
        before = sorted(self.folder.iterdir())
        self.assertEqual(self.attempt(*arguments), 1, self.messages)
        self.assertRegex(self.messages, "(?s)" + pattern)
        self.assertEqual(self.output.read_bytes(), b"earlier")
        self.assertEqual(sorted(self.folder.iterdir()), before)

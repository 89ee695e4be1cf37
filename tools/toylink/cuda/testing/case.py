"""The base of the tests that link cubins."""

import os
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

from tools.toylink.cuda.testing import containers
from tools.toylink.cuda.testing.cubin import KERNEL_BIT, Cubin
from tools.toylink.cuda.testing.synthetic import Function, make_cubin
from tools.toylink.testing.harness import TOYLINK

DATA = Path("testdata/cuda").absolute()
MIRROR = Path("tools/toylink/containers/toylink-cuda-mirror").absolute()
USE_NVLINK = "use NVIDIA's nvlink for this link"


def sample(arch: str = "sm_80") -> list[Path]:
    return [DATA / f"sample/{name}.{arch}.cubin" for name in ("kernels", "library")]


class CubinTest(unittest.TestCase):
    """Each case gets an empty folder, and links to `output` in it."""

    def setUp(self) -> None:
        self.folder = Path(tempfile.mkdtemp(dir=os.environ.get("TEST_TMPDIR")))
        self.addCleanup(shutil.rmtree, self.folder)
        self.output = self.folder / "out.cubin"
        self.linker: str | Path = TOYLINK
        self.messages = ""  # Of the last link.

    def write(self, name: str, contents: bytes) -> Path:
        (self.folder / name).write_bytes(contents)
        return self.folder / name

    def cubin(self, name: str, *functions: Function, constant_bytes: int = 0) -> Path:
        return self.write(name, make_cubin(functions, constant_bytes))

    def attempt(self, *arguments: str | Path) -> int:
        result = subprocess.run([self.linker, *arguments, "-o", self.output], cwd=self.folder,
                                capture_output=True, text=True, errors="replace", timeout=120)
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


class StandInTest(CubinTest):
    """Runs toylink under the name nvlink."""

    def setUp(self) -> None:
        super().setUp()
        self.linker = self.folder / "nvlink"
        self.linker.symlink_to(TOYLINK)

    def module(self, name: str, *contents: Function | bytes, named: str | None = None) -> Path:
        """NAME.o, with the id _NAME. Its fatbin has the entries given, or a cubin for sm_80 of the
        functions. `named` has the patterns for the kernels that its host code names."""
        entries = [each for each in contents if isinstance(each, bytes)] or [containers.entry(
            make_cubin([each for each in contents if isinstance(each, Function)]))]
        sections = {"__nv_module_id": f"_{name}\0".encode(),
                    "__nv_relfatbin": containers.fatbin(*entries)}
        if named is not None:
            sections[".nvHRKE"] = named.replace(" ", "\0").encode() + b"\0"
        return containers.assemble(self.folder / f"{name}.o", sections)

    def archive(self, name: str, *members: Path, mode: str = "rcs") -> Path:
        subprocess.run(["ar", mode, self.folder / name, *members], check=True)
        return self.folder / name

    def kernels(self, *arguments: str | Path, arch: str = "sm_80") -> set[str]:
        out = self.link("-arch=" + arch, "--register-link-binaries=modules.c", *arguments)
        return {each.name for each in out.symbols if each.other & KERNEL_BIT}

    def registered(self) -> list[str]:
        """The ids in the register file that kernels() asked for."""
        count, *lines = (self.folder / "modules.c").read_text().splitlines()
        self.assertEqual(count, f"#define NUM_PRELINKED_OBJECTS {len(lines)}")
        return [line.removeprefix("DEFINE_REGISTER_FUNC(").removesuffix(")") for line in lines]

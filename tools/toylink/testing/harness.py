"""What toylink's end-to-end tests share: a folder to work in, the assembler and the linker."""

import os
import re
import shutil
import struct
import subprocess
import tempfile
import unittest
from pathlib import Path
from typing import Any, NamedTuple

TOYLINK = str(Path("tools/toylink/toylink").resolve())
SAMPLES = Path("testdata/toylink").absolute()

# Exits with what `main` returns.
START = ".globl _start; _start: call main; mov %eax, %edi; mov $60, %eax; syscall"


def function(name: str, result: int, binding: str = "globl") -> str:
    return f".text; .{binding} {name}; {name}: mov ${result}, %eax; ret\n"


def jump(name: str, target: str) -> str:
    return f".text; .globl {name}; {name}: jmp {target}\n"


class Section(NamedTuple):
    header_offset: int
    type: int
    flags: int
    address: int
    offset: int
    size: int
    contents: bytes


class LinkTest(unittest.TestCase):
    """Each case gets an empty folder, with start.o in it and toylink as bin/ld."""

    def setUp(self) -> None:
        self.folder = Path(tempfile.mkdtemp(dir=os.environ.get("TEST_TMPDIR")))
        self.addCleanup(shutil.rmtree, self.folder)
        (self.folder / "bin").mkdir()
        (self.folder / "bin/ld").symlink_to(TOYLINK)
        self.assemble("start.o", START)

    def attempt(self, *command: str, **options: Any) -> subprocess.CompletedProcess[str]:
        return subprocess.run(command, cwd=self.folder, capture_output=True, text=True,
                              errors="replace", timeout=120, **options)

    def run_tool(self, *command: str, **options: Any) -> str:
        result = self.attempt(*command, **options)
        self.assertEqual(result.returncode, 0, f"{command}\n{result.stderr}")
        return result.stdout

    def write(self, name: str, contents: str | bytes) -> str:
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return name

    def read(self, name: str = "out") -> bytes:
        return (self.folder / name).read_bytes()

    def assemble(self, name: str, source: str, *flags: str) -> str:
        self.run_tool("as", "-o", name, *flags, input=source + "\n")
        return name

    def compile(self, name: str, source: str, *flags: str, compiler: str = "gcc") -> str:
        """Compiles `source` as the file `name`, and returns the object's name."""
        self.run_tool(compiler, "-c", *flags, self.write(name, source))
        return Path(name).stem + ".o"

    def archive(self, name: str, *members: str, mode: str = "rcs") -> str:
        self.run_tool("ar", mode, name, *members)
        return name

    def link(self, *arguments: str) -> subprocess.CompletedProcess[str]:
        """Links start.o and the arguments to `out`, which must work."""
        result = self.attempt(TOYLINK, "-o", "out", "start.o", *arguments)
        self.assertEqual(result.returncode, 0, result.stderr)
        return result

    def status(self, *arguments: str) -> int:
        """Links as `link` does, and returns the program's exit status."""
        self.link(*arguments)
        return self.attempt("./out").returncode

    def output(self, *arguments: str, driver: str = "gcc", mode: str = "-static") -> str:
        """Links through a compiler driver, and returns what the program prints."""
        choice = [f"--ld-path={TOYLINK}"] if driver.startswith("clang") else ["-B", "bin"]
        self.run_tool(driver, mode, *choice, "-o", "out", *arguments)
        self.assertIn(".eh_frame_hdr", self.sections())
        self.assertNotIn(".got.plt", self.sections(), "another linker made this")
        return self.run_tool("./out")

    def refusal(self, *arguments: str, **options: Any) -> str:
        """Returns the message of a link that must fail and leave the folder as it was."""
        self.write("out", "earlier")
        before = sorted(self.folder.iterdir())
        result = self.attempt(TOYLINK, "-o", "out", "start.o", *arguments, **options)
        self.assertEqual(result.returncode, 1, result.stderr)
        self.assertEqual(self.read(), b"earlier")
        self.assertEqual(sorted(self.folder.iterdir()), before)
        return result.stderr

    def order(self, *names: str) -> list[str]:
        """The symbols of `out` that have these names, by address."""
        return sorted(names, key=self.symbols().__getitem__)

    def symbols(self, name: str = "out") -> dict[str, int]:
        rows = [line.split() for line in self.run_tool("nm", "--defined-only", name).splitlines()]
        return {row[2]: int(row[0], 16) for row in rows}

    def segments(self) -> list[tuple[str, str]]:
        """The type and the permissions of each segment of `out`."""
        rows = re.findall(r"(\w+) +(?:0x\w+ ){5}(...)", self.run_tool("readelf", "-lW", "out"))
        return [(kind, permissions.replace(" ", "")) for kind, permissions in rows]

    def sections(self, name: str = "out") -> dict[str, Section]:
        image = self.read(name)
        table, count, names_index = struct.unpack_from("<Q12xHH", image, 40)
        names = struct.unpack_from("<Q", image, table + 64 * names_index + 24)[0]
        found = {}
        for place in range(table + 64, table + 64 * count, 64):
            start, kind, flags, address, offset, size = struct.unpack_from("<IIQQQQ", image, place)
            title = image[names + start:image.index(0, names + start)].decode()
            contents = image[offset:offset + size]
            found[title] = Section(place, kind, flags, address, offset, size, contents)
        return found

    def patch(self, name: str, offset: int, layout: str, value: int) -> str:
        """Returns the name of a copy of the file with one field changed."""
        image = bytearray(self.read(name))
        struct.pack_into("<" + layout, image, offset, value)
        return self.write("bad-" + name, bytes(image))

"""Makes cubins without nvcc: any call graph, with code that does nothing."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, field

from tools.toylink.cuda.testing import cubin as elf

TOOLKIT_NOTE = struct.pack("<III12sHHI", 12, 8, 1000, b"NVIDIA Corp", 2, 80, 130)
VARIABLE = 13
SHARED_OFFSET, CALL = 55, 58


@dataclass
class Function:
    name: str
    calls: Sequence[str] = ()
    kernel: bool = False
    binding: int = elf.GLOBAL
    frame: int = 0
    registers: int = 24
    attributes: bytes = b""
    taken_as: str | None = None
    calls_through: str | None = None
    # Name, size and alignment. Instruction i gets the offset of the i-th, in its second word.
    shared: Sequence[tuple[str, int, int]] = ()
    relocation_type: int = CALL


@dataclass
class _Strings:
    table: bytearray = field(default_factory=lambda: bytearray(1))

    def add(self, text: str) -> int:
        self.table += text.encode() + b"\0"
        return len(self.table) - len(text.encode()) - 1


class _Writer:
    """Section 1 holds all names, and section 2 the symbols."""

    def __init__(self) -> None:
        self.strings = _Strings()
        self.image = bytearray(elf.FILE_HEADER.size)
        self.headers = [bytes(elf.SECTION_HEADER.size)] * 3
        self.symbols = [bytes(elf.SYMBOL.size)]
        self.numbers: dict[str, int] = {}

    def section(self, name: str, kind: int, flags: int, contents: bytes, info: int = 0,
                size: int = 0) -> int:
        link = 1 if kind == elf.SYMTAB else 2
        self.headers.append(elf.SECTION_HEADER.pack(
            self.strings.add(name), kind, flags, 0, len(self.image), size or len(contents), link,
            info, 4, elf.SYMBOL.size if kind == elf.SYMTAB else 0))
        self.image += contents
        return len(self.headers) - 1

    def number(self, name: str) -> int:
        """A name is an undefined function until it is defined."""
        if name not in self.numbers:
            self.numbers[name] = len(self.symbols)
            self.symbols.append(b"")
            self.define(name, elf.GLOBAL << 4 | elf.FUNCTION, 0, 0, 0, 0)
        return self.numbers[name]

    def define(self, name: str, *fields: int) -> None:
        self.symbols[self.number(name)] = elf.SYMBOL.pack(self.strings.add(name), *fields)

    def finish(self, number: int) -> bytes:
        self.section(".symtab", elf.SYMTAB, 0, b"".join(self.symbols), info=1)
        self.headers[2] = self.headers.pop()
        self.section(".strtab", elf.STRTAB, 0, bytes(self.strings.table) + b".strtab\0")
        self.headers[1] = self.headers.pop()
        elf.FILE_HEADER.pack_into(self.image, 0, b"\x7fELF\2\1\1\x41\x08", 1, 190, 1, 0, 0,
                                  len(self.image), number << 8 | 4, 64, 56, 0, 64,
                                  len(self.headers), 1)
        return bytes(self.image) + b"".join(self.headers)


def _add_function(out: _Writer, function: Function) -> None:
    name = function.name
    targets = [(SHARED_OFFSET, variable) for variable, _, _ in function.shared]
    targets += [(function.relocation_type, callee) for callee in function.calls]
    size = 16 * (len(targets) + 1)
    code = out.section(".text." + name, 1, 6, bytes(size), out.number(name))
    out.define(name, function.binding << 4 | elf.FUNCTION, elf.KERNEL_BIT * function.kernel, code,
               0, size)
    out.section(".nv.info." + name, elf.INFO, 0x40, function.attributes, code)
    out.section(".rel.text." + name, elf.REL, 0x40,
                b"".join(struct.pack("<QII", 16 * i, kind, out.number(target))
                         for i, (kind, target) in enumerate(targets)), code)


def _call_graph(out: _Writer, functions: Sequence[Function]) -> bytes:
    pairs = [(0, elf.CALLS)]
    pairs += [(out.number(f.name), out.number(callee)) for f in functions for callee in f.calls]
    pairs += [(0, elf.TAKEN_AS)]
    pairs += [(out.number(f.name), out.strings.add(f.taken_as)) for f in functions if f.taken_as]
    pairs += [(0, elf.CALLS_THROUGH)]
    pairs += [(out.number(f.name), out.strings.add(f.calls_through))
              for f in functions if f.calls_through]
    return b"".join(struct.pack("<ii", *pair) for pair in pairs + [(0, elf.TAKES)])


def make_cubin(functions: Sequence[Function], constant_bytes: int = 0, number: int = 80) -> bytes:
    """For sm_NUMBER. At most 20,000 functions. A shared variable of size 0 is the dynamic one."""
    out = _Writer()
    out.section(".note.nv.cuinfo", 7, 0x1000000, TOOLKIT_NOTE)
    if constant_bytes:
        out.section(".nv.constant3", 0x70000067, 2, bytes(constant_bytes))
    variables = sorted({variable for function in functions for variable in function.shared})
    home = out.section(".nv_debug.shared", 0x7000000a, 3, b"",
                       size=sum(size for _, size, _ in variables))
    for name, size, alignment in variables:
        out.define(name, elf.WEAK << 4 | VARIABLE, elf.SHARED_BIT, home if size else 0, alignment,
                   size)
    info = bytearray()
    for function in functions:
        _add_function(out, function)
        for attribute, value in (elf.FRAME, function.frame), (elf.REGISTERS, function.registers):
            info += struct.pack("<BBHII", 4, attribute, 8, out.number(function.name), value)
    out.section(".nv.info", elf.INFO, 0, bytes(info))
    out.section(".nv.callgraph", elf.CALL_GRAPH, 0, _call_graph(out, functions))
    return out.finish(number)

"""Whether two linkers' outputs mean the same.

Each output becomes a set of statements that mention no index or offset that a linker may choose.
An offset in an instruction is replaced by what is found there.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from tools.toylink.cuda.testing import cubin as elf
from tools.toylink.cuda.testing.cubin import Cubin, Relocation, Section, Symbol

# By relocation type: the first bit of an instruction's offset, its width, and log2 of its unit.
OFFSET_FIELDS = {55: (32, 32, 0), 59: (32, 16, 0), 64: (40, 14, 2), 66: (38, 16, 0),
                 74: (40, 24, 0), 100: (44, 20, 0)}
UNCOMPARED = (".shstrtab", ".strtab", ".note.nv.tkinfo", ".nv_debug.shared", ".nv.prototype")
VERBATIM = (".nv.constant0.", ".note.nv.cuinfo", ".nv.rel.action")
FDE_START = 20  # Where an unwind entry has the address of its function.

Statement = tuple[object, ...]


def _offset_in(code: bytes, field: Relocation) -> int:
    first, width, shift = OFFSET_FIELDS[field.type]
    word = int.from_bytes(code[field.offset:field.offset + 8], "little")
    return (word >> first) % 2**width << shift


def _blank(code: bytes, fields: Sequence[Relocation], extra_bits: int = 0) -> bytes:
    number = int.from_bytes(code, "little")
    for field in fields:
        first, width, _ = OFFSET_FIELDS[field.type]
        number &= ~(2**(width + extra_bits) - 1 << 8 * field.offset + first)
    return number.to_bytes(len(code), "little")


class _Description:
    def __init__(self, output: Cubin, inputs: Sequence[Cubin]) -> None:
        self.output = output
        self.reserved = 0x400 if output.header[7] >> 8 & 0xff >= 90 else 0
        self.originals = defaultdict(list)
        for source in inputs:
            for symbol in source.symbols:
                if symbol.type == elf.FUNCTION and symbol.section:
                    self.originals[symbol.name].append((source, symbol))
        self.constants = {(each.name, each.value): each for each in output.symbols
                          if each.section and each.section.name == ".nv.constant3"}
        self.kernels_reaching = self._find_reach()
        # For each kernel, where its code expects each shared variable.
        self.shared: dict[str, set[tuple[int, int, str]]] = defaultdict(set)

    def statements(self) -> Iterator[Statement]:
        header = self.output.header
        yield "header", header[:5], header[7]
        yield "segments", *((row[0], row[1], row[3], row[7]) for row in self.output.segments())
        for symbol in self.output.symbols[1:]:
            if symbol.type != elf.SECTION_SYMBOL:
                yield from self._symbol(symbol)
        for section in self.output.sections[1:]:
            if section.size and section.type not in (elf.REL, elf.RELA):
                yield from self._section(section)
        taken = set()
        for part, left, right in self.output.call_graph():
            yield "graph", part, left.name, right if isinstance(right, str) else right.name
            taken |= {left} if part == elf.TAKEN_AS else set()
        for symbol, prototype in self.output.prototypes().items():
            if symbol not in taken:
                yield "prototype", symbol.name, prototype
        yield from self._shared_memory()

    def _find_reach(self) -> dict[Symbol | str, list[str]]:
        edges: dict[Symbol | str, list[Symbol | str]] = defaultdict(list)
        for part, left, right in self.output.call_graph():
            if part == elf.TAKEN_AS:
                edges[right].append(left)
            elif part != elf.TAKES:
                edges[left].append(right)
        reach: dict[Symbol | str, list[str]] = defaultdict(list)
        for kernel in self.output.symbols:
            pending: list[Symbol | str] = [kernel] if kernel.other & elf.KERNEL_BIT else []
            while pending:
                node = pending.pop()
                if reach[node][-1:] != [kernel.name]:
                    reach[node].append(kernel.name)
                    pending += edges[node]
        return reach

    def _identity(self, symbol: Symbol) -> Statement:
        """Local names repeat, and a linker may rename literals: their contents tell them apart."""
        if symbol.binding != elf.LOCAL or symbol.type == elf.FUNCTION:
            return (symbol.name,)
        return symbol.name.rstrip("$0123456789"), symbol.size, self.output.bytes_of(symbol)

    def _section(self, section: Section) -> Iterator[Statement]:
        # nvlink gives some sm_90 kernels the reserved shared memory although they use none.
        is_idle = (section.name.startswith(".nv.shared.") and section.size == self.reserved
                   and section.name.removeprefix(".nv.shared.") not in self.shared)
        if section.name in UNCOMPARED or is_idle:
            return
        output, name = self.output, section.name
        owner = output.sections[section.info].name if section.flags & 0x40 else None
        loads = [row[1] for row in output.segments()
                 if section.type != elf.NOBITS and 0 <= section.offset - row[2] < row[5]]
        yield (name, section.type, section.flags, section.entry_size, owner,
               output.sections[section.link].name, *loads)
        if name.startswith(VERBATIM):
            yield name, output.contents(section)
        elif name.startswith(".text."):
            yield (name, section.size, section.alignment, section.info >> 24,
                   output.symbols[section.info & 0xffffff].name)
        elif name == ".debug_frame":
            frames = output.contents(section)
            # nvlink may keep the entry of a weak copy that a later one displaced.
            ordered = sorted(output.relocations[section], key=lambda each: each.offset)
            for each in {each.symbol: each for each in ordered}.values():
                start = each.offset - FDE_START
                end = start + 12 + int.from_bytes(frames[start + 4:start + 12], "little")
                yield name, each.type, each.symbol.name, each.addend, frames[each.offset:end]
        elif name.startswith((".debug_", ".nv_debug_")):
            yield name, output.contents(section)
            for each in output.relocations[section]:
                yield name, each.offset, each.type, *self._identity(each.symbol), each.addend
        elif section.type in (elf.INFO, elf.COMPAT):
            yield from self._attributes(section)

    def _attributes(self, section: Section) -> Iterator[Statement]:
        symbols = self.output.symbols
        for attribute, words in self.output.records(section):
            title = section.name, hex(attribute)
            if section.type == elf.INFO and attribute == elf.EXTERNS:
                yield from ((*title, symbols[word].name) for word in words)
            elif section.type == elf.INFO and attribute in (elf.PARAMETERS, elf.FRAME, elf.STACK,
                                                            elf.REGISTERS):
                yield *title, symbols[words[0]].name, *words[1:]
            else:
                yield *title, *words

    def _symbol(self, symbol: Symbol) -> Iterator[Statement]:
        identity = self._identity(symbol)
        yield (*identity, symbol.binding, symbol.type, symbol.other, symbol.size,
               symbol.section and symbol.section.name)
        for each in self.output.relocations_in(symbol):
            yield *identity, each.offset, each.type, *self._identity(each.symbol), each.addend
        if symbol.type == elf.FUNCTION and symbol.section:
            yield from self._code(symbol)
        else:
            yield *identity, self.output.bytes_of(symbol)

    def _code(self, function: Symbol) -> Iterator[Statement]:
        code = self.output.bytes_of(function)
        for source, original in self.originals[function.name]:
            fields = [each for each in source.relocations_in(original)
                      if each.type in OFFSET_FIELDS]
            before = source.bytes_of(original)
            if len(before) == len(code) and _blank(before, fields, 5) == _blank(code, fields, 5):
                break  # The five bits above an offset may name its bank.
        else:
            raise AssertionError(f"no input has the code of {function.name}")
        yield function.name, _blank(code, fields)
        for field in fields:
            _, width, shift = OFFSET_FIELDS[field.type]
            start = _offset_in(code, field) - _offset_in(before, field) - field.addend
            for found in self._found_at(function, field.symbol, start % 2**(width + shift)):
                yield function.name, field.offset, *found

    def _found_at(self, function: Symbol, wanted: Symbol, start: int) -> Iterator[Statement]:
        if wanted.other & elf.SHARED_BIT:
            for kernel in self.kernels_reaching[function]:
                name = wanted.name if wanted.size else "(dynamic)"
                self.shared[kernel].add((start, wanted.size, name))
            yield "misaligned by", start % (wanted.value if wanted.section else 1)
        elif wanted.name == ".nv.ptx.const0.size":
            constants = self.output.section_named.get(".nv.constant3")
            yield "past the bank's end by", start - (constants.size if constants else 0)
        elif wanted.section and wanted.section.name.startswith(".nv.constant2."):
            for kernel in self.kernels_reaching[function]:
                bank = self.output.contents(self.output.section_named[".nv.constant2." + kernel])
                yield kernel, bank[start:start + wanted.size]
        else:
            constant = self.constants.get((wanted.name, start))
            yield self._identity(constant) if constant else ("nothing",)

    def _shared_memory(self) -> Iterator[Statement]:
        for kernel, uses in self.shared.items():
            section = self.output.section_named.get(".nv.shared." + kernel)
            room = section.size - self.reserved if section else 0
            ordered = sorted(uses)
            limits = [start for start, _, _ in ordered[1:]] + [room]
            for (start, size, name), limit in zip(ordered, limits):
                fits = start + size <= limit if size else start == room
                yield kernel, name, "fits" if fits else "collides"


def differences(expected: Path, actual: Path, inputs: Sequence[Path]) -> list[str]:
    """Empty if the two outputs of linking `inputs` mean the same."""
    sources = [Cubin(path) for path in inputs]
    wanted, got = (set(_Description(Cubin(path), sources).statements())
                   for path in (expected, actual))
    return sorted([f"lacks {each}"[:300] for each in wanted - got] +
                  [f"adds {each}"[:300] for each in got - wanted])

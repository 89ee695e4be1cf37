"""Reads a cubin, linked or not, for tests to look at."""

import struct
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

FILE_HEADER = struct.Struct("<16sHHIQQQIHHHHHH")
SECTION_HEADER = struct.Struct("<IIQQQQIIQQ")
SYMBOL = struct.Struct("<IBBHQQ")

SYMTAB, STRTAB, RELA, NOBITS, REL, SYMTAB_SHNDX = 2, 3, 4, 8, 9, 18
INFO, CALL_GRAPH, PROTOTYPES, COMPAT = 0x70000000, 0x70000001, 0x70000002, 0x70000086
FUNCTION, SECTION_SYMBOL = 2, 3
LOCAL, GLOBAL, WEAK = 0, 1, 2
KERNEL_BIT, SHARED_BIT = 0x10, 0x40
EXTENDED_INDEX = 0xffff

# Attributes.
PARAMETERS, EXTERNS, FRAME, STACK, REGISTER_LIMIT = 0x0a, 0x0f, 0x11, 0x12, 0x1b
RETURN_STACK, REGISTERS, BARRIERS = 0x1e, 0x2f, 0x4c

# The parts of the call graph.
CALLS, TAKEN_AS, CALLS_THROUGH, TAKES = -1, -2, -3, -4


class Section(NamedTuple):
    number: int
    name: str
    type: int
    flags: int
    address: int
    offset: int
    size: int
    link: int
    info: int
    alignment: int
    entry_size: int


@dataclass(eq=False)
class Symbol:
    name: str
    binding: int
    type: int
    other: int
    section: Section | None
    value: int
    size: int


class Relocation(NamedTuple):
    offset: int
    type: int
    symbol: Symbol
    addend: int


class Cubin:
    def __init__(self, path: Path) -> None:
        self.image = path.read_bytes()
        self.header = FILE_HEADER.unpack_from(self.image)
        self.sections = self._read_sections()
        self.section_named = {section.name: section for section in self.sections}
        self.symbols = self._read_symbols()
        self.symbol_named = {symbol.name: symbol for symbol in self.symbols}
        self.relocations: dict[Section | None, list[Relocation]] = defaultdict(list)
        for table in self.of_type(REL) + self.of_type(RELA):
            self.relocations[self.sections[table.info]] += (
                Relocation(row[0], row[1], self.symbols[row[2]], row[3] if row[3:] else 0)
                for row in self._rows(table, "<QII" if table.type == REL else "<QIIq"))

    def of_type(self, wanted: int) -> list[Section]:
        return [section for section in self.sections if section.type == wanted]

    def contents(self, section: Section) -> bytes:
        size = 0 if section.type == NOBITS else section.size
        return self.image[section.offset:section.offset + size]

    def bytes_of(self, symbol: Symbol) -> bytes:
        if symbol.section is None or symbol.section.type == NOBITS:
            return b""
        start = symbol.section.offset + symbol.value
        return self.image[start:start + symbol.size]

    def relocations_in(self, symbol: Symbol) -> list[Relocation]:
        """In order, and with offsets from the symbol's start."""
        inside = (each._replace(offset=each.offset - symbol.value)
                  for each in self.relocations[symbol.section]
                  if symbol.value <= each.offset < symbol.value + symbol.size)
        return sorted(inside, key=lambda each: (each.offset, each.type))

    def segments(self) -> list[tuple[int, ...]]:
        return [struct.unpack_from("<IIQQQQQQ", self.image, self.header[5] + 56 * i)
                for i in range(self.header[10])]

    def records(self, section: Section) -> Iterator[tuple[int, tuple[int, ...]]]:
        """Each attribute, with its value or the words of its payload."""
        place = section.offset
        while place < section.offset + section.size:
            form, attribute, value = struct.unpack_from("<BBH", self.image, place)
            count = value // 4 if form == 4 else 0
            words = struct.unpack_from(f"<{count}I", self.image, place + 4)
            yield attribute, words if form == 4 else (value,)
            place += 4 + 4 * count

    def by_function(self, attribute: int) -> dict[str, int]:
        """An attribute of .nv.info, for each function that has it."""
        return {self.symbols[words[0]].name: words[1]
                for found, words in self.records(self.section_named[".nv.info"])
                if found == attribute}

    def attributes_of(self, function: str) -> dict[int, tuple[int, ...]]:
        return dict(self.records(self.section_named[".nv.info." + function]))

    def call_graph(self) -> Iterator[tuple[int, Symbol, Symbol | str]]:
        """Each pair and the part that it is in. A string is a prototype."""
        for section in self.of_type(CALL_GRAPH):
            for left, right in self._rows(section, "<ii"):
                if left == 0:
                    part = right
                elif part in (CALLS, TAKES):
                    yield part, self.symbols[left], self.symbols[right]
                else:
                    yield part, self.symbols[left], self._string(self._names, right)

    def prototypes(self) -> dict[Symbol, str]:
        return {self.symbols[symbol]: self._string(self._names, text)
                for section in self.of_type(PROTOTYPES)
                for symbol, text in self._rows(section, "<II")}

    def _rows(self, section: Section, layout: str) -> Iterator[tuple[int, ...]]:
        return struct.iter_unpack(layout, self.contents(section))

    def _string(self, table_offset: int, offset: int) -> str:
        start = table_offset + offset
        return self.image[start:self.image.index(0, start)].decode()

    def _read_sections(self) -> list[Section]:
        table, count, names = self.header[6], self.header[12], self.header[13]
        first = SECTION_HEADER.unpack_from(self.image, table)
        size = (count or first[5]) * SECTION_HEADER.size
        rows = list(SECTION_HEADER.iter_unpack(self.image[table:table + size]))
        names_offset = rows[first[6] if names == EXTENDED_INDEX else names][4]
        return [Section(number, self._string(names_offset, row[0]), *row[1:])
                for number, row in enumerate(rows)]

    def _read_symbols(self) -> list[Symbol]:
        table = self.of_type(SYMTAB)[0]
        self._names = self.sections[table.link].offset
        extended = [row[0] for each in self.of_type(SYMTAB_SHNDX) for row in self._rows(each, "<I")]
        symbols: list[Symbol] = []
        for name, info, other, home, value, size in self._rows(table, SYMBOL.format):
            home = extended[len(symbols)] if home == EXTENDED_INDEX else home
            symbols.append(Symbol(self._string(self._names, name), info >> 4, info & 15, other,
                                  self.sections[home] if home else None, value, size))
        return symbols

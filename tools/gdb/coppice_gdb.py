"""gdb commands for Coppice's arenas: `coppice tree` and `coppice owner`.

They only read memory, so they work in a core too. They need the program's symbol table, but no
debug information: runtime/memory/internal/arena/debugger_layout.cc says where each field is.
"""

import collections
import itertools
from collections.abc import Iterator
from typing import Optional

import gdb

WORD = 8
FACT_NAME_BYTES = 24
LONGEST_NAME = 200
DEEPEST_INDENT = 20


def read(address: int, size: int) -> bytes:
    return bytes(gdb.selected_inferior().read_memory(address, size))


def number(address: int, size: int = WORD) -> int:
    return int.from_bytes(read(address, size), "little")


def address_of(symbol: str) -> int:
    language = gdb.parameter("language")
    gdb.execute("set language c", to_string=True)  # The frame may be in any language.
    try:
        return int(gdb.parse_and_eval(f"(unsigned long) &{symbol}"))
    finally:
        gdb.execute(f"set language {language}", to_string=True)


class Runtime:
    """The runtime's structures in the program being debugged. An arena is its address."""

    def __init__(self) -> None:
        try:
            layout = address_of("coppice_debugger_layout")
        except gdb.error:
            raise gdb.GdbError("This program does not use Coppice, or is stripped.") from None
        if gdb.selected_inferior().pid == 0:
            raise gdb.GdbError("There is no process and no core.")
        self.root, self.leaves = number(layout), number(layout + WORD)
        self.oldest_ended = number(number(layout + 2 * WORD))
        self.process_peak = number(number(layout + 3 * WORD))
        self.facts: dict[str, int] = {}
        for fact in itertools.count(layout + 4 * WORD, FACT_NAME_BYTES + WORD):
            name = read(fact, FACT_NAME_BYTES).rstrip(b"\0").decode()
            if not name:
                break
            self.facts[name] = number(fact + FACT_NAME_BYTES)

    def field(self, base: int, name: str, size: int = WORD) -> int:
        return number(base + self.facts[name], size)

    def chain(self, node: int, link: str) -> Iterator[int]:
        seen = set()
        while node != 0:
            if node in seen:
                raise gdb.GdbError(f"The arenas are damaged: {link} loops at {node:#x}.")
            seen.add(node)
            yield node
            node = self.field(node, link)

    def children(self, arena: int) -> list[int]:
        """Newest first, for each thread that created some."""
        return [child for shard in self.chain(arena + self.facts["arena.home"], "shard.next")
                for child in self.chain(self.field(shard, "shard.children"), "arena.next")]

    def name(self, arena: int) -> str:
        """In quotes, with what a terminal would not print escaped."""
        view = arena + self.facts["arena.name"]
        # The standard libraries order a string_view's two words differently.
        length, data = sorted((number(view), number(view + WORD)))
        text = read(data, min(length, LONGEST_NAME)).decode(errors="replace")
        return repr(text) + ("..." if length > LONGEST_NAME else "")

    def describe(self, arena: int) -> str:
        line = (f"{self.name(arena)} at {arena:#x}: holds {self.field(arena, 'arena.held')} bytes, "
                f"peak {self.field(arena, 'arena.peak')}")
        if limit := self.field(arena, "arena.limit"):
            line += f", limit {limit}"
        for checks in ("hardened", "debug"):
            if self.field(arena, "arena.checks", 1) == self.facts[f"checks_{checks}"]:
                line += f", {checks}"
        return line

    def describe_subtree(self, arena: int, held: int) -> str:
        peak = self.process_peak if arena == self.root else self.field(arena, "arena.subtree_peak")
        kept = f", peak {max(peak, held)}" if peak or arena == self.root else ""
        return f"; subtree {held} bytes{kept}"

    def describe_spaces(self, arena: int) -> Iterator[str]:
        for link in self.chain(self.field(arena, "arena.spaces"), "link.next"):
            space = self.field(link, "link.space")
            used = (self.field(space, "space.ever_less_cursor") + self.field(space, "space.cursor")
                    - self.field(space, "space.taken_back")) % (1 << 64)
            yield f"OCG mem space: holds {self.field(space, 'space.held')} bytes, uses {used}"

    def walk(self) -> list[tuple[int, int]]:
        """Each arena and its depth, followed by its descendants."""
        order = []
        pending = [(self.root, 0)]
        while pending:
            arena, depth = pending.pop()
            order.append((arena, depth))
            pending += [(child, depth + 1) for child in self.children(arena)]
        return order

    def page_of(self, address: int) -> Optional[int]:
        """As PageOf in page_map.h."""
        leaf = number(self.leaves + (address >> 32) * WORD) if 0 <= address < 1 << 48 else 0
        if leaf == 0:
            return None
        unit = (address & 0xffffffff) >> self.facts["unit_shift"]
        payload, marker = divmod(self.field(leaf + unit * WORD, "leaf.tags"), 1 << 16)
        if marker == 0:
            return None
        if marker >= self.facts["tag_chunks"]:
            chunk = payload + (address & marker & self.facts["chunk_bits"])
            return chunk if self.field(chunk, "page.kind", 1) == self.facts["kind_mixed"] else None
        if marker in (self.facts["tag_page"], self.facts["tag_checked"]):
            return payload
        return leaf + self.facts["leaf.pages"] + unit * self.facts["page_bytes"]

    def owner_of(self, address: int) -> Optional[int]:
        page = self.page_of(address)
        if page is None:
            return None
        shard = self.field(self.field(page, "page.owner"), "heap.shard")
        return self.field(shard, "shard.arena")

    def ended_owner_of(self, address: int) -> Optional[str]:
        """The quoted path of the debug arena whose protected pages include the address."""
        for ended in self.chain(self.oldest_ended, "ended.newer"):
            if 0 <= address - self.field(ended, "ended.base") < self.field(ended, "ended.bytes"):
                path = read(ended + self.facts["ended.path"], self.facts["ended_path_bytes"])
                return path.partition(b"\0")[0].decode(errors="replace")
        return None


class Coppice(gdb.Command):
    """Look at Coppice's arenas."""

    def __init__(self) -> None:
        super().__init__("coppice", gdb.COMMAND_DATA, prefix=True)

    def invoke(self, argument: str, from_tty: bool) -> None:
        gdb.execute("help coppice")


class Tree(gdb.Command):
    """Print the tree of arenas, or its first LEVELS levels.
Usage: coppice tree [LEVELS]"""

    def __init__(self) -> None:
        super().__init__("coppice tree", gdb.COMMAND_DATA)

    def invoke(self, argument: str, from_tty: bool) -> None:
        if argument and not (argument.isdecimal() and int(argument) > 0):
            raise gdb.GdbError("Usage: coppice tree [LEVELS]")
        runtime = Runtime()
        order = runtime.walk()
        held: collections.Counter[int] = collections.Counter()
        for arena, _ in reversed(order):
            held[arena] += runtime.field(arena, "arena.held")
            held[runtime.field(arena, "arena.parent")] += held[arena]
        for arena, depth in order:
            if argument and depth >= int(argument):
                continue
            indent = "  " * min(depth, DEEPEST_INDENT) + (f"[{depth}] " * (depth > DEEPEST_INDENT))
            print(indent + runtime.describe(arena) + runtime.describe_subtree(arena, held[arena]))
            for line in runtime.describe_spaces(arena):
                print(f"{indent}  {line}")


class Owner(gdb.Command):
    """Say which arena owns the memory at an address, or which debug arena did until it ended.
Usage: coppice owner EXPRESSION"""

    def __init__(self) -> None:
        super().__init__("coppice owner", gdb.COMMAND_DATA, gdb.COMPLETE_EXPRESSION)

    def invoke(self, argument: str, from_tty: bool) -> None:
        if not argument:
            raise gdb.GdbError("Usage: coppice owner EXPRESSION")
        runtime = Runtime()
        try:
            address = int(gdb.parse_and_eval(argument).cast(gdb.lookup_type("unsigned long")))
        except gdb.error as error:
            raise gdb.GdbError(str(error)) from None
        arena = runtime.owner_of(address)
        if arena is None:
            ended = runtime.ended_owner_of(address)
            print(f"{address:#x} was in {ended}, which has been destroyed or reset" if ended
                  else f"{address:#x} is in no arena")
            return
        path = [runtime.name(link) for link in runtime.chain(arena, "arena.parent")]
        print(f"{address:#x} is in {runtime.describe(arena)}")
        print("path: " + " / ".join(reversed(path)))


Coppice()
Tree()
Owner()

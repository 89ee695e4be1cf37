"""Who runs what."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Iterator

from . import contenders as who
from .contenders import Contender, Peer


@dataclass(frozen=True)
class Workload:
    name: str  # As a worker or driver/programs.py knows it.
    settings: tuple[str, ...] = ()  # Each is NAME=VALUE.
    trace: str = ""  # The recording that it replays.

    def __str__(self) -> str:
        return " ".join(filter(None, (self.name, self.trace, *self.settings)))

    @property
    def is_program(self) -> bool:
        return self.name in (*PROGRAMS, "clang")

    @property
    def measures_memory(self) -> bool:
        return self.name in ("tiny", "held")

    @property
    def uses_wall_clock(self) -> bool:
        """Two threads that each have a core are judged by the wall clock, all else by CPU time."""
        return self.name in ("shared", "handoff")

    def share_of(self, rounds: int) -> int:
        """How many of the rounds it runs in, so that a full run stays short."""
        if self.measures_memory:
            return 1
        takes_seconds = self.is_program or self.name in ("large-written", "large-x10")
        return max(min(rounds, 3), (rounds + 1) // 2) if takes_seconds else rounds


Job = tuple[Workload, Contender]

PROGRAMS = ("gcc", "python3", "sqlite3", "git")
SVN_COMMANDS = ("import", "checkout", "status", "commit", "log")
REFILLS = ("refill", "refill-shuffled", "refill-cycle")

# The sweep's columns leave no arena size out. Its rows are block sizes, and the percent freed.
SWEEP_NODES = ("16-64", "64-256", "256-1024", "1024-4096", "4096-16384", "16384-65536")
SWEEP_MIXES = (("16-64", 0), ("16-256", 0), ("16-2048", 0), ("16-64", 25), ("16-256", 5),
               ("16-256", 25), ("16-256", 75), ("16-2048", 25))

# Six sizes to each doubling, from 16 KiB to 16 MiB.
HELD_BYTES = tuple(round(2 ** (14 + step / 6) / 8) * 8 for step in range(61))


@dataclass(frozen=True)
class Row:
    """One of ours against the best of `rivals`. `others` run only for the details."""

    workload: Workload
    ours: Contender
    rivals: tuple[Contender, ...]
    others: tuple[Contender, ...] = ()
    remark: str = ""
    group: str = ""  # The name that selects it, if that is not its workload's.

    @property
    def title(self) -> str:
        return ", ".join(filter(None, (self.workload.name, self.remark)))

    @property
    def selector(self) -> str:
        return self.group or self.workload.name


@dataclass(frozen=True)
class Field:
    """The allocators that stand for "the mallocs" and "mi_heap": the user's, or else Debian's."""

    peers: tuple[Peer, ...] = ()

    @property
    def mallocs(self) -> tuple[Contender, ...]:
        return tuple(peer.malloc for peer in self.peers) or who.DEBIAN_MALLOCS

    @property
    def mi_heap(self) -> Contender:
        return next((peer.mi_heap for peer in self.peers if peer.mi_heap), who.MI_HEAP)


def _named_rows(field: Field) -> Iterator[Row]:
    mallocs, mi_heap = field.mallocs, field.mi_heap
    threaded = (who.OUR_MALLOC, *who.DEBIAN_MALLOCS)
    heaps = (*threaded, mi_heap, who.TALLOC)
    regions = (*heaps, *mallocs, who.APR, who.LLVM, who.PMR)

    yield Row(Workload("rewrite"), who.ARENA, (*mallocs, mi_heap), heaps)
    yield Row(Workload("build"), who.ARENA, (who.APR,), regions)
    for command in SVN_COMMANDS:
        yield Row(Workload("pools", trace=command), who.ARENA, (who.APR,), remark=f"svn {command}")
    yield Row(Workload("phase"), who.ARENA, (mi_heap, who.APR), regions)
    yield Row(Workload("phase"), who.MEM_SPACE, (mi_heap, who.APR, who.LLVM, who.PMR),
              remark="MemSpace")
    for name in ("scope", "scope-threaded", "tiny"):
        yield Row(Workload(name), who.ARENA, (who.APR,), regions)
    yield Row(Workload("churn"), who.ARENA, mallocs, heaps)
    for name in ("shared", "handoff"):
        yield Row(Workload(name), who.ARENA, mallocs, threaded)
    for name in ("large", "large-first-word", "large-written"):
        yield Row(Workload(name), who.ARENA, mallocs, heaps)
    yield Row(Workload("replay", trace="compiler"), who.ARENA, mallocs, heaps)
    for name in REFILLS:
        yield Row(Workload(name), who.OUR_MALLOC, mallocs, (who.ARENA, *heaps), "preloaded")
    for name in PROGRAMS:
        yield Row(Workload(name), who.OUR_MALLOC, mallocs if field.peers else (who.MIMALLOC,),
                  (who.GLIBC,), "preloaded")

    for rival in (who.ARENA, who.MUSL):
        yield Row(Workload("churn"), who.HARDENED, (rival,), remark="hardened", group="hardened")
    yield Row(Workload("churn-short"), who.DEBUG, (who.ARENA,), remark="debug", group="debug")
    for name, plain in (("churn", who.ARENA), ("clang", who.OUR_MALLOC)):
        profiled = replace(plain, name=f"profiled {plain.name}", profiled=True)
        yield Row(Workload(name), profiled, (plain,), remark="profiled", group="profile")


def _sweep_rows(field: Field) -> Iterator[Row]:
    for sizes, freed in SWEEP_MIXES:
        for nodes in SWEEP_NODES:
            # Big blocks take several times as long, so fewer are as good a sample.
            total = 200_000 if sizes == "16-2048" else 800_000
            settings = (f"nodes={nodes}", f"sizes={sizes}", f"total={total}")
            if freed == 0:
                yield Row(Workload("build", settings), who.ARENA, (who.APR,),
                          remark=f"{sizes} B", group="sweep")
            else:
                yield Row(Workload("rewrite", (*settings, f"freed={freed}")), who.ARENA,
                          (*field.mallocs, field.mi_heap),
                          remark=f"{sizes} B, {freed}% freed", group="sweep")


def _scaling_rows(field: Field) -> Iterator[Row]:
    """Pairs of a workload and its tenfold variant."""
    for name, what_grows, rivals in (
            ("churn", "live blocks, from 4,096", field.mallocs),
            ("large", "live blocks, from 256", field.mallocs),
            ("spread", "arenas that churn at once, from 10", (field.mi_heap,)),
            ("siblings", "live arenas beside a scope, from 5,000", (who.APR,)),
            ("shared", "threads, from 2", field.mallocs)):
        for variant in (name, f"{name}-x10"):
            yield Row(Workload(variant), who.ARENA, rivals, remark=what_grows, group="scaling")


def all_rows(field: Field, held_bytes: tuple[int, ...] = HELD_BYTES) -> list[Row]:
    held = (Row(Workload("held", (f"bytes={size}",)), who.ARENA, (who.APR,)) for size in held_bytes)
    return [*_named_rows(field), *_sweep_rows(field), *_scaling_rows(field), *held]


def is_selected(row: Row, names: list[str]) -> bool:
    is_program = row.workload.name in PROGRAMS
    return not names or row.selector in names or (is_program and "programs" in names)


def against_baseline(rows: list[Row], folder: Path) -> list[Row]:
    """The same rows, each with one rival: the same contender of ours from another build."""
    return list(dict.fromkeys(
        replace(row, rivals=(who.from_baseline(row.ours, folder),), others=())
        for row in rows if not row.ours.profiled))


def jobs(rows: list[Row], with_others: bool) -> list[Job]:
    """Everything that these rows need, once, with each workload's jobs side by side."""
    runners: dict[Workload, list[Contender]] = {}
    for row in rows:
        others = row.others if with_others else ()
        runners.setdefault(row.workload, []).extend((row.ours, *row.rivals, *others))
    return [(work, each) for work, listed in runners.items() for each in dict.fromkeys(listed)]

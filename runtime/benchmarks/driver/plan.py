"""Who runs what, and the targets."""

from dataclasses import dataclass
from typing import Optional

COPPICE_MALLOC = "libcoppice_malloc.so"


@dataclass(frozen=True)
class Contender:
    name: str
    worker: str  # A target of //runtime/benchmarks/workers.
    key: str = "malloc"  # Its name inside that worker.
    preload: Optional[str] = None


ARENA = Contender("Arena", "coppice_worker", "arena")
MEM_SPACE = Contender("MemSpace", "coppice_worker", "memspace")
HARDENED = Contender("hardened Arena", "coppice_worker", "hardened")
DEBUG = Contender("debug Arena", "coppice_worker", "debug")
OUR_MALLOC = Contender("Coppice malloc", "malloc_worker", preload=COPPICE_MALLOC)
GLIBC = Contender("glibc", "malloc_worker")
MIMALLOC = Contender("mimalloc", "malloc_worker", preload="libmimalloc.so.2")
JEMALLOC = Contender("jemalloc", "malloc_worker", preload="libjemalloc.so.2")
TCMALLOC = Contender("tcmalloc", "malloc_worker", preload="libtcmalloc_minimal.so.4")
MUSL = Contender("musl", "musl_worker")
MI_HEAP = Contender("mi_heap", "mi_heap_worker", "mi_heap")
APR = Contender("APR", "pool_worker", "apr")
TALLOC = Contender("talloc", "pool_worker", "talloc")
LLVM = Contender("BumpPtrAllocator", "pool_worker", "llvm")
PMR = Contender("pmr monotonic", "pool_worker", "pmr")

MALLOCS = (GLIBC, MIMALLOC, JEMALLOC, TCMALLOC)
HEAPS = (OUR_MALLOC, MI_HEAP, TALLOC)
REGIONS = (OUR_MALLOC, *MALLOCS, MI_HEAP, APR, TALLOC, LLVM, PMR)

PROGRAMS = ("gcc", "python3", "sqlite3", "git")

# Two threads that each have a core are judged by the wall clock, all else by CPU time.
WALL_CLOCK_WORKLOADS = ("shared", "handoff")


@dataclass(frozen=True)
class Row:
    """One of ours against the best of `rivals`. `others` appear only in the details."""

    workload: str
    ours: Contender
    rivals: tuple[Contender, ...]
    target: Optional[float] = None
    peak_target: Optional[float] = None
    others: tuple[Contender, ...] = ()
    remark: str = ""

    @property
    def title(self) -> str:
        return f"{self.workload}, {self.remark}" if self.remark else self.workload


ROWS = (
    Row("churn", ARENA, MALLOCS, 0.9, others=HEAPS),
    Row("shared", ARENA, MALLOCS, 0.9, others=(OUR_MALLOC,)),
    Row("handoff", ARENA, MALLOCS, 1.0, others=(OUR_MALLOC,)),
    Row("large", ARENA, MALLOCS, 0.8, others=HEAPS),
    Row("large-written", ARENA, MALLOCS),
    Row("phase", ARENA, (MI_HEAP, APR), 0.95, others=REGIONS),
    Row("phase", MEM_SPACE, (MI_HEAP, APR), 0.85, remark="MemSpace"),
    Row("scope", ARENA, (APR,), 1.25, others=REGIONS),
    Row("scope-threaded", ARENA, (APR,), 1.25),
    Row("tiny", ARENA, (APR,), 1.0, others=REGIONS),
    Row("replay", ARENA, MALLOCS, 1.0, 1.1, others=HEAPS),
    Row("churn", HARDENED, (ARENA,), 2.0, remark="hardened"),
    Row("churn", HARDENED, (MUSL,), 1.0, remark="hardened"),
    Row("churn-short", DEBUG, (ARENA,), remark="debug"),
    *(Row(name, OUR_MALLOC, (MIMALLOC,), 1.0, 1.2, (GLIBC,), "preloaded") for name in PROGRAMS),
)


@dataclass(frozen=True)
class Scaling:
    """The cost of an operation in `workload`, and in its tenfold variant."""

    workload: str
    what_grows: str
    peer: Contender

    @property
    def tenfold(self) -> str:
        return f"{self.workload}-x10"


SCALINGS = (
    Scaling("churn", "live blocks, from 4,096", MIMALLOC),
    Scaling("large", "live blocks, from 256", TCMALLOC),
    Scaling("spread", "arenas that churn at once, from 10", MI_HEAP),
    Scaling("siblings", "live arenas beside a scope, from 5,000", APR),
    Scaling("shared", "threads, from 2", MIMALLOC),
)

Job = tuple[str, Contender]  # A workload, and who runs it.


def jobs(rows: list[Row], scalings: list[Scaling], with_others: bool) -> list[Job]:
    """Everything that these rows need, once, with each workload's jobs side by side."""
    contenders: dict[str, list[Contender]] = {}
    for row in rows:
        others = row.others if with_others else ()
        contenders.setdefault(row.workload, []).extend((row.ours, *row.rivals, *others))
    for scaling in scalings:
        for workload in (scaling.workload, scaling.tenfold):
            contenders.setdefault(workload, []).extend((ARENA, scaling.peer))
    return [(name, each) for name, listed in contenders.items() for each in dict.fromkeys(listed)]

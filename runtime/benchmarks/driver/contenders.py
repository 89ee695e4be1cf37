"""The allocators that race."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Optional

from .process import OUTPUTS, BenchmarkError

WORKERS = OUTPUTS / "runtime/benchmarks/workers"


@dataclass(frozen=True)
class Contender:
    name: str
    worker: Path = WORKERS / "malloc_worker"
    key: str = "malloc"  # Its name inside that worker.
    preload: Optional[Path] = None  # A bare name is on the loader's default path.
    package: str = ""  # The Debian package that has its version.
    profiled: bool = False  # Whether it runs with the heap profile on.


ARENA = Contender("Arena", WORKERS / "coppice_worker", "arena")
MEM_SPACE = replace(ARENA, name="MemSpace", key="memspace")
HARDENED = replace(ARENA, name="hardened Arena", key="hardened")
DEBUG = replace(ARENA, name="debug Arena", key="debug")
OUR_MALLOC = Contender("Coppice malloc", preload=OUTPUTS / "runtime/malloc/libcoppice_malloc.so")

GLIBC = Contender("glibc", package="libc6")
MIMALLOC = Contender("mimalloc", preload=Path("libmimalloc.so.2"), package="libmimalloc-dev")
JEMALLOC = Contender("jemalloc", preload=Path("libjemalloc.so.2"), package="libjemalloc-dev")
TCMALLOC = Contender("tcmalloc", preload=Path("libtcmalloc_minimal.so.4"),
                     package="libgoogle-perftools-dev")
DEBIAN_MALLOCS = (GLIBC, MIMALLOC, JEMALLOC, TCMALLOC)

MUSL = Contender("musl", WORKERS / "musl_worker", package="musl-tools")
MI_HEAP = Contender("mi_heap", WORKERS / "mi_heap_worker", "mi_heap", package="libmimalloc-dev")
APR = Contender("APR", WORKERS / "pool_worker", "apr", package="libapr1-dev")
TALLOC = Contender("talloc", APR.worker, "talloc", package="libtalloc-dev")
LLVM = Contender("BumpPtrAllocator", APR.worker, "llvm", package="llvm-dev")
PMR = Contender("pmr monotonic", APR.worker, "pmr", package="libstdc++6")


@dataclass(frozen=True)
class Peer:
    """A malloc that the user names."""

    version: str  # Empty if it is unknown.
    malloc: Contender
    mi_heap: Optional[Contender]  # If the library has mimalloc's heaps.


def parse_peer(argument: str) -> Peer:
    """Reads NAME=LIBRARY. The version ends the name, or else the library's real file name."""
    name, _, path = argument.partition("=")
    if not re.fullmatch(r"\w[\w .+-]*", name) or not path:
        raise BenchmarkError("--peer takes NAME=LIBRARY, with a name of letters, digits, spaces "
                             f"and .+-_, not {argument!r}")
    library = Path(path).expanduser().resolve()
    try:
        has_heaps = b"\0mi_heap_destroy\0" in library.read_bytes()
    except OSError as error:
        raise BenchmarkError(f"cannot read the peer {path}: {error.strerror}") from error
    if found := re.search(r"[ -]v?(\d[\w.+-]*)$", name):
        name = name[:found.start()]
    else:
        found = re.search(r"\.so\.(\d+\.[\d.]+)$", library.name)
    version = found[1] if found else ""
    mi_heap = Contender(f"mi_heap {version or name}", MI_HEAP.worker, MI_HEAP.key, library)
    return Peer(version, Contender(f"{name} {version}".strip(), preload=library),
                mi_heap if has_heaps else None)


def from_baseline(ours: Contender, folder: Path) -> Contender:
    """`ours` as another build has it, whose worker or library is in `folder`."""
    file = folder.resolve() / (ours.preload or ours.worker).name
    if not file.is_file():
        raise BenchmarkError(f"the baseline has no {file}")
    if ours.preload:
        return replace(ours, name=f"baseline {ours.name}", preload=file)
    return replace(ours, name=f"baseline {ours.name}", worker=file)

"""Records a program's calls as a trace for workloads/replay.h or workloads/pools.h."""

import tempfile
from array import array
from pathlib import Path
from typing import Iterable, Iterator

from .process import OUTPUTS, BenchmarkError, Command, preloading, run

_RECORDERS = OUTPUTS / "runtime/benchmarks/recorders"
MALLOC_RECORDER = _RECORDERS / "libmalloc_recorder.so"
POOL_RECORDER = _RECORDERS / "libpool_recorder.so"

# The marks of recorders/malloc_recorder.cc.
FREED = 2**64 - 1
RESIZED_TO_NEXT = FREED - 1

# The marks of recorders/pool_recorder.cc, and the calls of workloads/pools.h.
DESTROYED = 2**64 - 1
CLEARED = DESTROYED - 1
CREATED_IN = 2**63
ALLOCATE, CREATE, CLEAR, DESTROY = range(4)


def path_of(name: str) -> Path:
    """In Bazel's output folder, so that a trace is kept between runs and never committed."""
    return _RECORDERS / f"{name}.trace"


def _block_size(size: int) -> int:
    if size >= 2**32:
        raise BenchmarkError("a trace cannot hold a block of 4 GiB or more")
    return max(size, 1)


def to_events(log: Iterable[tuple[int, int]]) -> "array[int]":
    """Turns (address, size or mark) into (slot, size), and frees what the program left."""
    events = array("I")
    slots: dict[int, int] = {}
    vacant: list[int] = []
    slot_count = 0
    resized = None
    for address, size in log:
        if size == RESIZED_TO_NEXT:
            resized = slots.pop(address, None)
            continue
        if address in slots:
            vacant.append(slots.pop(address))
            events.extend((vacant[-1], 0))
        if size == FREED:
            continue
        if resized is not None:
            slots[address], resized = resized, None
        elif vacant:
            slots[address] = vacant.pop()
        else:
            slots[address] = slot_count
            slot_count += 1
        events.extend((slots[address], _block_size(size)))
    for slot in slots.values():
        events.extend((slot, 0))
    return events


def to_pool_events(log: Iterable[tuple[int, int]]) -> "array[int]":
    """Turns (pool, size or mark) into (slot and call, argument), and ends the pools left."""
    events = array("I")
    slots = {0: 0}  # By address. The parent of a pool that has none is slot 0.
    parents = {0: 0}  # Of each live slot.
    children: list[set[int]] = [set()]
    vacant: list[int] = []

    def slot_of(address: int) -> int:
        if slots.get(address) not in parents:
            raise BenchmarkError("the program used a pool whose creation was not recorded")
        return slots[address]

    def vacate(ended: list[int]) -> None:
        while ended:
            slot = ended.pop()
            ended.extend(children[slot])
            children[parents.pop(slot)].remove(slot)
            vacant.append(slot)

    for address, what in log:
        if what < CREATED_IN:
            events.extend((slot_of(address) << 2 | ALLOCATE, _block_size(what)))
        elif what == CLEARED:
            events.extend((slot_of(address) << 2 | CLEAR, 0))
            vacate(list(children[slots[address]]))
        elif what == DESTROYED:
            events.extend((slot_of(address) << 2 | DESTROY, 0))
            vacate([slots.pop(address)])
        else:
            parent = slot_of(what - CREATED_IN)
            if not vacant:
                vacant.append(len(children))
                children.append(set())
            slots[address] = slot = vacant.pop()
            parents[slot] = parent
            children[parent].add(slot)
            events.extend((slot << 2 | CREATE, parent))
    events.extend((CLEAR, 0))
    return events


def _log(command: Command, recorder: Path, callee: str) -> Iterator[tuple[int, int]]:
    """Runs the command, and returns the log of its busiest process."""
    with tempfile.TemporaryDirectory() as folder:
        run(command, {**preloading(recorder), "COPPICE_BENCH_LOGS": folder})
        logs = [path for path in Path(folder).iterdir() if path.stat().st_size > 0]
        if not logs:
            raise BenchmarkError(f"{command[0]} made no call to {callee}")
        words = iter(array("Q", max(logs, key=lambda path: path.stat().st_size).read_bytes()))
    return zip(words, words)


def _save(events: "array[int]", trace: Path) -> None:
    partial = trace.with_suffix(".partial")
    partial.write_bytes(events.tobytes())
    partial.replace(trace)


def record_mallocs(command: Command, trace: Path) -> None:
    _save(to_events(_log(command, MALLOC_RECORDER, "glibc's malloc")), trace)


def record_pools(command: Command, trace: Path) -> None:
    _save(to_pool_events(_log(command, POOL_RECORDER, "APR's pools")), trace)

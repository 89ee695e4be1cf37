"""Records a program's allocations as a trace for workloads/replay.h."""

import tempfile
from array import array
from pathlib import Path
from typing import Iterable

from .process import BenchmarkError, Command, preloading, run

# The marks of workers/recorder.cc.
FREED = 2**64 - 1
RESIZED_TO_NEXT = FREED - 1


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
        if size >= 2**32:
            raise BenchmarkError("a trace cannot hold a block of 4 GiB or more")
        if resized is not None:
            slots[address], resized = resized, None
        elif vacant:
            slots[address] = vacant.pop()
        else:
            slots[address] = slot_count
            slot_count += 1
        events.extend((slots[address], max(size, 1)))
    for slot in slots.values():
        events.extend((slot, 0))
    return events


def record(command: Command, trace: Path) -> None:
    """Runs the command, and keeps the trace of its busiest process."""
    with tempfile.TemporaryDirectory() as folder:
        run(command, {**preloading("librecorder.so"), "COPPICE_BENCH_LOGS": folder})
        logs = [path for path in Path(folder).iterdir() if path.stat().st_size > 0]
        if not logs:
            raise BenchmarkError(f"{command[0]} made no call to glibc's malloc")
        words = iter(array("Q", max(logs, key=lambda path: path.stat().st_size).read_bytes()))
    partial = trace.with_suffix(".partial")
    partial.write_bytes(to_events(zip(words, words)).tobytes())
    partial.replace(trace)

"""Unmodified programs, run with a malloc preloaded."""

import hashlib
import random
import resource
import sys
import time
from pathlib import Path
from typing import Iterator

from .process import ROOT, Command, Sample, run

INPUTS = ROOT / "runtime/benchmarks/programs"

COMPILE: Command = ["g++", "-O1", "-S", "-o", "-", "-x", "c++", INPUTS / "regex.cc.txt"]


def _history() -> Iterator[str]:
    """A seeded history of small edits, in the format of git fast-import."""
    rng = random.Random(1)
    files = [[f"line {rng.random()}\n" for _ in range(300)] for _ in range(100)]
    for commit in range(1500):
        yield f"commit refs/heads/main\ncommitter Bench <> {10**9 + commit} +0000\ndata 0\n"
        for index in rng.sample(range(len(files)), 3):
            lines = files[index]
            for _ in range(5):
                lines[rng.randrange(len(lines))] = f"line {rng.random()}\n"
            text = "".join(lines)
            yield f"M 644 inline dir{index % 10}/file{index}\ndata {len(text)}\n{text}\n"


def _git_log(scratch: Path) -> Command:
    repository = scratch / "history.git"
    if not repository.exists():
        run(["git", "init", "--bare", repository])
        run(["git", "-C", repository, "fast-import"], stdin="".join(_history()).encode())
    return ["git", "-C", repository, "log", "--patch", "--stat", "--patience", "main"]


def _command(program: str, scratch: Path) -> Command:
    if program == "git":
        return _git_log(scratch)
    commands: dict[str, Command] = {
        "gcc": COMPILE,
        "clang": ["clang++", *COMPILE[1:]],
        "python3": ["PYTHONMALLOC=malloc", "PYTHONHASHSEED=0", sys.executable,
                    INPUTS / "objects.py"],
        "sqlite3": ["sqlite3", "-init", INPUTS / "tables.sql", ":memory:", ".quit"],
    }
    return commands[program]


def _children_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(program: str, variables: dict[str, str], scratch: Path) -> Sample:
    # GNU time takes the peak, because a child of ours would inherit this interpreter's.
    peak_file = scratch / "peak"
    settings = [f"{name}={value}" for name, value in variables.items()]
    command: Command = ["time", "-f", "%M", "-o", peak_file, "env", *settings,
                        *_command(program, scratch)]
    wall_start, cpu_start = time.perf_counter(), _children_cpu_seconds()
    output = run(command)
    return Sample(wall=(time.perf_counter() - wall_start) * 1e9,
                  cpu=(_children_cpu_seconds() - cpu_start) * 1e9,
                  peak_bytes=int(peak_file.read_text()) * 1024,
                  checksum=hashlib.sha256(output).hexdigest())

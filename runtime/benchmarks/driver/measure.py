"""Runs jobs in separate processes, interleaved, and takes their medians."""

import json
import random
import shlex
import statistics
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Optional

from . import plan, programs, trace
from .process import WORKERS, BenchmarkError, Sample, build, preloading, run

# Under Bazel's output folder, so that it is kept between runs and never committed.
COMPILER_TRACE = WORKERS / "compiler.trace"


@dataclass(frozen=True)
class Result:
    """The medians of a job's samples."""

    wall: float
    cpu: float
    peak_bytes: float
    bytes_each: float
    spread: float  # Of the CPU time: the range of the middle half, over the median.
    samples: tuple[Sample, ...]  # One for each round.


Results = dict[plan.Job, Result]


def middle_half(values: list[float]) -> tuple[float, float]:
    """The least and the greatest that are left without the outer quarters."""
    ordered = sorted(values)
    quarter = len(ordered) // 4
    return ordered[quarter], ordered[-1 - quarter]


def summarize(samples: list[Sample]) -> Result:
    cpu = [sample.cpu for sample in samples]
    low, high = middle_half(cpu)
    return Result(wall=statistics.median(sample.wall for sample in samples),
                  cpu=statistics.median(cpu),
                  peak_bytes=statistics.median(sample.peak_bytes for sample in samples),
                  bytes_each=statistics.median(sample.bytes_each for sample in samples),
                  spread=(high - low) / statistics.median(cpu),
                  samples=tuple(samples))


def _build(jobs: list[plan.Job]) -> None:
    workers = {each.worker for workload, each in jobs if workload not in plan.PROGRAMS}
    targets = [f"//runtime/benchmarks/workers:{name}" for name in [*workers, "librecorder.so"]]
    if any(each.preload == plan.COPPICE_MALLOC for _, each in jobs):
        targets.append(f"//runtime/malloc:{plan.COPPICE_MALLOC}")
    build(targets)


def _record(command: Optional[str], scratch: Path) -> Path:
    if command is not None:
        trace.record(shlex.split(command), scratch / "command.trace")
        return scratch / "command.trace"
    if not COMPILER_TRACE.exists():
        trace.record(programs.COMPILE, COMPILER_TRACE)
    return COMPILER_TRACE


def _run_worker(job: plan.Job, trace_path: Optional[Path]) -> Sample:
    workload, contender = job
    output = run([WORKERS / contender.worker, "--benchmark_format=json",
                  f"--benchmark_filter=^{workload}/{contender.key}/"],
                 {**preloading(contender.preload), "COPPICE_BENCH_TRACE": str(trace_path)})
    fields = json.loads(output)["benchmarks"][0]
    if contender.preload is not None and Path(fields["label"]).name != contender.preload:
        raise BenchmarkError(f"malloc came from {fields['label']}, not {contender.preload}")
    return Sample(wall=fields["real_time"] / fields["operations"],
                  cpu=fields["cpu_time"] / fields["operations"],
                  peak_bytes=fields["peak_bytes"],
                  checksum=str(int(fields["checksum"])),
                  bytes_each=fields.get("bytes_each", 0))


def check_agreement(samples: dict[plan.Job, list[Sample]]) -> None:
    first: dict[str, tuple[str, str]] = {}
    for (workload, contender), taken in samples.items():
        name, checksum = first.setdefault(workload, (contender.name, taken[0].checksum))
        if any(sample.checksum != checksum for sample in taken):
            raise BenchmarkError(f"{workload}: {contender.name} and {name} gave different output")


def measure(jobs: list[plan.Job], rounds: int, replayed_command: Optional[str]) -> Results:
    _build(jobs)
    samples: dict[plan.Job, list[Sample]] = {job: [] for job in jobs}
    workloads = list(dict.fromkeys(workload for workload, _ in jobs))
    rng = random.Random(1)
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        trace_path = _record(replayed_command, scratch) if "replay" in workloads else None
        for number in range(rounds):
            print(f"round {number + 1} of {rounds}", file=sys.stderr)
            # Rivals run next to each other, in an order that favours none.
            for job in sorted(jobs, key=lambda job: (workloads.index(job[0]), rng.random())):
                workload, contender = job
                samples[job].append(
                    programs.measure(workload, contender.preload, scratch)
                    if workload in plan.PROGRAMS else _run_worker(job, trace_path))
            check_agreement(samples)
    return {job: summarize(taken) for job, taken in samples.items()}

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

from . import plan, programs, subversion, trace
from .contenders import Contender
from .process import OUTPUTS, BenchmarkError, Sample, build, preloading, run


@dataclass(frozen=True)
class Result:
    costs: tuple[float, ...]  # One for each round: nanoseconds, or resident bytes a byte.
    peak_bytes: float

    @property
    def cost(self) -> float:
        return statistics.median(self.costs)

    @property
    def spread(self) -> float:
        """The range of the middle half, over the median."""
        low, high = middle_half(list(self.costs))
        return (high - low) / self.cost


Results = dict[plan.Job, Result]


def middle_half(values: list[float]) -> tuple[float, float]:
    """The least and the greatest that are left without the outer quarters."""
    ordered = sorted(values)
    quarter = len(ordered) // 4
    return ordered[quarter], ordered[-1 - quarter]


def summarize(workload: plan.Workload, samples: list[Sample]) -> Result:
    def cost(sample: Sample) -> float:
        if workload.measures_memory:
            return sample.held_per_byte
        return sample.wall if workload.uses_wall_clock else sample.cpu

    return Result(tuple(map(cost, samples)), statistics.median(each.peak_bytes for each in samples))


def build_for(jobs: list[plan.Job]) -> None:
    files = {file for _, each in jobs for file in (each.worker, each.preload) if file}
    if any(workload.trace for workload, _ in jobs):
        files |= {trace.MALLOC_RECORDER, trace.POOL_RECORDER}
    build([f"//{file.parent.relative_to(OUTPUTS)}:{file.name}"
           for file in sorted(files) if file.is_relative_to(OUTPUTS)])


def _trace_for(workload: plan.Workload, command: Optional[str], scratch: Path) -> Path:
    if workload.name == "replay" and command is not None:
        trace.record_mallocs(shlex.split(command), scratch / "command.trace")
        return scratch / "command.trace"
    path = trace.path_of(workload.trace)
    if not path.exists():
        print(f"recording {workload.name}, once", file=sys.stderr)
        if workload.name == "pools":
            subversion.record_commands()
        else:
            trace.record_mallocs(programs.COMPILE, path)
    return path


def _run_worker(name: str, contender: Contender, settings: list[str],
                variables: dict[str, str]) -> Sample:
    output = run([contender.worker, "--benchmark_format=json",
                  f"--benchmark_filter=^{name}/{contender.key}/", *settings], variables)
    fields = json.loads(output)["benchmarks"][0]
    if contender.preload is not None and Path(fields["label"]).name != contender.preload.name:
        raise BenchmarkError(f"malloc came from {fields['label']}, not {contender.preload}")
    return Sample(wall=fields["real_time"] / fields["operations"],
                  cpu=fields["cpu_time"] / fields["operations"],
                  peak_bytes=fields["peak_bytes"],
                  checksum=str(int(fields["checksum"])),
                  held_per_byte=fields.get("held_per_byte", 0))


def _run_job(job: plan.Job, settings: list[str], scratch: Path) -> Sample:
    workload, contender = job
    variables = preloading(contender.preload)
    profile = scratch / "profile"
    if contender.profiled:
        profile.unlink(missing_ok=True)
        variables["COPPICE_PROFILE"] = str(profile)
    if workload.is_program:
        # A program would run without complaint on a library that is no malloc.
        _run_worker("scope", contender, ["work=1"], preloading(contender.preload))
        sample = programs.measure(workload.name, variables, scratch)
    else:
        sample = _run_worker(workload.name, contender, [*workload.settings, *settings], variables)
    if contender.profiled and not profile.exists():
        raise BenchmarkError(f"{workload}: {contender.name} wrote no heap profile")
    return sample


def check_agreement(samples: dict[plan.Job, list[Sample]]) -> None:
    first: dict[plan.Workload, tuple[str, str]] = {}
    for (workload, contender), taken in samples.items():
        name, checksum = first.setdefault(workload, (contender.name, taken[0].checksum))
        if any(sample.checksum != checksum for sample in taken):
            raise BenchmarkError(f"{workload}: {contender.name} and {name} gave different output")


def measure(jobs: list[plan.Job], rounds: int, settings: list[str],
            replayed_command: Optional[str]) -> Results:
    samples: dict[plan.Job, list[Sample]] = {job: [] for job in jobs}
    workloads = list(dict.fromkeys(workload for workload, _ in jobs))
    rng = random.Random(1)
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        traces = {each: [f"trace={_trace_for(each, replayed_command, scratch)}"]
                  for each in workloads if each.trace}
        for number in range(rounds):
            print(f"round {number + 1} of {rounds}", file=sys.stderr)
            # Rivals run next to each other, in an order that favours none.
            for job in sorted(jobs, key=lambda job: (workloads.index(job[0]), rng.random())):
                if number < job[0].share_of(rounds):
                    samples[job].append(_run_job(job, settings + traces.get(job[0], []), scratch))
            check_agreement(samples)
    return {job: summarize(job[0], taken) for job, taken in samples.items()}

"""Ratios, and their Markdown tables."""

import statistics
from dataclasses import dataclass
from typing import Optional, Sequence, Union

from . import plan
from .measure import Result, Results, middle_half
from .process import Sample


def _cost(workload: str, result: Union[Result, Sample]) -> float:
    if workload == "tiny":
        return result.bytes_each
    return result.wall if workload in plan.WALL_CLOCK_WORKLOADS else result.cpu


@dataclass(frozen=True)
class Comparison:
    """A row's contender of ours beside the rival that did best."""

    row: plan.Row
    rival_name: str
    ours: Result
    rival: Result

    @property
    def ratios(self) -> list[float]:
        """Within each round, since a shared machine's speed drifts between rounds."""
        return [_cost(self.row.workload, ours) / _cost(self.row.workload, rival)
                for ours, rival in zip(self.ours.samples, self.rival.samples)]

    @property
    def ratio(self) -> float:
        return statistics.median(self.ratios)

    @property
    def peak_ratio(self) -> float:
        return self.ours.peak_bytes / self.rival.peak_bytes

    @property
    def missed(self) -> bool:
        return _misses(self.ratio, self.row.target)


def compare(row: plan.Row, results: Results) -> Comparison:
    best = min(row.rivals, key=lambda rival: _cost(row.workload, results[row.workload, rival]))
    return Comparison(row, best.name, results[row.workload, row.ours], results[row.workload, best])


def _misses(ratio: float, target: Optional[float]) -> bool:
    return target is not None and round(ratio, 2) > target


def _target(ratio: float, target: Optional[float]) -> str:
    if target is None:
        return ""
    return f"{target:.2f} {'**missed**' if _misses(ratio, target) else 'met'}"


def _duration(nanoseconds: float) -> str:
    if nanoseconds >= 1e6:
        return f"{nanoseconds / 1e6:.0f} ms"
    return f"{nanoseconds:.{2 if nanoseconds < 10 else 1}f} ns"


def _cost_text(workload: str, result: Result) -> str:
    cost = _cost(workload, result)
    return f"{cost / 1024:.2f} KiB" if workload == "tiny" else _duration(cost)


def _mebibytes(result: Result) -> str:
    return f"{result.peak_bytes / 2**20:.1f}"


def _markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "".join("| " + " | ".join(map(str.ljust, line, widths)) + " |\n" for line in lines)


def ratio_table(comparisons: list[Comparison]) -> str:
    return _markdown(
        ["workload", "ours", "best rival", "ratio", "middle half", "target",
         "peak MiB, ours / rival's", "peak ratio", "peak target"],
        [[each.row.title,
          _cost_text(each.row.workload, each.ours),
          f"{_cost_text(each.row.workload, each.rival)} {each.rival_name}",
          f"**{each.ratio:.2f}**",
          "{:.2f} to {:.2f}".format(*middle_half(each.ratios)),
          _target(each.ratio, each.row.target),
          f"{_mebibytes(each.ours)} / {_mebibytes(each.rival)}",
          f"{each.peak_ratio:.2f}",
          _target(each.peak_ratio, each.row.peak_target)] for each in comparisons])


def scaling_table(scalings: list[plan.Scaling], results: Results) -> str:
    def growth(scaling: plan.Scaling, contender: plan.Contender) -> str:
        before = results[scaling.workload, contender].cpu
        after = results[scaling.tenfold, contender].cpu
        return f"{_duration(before)} to {_duration(after)} ({after / before:.2f}x)"

    return _markdown(
        ["workload", "ten times the", "our CPU time an operation", "a peer's"],
        [[each.workload, each.what_grows, growth(each, plan.ARENA),
          f"{growth(each, each.peer)} {each.peer.name}"] for each in scalings])


def detail_table(results: Results) -> str:
    workloads = [workload for workload, _ in results]
    ranked = sorted(results, key=lambda job: (workloads.index(job[0]), _cost(job[0], results[job])))
    return _markdown(
        ["workload", "allocator", "cost", "CPU time", "its spread", "peak MiB"],
        [[job[0], job[1].name, _cost_text(job[0], results[job]), _duration(results[job].cpu),
          f"{results[job].spread:.0%}", _mebibytes(results[job])] for job in ranked])

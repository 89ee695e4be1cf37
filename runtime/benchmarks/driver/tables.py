"""Ratios, and their Markdown tables."""

import statistics
from dataclasses import dataclass
from typing import Sequence

from . import plan
from .measure import Result, Results, middle_half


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
        return [ours / rival for ours, rival in zip(self.ours.costs, self.rival.costs)]

    @property
    def ratio(self) -> float:
        return statistics.median(self.ratios)

    @property
    def peak_ratio(self) -> float:
        return self.ours.peak_bytes / self.rival.peak_bytes

    @property
    def loses(self) -> bool:
        return round(self.ratio, 2) > 1


def compare(row: plan.Row, results: Results) -> Comparison:
    best = min(row.rivals, key=lambda rival: results[row.workload, rival].cost)
    return Comparison(row, best.name, results[row.workload, row.ours], results[row.workload, best])


def held_bytes(comparison: Comparison) -> int:
    return int(comparison.row.workload.settings[0].removeprefix("bytes="))


def size_text(size: int) -> str:
    return f"{size / 2**10:.4g} KiB" if size < 2**20 else f"{size / 2**20:.3g} MiB"


def _cost_text(workload: plan.Workload, result: Result) -> str:
    if workload.measures_memory:
        return f"{result.cost:.2f} B/B"
    if result.cost >= 1e6:
        return f"{result.cost / 1e6:.0f} ms"
    return f"{result.cost:.{2 if result.cost < 10 else 1}f} ns"


def _mebibytes(result: Result) -> str:
    return f"{result.peak_bytes / 2**20:.1f}"


def markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "".join("| " + " | ".join(map(str.ljust, line, widths)) + " |\n" for line in lines)


def ratio_table(comparisons: list[Comparison]) -> str:
    return markdown(
        ["workload", "ours", "best rival", "ratio", "middle half", "peak MiB", "peak ratio"],
        [[each.row.title,
          _cost_text(each.row.workload, each.ours),
          each.rival_name,
          f"**{each.ratio:.2f}**",
          "{:.2f} to {:.2f}".format(*middle_half(each.ratios)),
          _mebibytes(each.ours),
          f"{each.peak_ratio:.2f}"] for each in comparisons])


def sweep_table(comparisons: list[Comparison]) -> str:
    mixes: dict[str, list[str]] = {}
    for each in comparisons:
        mixes.setdefault(each.row.title, []).append(f"{each.ratio:.2f}")
    return markdown(["nodes in an arena", *plan.SWEEP_NODES],
                    [[title, *ratios] for title, ratios in mixes.items()])


def scaling_table(comparisons: list[Comparison]) -> str:
    return markdown(
        ["workload", "ten times the", "our cost grows", "ratio before", "ratio after"],
        [[before.row.workload.name, before.row.remark, f"{after.ours.cost / before.ours.cost:.2f}x",
          f"{before.ratio:.2f} {before.rival_name}", f"{after.ratio:.2f} {after.rival_name}"]
         for before, after in zip(comparisons[::2], comparisons[1::2])])


def held_table(comparisons: list[Comparison]) -> str:
    return markdown(["bytes in an arena", "ours", comparisons[0].rival_name],
                    [[size_text(held_bytes(each)), f"{each.ours.cost:.2f}",
                      f"{each.rival.cost:.2f}"] for each in comparisons])


def held_summary(comparisons: list[Comparison]) -> str:
    def row(name: str, values: list[float]) -> list[str]:
        worst = held_bytes(comparisons[values.index(max(values))])
        return [name, f"{min(values):.2f}", f"{statistics.median(values):.2f}",
                f"{max(values):.2f}, at {size_text(worst)}"]

    return markdown(["resident bytes a byte", "least", "median", "most"],
                    [row("Coppice", [each.ours.cost for each in comparisons]),
                     row(comparisons[0].rival_name, [each.rival.cost for each in comparisons])])


def detail_table(results: Results) -> str:
    order = {workload: index for index, (workload, _) in enumerate(results)}
    ranked = sorted(results.items(), key=lambda item: (order[item[0][0]], item[1].cost))
    return markdown(
        ["workload", "allocator", "cost", "its spread", "peak MiB"],
        [[str(workload), contender.name, _cost_text(workload, result), f"{result.spread:.0%}",
          _mebibytes(result)] for (workload, contender), result in ranked])

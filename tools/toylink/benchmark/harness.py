"""Times linkers beside each other, and prints the ratios. Nothing here depends on the target."""

import argparse
import os
import resource
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from runtime.benchmarks.driver import docs
from runtime.benchmarks.driver.process import ROOT, BenchmarkError, build, run

TOYLINK = str(ROOT / "bazel-bin/tools/toylink/toylink")
MEMORY_ROUNDS = 3


@dataclass(frozen=True)
class Contender:
    name: str
    command: Sequence[str]
    check: Callable[[], None]  # Raises BenchmarkError if the output is wrong.


@dataclass(frozen=True)
class Figures:
    wall: float  # Seconds.
    cpu: float
    peak_bytes: float


def _time(command: Sequence[str]) -> tuple[float, float]:
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    run(command)
    wall, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return wall, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _peak_bytes(command: Sequence[str]) -> int:
    # A child of ours would count this process's memory as its own.
    return 1024 * int(run(["time", "--format=%M", "--output=/dev/stdout", *command]).split()[-1])


def measure(contenders: Sequence[Contender], rounds: int) -> dict[str, Figures]:
    """Medians of interleaved runs. Each replaces the output of the last, as a rebuild does."""
    for contender in contenders:
        run(contender.command)
        contender.check()
    times: dict[str, list[tuple[float, float]]] = {each.name: [] for each in contenders}
    for _ in range(rounds):
        for contender in contenders:
            os.sync()  # So that nobody pays for writing out another's output.
            times[contender.name].append(_time(contender.command))
    return {
        each.name: Figures(
            statistics.median(wall for wall, _ in times[each.name]),
            statistics.median(cpu for _, cpu in times[each.name]),
            statistics.median(_peak_bytes(each.command) for _ in range(MEMORY_ROUNDS)))
        for each in contenders}


def comparison_table(links: dict[str, dict[str, Figures]]) -> str:
    """For each link, a row for each linker and one for toylink over the best of the others."""
    rows = ["| Link | Linker | Wall time | CPU time | Peak resident |", "|---|---|--:|--:|--:|"]
    for title, figures in links.items():
        for position, (name, each) in enumerate(figures.items()):
            rows.append(f"| {'' if position else title} | {name} | {each.wall * 1000:,.1f} ms "
                        f"| {each.cpu * 1000:,.1f} ms | {each.peak_bytes / 2**20:,.1f} MiB |")
        peers = [each for name, each in figures.items() if name != "toylink"]
        ratios = [getattr(figures["toylink"], field) / min(getattr(each, field) for each in peers)
                  for field in ("wall", "cpu", "peak_bytes")]
        rows.append("| | **toylink / best peer** | " + " | ".join(f"**{x:.2f}**" for x in ratios)
                    + " |")
    return "\n".join(rows) + "\n"


def main(suite: str, page: Path, measure_sections: Callable[[int], dict[str, str]],
         more_options: Sequence[argparse.ArgumentParser] = ()) -> None:
    """Prints what `measure_sections(rounds)` returns, or puts each between its marks in `page`."""
    parser = argparse.ArgumentParser(prog=f"tools/dev bench {suite}", parents=more_options)
    parser.add_argument("--rounds", type=int, default=9, help="runs of each linker (default: 9)")
    parser.add_argument("--update-docs", action="store_true",
                        help=f"rewrite the figures in {page.relative_to(ROOT)}")
    arguments = parser.parse_args()
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    try:
        build(["//tools/toylink"])
        sections = measure_sections(arguments.rounds)
        sections["machine"] = docs.describe_machine(arguments.rounds)
        print("\n".join(sections.values()), end="")
        if arguments.update_docs:
            page.write_text(docs.fill(page.read_text(encoding="utf-8"), sections), encoding="utf-8")
    except BenchmarkError as error:
        sys.exit(f"bench: {error}")
    except KeyboardInterrupt:
        sys.exit(130)

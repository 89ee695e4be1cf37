"""`tools/dev bench link`: toylink beside mold, lld and GNU ld."""

import argparse
import re
import subprocess
import tempfile
from pathlib import Path

from runtime.benchmarks.driver.process import ROOT, BenchmarkError, build, run
from tools.toylink.benchmark import harness, programs
from tools.toylink.benchmark.harness import TOYLINK, Contender, Figures
from tools.toylink.testing.heap_share import heap_bytes

PEERS = ("mold", "ld.lld", "ld.bfd")
SCALES = (1000, 10000)

Linkers = dict[str, list[str]]  # Each one's name, and how its command starts.


def describe_peers(paths: list[str]) -> Linkers:
    """Names each by its --version. Two of one version count as one."""
    peers = {}
    for program in paths:
        words = re.sub(r"\(.*?\)|Debian", "", run([program, "--version"]).decode())
        found = re.match(r"\s*(\D*)(\d[\d.]*)", words)
        name = " ".join([*found[1].split(), found[2]]) if found else Path(program).name
        # mold and wild would leave their cleaning up to a child, which nobody times.
        peers[name] = [program, "--no-fork"] if re.match("mold|[Ww]ild", name) else [program]
    return peers


def compare(folder: Path, arguments: list[str], linkers: Linkers,
            rounds: int) -> dict[str, Figures]:
    """Every linker's program must run, and print what the others' print."""
    printed = set()

    def contender(name: str) -> Contender:
        def check() -> None:
            printed.add(run([folder / name]))
            if len(printed) > 1:
                raise BenchmarkError(f"the program that {name} linked prints something else")
        return Contender(name, [*linkers[name], *arguments, "-o", str(folder / name)], check)

    return harness.measure([contender(name) for name in linkers], rounds)


def growth_table(folder: Path, rounds: int) -> str:
    links = (programs.synthetic(folder, count) for count in SCALES)
    small, large = (compare(folder, each, {"toylink": [TOYLINK]}, rounds)["toylink"]
                    for each in links)
    rows = ["| Objects | Sections and symbols, each | Wall time | Peak resident |",
            "|--:|--:|--:|--:|"]
    for count, each in zip(SCALES, (small, large)):
        rows.append(f"| {count:,} | {count * programs.FUNCTIONS_PER_OBJECT:,} "
                    f"| {each.wall * 1000:,.1f} ms | {each.peak_bytes / 2**20:,.1f} MiB |")
    rows.append(f"| **10x** | **10x** | **{large.wall / small.wall:.1f}x** "
                f"| **{large.peak_bytes / small.peak_bytes:.1f}x** |")
    return "\n".join(rows) + "\n"


def phases(arguments: list[str]) -> str:
    report = subprocess.run([TOYLINK, *arguments, "--stat=phase-wise"], capture_output=True,
                            text=True, check=True).stderr
    build(["//tools/toylink:toylink_dynamic"])
    heap = heap_bytes([TOYLINK + "_dynamic", *arguments])
    rows = ["| Heap bytes | Named arenas | malloc | Share in the arenas |", "|---|--:|--:|--:|"]
    for title, arenas, malloc in [("allocated in all", heap.arena_total, heap.malloc_total),
                                  ("most in use", heap.arena_peak, heap.malloc_peak)]:
        rows.append(f"| {title} | {arenas / 2**20:,.1f} MiB | {malloc / 2**20:,.2f} MiB "
                    f"| **{arenas / (arenas + malloc):.2%}** |")
    return f"```\n{report}```\n\n" + "\n".join(rows) + "\n"


def measure_sections(rounds: int, more_peers: list[str]) -> dict[str, str]:
    linkers = {"toylink": [TOYLINK], **describe_peers([*more_peers, *PEERS])}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        big = programs.code_generators(folder)
        links = {}
        for title, arguments in ("LLVM program", big), ("hello.c", programs.hello(folder)):
            figures = compare(folder, arguments, linkers, rounds)
            links[f"{title}, {(folder / 'toylink').stat().st_size / 1e6:.1f} MB"] = figures
        return {"links": harness.comparison_table(links),
                "growth": growth_table(folder, rounds),
                "phases": phases([*big, "-o", str(folder / "toylink")])}


def main() -> None:
    options = argparse.ArgumentParser(add_help=False)
    options.add_argument("--linker", action="append", default=[], metavar="PATH",
                         help="race this linker too; may be repeated")
    more_peers = options.parse_known_args()[0].linker
    harness.main("link", ROOT / "docs/toylink.md",
                 lambda rounds: measure_sections(rounds, more_peers), [options])


if __name__ == "__main__":
    main()

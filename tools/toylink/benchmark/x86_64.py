"""`tools/dev bench link`: toylink beside mold, lld and GNU ld."""

import re
import subprocess
import tempfile
from pathlib import Path

from runtime.benchmarks.driver.process import ROOT, BenchmarkError, build, run
from tools.toylink.benchmark import harness, programs
from tools.toylink.benchmark.harness import TOYLINK, Contender, Figures
from tools.toylink.testing.heap_share import heap_bytes

LINKERS = {"toylink": [TOYLINK], "mold": ["mold", "--no-fork"], "lld": ["ld.lld"],
           "GNU ld": ["ld.bfd"]}
SCALES = (1000, 10000)


def compare(folder: Path, arguments: list[str], linkers: list[str],
            rounds: int) -> dict[str, Figures]:
    """Every linker's program must run, and print what the others' print."""
    printed = set()

    def contender(name: str) -> Contender:
        def check() -> None:
            printed.add(run([folder / name]))
            if len(printed) > 1:
                raise BenchmarkError(f"the program that {name} linked prints something else")
        return Contender(name, [*LINKERS[name], *arguments, "-o", str(folder / name)], check)

    return harness.measure([contender(name) for name in linkers], rounds)


def growth_table(folder: Path, rounds: int) -> str:
    links = (programs.synthetic(folder, count) for count in SCALES)
    small, large = (compare(folder, each, ["toylink"], rounds)["toylink"] for each in links)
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


def peer_versions() -> str:
    versions = [name + " " + re.findall(r"\d+\.[\d.]+", run([command[0], "--version"]).decode())[0]
                for name, command in LINKERS.items() if name != "toylink"]
    return f"\nThe peers are {', '.join(versions)}.\n"


def measure_sections(rounds: int) -> dict[str, str]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        big = programs.code_generators(folder)
        links = {}
        for title, arguments in ("LLVM program", big), ("hello.c", programs.hello(folder)):
            figures = compare(folder, arguments, list(LINKERS), rounds)
            links[f"{title}, {(folder / 'toylink').stat().st_size / 1e6:.1f} MB"] = figures
        return {"links": harness.comparison_table(links) + peer_versions(),
                "growth": growth_table(folder, rounds),
                "phases": phases([*big, "-o", str(folder / "toylink")])}


if __name__ == "__main__":
    harness.main("link", ROOT / "docs/toylink.md", measure_sections)

"""`tools/dev bench cuda`: toylink beside nvlink."""

import re
import sys
import tempfile
from pathlib import Path

from runtime.benchmarks.driver.process import ROOT, BenchmarkError, run
from tools.toylink.benchmark import harness
from tools.toylink.benchmark.harness import TOYLINK, Contender, Figures
from tools.toylink.cuda.testing import generator, toolkit
from tools.toylink.cuda.testing.compare import differences
from tools.toylink.cuda.testing.cubin import FUNCTION, GLOBAL, Cubin

ARCH = "sm_80"
FILES = 40
GROWTH = 10


def compile_program(folder: Path) -> list[Path]:
    print(f"Compiling {FILES} files with nvcc...", file=sys.stderr)
    sources = [folder / f"{file}.cu" for file in range(FILES)]
    for file, path in enumerate(sources):
        path.write_text(generator.source(file, FILES))
    return toolkit.compile_all(sources, ARCH, folder)


def multiply(cubins: list[Path]) -> list[Path]:
    """Renaming takes a moment, where nvcc would take many minutes."""
    copies = []
    for copy in range(GROWTH):
        for file, cubin in enumerate(cubins):
            copies.append(cubin.with_name(f"copy{copy}.{cubin.name}"))
            copies[-1].write_bytes(generator.renamed(cubin.read_bytes(), file, copy, GROWTH))
    return copies


def compare(folder: Path, inputs: list[Path], rounds: int) -> dict[str, Figures]:
    def check() -> None:
        if found := differences(folder / "nvlink", folder / "toylink", inputs):
            raise BenchmarkError("toylink's output differs from nvlink's: " + found[0])

    arguments = ["-arch=" + ARCH, *map(str, inputs), "-o"]
    return harness.measure(
        [Contender("nvlink", [toolkit.NVLINK, *arguments, str(folder / "nvlink")], lambda: None),
         Contender("toylink", [TOYLINK, *arguments, str(folder / "toylink")], check)], rounds)


def count_functions(path: Path) -> int:
    return sum(symbol.type == FUNCTION and symbol.binding == GLOBAL
               for symbol in Cubin(path).symbols)


def measure_growth(folder: Path, cubins: list[Path], rounds: int) -> tuple[Figures, Figures]:
    """Without nvlink, which needs about half a minute for each link of the larger program."""
    def contender(name: str, inputs: list[Path]) -> Contender:
        def check() -> None:
            wanted = count_functions(folder / "nvlink") * len(inputs) // FILES
            if count_functions(folder / name) != wanted:
                raise BenchmarkError(f"the {name} program does not have {wanted} functions")
        return Contender(name, [TOYLINK, *map(str, inputs), "-o", str(folder / name)], check)

    figures = harness.measure([contender("small", cubins), contender("large", multiply(cubins))],
                              rounds)
    return figures["small"], figures["large"]


def measure_sections(rounds: int) -> dict[str, str]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cubins = compile_program(folder)
        title = f"{FILES} files, {FILES * generator.FUNCTIONS_PER_FILE:,} functions"
        table = harness.comparison_table({title: compare(folder, cubins, rounds)})
        small, large = measure_growth(folder, cubins, rounds)
    version = re.findall(r"V([\d.]+)", run([toolkit.NVLINK, "--version"]).decode())[0]
    return {"links": f"{table}\nThe peer is nvlink {version}. With {GROWTH} times the functions, "
            f"toylink takes {large.wall * 1000:,.0f} ms and {large.peak_bytes / 2**20:,.0f} MiB:\n"
            f"**{large.wall / small.wall:.1f}** times the wall time and "
            f"**{large.peak_bytes / small.peak_bytes:.1f}** times the memory.\n"}


if __name__ == "__main__":
    if toolkit.is_installed():
        harness.main("cuda", ROOT / "docs/toylink-cuda.md", measure_sections)
    else:
        print(f"Skipped the device link: {toolkit.ABSENT}.")

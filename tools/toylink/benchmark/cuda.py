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


def measure_sections(rounds: int) -> dict[str, str]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cubins = compile_program(folder)
        links = {f"{len(inputs)} files, {len(inputs) * generator.FUNCTIONS_PER_FILE:,} functions":
                 compare(folder, inputs, rounds) for inputs in (cubins, multiply(cubins))}
    small, large = (figures["toylink"] for figures in links.values())
    version = re.findall(r"V([\d.]+)", run([toolkit.NVLINK, "--version"]).decode())[0]
    return {"links": harness.comparison_table(links) +
            f"\nWith {GROWTH} times the functions, toylink takes **{large.wall / small.wall:.1f}** "
            f"times the wall time and **{large.peak_bytes / small.peak_bytes:.1f}** times the "
            f"memory. The peer is nvlink {version}.\n"}


if __name__ == "__main__":
    if toolkit.is_installed():
        harness.main("cuda", ROOT / "docs/toylink-cuda.md", measure_sections)
    else:
        print(f"Skipped the device link: {toolkit.ABSENT}.")

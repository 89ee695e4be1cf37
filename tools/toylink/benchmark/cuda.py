"""`tools/dev bench cuda`: toylink beside nvlink."""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from runtime.benchmarks.driver.process import ROOT, BenchmarkError, run
from tools.toylink.benchmark import harness
from tools.toylink.benchmark.harness import TOYLINK, Contender, Figures
from tools.toylink.cuda.testing import containers, generator, toolkit
from tools.toylink.cuda.testing.compare import differences
from tools.toylink.cuda.testing.cubin import FUNCTION, GLOBAL, Cubin

NUMBER = 80
ARCH = f"sm_{NUMBER}"
FILES = 40
GROWTH = 10
MIRROR = ROOT / "tools/toylink/containers/toylink-cuda-mirror"


def compile_program(folder: Path) -> list[Path]:
    print(f"Compiling {FILES} files with nvcc...", file=sys.stderr)
    sources = [folder / f"{file}.cu" for file in range(FILES)]
    for file, path in enumerate(sources):
        path.write_text(generator.source(file, FILES))
    return toolkit.compile_all(sources, ARCH, folder, "o")


def multiply(cubins: list[Path]) -> list[Path]:
    """Renaming takes a moment, where nvcc would take many minutes."""
    copies = []
    for copy in range(GROWTH):
        for file, cubin in enumerate(cubins):
            copies.append(cubin.with_name(f"copy{copy}.{cubin.name}"))
            copies[-1].write_bytes(generator.renamed(cubin.read_bytes(), file, copy, GROWTH))
    return copies


def make_mirror(folder: Path) -> Path:
    """Returns the nvcc that links with toylink."""
    (folder / "toylink").symlink_to(TOYLINK)
    run([shutil.copy(MIRROR, folder), folder / "mirror", toolkit.NVCC])
    return folder / "mirror/bin/nvcc"


def compare(title: str, folder: Path, objects: list[Path], mirrored_nvcc: Path,
            rounds: int) -> dict[str, dict[str, Figures]]:
    """The link alone, as nvcc asks for it, and the whole of the step that it is a part of."""
    runtime = toolkit.device_runtime()
    inputs = containers.extract([*objects, runtime], NUMBER, folder)

    def contender(name: str, suffix: str, *command: str | Path) -> Contender:
        def cubin_of(linker: str) -> Path:
            output = folder / (linker + suffix)
            if suffix == ".cubin":
                return output
            return containers.extract([output], NUMBER, Path(tempfile.mkdtemp(dir=folder)))[0]

        def check() -> None:
            if name == "toylink" and (
                    found := differences(cubin_of("nvlink"), cubin_of(name), inputs)):
                raise BenchmarkError("toylink's output differs from nvlink's: " + found[0])

        words = [*command, "-arch=" + ARCH, *objects, "-lcudadevrt", "-o", folder / (name + suffix)]
        return Contender(name, list(map(str, words)), check)

    compilers = {"nvlink": Path(toolkit.NVCC), "toylink": mirrored_nvcc}
    alone = [contender(name, ".cubin", nvcc.with_name("nvlink"), f"-L{runtime.parent}",
                       f"--register-link-binaries={folder}/modules.c")
             for name, nvcc in compilers.items()]
    whole = [contender(name, ".o", nvcc, "-dlink") for name, nvcc in compilers.items()]
    return {f"{title}: the link": harness.measure(alone, rounds),
            f"{title}: `nvcc -dlink`": harness.measure(whole, rounds)}


def count_functions(path: Path) -> int:
    return sum(symbol.type == FUNCTION and symbol.binding == GLOBAL
               for symbol in Cubin(path).symbols)


def measure_growth(folder: Path, cubins: list[Path], rounds: int) -> tuple[Figures, Figures]:
    """Without nvlink, which needs about half a minute for each link of the larger program."""
    def contender(name: str, inputs: list[Path]) -> Contender:
        def check() -> None:
            wanted = count_functions(folder / "nvlink.cubin") * len(inputs) // FILES
            if count_functions(folder / name) != wanted:
                raise BenchmarkError(f"the {name} program does not have {wanted} functions")
        return Contender(name, [TOYLINK, *map(str, inputs), "-o", str(folder / name)], check)

    figures = harness.measure([contender("small", cubins), contender("large", multiply(cubins))],
                              rounds)
    return figures["small"], figures["large"]


def measure_sections(rounds: int) -> dict[str, str]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        nvcc = make_mirror(folder)
        project = sorted((ROOT / "testdata/cuda/project").glob("*.cu"))
        links = compare("2 files, a device launch", folder,
                        toolkit.compile_all(project, ARCH, folder, "o"), nvcc, rounds)
        objects = compile_program(folder)
        links |= compare(f"{FILES} files, {FILES * generator.FUNCTIONS_PER_FILE:,} functions",
                         folder, objects, nvcc, rounds)
        small, large = measure_growth(folder, containers.extract(objects, NUMBER, folder), rounds)
    walls = [figures["nvlink"].wall for figures in links.values()]
    shares = " and ".join(f"{link / step:.0%}" for link, step in zip(walls[::2], walls[1::2]))
    version = re.findall(r"V([\d.]+)", run([toolkit.NVLINK, "--version"]).decode())[0]
    return {"links": f"{harness.comparison_table(links)}\n"
            f"The peer is nvlink {version}, whose link is {shares} of the two steps.\n"
            f"With {GROWTH} times the functions, toylink takes {large.wall * 1000:,.0f} ms and "
            f"{large.peak_bytes / 2**20:,.0f} MiB:\n"
            f"**{large.wall / small.wall:.1f}** times the wall time and "
            f"**{large.peak_bytes / small.peak_bytes:.1f}** times the memory.\n"}


if __name__ == "__main__":
    if toolkit.is_installed():
        harness.main("cuda", ROOT / "docs/toylink-cuda.md", measure_sections)
    else:
        print(f"Skipped the device link: {toolkit.ABSENT}.")

"""Keeps the generated parts of the manual's pages up to date."""

import os
import platform
import re
from pathlib import Path

from .process import BenchmarkError, run


def _find(path: str, pattern: str) -> str:
    match = re.search(pattern, Path(path).read_text()) if Path(path).exists() else None
    return match[1] if match else "unknown"


def describe_processor() -> str:
    model = _find("/proc/cpuinfo", r"model name\s*: (.*)")
    return f"{os.cpu_count()} cores of {model}"


def describe_machine(rounds: int) -> str:
    system = _find("/etc/os-release", r'PRETTY_NAME="(.*)"')
    kernel = ".".join(platform.release().split(".")[:2])
    huge_pages = _find("/sys/kernel/mm/transparent_hugepage/enabled", r"\[(.*)\]")
    compiler = run(["g++", "-dumpfullversion"]).decode().strip()
    return (f"Medians of {rounds} runs on {describe_processor()}; {system}, "
            f"Linux {kernel}, g++ {compiler}, transparent huge pages set to `{huge_pages}`.\n")


def fill(page: str, sections: dict[str, str]) -> str:
    """Replaces what lies between `<!-- NAME -->` and `<!-- /NAME -->` for each section."""
    for name, text in sections.items():
        opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
        before, _, rest = page.partition(opening)
        _, found, after = rest.partition(closing)
        if not found:
            raise BenchmarkError(f"the page has no {opening} ... {closing}")
        page = f"{before}{opening}\n\n{text}\n{closing}{after}"
    return page


def update(page: Path, sections: dict[str, str]) -> None:
    page.write_text(fill(page.read_text(encoding="utf-8"), sections), encoding="utf-8")

"""Runs each linter on the files of its language, on all cores."""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tools.devtool import compile_commands, links, tidy

# Runs a linter, and returns its complaints.
Job = Callable[[], str]

_LANGUAGES = {
    ".c": "c", ".cc": "c++", ".h": "header", ".cu": "cuda", ".cuh": "cuda", ".js": "javascript",
    ".py": "python", ".sh": "shell", ".bzl": "starlark", ".bazel": "starlark", ".md": "markdown",
}


def language_of(path: Path) -> str:
    if path.name in ("WORKSPACE", "BUILD"):
        return "starlark"
    if path.suffix:
        return _LANGUAGES.get(path.suffix, "")
    with path.open("rb") as file:
        first_line = file.readline(100)
    if not first_line.startswith(b"#!"):
        return ""
    return "python" if b"python" in first_line else "shell"


def find_files(paths: list[Path]) -> dict[str, list[str]]:
    """Groups by language the files under `paths` that git does not ignore."""
    listing = subprocess.run(
        ["git", "--literal-pathspecs", "ls-files", "-z", "--cached", "--others",
         "--exclude-standard", "--", *paths], stdout=subprocess.PIPE, text=True, check=True).stdout
    files: dict[str, list[str]] = {language: [] for language in _LANGUAGES.values()}
    for name in sorted(set(listing.split("\0"))):
        if Path(name).is_file() and (language := language_of(Path(name))):
            files[language].append(name)
    return files


def _on(files: list[str], *command: str) -> list[Job]:
    def job() -> str:
        result = subprocess.run([*command, *files], stdout=subprocess.PIPE,
                                stderr=subprocess.STDOUT, text=True, errors="replace", check=False)
        return f"{command[0]} failed:\n{result.stdout}" if result.returncode else ""

    return [job] if files else []


def _laid_out_by_clang_format(files: dict[str, list[str]]) -> list[str]:
    return files["c"] + files["c++"] + files["header"] + files["cuda"] + files["javascript"]


def fixes(files: dict[str, list[str]]) -> list[Job]:
    return (_on(_laid_out_by_clang_format(files), "clang-format", "-i")
            + _on(files["starlark"], "buildifier"))


def tidy_jobs(sources: list[str]) -> list[Job]:
    """clang-tidy also checks the project's headers that the sources include."""
    if not sources:
        return []
    flags = {
        entry["file"]: [flag for flag in entry["arguments"][1:]
                        if flag not in ("-c", entry["file"])]
        for entry in compile_commands.collect()
    }
    return [batch.check for batch in tidy.plan(sources, flags)]


def checks(files: dict[str, list[str]]) -> list[Job]:
    return (_on(_laid_out_by_clang_format(files), "clang-format", "--dry-run", "--Werror")
            + _on(files["starlark"], "buildifier", "--mode=check", "--lint=warn",
                  "--warnings=-native-sh-test,-native-sh-binary")  # rules_shell needs a download.
            + _on(files["shell"], "shellcheck", "--shell=bash", "--external-sources")
            + _on(files["javascript"], "eslint")
            + _on(files["python"], "flake8")
            + _on([name for name in files["python"] if not name.endswith("_test.py")], "mypy")
            + [lambda: links.check(files["markdown"])]
            + tidy_jobs(files["c"] + files["c++"]))


def run(job: Job) -> bool:
    complaints = job()
    if complaints:
        print(f"--- {complaints}", flush=True)
    return not complaints


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fix", action="store_true", help="lay the files out instead")
    parser.add_argument("--relative-to", type=Path, default=Path.cwd())
    parser.add_argument("paths", nargs="*")
    options = parser.parse_args()
    paths = [(options.relative_to / path).resolve() for path in options.paths]
    for path in paths:
        if not path.exists() or not path.is_relative_to(Path.cwd()):
            sys.exit(f"lint: {path} is not in this checkout")

    start = time.monotonic()
    files = find_files(paths)
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        failures = list(pool.map(run, fixes(files) if options.fix else checks(files))).count(False)
    print(f"{sum(map(len, files.values()))} files in {time.monotonic() - start:.0f} s: "
          + (f"{failures} of the linters' runs failed" if failures else "clean"))
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())

"""Runs clang-tidy on many sources at a fraction of the usual cost.

Nearly all of clang-tidy's time goes into the system headers, so related sources are joined into one
file that reads those once. The compiler, which is much quicker, first sets apart those whose names
clash. A source that draws a complaint is checked again alone, and only that result counts.
"""

import bisect
import os
import re
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

_SEARCH_PATH_FLAGS = ("-iquote", "-isystem")
_LENIENT = ["-Wno-unknown-warning-option", "-Wno-ignored-optimization-argument", "-ferror-limit=0"]
_COMPLAINT_START = re.compile(r"(?m)^(?=.+?:\d+:\d+: (?:error|warning): )")


@dataclass
class Batch:
    """Sources that are compiled with the same flags, but for the folders searched for headers."""

    flags: tuple[str, ...]
    search_path: dict[tuple[str, str], None] = field(default_factory=dict)
    sources: list[str] = field(default_factory=list)

    def check(self) -> str:
        """Returns what clang-tidy objects to, if anything."""
        complaints = [complaint for group in self._without_clashes(self.sources)
                      for complaint in self._check(group)]
        return "".join(dict.fromkeys(complaints))

    def _run(self, *command: str) -> str:
        """Returns the output of a command that fails, given the compiler's flags."""
        search_path = [word for pair in self.search_path for word in pair]
        result = subprocess.run([*command, *self.flags, *search_path, *_LENIENT], text=True,
                                stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace")
        return (result.stdout or f"{command[0]} failed\n") if result.returncode else ""

    def _tidy(self, path: str) -> list[str]:
        """Returns each complaint with its notes."""
        output = self._run("clang-tidy", "--quiet", "--config-file=.clang-tidy", path, "--")
        return _COMPLAINT_START.split(output)[1:] or ([output] if output else [])

    def _without_clashes(self, sources: list[str]) -> list[list[str]]:
        """Splits the sources into groups that compile when joined, and single ones."""
        if len(sources) == 1:
            return [sources]
        with _joined(sources) as (path, source_at):
            errors = self._run("clang++", "-fsyntax-only", "-w", path)
        if not errors:
            return [sources]
        # Later notes may name the innocent party to a clash.
        mentions = (re.search(rf"(?m)^{re.escape(path)}:(\d+):", error)
                    for error in _COMPLAINT_START.split(errors))
        blamed = {source_at(int(mention[1])) for mention in mentions if mention}
        if not 0 < len(blamed) < len(sources):
            blamed = set(sources[len(sources) // 2:])
        return (self._without_clashes([source for source in sources if source not in blamed])
                + self._without_clashes(sorted(blamed)))

    def _check(self, sources: list[str]) -> list[str]:
        if len(sources) == 1:
            return self._tidy(sources[0])
        with _joined(sources) as (path, source_at):
            complaints = self._tidy(path)
        in_headers, blamed = [], set()
        for complaint in complaints:
            if line := re.match(rf"{re.escape(path)}:(\d+):", complaint):
                blamed.add(source_at(int(line[1])))
            else:
                in_headers.append(complaint)
        return in_headers + [each for source in sorted(blamed) for each in self._tidy(source)]


@contextmanager
def _joined(sources: list[str]) -> Iterator[tuple[str, Callable[[int], str]]]:
    """Yields a file of the sources one after another, and a function from its lines to them."""
    text, first_lines = b"", []
    for index, source in enumerate(sources):
        first_lines.append(text.count(b"\n") + 1)
        text += re.sub(rb"(?m)^int main\(", b"int main%d(" % index, Path(source).read_bytes())
        text += b"\n"
    with tempfile.NamedTemporaryFile(suffix=Path(sources[0]).suffix) as file:
        Path(file.name).write_bytes(text)
        yield file.name, lambda line: sources[bisect.bisect(first_lines, line) - 1]


def plan(sources: Iterable[str], flags_of: Mapping[str, list[str]]) -> list[Batch]:
    """Gathers the sources in batches, the largest first. `flags_of` may leave some out."""
    batches: dict[object, Batch] = {}
    for source in sources:
        path = Path(source)
        standalone = ["-iquote", "."] + (["-std=c++20"] if path.suffix == ".cc" else [])
        flags, search_path = [], []
        words = iter(flags_of.get(source, standalone))
        for word in words:
            if word in _SEARCH_PATH_FLAGS:
                search_path.append((word, next(words)))
            elif not word.startswith(("-O", "-fPIC")):
                flags.append(word)
        # C has no heavy headers to share.
        kin = (path.parts[:-1][:2], path.stem.endswith("_test")) if path.suffix == ".cc" else path
        batch = batches.setdefault((kin, *flags), Batch(("-O1", *flags)))
        batch.search_path.update(dict.fromkeys(search_path))
        batch.sources.append(source)
    return sorted(batches.values(), key=lambda batch: -sum(map(os.path.getsize, batch.sources)))

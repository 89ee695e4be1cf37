"""Runs clang-tidy on many sources at a fraction of the usual cost.

Nearly all of clang-tidy's time goes into the system headers, so related sources are joined into one
file that reads those once. A source that draws a complaint there, if only for a name that clashes
with a neighbour's, is checked again with fewer neighbours: only a complaint about it alone counts.
"""

import bisect
import os
import re
import subprocess
import tempfile
from collections.abc import Iterable, Mapping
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
        return "".join(dict.fromkeys(self._check(self.sources)))

    def _run(self, path: str) -> list[str]:
        """Returns each complaint with its notes."""
        search_path = [word for pair in self.search_path for word in pair]
        result = subprocess.run(
            ["clang-tidy", "--quiet", "--config-file=.clang-tidy", path, "--", *self.flags,
             *search_path, *_LENIENT],
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace")
        if result.returncode == 0:
            return []
        return _COMPLAINT_START.split(result.stdout)[1:] or [f"clang-tidy failed:\n{result.stdout}"]

    def _check(self, sources: list[str]) -> list[str]:
        if len(sources) <= 1:
            return self._run(sources[0]) if sources else []
        with tempfile.NamedTemporaryFile(suffix=Path(sources[0]).suffix) as joined:
            first_lines = _join(sources, Path(joined.name))
            complaints = self._run(joined.name)
        in_headers, blamed, untraced = [], set(), False
        for complaint in complaints:
            lines = re.findall(rf"(?m)^{re.escape(joined.name)}:(\d+):", complaint)
            if complaint.startswith(joined.name):
                lines = lines[:1]  # Its notes may name the innocent party to a clash.
            if lines:
                blamed |= {sources[bisect.bisect(first_lines, int(line)) - 1] for line in lines}
            elif "-warnings-as-errors]" in complaint and "[clang-diagnostic-" not in complaint:
                in_headers.append(complaint)
            else:
                untraced = True
        rest = [source for source in sources if source not in blamed]
        if not rest or (untraced and not blamed):
            half = len(sources) // 2
            return self._check(sources[:half]) + self._check(sources[half:])
        return in_headers + self._check(sorted(blamed)) + self._check(rest if untraced else [])


def _join(sources: list[str], joined: Path) -> list[int]:
    """Writes the sources one after another, and returns the line on which each begins."""
    text, first_lines = b"", []
    for index, source in enumerate(sources):
        first_lines.append(text.count(b"\n") + 1)
        text += re.sub(rb"(?m)^int main\(", b"int main%d(" % index, Path(source).read_bytes())
        text += b"\n"
    joined.write_bytes(text)
    return first_lines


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

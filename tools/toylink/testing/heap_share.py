"""How much of what a link allocates comes from the arenas, and how much from malloc."""

import json
import os
import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple


class HeapBytes(NamedTuple):
    arena_total: int  # All that was allocated, freed or not.
    malloc_total: int
    arena_peak: int  # The most in use at the end of any phase, so no more than the true peak.
    malloc_peak: int


def heap_bytes(command: list[str]) -> HeapBytes:
    """glibc's memusage counts malloc's bytes, so the command must be a dynamic toylink's."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*command, f"--memory-report={folder}/report.json"], check=True)
        phases = json.loads(Path(folder, "report.json").read_text())["phases"]
    usage = subprocess.run(command, env={**os.environ, "LD_PRELOAD": "libmemusage.so"},
                           capture_output=True, text=True, check=True).stderr
    total, peak = re.findall(r"heap total: (\d+), heap peak: (\d+)", usage)[0]
    in_use = [sum(arena["in_use"] for arena in phase["arenas"]) for phase in phases]
    return HeapBytes(sum(phase["total"] for phase in phases), int(total), max(in_use), int(peak))

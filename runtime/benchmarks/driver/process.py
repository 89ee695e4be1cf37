"""Building and running the programs that get measured."""

import os
import shlex
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Optional, Sequence, Union

ROOT = Path(__file__).resolve().parents[3]
OUTPUTS = ROOT / "bazel-bin"

Command = Sequence[Union[str, Path]]


class BenchmarkError(Exception):
    """Something that would make the figures wrong or missing."""


@dataclass(frozen=True)
class Sample:
    wall: float  # Nanoseconds for one operation; a program's whole run is one.
    cpu: float
    peak_bytes: float
    checksum: str  # Equal for all who run the same workload.
    held_per_byte: float = 0


def build(targets: list[str]) -> None:
    if subprocess.run(["bazel", "build", "--show_result=0", *targets], cwd=ROOT).returncode != 0:
        raise BenchmarkError("the build failed")


def preloading(library: Optional[Path]) -> dict[str, str]:
    """The variables that preload a library by name: LD_PRELOAD cannot hold a path with a space."""
    if library is None:
        return {}
    folder = {"LD_LIBRARY_PATH": str(library.parent)} if library.is_absolute() else {}
    return {"LD_PRELOAD": library.name, **folder}


def run(command: Command, variables: Optional[dict[str, str]] = None, stdin: bytes = b"") -> bytes:
    """Returns the command's output. No allocator's settings reach it from our environment."""
    environment = {"PATH": os.environ["PATH"], "LC_ALL": "C", **(variables or {})}
    try:
        result = subprocess.run(command, env=environment, input=stdin, capture_output=True)
    except OSError as error:
        raise BenchmarkError(f"cannot run {command[0]}: {error.strerror}") from error
    if result.returncode != 0 or b"cannot be preloaded" in result.stderr:
        settings = [f"{name}={value}" for name, value in (variables or {}).items()]
        raise BenchmarkError(
            f"{shlex.join([*settings, *map(str, command)])} ended with status "
            f"{result.returncode}:\n{result.stderr.decode(errors='replace')}")
    return result.stdout

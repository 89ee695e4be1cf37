"""Asks a compiler driver what it would tell its linker."""

import shlex
import subprocess


def static_arguments(driver: str, *inputs: str, mode: str = "-static") -> list[str]:
    """The arguments, without -o, that gcc or g++ gives ld for a static link of `inputs`."""
    plan = subprocess.run([driver, "-###", mode, "-fno-use-linker-plugin", *inputs],
                          capture_output=True, text=True, check=True).stderr
    return next(shlex.split(line) for line in plan.splitlines() if "collect2" in line)[1:]

"""The CUDA toolkit, which only comparisons with nvlink need."""

import os
import shutil
import subprocess
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

# Bazel gives tests a short PATH, so the toolkit's usual folder is searched too.
_PATH = os.environ.get("PATH", "") + os.pathsep + "/usr/local/cuda/bin"
NVCC = shutil.which("nvcc", path=_PATH) or ""
NVLINK = shutil.which("nvlink", path=_PATH) or ""
ABSENT = "nvcc and nvlink of CUDA 13 are not installed"


def is_installed() -> bool:
    return all(tool and b"release 13." in subprocess.check_output([tool, "--version"])
               for tool in (NVCC, NVLINK))


def compile_all(sources: Sequence[Path], arch: str, folder: Path) -> list[Path]:
    def compile_one(source: Path) -> Path:
        cubin = folder / f"{source.stem}.{arch}.cubin"
        subprocess.run([NVCC, "-rdc=true", "-cubin", "-arch=" + arch, source, "-o", cubin],
                       check=True)
        return cubin

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(compile_one, sources))

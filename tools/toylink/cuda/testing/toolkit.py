"""The CUDA toolkit, which only comparisons with nvlink need."""

import os
import shutil
import subprocess
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

# Bazel gives tests a short PATH, which may hold only wrappers, so the usual folder comes first.
_PATH = "/usr/local/cuda/bin" + os.pathsep + os.environ.get("PATH", "")
NVCC = shutil.which("nvcc", path=_PATH) or ""
NVLINK = shutil.which("nvlink", path=_PATH) or ""
ABSENT = "nvcc and nvlink of CUDA 13 are not installed"


def is_installed() -> bool:
    return all(tool and b"release 13." in subprocess.check_output([tool, "--version"])
               for tool in (NVCC, NVLINK))


def device_runtime() -> Path:
    return next(Path(NVCC).resolve().parents[1].glob("lib*/libcudadevrt.a"))


def compile_all(sources: Sequence[Path], arch: str, folder: Path,
                suffix: str = "cubin") -> list[Path]:
    """To cubins, or with the suffix "o" to host objects."""
    def compile_one(source: Path) -> Path:
        output = folder / f"{source.stem}.{arch}.{suffix}"
        subprocess.run([NVCC, "-rdc=true", "-c" if suffix == "o" else "-cubin", "-arch=" + arch,
                        source, "-o", output], check=True)
        return output

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(compile_one, sources))

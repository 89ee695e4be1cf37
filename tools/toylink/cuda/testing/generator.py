"""Writes a large device program, the same one every time."""

import random
import re

FUNCTIONS_PER_FILE = 50
LIVE_FUNCTIONS = 45  # No call reaches a file's later ones.
KERNELS_PER_FILE = 3


def _prefix(file: int, copy: int = 0) -> str:
    return f"copy{copy}_file{file:03}_"


def _function(file: int, level: int, callees: list[str], data: str, rng: random.Random) -> str:
    steps = [f"v = {data}weights[{level % 4}] + {data}lookup[v & 15] + v * {rng.randint(3, 9999)};"]
    if level % 7 == 0:
        steps.append("volatile int spill[8]; spill[v & 7] = v; v += spill[3];")
    if level % 10 == 0:
        steps.append(f"v += Mix<{level // 10}>(v);")
    if callees:
        steps.append(f"v = v & 1 ? {callees[0]}(v) + 1 : {callees[1]}(v) - 1;")
    declarations = "".join(f"__device__ int {callee}(int);\n" for callee in callees)
    return (f"{declarations}__device__ __noinline__ int {_prefix(file)}level{level}(int v) "
            f"{{ {' '.join(steps)} return v; }}\n")


def source(file: int, files: int) -> str:
    """Each function calls two of a higher level: one in the next file, and one anywhere."""
    rng = random.Random(f"file {file}")
    own, following = _prefix(file), _prefix((file + 1) % files)
    text = (f"extern __device__ int {following}lookup[16];\n"
            f"extern __constant__ int {following}weights[4];\n"
            f"__device__ int {own}lookup[16] = {{{file}, 1}}, {own}result;\n"
            f"__constant__ int {own}weights[4] = {{2, 3, {file}}};\n"
            "template <int N> __device__ __noinline__ int Mix(int v) { return v >> 3 ^ v << N; }\n")
    for level in range(FUNCTIONS_PER_FILE):
        higher = range(level + 1, LIVE_FUNCTIONS)
        callees = [f"{following}level{level + 1}",
                   f"{_prefix(rng.randrange(files))}level{rng.choice(higher)}"] if higher else []
        text += _function(file, level, callees, following, rng)
    for kernel in range(KERNELS_PER_FILE):
        text += (f"__global__ void {own}kernel{kernel}(int* data) {{\n"
                 f"  __shared__ int staged[{32 << kernel}];\n"
                 f"  staged[threadIdx.x] = {own}level{15 * kernel}(data[threadIdx.x]);\n"
                 f"  __syncthreads();\n  {own}result = staged[*data];\n}}\n")
    return text


def renamed(cubin: bytes, file: int, copy: int, copies: int) -> bytes:
    """One of up to ten copies of a compiled file. They call each other's, and make one program."""
    def rename(match: re.Match[bytes]) -> bytes:
        owner = int(match[1])
        return _prefix(owner, copy if owner == file else (copy + file + owner) % copies).encode()

    return re.sub(rb"copy0_file(\d{3})_", rename, cubin)

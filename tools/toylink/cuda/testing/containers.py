"""Makes fatbins and host objects without nvcc, and takes the cubins out of real ones."""

import ctypes
import struct
import subprocess
from collections.abc import Iterator
from pathlib import Path

FATBIN_HEADER = struct.Struct("<IHHQ")
ENTRY_HEADER = struct.Struct("<HHIQIIIIIIQQQ")
MAGIC = 0xba55ed50
PTX, CUBIN, LTO = 1, 2, 8
LZ4, ZSTD, SPECIFIC = 0x2000, 0x8000, 0x100000


def entry(payload: bytes, number: int = 80, kind: int = CUBIN, flags: int = 0,
          unpacked_size: int = 0) -> bytes:
    padded = payload + bytes(-len(payload) % 8)
    return ENTRY_HEADER.pack(kind, 0x101, ENTRY_HEADER.size, len(padded),
                             len(payload) if flags & (LZ4 | ZSTD) else 0, 0, 0x10008, number, 0, 0,
                             0x11 | flags, 0, unpacked_size) + padded


def fatbin(*entries: bytes) -> bytes:
    return FATBIN_HEADER.pack(MAGIC, 1, FATBIN_HEADER.size, sum(map(len, entries))) + b"".join(
        entries)


def assemble(path: Path, sections: dict[str, bytes]) -> Path:
    source = "".join(f'.section {name},"a"\n.balign 8\n.byte {",".join(map(str, contents))}\n'
                     for name, contents in sections.items())
    subprocess.run(["as", "-o", path], input=source, text=True, check=True)
    return path


def _decompress(flags: int, stored: bytes, size: int) -> bytes:
    out = ctypes.create_string_buffer(size)
    if flags & ZSTD:
        done = ctypes.CDLL("libzstd.so.1").ZSTD_decompress(out, ctypes.c_size_t(size), stored,
                                                           ctypes.c_size_t(len(stored)))
    else:
        done = ctypes.CDLL("liblz4.so.1").LZ4_decompress_safe(stored, out, len(stored), size)
    assert done == size
    return out.raw


def _cubins_in(image: bytes, number: int) -> Iterator[bytes]:
    start = struct.pack("<IHH", MAGIC, 1, FATBIN_HEADER.size)
    for rest in image.split(start)[1:]:
        place, end = 8, 8 + int.from_bytes(rest[:8], "little")
        while place < end:
            kind, _, skip, size, stored, _, _, found, _, _, flags, _, unpacked = (
                ENTRY_HEADER.unpack_from(rest, place))
            payload = rest[place + skip:place + skip + (stored or size)]
            if (kind, found) == (CUBIN, number):
                yield _decompress(flags, payload, unpacked) if stored else payload
            place += skip + size


def extract(files: list[Path], number: int, folder: Path) -> list[Path]:
    """Writes out every cubin for that GPU that lies in a fatbin anywhere in `files`."""
    paths: list[Path] = []
    for file in files:
        for cubin in _cubins_in(file.read_bytes(), number):
            paths.append(folder / f"extracted{len(paths)}.sm_{number}.cubin")
            paths[-1].write_bytes(cubin)
    return paths

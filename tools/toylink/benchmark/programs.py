"""The x86-64 programs that get linked. Each function returns a linker's arguments, without -o."""

import os
from pathlib import Path

from runtime.benchmarks.driver.process import ROOT, run
from tools.toylink.testing.driver import static_arguments

FUNCTIONS_PER_OBJECT = 100


def hello(folder: Path) -> list[str]:
    run(["gcc", "-O2", "-g", "-c", ROOT / "testdata/toylink/hello.c", "-o", folder / "hello.o"])
    return static_arguments("gcc", str(folder / "hello.o"))


def code_generators(folder: Path) -> list[str]:
    def llvm(*query: str) -> list[str]:
        return run([os.environ.get("LLVM_CONFIG", "llvm-config"), "--link-static", *query]
                   ).decode().split()

    source, main = Path(__file__).with_name("code_generators.cc.txt"), str(folder / "llvm.o")
    run(["g++", "-O2", "-g", "-c", "-I", *llvm("--includedir"), "-x", "c++", source, "-o", main])
    return static_arguments("g++", main, *llvm("--ldflags", "--libs", "all-targets"),
                            "-lz", "-ltinfo")


def synthetic(folder: Path, objects: int) -> list[str]:
    """Each function has a section, a frame and a string, and calls one in the next object."""
    functions = "".join(f"""
        .section .text.fTHISONE.{n},"ax"; .globl fTHISONE.{n}
        fTHISONE.{n}: .cfi_startproc; lea .L{n}(%rip), %rax; jmp fNEXTONE.{n}; .cfi_endproc
        .section .rodata.str1.1,"aMS",@progbits,1; .L{n}: .asciz "{n} of THISONE"
        """ for n in range(FUNCTIONS_PER_OBJECT))
    start = ".globl _start; _start: xor %edi, %edi; mov $60, %eax; syscall\n"
    run(["as", "--noexecstack", "-o", folder / "start.o"], stdin=start.encode())
    run(["as", "--noexecstack", "-o", folder / "model.o"], stdin=functions.encode())
    model = (folder / "model.o").read_bytes()
    paths = [folder / f"{objects}-{number}.o" for number in range(objects)]
    for number, path in enumerate(paths):
        path.write_bytes(model.replace(b"THISONE", b"%07d" % number)
                         .replace(b"NEXTONE", b"%07d" % ((number + 1) % objects)))
    return ["-static", str(folder / "start.o"), *map(str, paths)]

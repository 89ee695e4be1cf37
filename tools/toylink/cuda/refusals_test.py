"""Input that must end in a message, exit status 1 and an untouched output."""

import struct
import subprocess

from tools.toylink.cuda.testing import cubin as elf
from tools.toylink.cuda.testing.case import DATA, USE_NVLINK, CubinTest, sample
from tools.toylink.cuda.testing.synthetic import Function

KERNELS, LIBRARY = sample()
REFUSED = DATA / "refused"


class RefusalTest(CubinTest):
    def test_undefined_symbols(self):
        self.assert_refused(r"undefined symbol: Stage\n.*kernels.sm_80.cubin:\(.text.staged",
                            KERNELS)
        self.assertIn("undefined symbol: weights", self.messages)

    def test_duplicate_symbols(self):
        copy = self.write("copy.cubin", LIBRARY.read_bytes())
        self.assert_refused("duplicate symbol: Stage\n.*library.sm_80.cubin.*copy.cubin",
                            KERNELS, LIBRARY, copy)

    def test_declarations_that_contradict_their_definition(self):
        self.assert_refused("conflicting declarations: f\n.*a kernel in .*b.cubin.*a.cubin",
                            self.cubin("a.cubin", Function("k", ["f"], kernel=True)),
                            self.cubin("b.cubin", Function("f", kernel=True)))

    def test_mixed_architectures(self):
        self.assert_refused("library.sm_90.cubin: mixed architectures.*kernels.sm_80.cubin",
                            KERNELS, sample("sm_90")[1])
        self.assert_refused("kernels.sm_80.cubin: mixed architectures.*-arch is for sm_75",
                            "-arch=sm_75", KERNELS, LIBRARY)

    def test_cubins_with_host_objects(self):
        host = self.folder / "host.o"
        subprocess.run(["as", "-o", host], input=b"nop\n", check=True)
        self.assert_refused("host.o: for another machine .an x86-64 object", KERNELS, LIBRARY, host)
        self.assert_refused("kernels.sm_80.cubin: for another machine .a CUDA cubin", host, KERNELS)

    def test_other_architectures(self):
        for arch in "sm_70", "sm_80a", "sm_100", "sm_120f", "compute_80", "80":
            self.assert_refused(f"-arch={arch} is not supported.*{USE_NVLINK}", "-arch", arch,
                                KERNELS, LIBRARY)
        self.assert_refused("sm_100.cubin: sm_100 is not supported.*" + USE_NVLINK,
                            REFUSED / "sm_100.cubin")

    def test_other_kinds_of_input(self):
        for name, cause in (("texture.ptx", "PTX is not"), ("tiny.ltoir", "LTO input"),
                            ("texture.cubin", "texture and surface references are not")):
            self.assert_refused(f"{name}: {cause}.*{USE_NVLINK}", "-arch=sm_80", REFUSED / name)
        self.assert_refused("nvlink.sm_80.cubin: not a relocatable object.*-rdc=true",
                            DATA / "sample/nvlink.sm_80.cubin")

    def test_containers_without_an_architecture(self):
        self.assert_refused("tiny.fatbin: is a fatbin.*-arch", REFUSED / "tiny.fatbin")
        subprocess.run(["ar", "rcs", self.folder / "lib.a", LIBRARY], check=True)
        self.assert_refused("lib.a: .*archive.*-arch", KERNELS, self.folder / "lib.a")

    def test_a_launch_without_the_device_runtime(self):
        self.assert_refused("undefined symbol: __cudaCDP2.*libcudadevrt.a",
                            REFUSED / "launch.cubin")

    def test_options_for_host_programs(self):
        self.assert_refused("--wrap is not supported", "--wrap=Stage", KERNELS, LIBRARY)

    def test_the_constant_bank_holds_64_kib(self):
        half = self.cubin("half.cubin", constant_bytes=32768)
        self.link(half, self.cubin("rest.cubin", constant_bytes=32768))
        self.assert_refused("more.cubin: constant bank 3 overflows.*65537", half,
                            self.cubin("more.cubin", constant_bytes=32769))

    def test_a_kernel_has_48_kib_of_shared_memory(self):
        caller = self.cubin("k.cubin", Function("k", ["f"], kernel=True, shared=[("a", 40000, 1)]))
        self.link(caller, self.cubin("f.cubin", Function("f", shared=[("b", 9152, 1)])))
        self.assert_refused("k.cubin: kernel k needs 49153 bytes of shared memory", caller,
                            self.cubin("f.cubin", Function("f", shared=[("b", 9153, 1)])))

    def test_a_callee_with_more_registers_than_the_launch_bounds_allow(self):
        limit = struct.pack("<BBH", 3, elf.REGISTER_LIMIT, 32)
        caller = self.cubin("k.cubin", Function("k", ["f"], kernel=True, attributes=limit))
        self.link(caller, self.cubin("f.cubin", Function("f", registers=32)))
        self.assert_refused("kernel k is limited to 32 registers, but calls f in .*f.cubin with 33",
                            caller, self.cubin("f.cubin", Function("f", registers=33)))

    def test_a_stack_of_4_gib(self):
        self.assert_refused("kernel k needs 4 GiB of stack", self.cubin(
            "k.cubin", Function("k", ["f"], kernel=True, frame=2**31), Function("f", frame=2**31)))

    def test_unknown_relocations_attributes_and_sections(self):
        self.assert_refused("a.cubin:.*relocation type 99 against 'f' is not supported",
                            self.cubin("a.cubin", Function("f", ["f"], relocation_type=99)))
        self.assert_refused("a.cubin: .nv.info.f: attribute 0x7f",
                            self.cubin("a.cubin", Function("f", attributes=b"\3\x7f\0\0")))
        renamed = LIBRARY.read_bytes().replace(b".nv.constant3", b".nv.constant7")
        self.assert_refused("a.cubin: section .nv.constant7 .* is not supported",
                            KERNELS, self.write("a.cubin", renamed))

    def test_truncated_cubins(self):
        image = LIBRARY.read_bytes()
        table = elf.Cubin(LIBRARY).header[6]
        for size in 5, 63, 64, table // 2, table + 100:
            self.assert_refused("cut.cubin: ", KERNELS, self.write("cut.cubin", image[:size]))

    def test_damaged_tables(self):
        library = elf.Cubin(LIBRARY)
        for section, offset, value, cause in (
                (".nv.callgraph", 4, 7, "invalid marker"),
                (".nv.callgraph", 8, 9999, "symbol 9999 is used as a function"),
                (".nv.prototype", 4, 1 << 30, "out of range"),
                (".nv.info", 0, 0xfff02f04, "record of invalid size"),
                (".rel.text.Stage", 0, 1 << 20, "outside its section"),
                (".rel.text.Stage", 12, 9999, "symbol index 9999 is out of range"),
                (".note.nv.cuinfo", 28, 1, "mixed toolkits")):
            image = bytearray(library.image)
            struct.pack_into("<I", image, library.section_named[section].offset + offset, value)
            self.assert_refused("bad.cubin.*" + cause, KERNELS, self.write("bad.cubin", image))

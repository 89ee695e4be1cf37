"""Objects, fatbins and archives, stored or made up: which code is linked, and what is refused."""

import struct
import subprocess

from tools.toylink.cuda.testing import containers
from tools.toylink.cuda.testing.case import DATA, USE_NVLINK, StandInTest
from tools.toylink.cuda.testing.compare import differences
from tools.toylink.cuda.testing.containers import LTO, LZ4, PTX, SPECIFIC, ZSTD, entry, fatbin
from tools.toylink.cuda.testing.synthetic import Function, make_cubin

STORED = DATA / "objects"
OBJECTS = [STORED / f"{name}.o" for name in ("zstd", "lz4", "plain")]


def kernel(name, *calls):
    return Function(name, calls, kernel=True)


def code_for(arch):
    """An entry whose one kernel has the name of its architecture."""
    number = int(arch[3:5])
    return entry(make_cubin([kernel(arch)], number=number), number,
                 flags=SPECIFIC * arch.endswith("a"))


class StoredObjectsTest(StandInTest):
    def test_the_cubin_and_the_register_file_are_those_of_nvlink(self):
        for arch, taken in ("sm_80", 80), ("sm_89", 80), ("sm_90a", 90):
            with self.subTest(arch):
                self.kernels(*OBJECTS, arch=arch)
                inputs = containers.extract(OBJECTS, taken, self.folder)
                self.assertEqual(differences(STORED / f"nvlink.{arch}.cubin", self.output, inputs),
                                 [])
                self.assertEqual((self.folder / "modules.c").read_bytes(),
                                 (STORED / "nvlink.reg").read_bytes())

    def test_a_program_without_device_code(self):
        self.kernels(containers.assemble(self.folder / "host.o", {".data": b"1"}), arch="sm_90a")
        self.assertEqual(differences(STORED / "nvlink.empty.cubin", self.output, []), [])
        self.assertEqual(self.registered(), [])

    def test_the_output_never_varies(self):
        images = {self.link("-arch=sm_80", f"--threads={count}", *OBJECTS).image
                  for count in (1, 2, 7)}
        self.assertEqual(len(images), 1)


class ChoiceOfEntryTest(StandInTest):
    def test_the_newest_cubin_that_the_gpu_runs_wins_in_any_order(self):
        for arch, offered, chosen in (("sm_80", "75 80 86", "80"), ("sm_89", "80 86 90", "86"),
                                      ("sm_89", "80 87 88", "80"), ("sm_87", "80 86 87", "87"),
                                      ("sm_90a", "89 90", "90"), ("sm_90a", "90 90a", "90a"),
                                      ("sm_90", "90a", "90a")):
            entries = [code_for("sm_" + each) for each in offered.split()]
            for order in entries, entries[::-1]:
                self.assertEqual(self.kernels(self.module("a", *order), arch=arch),
                                 {"sm_" + chosen}, (arch, offered))

    def test_a_module_without_code_for_the_gpu_is_a_warning_and_keeps_its_line(self):
        module = self.module("a", code_for("sm_80"), entry(b"later", 90, PTX))
        for arch in "sm_75", "sm_87":
            self.assertEqual(self.kernels(module, arch=arch), set())
            self.assertIn(f"warning: {module}: has no device code for {arch}", self.messages)
            self.assertEqual(self.registered(), ["_a"])

    def test_code_that_would_have_to_be_compiled_is_refused(self):
        module = self.module("a", code_for("sm_80"), entry(b"text", 80, PTX),
                             entry(b"text", 89, PTX))
        self.assertEqual(self.kernels(module, arch="sm_86"), {"sm_80"})
        for arch in "sm_89", "sm_90":
            self.assert_refused("a.o: .* PTX for compute_89.*" + USE_NVLINK, "-arch", arch, module)
        self.assert_refused("b.o: .* LTO input.*" + USE_NVLINK, "-arch=sm_80",
                            self.module("b", entry(b"bits", 80, LTO)))


class ModulesTest(StandInTest):
    def setUp(self):
        super().setUp()
        self.a, self.b, self.c = (self.module(name, kernel(name)) for name in "abc")

    def test_every_member_of_an_archive_is_linked_wherever_it_stands(self):
        others = [containers.assemble(self.folder / "host.o", {".data": b"1"}),
                  self.cubin("bare.cubin", kernel("bare")), self.write("notes.txt", b"text")]
        for mode in "rcs", "rcS", "rcsT":
            library = self.archive(f"my {mode}.a", self.b, *others, self.c, mode=mode)
            self.assertEqual(self.kernels(library, self.a), {"a", "b", "c"})
            self.assertEqual(self.registered(), ["_b", "_c", "_a"])

    def test_an_archive_counts_once_and_an_object_each_time(self):
        (self.folder / "alias.a").symlink_to(self.archive("libb.a", self.b))
        self.assertEqual(self.kernels("libb.a", "alias.a", "-L.", "-lb"), {"b"})
        self.assertEqual(self.registered(), ["_b"])
        self.assert_refused("duplicate symbol: a", "-arch=sm_80", self.a, self.a)

    def test_libraries_follow_the_files_and_may_be_missing(self):
        self.archive("libb.a", self.b)
        self.write("libm.a", b"GROUP ( libm-2.36.a )\n")
        self.assertEqual(self.kernels("-lb", "-lm", "-lmissing", self.a, "-L", "."), {"a", "b"})
        self.assertEqual((self.registered(), self.messages), (["_a", "_b"], ""))
        self.assert_refused("cannot open missing.o", "-arch=sm_80", "missing.o")

    def test_modules_that_are_linked_already_are_left_out(self):
        earlier = containers.assemble(self.folder / "dlink.o",
                                      {"__nv_module_id": b"def _a\0\0def _c\0"})
        for mention in earlier, self.archive("libearlier.a", earlier):
            self.assertEqual(self.kernels(self.a, self.b, self.c, mention), {"b"})
            self.assertEqual(self.registered(), ["_b"])

    def test_all_modules_of_a_merged_object_are_linked(self):
        subprocess.run(["ld", "-r", self.a, self.b, "-o", self.folder / "both.o"], check=True)
        self.assertEqual(self.kernels("both.o"), {"a", "b"})
        self.assertEqual(self.registered(), ["_a", "_b"])

    def test_bare_files_are_known_by_their_paths(self):
        self.cubin("x.cubin", kernel("x"))
        self.write("y y.fatbin", fatbin(code_for("sm_80")))
        self.assertEqual(self.kernels("x.cubin", "y y.fatbin"), {"x", "sm_80"})
        folder = "".join(c if c.isalnum() else "_" for c in str(self.folder.resolve()))
        self.assertEqual(self.registered(), [folder + "_x_cubin", folder + "_y_y_fatbin"])

    def test_the_device_runtime_is_linked_only_if_it_is_needed(self):
        self.archive("libcudadevrt.a", self.module(
            "runtime", Function("__cudaCDP2Launch", ["cnpLaunchDevice"]), kernel("helper")))
        launcher = self.module("launcher", kernel("parent", "__cudaCDP2Launch"))
        runtime = "-L.", "-lcudadevrt", "-lcudadevrt"
        self.assertEqual(self.kernels(self.module("p", kernel("p", "vprintf")), *runtime), {"p"})
        self.assertEqual(self.registered(), ["_p"])
        self.assertEqual(self.kernels(launcher, *runtime), {"parent", "helper"})
        self.assertEqual(self.registered(), ["_launcher", "_runtime"])
        self.assertEqual(self.kernels(self.a, *runtime, "-keep-system-libraries"), {"a", "helper"})

    def test_only_the_drivers_own_functions_stay_undefined(self):
        supplied = {"cudaGraphLaunch", "cudaGraphSetConditional", "__cuda_syscall_any",
                    "cnpGetDevice", *("cudaGraphKernelNode" + each for each in (
                        "SetParam", "SetEnabled", "SetGridDim", "UpdatesApply"))}
        out = self.link("-arch=sm_80", self.module("k", kernel("k", *supplied)))
        self.assertEqual({each.name for each in out.symbols[1:] if not each.section}, supplied)
        for name in "cnpOther", "cudaGraphOther":
            self.assert_refused("undefined symbol: " + name, "-arch=sm_80",
                                self.module("k", kernel("k", name)))


class HostInformationTest(StandInTest):
    def test_kernels_that_the_host_never_names_are_dropped(self):
        names = {"exact", "exactly", "_Z1kPi", "x_mid_end", "x_mid_end2", "other"}
        module = self.module("a", *map(kernel, names), named="exact _Z1k* *mid*end")
        self.assertEqual(self.kernels(module), {"exact", "_Z1kPi", "x_mid_end"})
        self.assertEqual(self.kernels(module, "-kernels-used=the,tly"), {"other", "exactly"})
        for keeper in "-ignore-host-info", "-g", self.module("silent"), self.cubin("bare.cubin"):
            self.assertEqual(self.kernels(module, keeper), names, keeper)

    def test_a_dropped_kernel_needs_no_definitions(self):
        module = self.module("a", kernel("k"), kernel("dead", "missing"), named="k")
        self.assertEqual(self.kernels(module), {"k"})
        self.assert_refused("undefined symbol: missing", "-arch=sm_80", "-ignore-host-info", module)

    def test_a_kernel_that_device_code_launches_stays(self):
        module = self.module("a", kernel("k"), Function("child", kernel=True, taken_as="#"),
                             kernel("dead"), named="k")
        self.assertEqual(self.kernels(module), {"k", "child"})


class DamageTest(StandInTest):
    def refuse(self, cause, image):
        self.assert_refused("bad.fatbin: .*" + cause, "-arch=sm_80",
                            "--register-link-binaries=modules.c", self.write("bad.fatbin", image))

    def test_sizes_that_cannot_be_right(self):
        sound = fatbin(code_for("sm_80"))
        for offset, layout, value, cause in (
                (4, "<H", 2, "version 2"), (6, "<H", 8, "header of 8 bytes"),
                (8, "<Q", 2**64 - 8, "cut short"), (8, "<Q", 63, "entry is cut short"),
                (20, "<I", 0, "invalid size"), (20, "<I", 2**32 - 1, "invalid size"),
                (24, "<Q", 2**64 - 64, "invalid size"), (32, "<I", 2**31, "invalid size"),
                (32, "<I", 8, "unknown way"), (56, "<Q", LZ4 | ZSTD, "unknown way"),
                (80, "<8s", b"!<arch>\n", "not an ELF file")):
            image = bytearray(sound)
            struct.pack_into(layout, image, offset, value)
            self.refuse(cause, image)
        for size in 4, 15, 16, 79, len(sound) - 1:
            self.refuse("cut short", sound[:size])

    def test_compressed_cubins_hold_exactly_what_they_claim(self):
        cubin = make_cubin([kernel("k")])
        whole, rest = divmod(len(cubin) - 15, 255)
        # Each format can hold bytes as they are.
        for flag, stored in (
                (LZ4, b"\xf0" + b"\xff" * whole + bytes([rest]) + cubin),
                (ZSTD, b"\x28\xb5\x2f\xfd\0\x38" + (len(cubin) << 3 | 1).to_bytes(3, "little")
                 + cubin)):
            def claiming(size, cut=0):
                return fatbin(entry(stored[:len(stored) - cut], flags=flag, unpacked_size=size))

            self.assertEqual(self.kernels(self.write("good.fatbin", claiming(len(cubin)))), {"k"})
            for size, cut in (len(cubin) - 1, 0), (len(cubin) + 1, 0), (0, 0), (len(cubin), 9):
                self.refuse("damaged", claiming(size, cut))
            for size in 2**29 + 1, 2**64 - 1:
                self.refuse("the limit is 512 MiB", claiming(size))

    def test_a_link_unpacks_at_most_4_gib(self):
        huge = self.write("huge.fatbin", fatbin(entry(b"x", flags=ZSTD, unpacked_size=2**29)))
        self.assert_refused("huge.fatbin: .*4 GiB", "-arch=sm_80", *[huge] * 9)

    def test_module_ids_are_names_and_match_the_fatbins(self):
        code = fatbin(code_for("sm_80"))
        for ids, contents, cause in ((b"a)\nint b(\0", code, "not a valid name"),
                                     (b"a\0b\0", code, "2 module ids for 1"),
                                     (b"a\0", code + b"more", "not a fatbin")):
            self.assert_refused("bad.o: .*" + cause, "-arch=sm_80", containers.assemble(
                self.folder / "bad.o", {"__nv_module_id": ids, "__nv_relfatbin": contents}))

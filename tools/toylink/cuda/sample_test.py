"""Links the stored cubins of testdata/cuda/sample, and looks at the result."""

import struct

from tools.toylink.cuda.testing import cubin as elf
from tools.toylink.cuda.testing.case import DATA, CubinTest, sample
from tools.toylink.cuda.testing.compare import OFFSET_FIELDS, differences

ARCHITECTURES = "sm_75", "sm_80", "sm_90"


class SampleTest(CubinTest):
    def test_means_the_same_as_the_stored_output_of_nvlink(self):
        for arch in ARCHITECTURES:
            for inputs in sample(arch), sample(arch)[::-1]:
                with self.subTest(inputs=inputs):
                    self.link("-arch=" + arch, *inputs)
                    expected = DATA / f"sample/nvlink.{arch}.cubin"
                    self.assertEqual(differences(expected, self.output, inputs), [])

    def test_debug_information_is_that_of_nvlink(self):
        for kind, flags, tables in ("G", ["-g"], ".debug_info"), ("lineinfo", [], ".debug_line"):
            with self.subTest(kind):
                inputs = [DATA / f"debug/{name}.{kind}.cubin" for name in "ab"]
                expected = DATA / f"debug/nvlink.{kind}.cubin"
                out = self.link(*flags, *inputs)
                self.assertEqual(differences(expected, self.output, inputs), [])
                self.assertEqual("Dead" in out.symbol_named, kind == "G")
                image = bytearray(out.image)
                image[out.section_named[tables].offset + 6] ^= 1
                self.assertTrue(differences(expected, self.write("wrong", image), inputs))

    def test_the_comparison_notices_wrong_offsets_data_and_attributes(self):
        out = self.link(*sample())
        places = [out.symbol_named["weights"].section.offset + out.symbol_named["weights"].value,
                  out.section_named[".nv.constant2.precise"].offset,
                  out.section_named[".nv.info"].offset + out.section_named[".nv.info"].size - 1]
        kernels = elf.Cubin(sample()[0])
        for name in "plain", "staged":
            for each in kernels.relocations_in(kernels.symbol_named[name]):
                if each.type in OFFSET_FIELDS:
                    places.append(out.section_named[".text." + name].offset + each.offset + 6
                                  - (each.type == 59))
        self.assertGreater(len(places), 5)
        for place in places:
            image = bytearray(out.image)
            image[place] ^= 1
            self.assertTrue(differences(self.output, self.write("wrong", image), sample()), place)

    def test_header_and_segments(self):
        for arch in ARCHITECTURES:
            out = self.link(*sample(arch))
            self.assertEqual(out.header[1:3], (2, 190))
            self.assertEqual(f"sm_{out.header[7] >> 8 & 0xff}", arch)
            self.assertEqual([row[:2] for row in out.segments()], [(6, 5), (1, 5), (1, 6), (1, 5)])

    def test_drops_dead_code_and_leaves_printf_to_the_driver(self):
        out = self.link(*sample())
        self.assertNotIn("Unused", out.symbol_named)
        self.assertNotIn(".text.Unused", out.section_named)
        self.assertEqual([each.name for each in out.symbols[1:] if not each.section], ["vprintf"])
        (needed,) = out.attributes_of("indirect")[elf.EXTERNS]
        self.assertEqual(out.symbols[needed].name, "vprintf")
        self.assertNotIn(elf.EXTERNS, out.attributes_of("staged"))

    def test_keeps_one_copy_of_a_template(self):
        copies = [each for each in self.link(*sample()).symbols
                  if "Twice" in each.name and each.type == elf.FUNCTION]
        self.assertEqual([each.binding for each in copies], [elf.WEAK])

    def test_data_and_its_pointers(self):
        out = self.link(*sample("sm_90"))
        self.assertEqual(out.bytes_of(out.symbol_named["weights"]),
                         struct.pack("<4i", 10, 20, 30, 40))
        self.assertEqual(out.symbol_named["weights"].value, 4)  # After the three flags.
        self.assertEqual(out.symbol_named["history"].section.type, elf.NOBITS)
        for name, expected in ("cursor", (4, "history", 8)), ("hook", (2, "Triple", 0)):
            (pointer,) = out.relocations_in(out.symbol_named[name])
            self.assertEqual((pointer.type, pointer.symbol.name, pointer.addend), expected)

    def test_shared_memory_is_per_kernel(self):
        for arch, reserved in ("sm_80", 0), ("sm_90", 1024):
            sizes = {each.name: each.size - reserved for each in self.link(*sample(arch)).sections
                     if each.name.startswith(".nv.shared.")}
            self.assertEqual(sizes, {".nv.shared.staged": 36 + 5, ".nv.shared.dynamic": 48})

    def test_a_kernel_gets_the_literals_of_its_callees(self):
        out = self.link(*sample())
        bank = out.contents(out.section_named[".nv.constant2.precise"])
        self.assertIn(struct.pack("<d", 2.3456789012), bank)

    def test_a_kernel_inherits_stack_and_barriers(self):
        out = self.link(*sample())
        stacks, frames = out.by_function(elf.STACK), out.by_function(elf.FRAME)
        self.assertGreaterEqual(frames["Stage"], 64)
        self.assertEqual(stacks["staged"], frames["staged"] + frames["Stage"])
        self.assertEqual((stacks["plain"], stacks["recursive"]), (0, 0xffffffff))
        self.assertEqual(out.attributes_of("staged")[elf.BARRIERS], (4,))
        self.assertNotIn(elf.BARRIERS, out.attributes_of("plain"))
        self.assertRegex(self.messages, "warning: .*kernel recursive may recurse")

    def test_the_output_never_varies(self):
        expected = self.link(*sample()).image
        for flags in (["-arch=sm_80"], ["--arch", "sm_80"], ["-arch", "sm_80"], ["--threads=1"],
                      ["--threads=7"], ["--memory-stats"]):
            self.assertEqual(self.link(*flags, *sample()).image, expected, flags)

    def test_reports(self):
        self.link("--memory-stats", "--stat=phase-wise", *sample())
        for arena in "memory space", "elfw memory space", "OCG mem space":
            self.assertIn(f"statistics for '{arena}'", self.messages)
        for phase in "init", "read", "merge", "layout", "relocate", "finalize", "write":
            self.assertRegex(self.messages, phase + r" +:: +\[Total")

    def test_link_map(self):
        self.link(f"-Map={self.folder}/map", *sample())
        self.assertRegex((self.folder / "map").read_text(), r"0+4 +10 +weights\n")

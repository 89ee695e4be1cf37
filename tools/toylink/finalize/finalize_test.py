import random
import re
import struct

from tools.toylink.testing.harness import LinkTest, function

R_64, R_PC32, R_PLT32, R_32 = 1, 2, 4, 10
STT_GNU_IFUNC = 10

HEADER = "#define FROM_HEADER 37\ninline int Twice(int x) {\n  return 2 * x;\n}\n"
OTHER = '#include "h.h"\nint Dead() { return Twice(1); }\nint Other() {\n  return Twice(2);\n}\n'
MAIN = ('#include "h.h"\nint Other();\nthread_local int first = 1, second = 2;\n'
        "int main() {\n  return Other() - Twice(second);\n}\n")


class FinalizeTest(LinkTest):
    def build_with_debug_information(self, compiler, compile_flags, link_flags):
        self.write("h.h", HEADER)
        flags = [*compile_flags, "-ffunction-sections"]
        objects = [self.compile("other.cc", OTHER, *flags, compiler=compiler),
                   self.compile("main.cc", MAIN, *flags, compiler=compiler)]
        self.output(*objects, "-Wl,--gc-sections", *link_flags)

    def test_addr2line_finds_source_lines(self):
        for variant in [("gcc", ["-g"], []), ("gcc", ["-gdwarf-4", "-gz=zlib-gnu"], []),
                        ("gcc", ["-g", "-gz"], []), ("gcc", ["-g"], ["-gz"]),
                        ("gcc", ["-g", "-Wa,--compress-debug-sections=zstd"], []),
                        ("clang", ["-gdwarf-4", "-gz"], [])]:
            self.build_with_debug_information(*variant)
            addresses = [hex(self.symbols()[name]) for name in ("main", "_Z5Otherv", "_Z5Twicei")]
            lines = re.findall(r"\w+\.\w+:\d+", self.run_tool("addr2line", "-e", "out", *addresses))
            # With DWARF 5, addr2line 2.40 names the wrong file for a header's code, whoever links.
            self.assertRegex(" ".join(lines), r"^main.cc:4 other.cc:3 (h.h|other.cc):2$", variant)
            compressed = bool(self.sections()[".debug_info"].flags & 0x800)
            self.assertEqual(compressed, variant[2] == ["-gz"])
            self.assertEqual(self.attempt("readelf", "-a", "--debug-dump=info", "out").stderr, "")

    def test_gdb_finds_lines_and_macros(self):
        self.build_with_debug_information("gcc", ["-g3"], [])
        commands = ["info line Other", "info line Twice", "list main",
                    "info macro FROM_HEADER", "info address second"]
        text = self.run_tool("gdb", "-nx", "-batch", *(f"-ex={each}" for each in commands), "out")
        self.assertIn('Line 3 of "other.cc"', text)
        self.assertRegex(text, 'Line 2 of ".*h.h"')
        self.assertRegex(text, r"main.cc:1\n#define FROM_HEADER 37")
        self.assertIn(f"thread-local variable at offset {self.symbols()['second']:#x} ", text)

    def test_damaged_compressed_input(self):
        self.compile("a.c", "int main(void) { return 0; }", "-g3", "-gz")
        strings = self.sections("a.o")[".debug_str"].offset
        self.assertIn("impossible size", self.refusal(self.patch("a.o", strings + 8, "Q", 2**34)))
        self.assertIn("is damaged", self.refusal(self.patch("a.o", strings + 40, "Q", 0)))
        self.assertIn("is damaged", self.refusal(self.patch("a.o", strings, "I", 2)))
        self.assertIn("neither zlib nor zstd", self.refusal(self.patch("a.o", strings, "I", 3)))

    def test_every_compression_of_the_output_gives_the_same_contents(self):
        # Large enough to be compressed in several parts. objcopy refuses what shrinks tenfold.
        (self.folder / "noise").write_bytes(random.Random(1).randbytes(300_000))
        source = '.section .debug_x; .incbin "noise"; .fill 75000, 4, %d'
        objects = [self.assemble(f"{n}.o", source % n) for n in range(3)]
        objects.append(self.assemble("a.o", function("main", 0)))
        self.link(*objects)
        expected = self.sections()[".debug_x"].contents
        for how, name, start in [("zlib", ".debug_x", b"\1"), ("zstd", ".debug_x", b"\2"),
                                 ("zlib-gnu", ".zdebug_x", b"ZLIB")]:
            self.link(*objects, "--compress-debug-sections=" + how)
            self.assertTrue(self.sections()[name].contents.startswith(start), how)
            self.run_tool("objcopy", "--decompress-debug-sections", "out", "plain")
            self.assertEqual(self.sections("plain")[".debug_x"].contents, expected, how)

    def test_hidden_symbols_become_local(self):
        self.link(self.assemble("a.o", function("main", 0) + ".hidden main"))
        self.assertIn(" t main\n", self.run_tool("nm", "out"))

    def test_emitted_relocations_give_the_bytes_that_are_there(self):
        self.build_with_debug_information("gcc", ["-g", "-fPIC"], ["-Wl,-q,-x"])
        sections = self.sections()
        infos, values = zip(*struct.iter_unpack("<4xB3xQ8x", sections[".symtab"].contents))
        for name in (".text", ".data", ".eh_frame", ".debug_info"):
            section, checked = sections[name], 0
            for place, kind, symbol, addend in struct.iter_unpack(
                    "<QIIq", sections[".rela" + name].contents):
                if kind not in (R_64, R_PC32, R_PLT32, R_32) or infos[symbol] & 15 == STT_GNU_IFUNC:
                    continue
                value = values[symbol] + addend - (place if kind in (R_PC32, R_PLT32) else 0)
                stored = struct.unpack_from("<I", section.contents, place - section.address)[0]
                self.assertEqual(stored, value % 2**32, (name, place))
                checked += 1
            self.assertGreater(checked, 10, name)
        self.assertEqual(self.attempt("readelf", "-a", "out").stderr, "")
        self.assertIn("--emit-relocs needs", self.refusal("-q", "-s"))

    def test_emitted_relocations_follow_rewritten_code(self):
        self.link("-q", self.assemble("a.o", """
            .globl main; .weak gone; main: mov main@GOTPCREL(%rip), %rax
            mov t@GOTTPOFF(%rip), %rax; call gone; .section .tbss,"awT",@nobits; t: .long 0"""))
        listing = self.run_tool("readelf", "-rW", "out")
        self.assertEqual(re.findall(r"R_X86_64_(\w+) +\w+ (.*)", listing)[1:],
                         [("PC32", "main - 4"), ("TPOFF32", "t + 0"), ("PLT32", "gone - 4")])

    def test_stripping(self):
        self.assemble("a.o", function("main", 0) + "local:", "-g")
        for flags, expected in [([], {".symtab", ".debug_line"}), (["-S"], {".symtab"}),
                                (["-s"], set())]:
            self.assertEqual(self.status("a.o", *flags), 0)
            self.assertEqual(self.sections().keys() & {".symtab", ".debug_line"}, expected)
        for flags in ([], ["-x"]):
            self.link("a.o", *flags)
            self.assertEqual("local" in self.symbols(), not flags)

    def build_id(self, result, flag="--build-id"):
        self.link(self.assemble("a.o", function("main", result)), flag)
        return "".join(re.findall(r"Build ID: (\w+)", self.run_tool("readelf", "-n", "out")))

    def test_build_id(self):
        self.assertEqual(len(self.build_id(1)), 40)
        self.assertIn(("NOTE", "R"), self.segments())
        self.assertEqual(self.build_id(1), self.build_id(1))
        self.assertNotEqual(self.build_id(1), self.build_id(2))
        self.assertEqual(len({self.build_id(1, "--build-id=uuid") for _ in range(2)}), 2)
        self.assertEqual(len(self.build_id(1, "--build-id=md5")), 32)
        self.assertEqual(self.build_id(1, "--build-id=0xc0ffee"), "c0ffee")
        self.assertEqual(self.build_id(1, "--build-id=none"), "")

import re

from tools.toylink.testing.harness import LinkTest, function

STRINGS = '.section .rodata.str1.1,"aMS",@progbits,1\n'


class SectionsTest(LinkTest):
    def setUp(self):
        super().setUp()
        self.assemble("main.o", function("main", 0))

    def test_strings_are_merged(self):
        self.assemble("a.o", STRINGS + '.asciz "first"; a: .asciz "shared"')
        self.assemble("b.o", STRINGS + '.Lb: .asciz "shared"; .asciz "last"\n'
                      ".text; .globl main; main: movzbl .Lb+2(%rip), %eax; ret; .data; .quad .Lb+3")
        self.assertEqual(self.status("a.o", "b.o"), ord("a"))
        self.assertEqual(self.sections()[".rodata"].contents, b"first\0shared\0last\0")
        pointer = int.from_bytes(self.sections()[".data"].contents, "little")
        self.assertEqual(pointer, self.symbols()["a"] + 3)

    def test_wide_strings_and_constants_are_merged_and_stay_aligned(self):
        source = (STRINGS + '.asciz "{0}"; .section .rodata.cst16,"aM",@progbits,16; .p2align 4\n'
                  'c{0}: .quad 1, 2; .section .rodata.str4.4,"aMS",@progbits,4; .p2align 2\n'
                  ".long {0}, 0; w{0}: .long 256, 65, 0")
        self.link("main.o", *(self.assemble(f"{n}.o", source.format(n)) for n in (1, 2)))
        symbols = self.symbols()
        self.assertEqual((symbols["c1"], symbols["w1"]), (symbols["c2"], symbols["w2"]))
        self.assertEqual((symbols["c1"] % 16, symbols["w1"] % 4), (0, 0))

    def test_gc_keeps_only_what_is_reached(self):
        self.assemble("a.o", """
            .section .text.main,"ax"; .globl main; main: lea __start_set(%rip), %rax; jmp used
            .section .text.used,"ax"; used: mov $4, %eax; ret
            .section .text.dead,"ax"; .globl dead; dead: call missing
            .section .text.asked,"ax"; .globl asked; asked: ret
            .section .text.ctor,"ax"; ctor: ret
            .section .init_array,"aw"; .quad ctor
            .section .data.retained,"awR"; retained: .byte 0
            .section set,"a"; in_set: .byte 0
            .section unlisted,"a"; in_unlisted: .byte 0
            .section .meta,"ao",@progbits,used; follows_used: .byte 0
            .section .meta,"ao",@progbits,dead; follows_dead: .byte 0
            .comm unused_common,8,8""")
        self.assertEqual(self.status("a.o", "--gc-sections", "-u", "asked"), 4)
        self.assertEqual({name for name in self.symbols() if not name.startswith("_")},
                         {"main", "used", "asked", "ctor", "retained", "in_set", "follows_used"})
        listing = self.link("a.o", "--gc-sections", "--print-gc-sections").stderr
        self.assertIn("'.text.dead' in file 'a.o'", listing)
        self.assertIn("undefined symbol: missing", self.refusal("a.o"))

    def test_frames_of_discarded_code_are_dropped(self):
        body = "{0}: .cfi_startproc; ret; .cfi_endproc\n"
        inline = '.section .text.i,"axG",@progbits,i,comdat; .weak i;' + body.format("i")
        self.assemble("a.o", '.section .text.dead,"ax";' + body.format("dead") + inline)
        self.assemble("b.o", inline + ".text; .globl main; call i;" + body.format("main"))
        self.link("a.o", "b.o", "--gc-sections")
        frames = self.run_tool("readelf", "--debug-dump=frames", "out")
        starts = [int(start, 16) for start in re.findall(r"FDE.*pc=(\w+)", frames)]
        self.assertEqual(starts, [self.symbols()["i"], self.symbols()["main"]])
        header = self.sections()[".eh_frame_hdr"]
        words = memoryview(header.contents).cast("i")
        self.assertEqual([header.address + offset for offset in words[3::2]], sorted(starts))
        self.assertEqual(words[2], 2)

    def test_an_empty_function_has_no_frame_to_hide_its_neighbours(self):
        self.assemble("a.o", 'nop; empty: .cfi_startproc; .cfi_endproc; .section .text.f,"ax"\n'
                      "f: .cfi_startproc; ret; .cfi_endproc")
        self.link("a.o", "main.o")
        self.assertEqual(self.symbols()["empty"], self.symbols()["f"])
        frames = self.run_tool("readelf", "--debug-dump=frames", "out")
        self.assertEqual([int(end, 16) for end in re.findall(r"FDE.*\.\.(\w+)", frames)],
                         [self.symbols()["f"] + 1])

    def test_gc_flags(self):
        self.assemble("a.o", """
            .section .text.a,"ax"; .globl exported; exported: ret
            .section .text.b,"ax"; .globl inner; .hidden inner; inner: ret
            .section set,"a"; in_set: .byte 0
            .section .data.r,"awR"; .quad __start_set, __stop_set""")
        for flag, expected in (("--gc-keep-exported", {"exported", "in_set"}),
                               ("-zstart-stop-gc", set())):
            self.link("main.o", "a.o", "--gc-sections", flag)
            self.assertEqual(self.symbols().keys() & {"exported", "inner", "in_set"}, expected)
        self.assertEqual(self.symbols()["__start_set"], self.symbols()["__stop_set"])

    def test_unloaded_sections_of_any_type_stay_unless_their_code_goes(self):
        self.assemble("a.o", """
            .section .text.dead,"ax"; dead: ret
            .section .map,"o",@0x6fff4c08,dead; .quad dead
            .section .own,"",@0x80000001; .byte 7
            .section .room,"",@nobits; .skip 1<<30""")
        self.link("main.o", "a.o")
        self.assertEqual([self.sections()[name].type for name in (".map", ".own", ".room")],
                         [0x6fff4c08, 0x80000001, 8])
        self.link("main.o", "a.o", "--gc-sections")
        self.assertEqual(self.sections().keys() & {".map", ".own"}, {".own"})

    def test_sections_that_need_more_than_joining_are_refused(self):
        for kind, expected in [('"",@0x40000014', "compact relocations"),
                               ('"0x100",@0x60000001', "unsupported section type"),
                               ('"a",@0x80000000', "unsupported section type")]:
            self.assertIn(expected, self.refusal(self.assemble("a.o", f".section .x,{kind}")))

    def test_more_than_65280_sections_in_and_out(self):
        count = 66000
        source = "".join(f'.section s{n},"ax"; .globl f{n}; f{n}: mov ${n % 251}, %eax; ret\n'
                         for n in range(count))
        self.assemble("many.o", source + f"local: .globl main; main: jmp f{count - 1}")
        self.assertEqual(self.status("many.o"), (count - 1) % 251)
        self.assertRegex(self.run_tool("readelf", "-sW", "out"), rf" 66\d\d\d f{count - 1}\n")

import signal

from tools.toylink.testing.harness import LinkTest, function

DATA = ".section .rodata; constant: .byte 1; .data; .byte 2; .bss; .skip 99999\n"


class LayoutTest(LinkTest):
    def setUp(self):
        super().setUp()
        self.assemble("main.o", function("main", 0) + DATA)

    def test_segment_permissions(self):
        self.link("main.o")
        self.assertEqual(self.segments(), [("LOAD", "R"), ("LOAD", "RE"), ("LOAD", "R"),
                                           ("LOAD", "RW"), ("GNU_STACK", "RW")])
        self.assertLess(len(self.read()), 20000, ".bss takes no room in the file")
        self.assemble("a.o", DATA + ".text; .globl main; main: movb $0, constant(%rip); ret")
        self.assertEqual(self.status("a.o"), -signal.SIGSEGV)

    def test_executable_stack(self):
        asks = self.assemble("asks.o", '.section .note.GNU-stack,"x"')
        for flags, expected in [(["-zexecstack"], "RWE"), ([asks], "RWE"),
                                ([asks, "-znoexecstack"], "RW")]:
            self.link("main.o", *flags)
            self.assertIn(("GNU_STACK", expected), self.segments())

    def test_warnings_about_executable_memory(self):
        asks = self.assemble("asks.o", '.section .note.GNU-stack,"x"; .section rwx,"awx"; ret')
        for flags, expected in [([asks], "asks.o requires executable stack"),
                                ([asks, "--no-warn-execstack"], "^$"), (["-zexecstack"], "^$"),
                                (["-zexecstack", "--warn-execstack"], "-z execstack requires"),
                                ([asks, "--warn-rwx-segments"], "rwx needs a segment with RWX")]:
            self.assertRegex(self.link("main.o", *flags).stderr, expected)

    def test_constants_may_share_the_segment_of_code(self):
        self.assertEqual(self.status("main.o", "-z", "noseparate-code"), 0)
        self.assertEqual(self.segments(), [("LOAD", "RE"), ("LOAD", "RW"), ("GNU_STACK", "RW")])

    def test_link_order(self):
        self.assemble("a.o", """
            .section .text.b,"ax"; b: ret; .section .text.a,"ax"; a: ret
            .section table,"ao",@progbits,a,unique,1; of_a: .byte 0
            .section table,"ao",@progbits,b,unique,2; of_b: .byte 0""")
        self.link("main.o", "a.o")
        self.assertEqual(self.order("of_a", "of_b"), ["of_b", "of_a"])
        self.link("main.o", "a.o", "--sort-section=name")
        self.assertEqual(self.order("of_a", "of_b"), ["of_a", "of_b"])

    def test_sorting(self):
        self.assemble("a.o", "".join(f'.section .data.{name},"aw"; .balign {n}; {name}: .byte 0\n'
                                     f".comm c{n},1,{n}\n"
                                     for name, n in (("y", 2), ("x", 1), ("z", 8))))
        for flag, expected in [("--sort-section=name", "x y z"), ("--sort-common", "c8 c2 c1"),
                               ("--sort-section=alignment", "z y x"),
                               ("--sort-common=ascending", "c1 c2 c8")]:
            self.link("main.o", "a.o", flag)
            self.assertEqual(self.order(*sorted(expected.split())), expected.split())

    def test_sections_that_keep_their_names(self):
        names = {".data.x1", ".data.y", ".text.hot"}
        self.assemble("a.o", "".join(f".section {name}; .byte 0\n" for name in names))
        self.link("main.o", "a.o", "-unique=.data.x*", "-z", "keep-text-section-prefix")
        self.assertEqual(self.sections().keys() & names, {".data.x1", ".text.hot"})

    def test_package_metadata(self):
        self.link("main.o", '--package-metadata={"a":1%2C"b":2%[comma]"c":"5%"}')
        self.assertIn('Packaging Metadata: {"a":1,"b":2,"c":"5%"}\n',
                      self.run_tool("readelf", "-n", "out"))

    def test_constructors_of_equal_priority_are_in_the_order_of_gnu_ld(self):
        names = [".init_array", ".ctors", ".init_array.00200", ".ctors.65335", ".init_array.200",
                 ".init_array.65535", ".ctors.00000", ".init_array.7", ".init_array.x"]
        objects = [self.assemble(f"{first}.o", "".join(f'.section {name},"aw"; .quad {first + n}\n'
                                                       for n, name in enumerate(names)))
                   for first in (0, 100)]
        self.link("main.o", *objects)
        self.run_tool("ld.bfd", "start.o", "main.o", *objects)
        self.assertEqual(self.sections()[".init_array"].contents,
                         self.sections("a.out")[".init_array"].contents)

    def test_relro(self):
        self.compile("a.c", """
            __attribute__((section(".data.rel.ro"))) int guarded = 1;
            int plain = 1;
            int main(int argc, char** argv) { *(argc > 1 ? &guarded : &plain) = 0; }""")
        self.output("a.o")
        self.assertEqual(self.attempt("./out", "write").returncode, -signal.SIGSEGV)
        self.output("a.o", "-Wl,-z,norelro")
        self.run_tool("./out", "write")

    def test_large_alignments(self):
        self.assemble("a.o", ".data; .p2align 21; d: .byte 5; .bss; .p2align 30; b: .byte 0\n"
                      ".text; .globl main; main: movzbl d(%rip), %eax; add b(%rip), %al; ret")
        self.assertEqual(self.status("a.o"), 5)
        self.assertEqual((self.symbols()["d"] % 2**21, self.symbols()["b"] % 2**30), (0, 0))

    def test_padding_is_limited(self):
        data = self.sections("main.o")[".data"].header_offset
        aligned = self.patch("main.o", data + 48, "Q", 2**30)
        self.assertIn("256 MiB of padding; the most is asked for by bad-main.o:(.data",
                      self.refusal(self.assemble("a.o", ".data; .byte 1"), aligned))
        self.assemble("zeros.o", '.section .zeros,"a",@nobits; .skip 1<<33')
        self.assertIn("zeros.o:(.zeros", self.refusal("main.o", "zeros.o"))

    def test_image_base_and_page_size(self):
        flags = "-Ttext-segment=0x10000000", "-zmax-page-size=65536"
        self.assertEqual(self.status("main.o", *flags), 0)
        self.assertEqual(self.symbols()["_start"], 0x10010000)

    def test_linker_defined_symbols(self):
        self.assemble("a.o", '.section set,"a"; .long 1, 2; .data\n'
                      ".quad __start_set, __stop_set, __ehdr_start, etext, edata, end\n"
                      ".quad __init_array_start, __init_array_end")
        self.link("main.o", "a.o")
        symbols, sections = self.symbols(), self.sections()
        self.assertEqual(symbols["__start_set"], sections["set"].address)
        self.assertEqual(symbols["__ehdr_start"], 0x400000)
        self.assertEqual(symbols["__init_array_start"], symbols["__init_array_end"])
        for symbol, name in [("__stop_set", "set"), ("etext", ".text"), ("edata", ".data"),
                             ("end", ".bss"), ("_end", ".bss")]:
            self.assertEqual(symbols[symbol], sections[name].address + sections[name].size, symbol)

    def test_constructors_run_as_with_gnu_ld(self):
        source = """
            #include <stdio.h>
            #define SAY(name, ...) __attribute__((__VA_ARGS__)) \
                static void name(void) {{ printf(#name "{0} "); }}
            SAY(plain, constructor) SAY(late, constructor(1000)) SAY(early, constructor({1}))
            SAY(bye, destructor) SAY(last, destructor({1})) SAY(x) SAY(y) SAY(z) SAY(pre)
            __attribute__((used, section(".ctors"), aligned(8)))
            static void (*old[])(void) = {{x, y}};
            __attribute__((used, section(".ctors.65035"))) static void (*ranked)(void) = z;
            __attribute__((used, section(".preinit_array"))) static void (*first)(void) = pre;"""
        objects = [self.compile(f"{name}.c", source.format(name, priority))
                   for name, priority in (("A", 300), ("B", 200))]
        ours = self.output(*objects, "main.o", "-Wl,--gc-sections")
        self.assertRegex(ours, "^preA preB earlyB earlyA zA zB lateA lateB .* "
                               "byeB byeA lastA lastB $")
        self.run_tool("gcc", "-static", "-fuse-ld=bfd", *objects, "main.o")
        self.assertEqual(ours, self.run_tool("./a.out"))

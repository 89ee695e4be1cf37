"""Static position-independent programs."""

import random
import re

from tools.toylink.testing.harness import TOYLINK, LinkTest, function

PIE = ("-static", "-pie")
PACK = "-zpack-relative-relocs"
MUSL = "/usr/lib/x86_64-linux-musl"

# Each line that it prints depends on another kind of pointer.
PROGRAM = r"""
    #include <stdint.h>
    #include <stdio.h>
    extern char __ehdr_start[], absolute[], alias[], __start_set[], missing[] __attribute__((weak));
    __attribute__((section("set"))) char in_set[] = "set";
    const char* volatile pointers[] = {"merged" + 2, __start_set, alias, absolute, missing};
    struct __attribute__((packed)) { char pad; const char* volatile odd; } unaligned = {0, "odd"};
    __thread const char* volatile own = "own";
    static void First(void) { printf("1 "); }
    static void Second(void) { printf("2 "); }
    __attribute__((used, section(".ctors"), aligned(8)))
    static void (*old[])(void) = {Second, First};
    int main(void) {
      printf("%s %s %s %s %s ", pointers[0], pointers[1], pointers[2], unaligned.odd, own);
      printf("%d %d %d", (int)(intptr_t)pointers[3], !pointers[4],
             (uintptr_t)__ehdr_start > 1L << 32);
    }"""
PRINTED = "1 2 rged set et odd own 42 1 1"
SYMBOLS = ("--defsym=absolute=42", "--defsym=alias=in_set+1")

INDIRECT = r"""
    #include <stdio.h>
    static int Seven(void) { return 7; }
    static int (*volatile choice)(void) = Seven;
    static void* Choose(void) { return choice; }
    int Chosen(void) __attribute__((ifunc("Choose")));
    int (*volatile pointer)(void) = Chosen;
    int main(void) { printf("%d %d %d", Chosen(), pointer(), pointer == Chosen); }"""


class PieTest(LinkTest):
    def setUp(self):
        super().setUp()
        self.assemble("main.o", function("main", 0))

    def pie_output(self, program, *flags):
        return self.output(program, "-Wl," + ",".join(flags), mode="-static-pie")

    def test_glibc(self):
        program = self.compile("a.c", PROGRAM, "-fPIC", "-O2")
        for flag in ("--relax", "--no-relax", PACK, "--gc-sections", "-q"):
            self.assertEqual(self.pie_output(program, *SYMBOLS, flag), PRINTED, flag)
            self.assertEqual(self.attempt("readelf", "-a", "out").stderr, "")
            self.run_tool("strip", "out")
            self.assertEqual(self.run_tool("./out"), PRINTED)
        self.assertIn(("DYNAMIC", "RW"), self.segments())

    def test_musl(self):
        program = self.compile("a.c", PROGRAM, "-fPIC", compiler="musl-gcc")
        for flag in ("--relax", "--no-relax"):
            self.run_tool(TOYLINK, *PIE, f"{MUSL}/rcrt1.o", f"{MUSL}/crti.o", program,
                          f"{MUSL}/libc.a", f"{MUSL}/crtn.o", *SYMBOLS, flag)
            self.assertEqual(self.run_tool("./a.out"), PRINTED)

    def test_indirect_functions(self):
        for model in ("-fPIE", "-fPIC"):
            program = self.compile("a.c", INDIRECT, model, "-O2")
            for flag in ("--no-relax", PACK):
                self.assertEqual(self.pie_output(program, flag), "7 7 1")

    def test_the_got_is_bypassed_only_for_what_moves(self):
        # Nothing relocates this program, as nothing has when start-up code runs.
        source = """.weak missing; .globl main
            main: mov f@GOTPCREL(%rip), %rax; call *%rax
            mov missing@GOTPCREL(%rip), %rcx; add %ecx, %eax
            mov absolute@GOTPCREL(%rip), %rcx; shr $1, %rcx; add %ecx, %eax; ret
            """ + function("f", 1)
        for flag in ("-mrelax-relocations=yes", "-mrelax-relocations=no"):
            self.assemble("a.o", source, flag)
            self.assertEqual(self.status(*PIE, "a.o", "--no-relax", SYMBOLS[0]), 22)

    def test_packed_relocations_name_the_same_places(self):
        generator = random.Random(1)
        gaps = [generator.choice([0, 0, 0, 8, 80, 488, 496, 504, 1000]) for _ in range(500)]
        self.assemble("a.o", "".join(f'.section s{n // 100},"aw"; .balign 8; .skip {gap}; .quad .\n'
                                     for n, gap in enumerate(gaps)) + ".byte 0; .quad .")
        places = []
        for flags in ([], [PACK]):
            self.link(*PIE, "main.o", "a.o", *flags)
            base = self.sections()["s0"].address
            listed = re.findall(r"^[0-9a-f]{16}\b", self.run_tool("readelf", "-rW", "out"), re.M)
            places.append(sorted(int(place, 16) - base for place in listed))
        self.assertEqual(len(places[0]), 501)
        self.assertEqual(*places)
        self.assertEqual(self.sections()[".rela.dyn"].size, 24, "only the odd one is left")

    def test_the_program_asks_for_its_largest_alignment(self):
        self.link(*PIE, "main.o", self.assemble("a.o", ".bss; .p2align 21; .byte 0"))
        self.assertRegex(self.run_tool("readelf", "-lW", "out"), "LOAD .* 0x200000\n")

    def test_what_cannot_move_is_an_error(self):
        for source in ("mov $main, %eax", "mov main(,%rax), %eax", "movabs $main, %rax",
                       ".section .rodata; .quad main", ".data; .long main", "call absolute",
                       "lea absolute(%rip), %rax", ".weak gone; lea gone(%rip), %rax"):
            self.assertRegex(self.refusal(*PIE, "main.o", self.assemble("a.o", source), SYMBOLS[0]),
                             r"a.o:\(.*relocation R_X86_64.*recompile with -fPIE", source)
        self.link(*PIE, "main.o", SYMBOLS[0], self.assemble(
            "a.o", ".weak gone; call gone; mov $absolute, %eax; .section .rodata; .quad gone"))

    def test_flags_that_matter_only_here(self):
        self.assertIn("image base of 0", self.refusal(*PIE, "main.o", "--image-base=0x10000"))
        self.assertIn("warning: -E is not supported",
                      self.link(*PIE, "main.o", "-E", "-znow").stderr)
        self.assertIn("Flags: NOW PIE", self.run_tool("readelf", "-d", "out"))

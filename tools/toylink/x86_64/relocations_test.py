import itertools
import struct

from tools.toylink.testing.harness import LinkTest, function

TLS_USER = """
    #include <pthread.h>
    #include <stdint.h>
    #include <stdio.h>
    extern __thread int shared;
    extern __thread char aligned[];
    static __thread int own = 2, other;
    static void* Work(void* step) {
      shared += (long)step, own += (long)step, other += (long)step;
      printf("%d %d %d %d,", shared, own, other, (int)((uintptr_t)aligned % 256));
      return 0;
    }
    int main(void) {
      pthread_t thread;
      Work((void*)10);
      pthread_create(&thread, 0, Work, (void*)20);
      pthread_join(thread, 0);
      Work(0);
    }"""


class RelocationsTest(LinkTest):
    def setUp(self):
        super().setUp()
        self.assemble("main.o", function("main", 0))

    def test_absolute_ranges(self):
        for kind, size, low, high in [("8", 1, -128, 255), ("16", 2, -32768, 65535),
                                      ("32", 4, 0, 2**32 - 1), ("32S", 4, -2**31, 2**31 - 1)]:
            self.assemble("a.o", f".data; .reloc ., R_X86_64_{kind}, x; .skip {size}")
            for value in (low, high):
                self.link("main.o", "a.o", f"--defsym=x={value}")
                expected = (value % 256**size).to_bytes(size, "little")
                self.assertEqual(self.sections()[".data"].contents, expected)
            for value in (low - 1, high + 1):
                self.assertIn(f"a.o:(.data+0x0): relocation R_X86_64_{kind} against x is out of "
                              f"range: {value} is not in [{low}, {high}]",
                              self.refusal("main.o", "a.o", f"--defsym=x={value}"))

    def test_relative_ranges(self):
        for kind, size in [("PC8", 1), ("PC16", 2), ("PC32", 4), ("PLT32", 4)]:
            self.assemble("a.o", f".data; .globl p; p: .reloc ., R_X86_64_{kind}, x; .skip {size}")
            limit = 256**size // 2
            self.link("main.o", "a.o", f"--defsym=x=p-{limit}")
            self.assertEqual(self.sections()[".data"].contents, limit.to_bytes(size, "little"))
            self.assertIn("out of range", self.refusal("main.o", "a.o", f"--defsym=x=p+{limit}"))

    def test_got_and_plt_forms(self):
        self.assemble("f.o", function("f", 21) + ".size f, 21")
        got = "lea _GLOBAL_OFFSET_TABLE_(%rip), %rcx;"
        for code in ["jmp f@PLT", "jmp *f@GOTPCREL(%rip)", "call *f@GOTPCREL(%rip); ret",
                     "mov f@GOTPCREL(%rip), %r9; jmp *%r9", "push f@GOTPCREL(%rip); ret",
                     "xor %eax, %eax; add f@GOTPCREL(%rip), %rax; jmp *%rax",
                     "mov local@GOTPCREL(%rip), %rax; jmp *%rax; local: jmp f",
                     got + "jmp *f@GOT(%rcx)", got + "movabs $f@GOT, %rax; jmp *(%rcx,%rax)",
                     got + "movabs $f@GOTOFF, %rax; add %rcx, %rax; jmp *%rax",
                     got + "movabs $f@PLTOFF, %rax; add %rcx, %rax; jmp *%rax",
                     "mov $f@SIZE, %eax; ret"]:
            self.assemble("a.o", ".globl main; main: " + code)
            for flag in ("--relax", "--no-relax"):
                self.assertEqual(self.status("a.o", "f.o", flag), 21, (code, flag))

    def test_got_loads_are_relaxed_only_within_reach(self):
        self.assemble("a.o", ".globl main; main: mov x@GOTPCREL(%rip), %rax; shr $32, %rax; ret")
        self.link("a.o", "--defsym=x=main")
        self.assertIn("lea ", self.run_tool("objdump", "-d", "out"))
        self.assertEqual(self.status("a.o", "--defsym=x=0x700000000"), 7)

    def test_every_tls_model(self):
        self.compile("data.c", "__thread int shared = 1; _Alignas(256) __thread char aligned[3];")
        models = [f"-ftls-model={model}" for model in ("global-dynamic", "local-dynamic",
                                                       "initial-exec", "local-exec")]
        variants = [*itertools.product(["gcc", "clang"], models),
                    *itertools.product(["gcc", "clang"], ["-fno-plt", "-mcmodel=large"]),
                    ("gcc", "-mtls-dialect=gnu2")]
        for compiler, flag in variants:
            self.compile("use.c", TLS_USER, "-O2", "-fPIC", flag, compiler=compiler)
            self.assertEqual(self.output("use.o", "data.o"),
                             "11 12 10 0,21 22 20 0,11 12 10 0,", flag)
            code = self.run_tool("objdump", "--disassemble=Work", "out")
            self.assertNotIn("__tls_get_addr", code)

    def test_tls_mistakes(self):
        self.assemble("t.o", '.section .tdata,"awT"; .globl t; .type t,@tls_object; t: .long 0')
        for code, expected in [("lea t@tlsgd(%rip), %rdi; nop; call main", "sequence"),
                               ("lea t@tlsld(%rip), %rdi", "not followed by a call"),
                               ("mov t(%rip), %eax", "not thread-local, but the symbol is"),
                               ("mov %fs:main@tpoff, %eax", "but the symbol is not")]:
            self.assertIn(expected, self.refusal("main.o", "t.o", self.assemble("a.o", code)))

    def test_indirect_functions_have_one_address(self):
        self.compile("impl.c", """
            static int Chosen(void) { return 5; }
            static void* Resolve(void) { return Chosen; }
            int Global(void) __attribute__((ifunc("Resolve")));
            static int Local(void) __attribute__((ifunc("Resolve")));
            int (*pointers[])(void) = {Global, Local};""")
        for flags in (["-fno-pic"], ["-fPIC"], ["-fPIC", "-fno-plt"]):
            self.compile("use.c", """
                #include <stdio.h>
                int Global(void);
                extern int (*pointers[])(void);
                int main(void) {
                  printf("%d %d %d", Global(), pointers[1](), pointers[0] == Global);
                }""", *flags)
            self.assertEqual(self.output("use.o", "impl.o"), "5 5 1")

    def test_data_beyond_two_gigabytes(self):
        for flags in (["-mcmodel=medium"], ["-mcmodel=medium", "-fcommon", "-fPIC"]):
            self.compile("a.c", """
                #include <stdio.h>
                char huge[3UL << 30], filled[100000] = {4};
                const char fixed[100000] = {5};
                int small;
                int main(int argc, char** argv) {
                  huge[sizeof(huge) - 1] = small = 3;
                  printf("%d %d %d", huge[sizeof(huge) - argc], filled[argc - 1], fixed[argc - 1]);
                }""", *flags)
            self.assertEqual(self.output("a.o"), "3 4 5")

    def test_dtpoff_in_data_counts_from_the_start_of_the_block(self):
        self.link("main.o", self.assemble("a.o", """
            .section .tdata,"awT"; .skip 5; x: .skip 99
            .data; .long x@dtpoff; .quad x@dtpoff+1; .reloc ., R_X86_64_DTPMOD64, x; .quad 0"""))
        self.assertEqual(struct.unpack("<IQQ", self.sections()[".data"].contents), (5, 6, 1))

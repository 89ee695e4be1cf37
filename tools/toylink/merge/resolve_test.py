import random
import re

from tools.toylink.testing.harness import TOYLINK, LinkTest, function, jump

COMDAT = '.section .text.f,"axG",@progbits,f,comdat; .globl f; f: mov ${}, %eax; ret'


class ResolveTest(LinkTest):
    def setUp(self):
        super().setUp()
        self.assemble("main.o", jump("main", "f"))
        self.assemble("f.o", function("f", 1))

    def test_strong_beats_weak_and_the_first_weak_wins(self):
        two = self.assemble("two.o", function("f", 2, "weak"))
        three = self.assemble("three.o", function("f", 3, "weak"))
        self.assertEqual(self.status("main.o", two, "f.o", three), 1)
        self.assertEqual(self.status("main.o", three, two), 3)

    def test_locals_stay_apart(self):
        own = self.assemble("own.o", jump("main", "f") + function("f", 4, "local"))
        self.assertEqual(self.status("f.o", own), 4)

    def test_weak_reference_is_null_and_pulls_nothing(self):
        self.assemble("weak.o", ".weak f; .globl main; main: mov $f+5, %eax; ret")
        self.assertEqual(self.status("weak.o", self.archive("f.a", "f.o")), 5)

    def test_commons_take_the_largest_size_and_alignment(self):
        self.assemble("a.o", ".comm pad,1,1; .comm c,4,256")
        self.link("main.o", "f.o", "a.o", self.assemble("b.o", ".comm c,100,4"))
        self.assertEqual(self.symbols()["c"] % 256, 0)
        self.assertRegex(self.run_tool("nm", "-S", "out"), r"0+64 B c\n")

    def test_a_definition_beats_a_common_even_from_an_archive(self):
        self.assemble("use.o", ".comm c,4,4; .globl main; main: mov c(%rip), %eax; ret")
        self.assemble("c.o", ".data; .globl c; c: .long 6")
        self.assertEqual(self.status("use.o"), 0)
        self.assertEqual(self.status("use.o", "c.o"), 6)
        self.assertEqual(self.status("use.o", self.archive("c.a", "c.o")), 6)

    def test_the_first_comdat_group_is_kept(self):
        copies = [self.assemble(f"{n}.o", COMDAT.format(n)) for n in (77, 88)]
        self.assertEqual(self.status("main.o", *copies), 77)
        self.assertNotIn(b"\xb8\x58\0\0\0", self.sections()[".text"].contents)

    def test_a_reference_into_a_discarded_group_is_an_error(self):
        self.assemble("first.o", COMDAT.format(1))
        self.assemble("second.o", COMDAT.format(2) + "; inner: ret; .data; .quad inner")
        self.assertIn("discarded", self.refusal("main.o", "first.o", "second.o"))

    def test_gnu_unique_symbols_have_one_copy(self):
        source = ".data; .globl u; .type u,@gnu_unique_object; u: .long 1"
        self.link("main.o", "f.o", self.assemble("a.o", source), self.assemble("b.o", source))
        self.assertEqual(self.run_tool("nm", "out").count(" u u\n"), 1)

    def test_default_version_defines_the_plain_name(self):
        self.assemble("v.o", function("f_v2", 2) + ".symver f_v2, f@@V2")
        self.assertEqual(self.status("main.o", self.archive("v.a", "v.o")), 2)

    def test_default_version_answers_a_reference_to_that_version_only(self):
        self.archive("v.a", self.assemble("v.o", function("f_v2", 2) + ".symver f_v2, f@@V2"))
        self.assemble("use.o", jump("main", "g") + ".symver g, f@V2")
        for inputs in (["use.o", "v.a"], ["v.o", "use.o"], ["use.o", "--start-lib", "v.o"]):
            self.assertEqual(self.status(*inputs), 2)
        self.assemble("old.o", jump("main", "g") + ".symver g, f@V1")
        self.assertIn("undefined symbol: f@V1", self.refusal("old.o", "v.o"))

    def test_the_first_linkonce_section_is_kept(self):
        source = '.section .gnu.linkonce.t.f,"ax"; .globl f; f: mov ${}, %eax; ret'
        copies = [self.assemble(f"{n}.o", source.format(n)) for n in (77, 88)]
        group = self.assemble("group.o", COMDAT.format(99))
        self.assertEqual(self.status("main.o", *copies, group), 77)
        self.assertNotIn(b"\xb8\x58\0\0\0", self.sections()[".text"].contents)
        self.assertEqual(self.status("main.o", group, *copies), 99)

    def test_trace_symbol(self):
        self.assertRegex(self.link("main.o", "f.o", "-y", "f").stderr,
                         r"^.*main.o: reference to f\n.*f.o: definition of f\n$")

    def test_noinhibit_exec(self):
        message = self.link("main.o", "f.o", "f.o", self.assemble("a.o", ".data; .quad gone"),
                            "--noinhibit-exec").stderr
        self.assertRegex(message, "(?s)warning: duplicate symbol: f.*warning: undefined symbol")
        self.assertEqual(self.attempt("./out").returncode, 1)

    def test_warn_common(self):
        common = self.assemble("a.o", ".comm c,4,4")
        for other, expected in (common, "multiple"), (self.assemble("b.o", ".globl c; c:"), "over"):
            self.assertEqual(self.link("main.o", "f.o", common, other).stderr, "")
            self.assertIn(expected,
                          self.link("main.o", "f.o", common, other, "-warn-common").stderr)

    def test_duplicates(self):
        again = self.assemble("again.o", function("f", 2))
        self.assertIn("duplicate symbol: f\n  defined in f.o:(.text+0x0)\n  defined in again.o",
                      self.refusal("main.o", "f.o", again))
        self.assertEqual(self.status("main.o", "f.o", again, "-z", "muldefs"), 1)

    def test_all_undefined_symbols_are_reported_with_who_refers_to_them(self):
        calls = "".join(f"call missing{n};" for n in range(50))
        self.assemble("a.o", f"_Z4userv: {calls} call _ZN2ns4goneEi; .size _Z4userv, .-_Z4userv")
        message = self.refusal("main.o", self.assemble("b.o", ".data; .quad f"), "a.o")
        self.assertIn("undefined symbol: f\n  referenced by main.o:(.text+0x1)\n"
                      "  referenced by b.o:(.data+0x0)", message)
        self.assertRegex(message, r"ns::gone\(int\)\n  referenced by a.o:\(.text.*\) in user\(\)")
        self.assertEqual(message.count("undefined symbol: missing"), 50)

    def test_rust_names_are_demangled_unless_they_might_explode(self):
        plain, repetitive = "_RNvNtC4lake5shore4wade", "_RINvC4lake4wadeThhE" + "Bd_" * 30 + "E"
        self.assemble("a.o", f".data; .quad {plain}, {repetitive}")
        message = self.refusal("main.o", "a.o")
        self.assertIn("undefined symbol: lake::shore::wade\n", message)
        self.assertIn("undefined symbol: " + repetitive, message)

    def test_a_name_that_would_demangle_for_ever_stays_mangled(self):
        digits = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"
        name = "_Z1f1AIiiE" + "".join(f"S_IS{digit}_S{digit}_E" for digit in digits)
        self.assertIn(name, self.refusal(self.assemble("a.o", jump("main", name))))

    def test_missing_entry_point(self):
        self.assertIn("undefined symbol: go", self.refusal("main.o", "f.o", "-e", "go"))

    def test_members_are_pulled_on_demand(self):
        library = self.archive("f.a", self.assemble("extra.o", function("extra", 0)), "f.o")
        for flags, pulled in [([], False), (["-u", "extra"], True), (["--whole-archive"], True)]:
            self.link("main.o", *flags, library)
            self.assertEqual("extra" in self.symbols(), pulled, flags)

    def test_an_earlier_archive_is_the_last_resort(self):
        early = self.archive("early.a", "f.o")
        late = self.archive("late.a", self.assemble("two.o", function("f", 2)))
        self.assertEqual(self.status(early, "main.o", late), 2)
        self.assertEqual(self.status(early, "main.o"), 1)
        self.assertEqual(self.status("-(", early, "main.o", "-)", late), 1)

    def test_members_load_in_the_order_of_gnu_ld(self):
        generator = random.Random(1)
        for n in range(40):
            uses = "".join(f".quad s{generator.randrange(30)};" for _ in range(2))
            self.assemble(f"m{n}.o", f".data; .weak s{n % 30}; s{n % 30}: ; mark{n}: {uses}")
        self.assemble("use.o", function("main", 0) + ".data; .quad s3, s17, s29")
        for trial in range(5):
            members = generator.sample([f"m{n}.o" for n in range(40)], 40)
            libraries = [self.archive(f"{trial}-{i}.a", *members[i::4]) for i in range(4)]
            arguments = ["start.o", "use.o", libraries[0], "-(", *libraries, "-)"]
            orders = []
            for linker in (TOYLINK, "ld.bfd"):
                self.run_tool(linker, "-o", "out", *arguments)
                orders.append(re.findall(r"mark\d+", self.run_tool("nm", "-n", "out")))
            self.assertGreater(len(orders[0]), 5)
            self.assertEqual(*orders)

    def test_wrap(self):
        self.assemble("wrap.o", ".globl __wrap_f; __wrap_f: call __real_f; add $10, %eax; ret")
        library = self.archive("f.a", "f.o")
        self.assertEqual(self.status("main.o", "wrap.o", library, "--wrap=f"), 11)

    def test_defsym(self):
        library = self.archive("g.a", self.assemble("g.o", ".globl g; g: ud2\n" + function("h", 9)))
        self.assertEqual(self.status("main.o", library, "--defsym=f=x+1", "--defsym", "x=g+1",
                                     "--defsym=n=0x10+4K-1", "--gc-sections"), 9)
        self.assertEqual(self.symbols()["n"], 4111)
        self.assertIn("itself", self.refusal("main.o", "--defsym=f=g", "--defsym=g=f"))
        self.assertIn("undefined symbol: g", self.refusal("main.o", "--defsym=f=g"))

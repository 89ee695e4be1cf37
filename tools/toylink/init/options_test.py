from tools.toylink.testing.harness import TOYLINK, LinkTest, function


class OptionsTest(LinkTest):
    def setUp(self):
        super().setUp()
        self.assemble("main.o", function("main", 7))

    def test_help_and_version(self):
        self.assertIn("--memory-stats[=LEVEL]", self.run_tool(TOYLINK, "--help"))
        for flag in ("--version", "-v"):
            self.assertRegex(self.run_tool(TOYLINK, flag), r"^toylink \d.*GNU")

    def test_no_inputs(self):
        result = self.attempt(TOYLINK)
        self.assertEqual(result.returncode, 1)
        self.assertIn("no input files", result.stderr)

    def test_every_spelling_of_a_value(self):
        self.assemble("other.o", ".globl go; go: mov $9, %edi; mov $60, %eax; syscall")
        for words in ("-e go", "-ego", "--entry go", "--entry=go", "-entry=go"):
            self.assertEqual(self.status("main.o", "other.o", *words.split()), 9, words)

    def test_unknown_flag_gets_a_suggestion(self):
        self.assertIn("did you mean --gc-sections?", self.refusal("--gc-section"))
        self.assertIn("unknown option --frobnicate; --help", self.refusal("--frobnicate"))

    def test_bad_values(self):
        for flag in ("--threads=0", "--threads=two", "--memory-limit=1X", "--memory-stats=3",
                     "--stat=all", "--build-id=0xz", "--defsym=a=b*2", "--memory-report=a.txt",
                     "--gc-sections=yes", "--end-group", "--pop-state", "-L", "--end-lib",
                     "--sort-section=size", "--format=ihex", "--compress-debug-sections=xz"):
            self.assertIn(flag.split("=")[0], self.refusal("main.o", flag))

    def test_refusals_by_name(self):
        self.assertIn("dynamic linking", self.refusal("main.o", "-shared"))
        for flags in ([], ["-static", "-dynamic-linker", "/lib/ld.so"]):
            self.assertIn("-pie: dynamic linking", self.refusal("main.o", "-pie", *flags))
        for flag in ("--orphan-handling=error", "--just-symbols=main.o", "-Rmain.o", "--unique"):
            self.assertRegex(self.refusal("main.o", flag), flag[:2] + ".* not supported")
        self.assertIn("relocatable output", self.refusal("main.o", "-r"))
        self.assertIn("elf_i386 is for another machine", self.refusal("main.o", "-m", "elf_i386"))

    def test_what_drivers_pass_is_accepted(self):
        flags = ("-plugin lto.so -plugin-opt=-pass-through=-lc --hash-style=gnu --as-needed -O1 "
                 "-m elf_x86_64 -dynamic-linker /lib/ld.so -nostdlib -static -z now -z relro "
                 "-z noexecstack -z separate-code --push-state --pop-state -rpath /x -E "
                 "-R . --no-ld-generated-unwind-info --icf=none -hlibx-1.so")
        self.assertEqual(self.link("main.o", *flags.split()).stderr, "")

    def test_a_long_flag_with_one_dash_is_not_a_letter_and_its_value(self):
        for flag in ("-undefined-glob=x", "-use-android-relr-tags", "-execute-only", "-hot=1"):
            self.assertIn("unknown option " + flag, self.refusal("main.o", flag))
        self.assertIn("needs a number", self.refusal("main.o", "-Ofast"))

    def test_a_list_of_exports_must_exist(self):
        for flag in ("--version-script", "--dynamic-list"):
            self.assertIn("cannot open gone", self.refusal("main.o", flag + "=gone"))
            self.assertEqual(self.link("main.o", flag, self.write("list", "{ };")).stderr, "")

    def test_flags_that_shape_messages(self):
        self.assemble("a.o", ".data; .quad _Z1fv")
        self.assertIn("symbol: _Z1fv", self.refusal("main.o", "a.o", "--no-demangle"))
        self.assertIn("31merror:", self.refusal("main.o", "a.o", "--color-diagnostics=always"))
        self.assertNotIn("\033", self.refusal("main.o", "a.o", "--color-diagnostics"))
        self.assertEqual(self.link("main.o", "-zodd", "-w", "--fatal-warnings").stderr, "")
        self.link("main.o", "a.o", "-z", "undefs")
        self.assertIn("f()", self.refusal("main.o", "a.o", "-z", "undefs", "--no-undefined"))

    def test_names_cannot_steer_the_terminal(self):
        self.assertIn("cannot open \\x1b[2J", self.refusal("\033[2J"))

    def test_unknown_keyword_is_a_warning(self):
        self.assertIn("warning: unknown keyword -z odd", self.link("main.o", "-z", "odd").stderr)
        self.assertIn("-z odd", self.refusal("main.o", "-zodd", "--fatal-warnings"))

    def test_a_missing_extra_is_a_warning(self):
        for flag in ("--cref", "--icf=all", "--pack-dyn-relocs=android"):
            self.assertIn(f"warning: {flag.split('=')[0]} is not supported",
                          self.link("main.o", flag).stderr)

    def test_an_empty_word_in_a_response_file_is_a_word(self):
        self.assertEqual(self.status("@" + self.write("args", '-rpath "" \\\n main.o')), 7)

    def test_response_files_read_the_same_however_saved(self):
        self.write("my dir/é.o", self.read("main.o"))
        for spelling in ('"my dir/é.o"', "'my dir'/é.o", "my\\ dir/é.o"):
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"):
                self.write("args", f"-static\r\n{spelling}\r\n".encode(encoding))
                self.assertEqual(self.status("@args"), 7, encoding)

    def test_response_files_nest_32_deep(self):
        for depth in range(32):
            self.write(f"r{depth}", f"@r{depth + 1}")
        self.write("r32", "main.o")
        self.assertEqual(self.status("@r1"), 7)
        self.assertIn("nest more than 32 deep", self.refusal("@r0"))

    def test_response_files_cannot_multiply_without_end(self):
        for depth in range(30):
            self.write(f"r{depth}", f"@r{depth + 1} " * 2)
        self.write("r30", "")
        self.assertIn("more than 10000 response files", self.refusal("@r0"))

    def test_bad_response_files(self):
        self.assertIn("cannot open none", self.refusal("@none"))
        self.assertIn("never closed", self.refusal("@" + self.write("args", '"main.o')))
        self.assertIn("not UTF-8 or UTF-16", self.refusal("@main.o"))

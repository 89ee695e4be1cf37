import os

from tools.toylink.testing.harness import LinkTest, function, jump


class ReadTest(LinkTest):
    def setUp(self):
        super().setUp()
        self.assemble("main.o", jump("main", "f"))
        self.assemble("a_member_with_a_long_name.o", function("f", 3))
        self.archive("libf.a", "a_member_with_a_long_name.o")

    def test_libraries_are_found_in_order(self):
        (self.folder / "first").mkdir()
        self.archive("first/libf.a", self.assemble("f.o", function("f", 4)))
        self.assertEqual(self.status("main.o", "-lf", "-Lfirst", "-L."), 4)
        self.assertEqual(self.status("main.o", "-L", ".", "-Lfirst", "-l:libf.a"), 3)
        self.assertEqual(self.status("main.o", "--sysroot=.", "-L=/first", "-lf"), 4)

    def test_every_missing_file_is_named(self):
        message = self.refusal("one.o", "-ltwo", "bin")
        self.assertIn("cannot open one.o: No such file", message)
        self.assertIn("cannot find -ltwo", message)
        self.assertIn("bin: it is a directory", message)

    def test_thin_archive(self):
        (self.folder / "sub").mkdir()
        self.archive("sub/thin.a", self.assemble("f.o", function("f", 5)), mode="rcsT")
        self.assertEqual(self.status("main.o", "sub/thin.a"), 5)
        (self.folder / "f.o").unlink()
        self.assertIn("sub/thin.a(../f.o): cannot open", self.refusal("main.o", "sub/thin.a"))

    def test_archive_without_an_index(self):
        members = self.write("notes.txt", "odd"), "a_member_with_a_long_name.o"
        self.assertEqual(self.status("main.o", self.archive("bare.a", *members, mode="rcS")), 3)

    def test_archive_inside_a_thin_archive(self):
        self.archive("inner.a", self.assemble("other.o", ""), "a_member_with_a_long_name.o")
        self.archive("outer.a", "inner.a", "main.o", mode="rcsT")
        self.assertEqual(self.status("outer.a"), 3)
        self.assertEqual(self.status("--whole-archive", "outer.a"), 3)

    def test_members_of_one_name_and_with_paths(self):
        for folder, source in ("x", jump("f", "g")), ("y", function("g", 6)):
            (self.folder / folder).mkdir()
            self.assemble(f"{folder}/m.o", source)
        for mode in ("qcs", "qcsP", "qcsT", "qcS"):
            library = self.archive(mode + ".a", "x/m.o", "y/m.o", mode=mode)
            self.assertEqual(self.status("main.o", library), 6, mode)

    def test_each_mention_of_a_whole_archive_loads_it(self):
        self.archive("d.a", self.assemble("d.o", ".data; .byte 1"))
        self.link("main.o", "libf.a", "libf.a", "--whole-archive", "d.a", "d.a")
        self.assertEqual(self.sections()[".data"].contents, b"\1\1")
        self.assertIn("duplicate symbol: f",
                      self.refusal("main.o", "libf.a", "--whole-archive", "libf.a"))
        self.assertEqual(self.status("main.o", "--whole-archive", "libf.a", "--no-whole-archive",
                                     "libf.a"), 3)

    def test_a_library_for_another_machine_is_skipped(self):
        (self.folder / "32").mkdir()
        self.archive("32/libf.a", self.assemble("f.o", function("f", 4), "--32"))
        self.assertIn("skipping incompatible 32/libf.a",
                      self.link("main.o", "-L32", "-L.", "-lf").stderr)
        self.assertEqual(self.attempt("./out").returncode, 3)

    def test_objects_as_a_library(self):
        objects = [self.assemble(f"{name}.o", function(name, 4)) for name in ("unused", "f")]
        self.assertEqual(self.status("main.o", "--start-lib", *objects, "--end-lib", "libf.a"), 4)
        self.assertNotIn("unused", self.symbols())
        self.assertEqual(self.status("main.o", "libf.a", "--start-lib", *objects), 3)

    def test_binary_input(self):
        self.assemble("use.o", ".globl main; main: movzbl _binary_my_dir_a_o_end-1(%rip), %eax\n"
                      "add $_binary_my_dir_a_o_size, %eax; ret")
        files = self.write("my dir/a.o", b"\0\1\x20"), self.write("empty", "")
        self.assertEqual(self.status("-b", "binary", *files, "-b", "elf64-x86-64", "use.o"), 35)
        self.assertEqual(self.sections()[".data"].contents, b"\0\1\x20")
        self.assertEqual(self.symbols()["_binary_empty_start"], self.symbols()["_binary_empty_end"])

    def test_a_script_in_the_sysroot_names_files_in_it(self):
        inside = self.folder / "root" / self.folder.relative_to("/")
        inside.mkdir(parents=True)
        self.archive(str(inside / "libf.a"), self.assemble("f.o", function("f", 4)))
        (self.folder / "alias").symlink_to("root")
        for folder in ("root", "rooted"):
            self.write(f"{folder}/libw.a", f'GROUP("{self.folder}/libf.a")')
        for root in ("root", "./root/", "alias", self.folder / "root"):
            for folder, expected in ("root", 4), (self.folder / "alias", 4), ("rooted", 3):
                self.assertEqual(self.status("main.o", f"--sysroot={root}", f"-L{folder}", "-lw"),
                                 expected, (root, folder))

    def test_a_script_names_the_entry_point_unless_a_flag_does(self):
        self.archive("go.a", self.assemble("go.o", ".globl go; go: mov $9, %edi; mov $60, %eax\n"
                                           "syscall"))
        arguments = "main.o", "libf.a", "go.a", self.write("s", "ENTRY(go)"), "--gc-sections"
        self.assertEqual(self.status(*arguments), 9)
        self.assertEqual(self.status(*arguments, "-e", "_start"), 3)

    def test_a_script_pulls_and_defines_symbols(self):
        members = [self.assemble(f"{name}.o", function(name, 5)) for name in ("g", "h", "unused")]
        self.write("s", "EXTERN(h, none) PROVIDE(f = next); PROVIDE_HIDDEN(next=g);\n"
                   "PROVIDE(main = 1); PROVIDE(idle = unused); n=1K /* c */ + 1;")
        self.assertEqual(self.status("main.o", "s", self.archive("g.a", *members)), 5)
        self.assertEqual(self.symbols().keys() & {"h", "idle", "unused"}, {"h"})
        self.assertEqual(self.symbols()["n"], 1025)
        self.assertIn(" t next\n", self.run_tool("nm", "out"))
        self.assertEqual(self.status("main.o", "s", "g.a", "libf.a"), 3)

    def test_nostdlib_ignores_the_search_paths_of_scripts(self):
        self.assertEqual(self.status("main.o", self.write("s", "SEARCH_DIR(.)"), "-lf"), 3)
        self.assertIn("cannot find -lf", self.refusal("main.o", "s", "-lf", "-nostdlib"))

    def test_empty_archive(self):
        self.assertEqual(self.status("main.o", self.write("empty.a", "!<arch>\n"), "libf.a"), 3)

    def test_scripts_read_the_same_however_saved(self):
        self.write("my dir/lib f.a", self.read("libf.a"))
        text = ('/* GNU ld script\r\n*/\r\nOUTPUT_FORMAT(elf64-x86-64)\r\nINPUT(main.o)\r\n'
                'GROUP ( "my dir/lib f.a", AS_NEEDED ( -lf ) )\r\n')
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"):
            self.write("libm.a", text.encode(encoding))
            self.assertEqual(self.status("-L.", "-lm"), 3, encoding)

    def test_bad_scripts(self):
        for text, expected in [("INPUT(main.o)\nSECTIONS { }", "s:2: SECTIONS is not supported"),
                               ("x = . + 1;", "only NAME = NUMBER"),
                               ("x += 1;", "only NAME = NUMBER"),
                               ("PROVIDE(x = y * 2)", "only NAME = NUMBER"),
                               ("OUTPUT_FORMAT(binary)", "only OUTPUT_FORMAT(elf64-x86-64)"),
                               ("GROUP(main.o", "unexpected end"),
                               ("INPUT(gone.o)", "s: cannot find gone.o"),
                               ("INPUT(s s)", "scripts nest more than 32 deep")]:
            self.assertIn(expected, self.refusal("-T", self.write("s", text)))

    def test_files_that_are_not_objects(self):
        self.assertIn("a.o: not an ELF file", self.refusal(self.write("a.o", "some words\n")))
        self.assertIn("b.o: not an ELF file", self.refusal(self.write("b.o", b"\1\2\3\4" * 40)))
        self.assertIn("c.o: the file is empty", self.refusal(self.write("c.o", "")))
        os.mkfifo(self.folder / "pipe")
        self.assertIn("pipe: the file is empty", self.refusal("pipe"))

    def test_files_cut_short(self):
        for name in ("main.o", "libf.a"):
            for size in (4 if name == "main.o" else 30, 70, len(self.read(name)) - 9):
                cut = self.write("cut", self.read(name)[:size])
                self.assertIn("cut: cut short", self.refusal(cut))

    def test_other_machines(self):
        self.assertIn("x.o: for another machine", self.refusal(self.assemble("x.o", "", "--32")))
        arm = self.patch("main.o", 18, "H", 183)
        self.assertIn("bad-main.o: for another machine", self.refusal(arm))

    def test_shared_libraries_are_refused(self):
        self.run_tool("gcc", "-shared", "-nostdlib", "-o", "libs.so", "main.o")
        self.assertIn("dynamic linking is not supported", self.refusal("libs.so"))
        self.assertIn("only ./libs.so, and dynamic linking", self.refusal("-L.", "-ls"))

    def test_lto_objects_are_refused(self):
        source = "int main(void) { return 6; }"
        for compiler in ("gcc", "clang"):
            lto = self.compile("l.c", source, "-flto", compiler=compiler)
            self.assertIn("l.o: LTO objects", self.refusal(lto))
            for mode in ("rcs", "rcS"):
                library = self.archive(f"{compiler}{mode}.a", lto, mode=mode)
                self.assertIn("LTO", self.refusal(library))
        self.assertEqual(self.status(self.compile("l.c", source, "-flto", "-ffat-lto-objects")), 6)

    def test_a_damaged_member_matters_only_if_it_is_needed(self):
        self.archive("libg.a", self.assemble("g.o", function("f", 8)))
        damaged = self.write("bad.a", self.read("libf.a").replace(b"\x7fELF", b"\x7fXXX"))
        self.assertEqual(self.status(damaged, "main.o", "libg.a"), 8)
        self.assertIn("bad.a(a_member_with_a_long_name.o): not an ELF",
                      self.refusal("main.o", damaged))

    def test_damaged_fields(self):
        sections = self.sections("main.o")
        text, table = sections[".text"].header_offset, sections[".rela.text"]
        symbol = sections[".symtab"].offset + 24
        for offset, layout, value, expected in [
                (text, "I", 9999, "name is out of range"),
                (text + 24, "Q", 2**64 - 2, "ends past the end"),
                (text + 32, "Q", 2**40, "ends past the end"),
                (text + 48, "Q", 3, "invalid alignment"),
                (text + 48, "Q", 2**40, "invalid alignment"),
                (table.header_offset + 44, "I", 99, "applies to no section"),
                (table.offset, "Q", 2**64 - 1, "lies outside its section"),
                (table.offset + 8, "I", 200, "of type 200"),
                (table.offset + 12, "I", 99, "symbol index 99"),
                (symbol, "I", 9999, "name is out of range"),
                (symbol + 6, "H", 99, "invalid section index")]:
            damaged = self.patch("main.o", offset, layout, value)
            self.assertIn(expected, self.refusal(damaged, "libf.a"))

    def test_an_input_is_not_overwritten(self):
        self.assertIn("main.o is both an input and the output",
                      self.refusal("main.o", "-o", "main.o"))

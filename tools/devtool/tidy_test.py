import os
import tempfile
import unittest
from pathlib import Path

from tools.devtool import tidy

CONFIG = Path(".clang-tidy").read_text()
CLEAN = "namespace {\nint Helper() { return 1; }\n}\nint main() { return Helper(); }\n"


class TidyTest(unittest.TestCase):
    def setUp(self):
        self.addCleanup(os.chdir, os.getcwd())
        os.chdir(self.enterContext(tempfile.TemporaryDirectory()))
        Path(".clang-tidy").write_text(CONFIG)
        Path("tools").mkdir()

    def check(self, **files):
        paths = {"tools/" + name.replace("_", "."): text for name, text in files.items()}
        for path, text in paths.items():
            Path(path).write_text(text)
        (batch,) = tidy.plan([path for path in paths if path.endswith(".cc")], {})
        return batch.check()

    def test_names_that_clash_between_sources_are_no_fault(self):
        self.assertEqual(self.check(a_cc=CLEAN, b_cc=CLEAN, c_cc=CLEAN), "")

    def test_a_fault_is_reported_at_its_own_line_even_beside_a_clash(self):
        output = self.check(a_cc=CLEAN, b_cc=CLEAN + "int* pointer = 0;\n", c_cc=CLEAN)
        self.assertRegex(output, r"tools/b.cc:5:.*modernize-use-nullptr")
        self.assertNotIn("redefinition", output)

    def test_a_fault_in_a_header_is_reported_once_with_those_of_the_sources(self):
        include = '#include "tools/shared.h"\n'
        output = self.check(shared_h="#pragma once\ninline int* shared = 0;\n", a_cc=include,
                            b_cc=include + "int* pointer = 0;\n")
        self.assertEqual(output.count("shared.h:2:"), 1)
        self.assertIn("tools/b.cc:2:", output)

    def test_a_template_that_fails_in_a_header_is_traced_to_its_user(self):
        output = self.check(
            shared_h="template <class T> void Use(T value) { value.member(); }\n", a_cc=CLEAN,
            b_cc='#include "tools/shared.h"\nvoid Call() { Use(1); }\n')
        self.assertRegex(output, r"(?s)shared.h:1:.*error.*tools/b.cc:2:")

    def test_checks_that_look_only_at_the_main_file_still_run(self):
        output = self.check(a_cc=CLEAN, b_cc="namespace n {\nstruct S;\n}\nusing n::S;\n")
        self.assertRegex(output, r"tools/b.cc:4:.*misc-unused-using-decls")

    def test_a_source_that_does_not_compile_fails(self):
        self.assertIn("tools/b.cc:1:", self.check(a_cc=CLEAN, b_cc='#include "missing.h"\n'))

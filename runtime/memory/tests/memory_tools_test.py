"""AddressSanitizer and Valgrind see mistakes in arena memory, and pass correct programs."""

import shutil
import subprocess
import unittest

VICTIM = "runtime/memory/tests/memory_tools_victim"
MISTAKES = {
    "arena": ["overflow", "after_free", "after_destroy", "after_reset"],
    "mem_space": ["overflow", "after_rewind", "after_own_reset", "after_destroy", "after_reset"],
}


class ToolCases:
    def run_victim(self, *arguments):
        command = self.command + [str(argument) for argument in arguments]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    def test_mistakes_are_reported(self):
        for source, mistakes in MISTAKES.items():
            for mistake in mistakes:
                for size in self.sizes:
                    with self.subTest(source=source, mistake=mistake, size=size):
                        result = self.run_victim(source, mistake, size)
                        self.assertNotEqual(result.returncode, 0)
                        self.assertRegex(result.stderr, self.report)

    def test_correct_programs_are_clean(self):
        for source in MISTAKES:
            for size in self.sizes:
                with self.subTest(source=source, size=size):
                    result = self.run_victim(source, "none", size)
                    self.assertEqual((result.returncode, result.stderr), (0, ""))


class AddressSanitizerTest(ToolCases, unittest.TestCase):
    """Only the program is instrumented, as when it uses an installed library."""

    command = [VICTIM + "_asan"]
    sizes = [13, 64, 1 << 14, 1 << 20, 1 << 25]
    report = r"(?s)AddressSanitizer: (use-after-poison|SEGV).*WRITE.*#0 \S+ in main"


@unittest.skipUnless(shutil.which("valgrind"), "valgrind is not installed")
class ValgrindTest(ToolCases, unittest.TestCase):
    command = ["valgrind", "--quiet", "--error-exitcode=9", "--leak-check=full", VICTIM]
    sizes = [64, 1 << 20]
    report = r"Invalid write of size 1\n.* main "


if __name__ == "__main__":
    unittest.main()

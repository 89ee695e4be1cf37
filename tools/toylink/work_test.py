"""A link's work grows no faster than its input. These count the bytes that it reads."""

import re

from tools.toylink.testing.harness import TOYLINK, LinkTest, function


class WorkTest(LinkTest):
    def assert_few_readings(self, source, *flags):
        self.assemble("a.o", function("main", 0) + source)
        # The kernel adds a child's counts to the shell's.
        counts = self.run_tool("sh", "-c", '"$@" && cat /proc/$$/io', "-", TOYLINK, "start.o",
                               "a.o", *flags)
        readings = int(re.findall(r"rchar: (\d+)", counts)[0]) / len(self.read("a.o"))
        self.assertGreater(readings, 1, "the linker no longer reads in a way that this counts")
        self.assertLess(readings, 20)

    def test_a_file_is_not_read_again_for_each_output_section(self):
        self.assert_few_readings("".join(f'.section s{n},"a"; .byte 0\n' for n in range(3000)))

    def test_a_file_is_not_read_again_for_each_local_got_slot(self):
        source = "".join(f"local{n}: push local{n}@GOTPCREL(%rip)\n" for n in range(3000))
        self.assert_few_readings(source)
        self.assert_few_readings(source, "-static", "-pie")

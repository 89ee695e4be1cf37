"""Runs the commands in gdb, on an optimized program without debug information and on its core."""

import re
import subprocess
import tempfile
import unittest

TREE = ["'process'", "  'top'", "    'worker'", "    'young\\n\ufffd'", "    'busy'",
        "      'checked'"]
OWNERS = {
    "young_block": "'top' / 'young\\n\ufffd'", "small_block": "'top' / 'busy'",
    "large_block": "'top' / 'busy'", "huge_block": "'top' / 'busy'",
    "space_block": "'top' / 'busy'", "checked_block": "'top' / 'busy' / 'checked'",
    "merged_block": "'top'", "thread_block": "'top' / 'worker'",
}
QUESTIONS = ["coppice tree", *[f"coppice owner (long) {block}" for block in OWNERS],
             "coppice owner (long) ended_block", "coppice owner $sp", "coppice owner -1",
             "coppice owner $_siginfo._sifields._sigfault.si_addr"]


def gdb(commands, *files):
    options = [word for command in commands for word in ("-ex", command)]
    return subprocess.run(
        ["gdb", "-batch", "-nx", "-iex", "set debuginfod enabled off", "-x",
         "tools/gdb/coppice_gdb.py", *options, *files], env={"PATH": "/usr/bin", "LANG": "C.UTF-8"},
        stdout=subprocess.PIPE, stderr=subprocess.STDOUT, encoding="utf-8").stdout


def tree_in(output):
    return re.findall(r"^( *'.*') at 0x\w+: holds", output, re.MULTILINE)


class GdbTest(unittest.TestCase):
    def assert_answers(self, output):
        self.assertCountEqual(tree_in(output), TREE, output)
        self.assertIn("    'busy'\n      'checked'", "\n".join(tree_in(output)))
        self.assertEqual(re.findall("path: 'process' / (.*)", output), list(OWNERS.values()))
        self.assertEqual(output.count("is in no arena"), 3, output)
        self.assertIn("was in 'process/top/debug', which has been destroyed or reset", output)
        self.assertRegex(output, r"'top' at .*, limit 1073741824\n")
        held, peak = re.search(r"'top' at .*; subtree (\d+) bytes, peak (\d+)", output).groups()
        self.assertEqual((int(held) // (100 << 20), int(peak) // (100 << 20)), (1, 2))
        self.assertIn("      OCG mem space: holds 1048576 bytes, uses 8\n", output)
        self.assertRegex(output, r"'checked' at .*, hardened\n")
        self.assertGreater(int(re.search(r"'busy' at \w+: holds (\d+)", output)[1]), 100 << 20)

    def test_a_live_process(self):
        self.assert_answers(gdb(["run", *QUESTIONS], "tools/gdb/debuggee"))

    def test_a_core(self):
        with tempfile.TemporaryDirectory() as folder:
            gdb(["run", f"gcore {folder}/core"], "tools/gdb/debuggee")
            self.assert_answers(gdb(QUESTIONS, "tools/gdb/debuggee", f"{folder}/core"))

    def test_levels(self):
        self.assertEqual(tree_in(gdb(["run", "coppice tree 2"], "tools/gdb/debuggee")), TREE[:2])

    def test_mistakes_get_a_message(self):
        self.assertIn("does not use Coppice", gdb(["coppice tree"], "/bin/true"))
        output = gdb(["coppice tree", "coppice tree x", "run", "coppice owner nonsense"],
                     "tools/gdb/debuggee")
        for message in ["no process and no core", "Usage: coppice tree", "No symbol"]:
            self.assertIn(message, output)
        self.assertNotIn("Python Exception", output)

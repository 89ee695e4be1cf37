"""A short, seeded run of the fuzzer."""

import re
import subprocess
import tempfile
import unittest
from pathlib import Path


class FuzzerTest(unittest.TestCase):
    def test_a_short_run_covers_the_runtime_and_finds_nothing(self):
        fuzzer = Path("runtime/memory/tests/model_fuzzer").absolute()
        with tempfile.TemporaryDirectory() as folder:
            result = subprocess.run(
                [fuzzer, "-seed=1", "-runs=1500", "-max_len=1024", "-len_control=0"],
                cwd=folder, capture_output=True, text=True, errors="replace")
        self.assertEqual(result.returncode, 0, result.stderr[-5000:])
        self.assertGreater(int(re.search(r"DONE +cov: (\d+)", result.stderr)[1]), 2000)

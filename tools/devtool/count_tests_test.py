import json
import tempfile
import unittest
from pathlib import Path

from tools.devtool import count_tests

PASSES = '<testcase classname="S" name="a"/>'
FAILS = '<testcase classname="S" name="a"><failure/></testcase>'
SKIPS = '<testcase classname="S" name="a"><skipped/></testcase>'
DISABLED = '<testcase classname="S" name="DISABLED_b" status="notrun"/>'


class CountTest(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory(prefix="a b")))

    def bazel_step(self, name, cases, status="PASSED"):
        report = self.folder / f"{name}.report"
        report.write_text(f"<testsuites><testsuite>{cases}</testsuite></testsuites>")
        outputs = [{"name": "test.xml", "uri": report.as_uri()}]
        event = {"id": {"testResult": {"label": "//t"}},
                 "testResult": {"status": status, "testActionOutput": outputs}}
        (self.folder / f"{name}.json").write_text(json.dumps(event))
        (self.folder / f"{name}.status").write_text("0" if status == "PASSED" else "3")

    def summary(self):
        return count_tests.summary(count_tests.tally(self.folder))

    def test_a_case_counts_once_however_often_it_runs(self):
        self.bazel_step("opt", PASSES)
        self.bazel_step("asan", PASSES)
        self.bazel_step("tsan", SKIPS)
        self.assertEqual(self.summary(), "1 passed, 0 failed")

    def test_one_failing_run_fails_the_case(self):
        self.bazel_step("asan", FAILS, "FAILED")
        self.bazel_step("opt", PASSES)
        self.assertEqual(self.summary(), "0 passed, 1 failed")

    def test_skipped_and_disabled_cases_have_not_passed(self):
        self.bazel_step("opt", SKIPS + DISABLED)
        self.assertEqual(self.summary(), "0 passed, 0 failed, 2 skipped")

    def test_a_program_that_fails_after_its_cases_is_a_failure(self):
        self.bazel_step("asan", PASSES, "FAILED")
        self.assertEqual(self.summary(), "1 passed, 1 failed")

    def test_a_program_that_runs_no_case_is_a_failure(self):
        self.bazel_step("opt", "")
        self.assertEqual(self.summary(), "0 passed, 1 failed")

    def test_a_damaged_report_is_a_failure(self):
        self.bazel_step("opt", "<testcase")
        self.assertEqual(self.summary(), "0 passed, 1 failed")

    def test_a_step_without_tests_counts_only_when_it_fails(self):
        (self.folder / "format.status").write_text("0")
        (self.folder / "lint.status").write_text("1")
        self.assertEqual(self.summary(), "0 passed, 1 failed")

"""Runs one file's unittest cases, and writes a JUnit report to $XML_OUTPUT_FILE if that is set."""

import importlib
import os
import sys
import unittest
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree


def cases_of(suite: unittest.TestSuite) -> Iterator[unittest.TestCase]:
    for test in suite:
        yield from cases_of(test) if isinstance(test, unittest.TestSuite) else [test]


class Result(unittest.TextTestResult):
    """Remembers the cases that passed: one whose class failed to set up is never mentioned."""

    passed: frozenset[str] = frozenset()

    def addSuccess(self, test: unittest.TestCase) -> None:
        super().addSuccess(test)
        self.passed |= {test.id()}


def write_report(path: str, names: list[str], result: Result) -> None:
    skipped = {test.id() for test, _ in result.skipped}
    suite = ElementTree.Element("testsuite")
    for name in names:
        owner, _, method = name.rpartition(".")
        case = ElementTree.SubElement(suite, "testcase", classname=owner, name=method)
        if name in skipped or f"setUpClass ({owner})" in skipped:
            ElementTree.SubElement(case, "skipped")
        elif name not in result.passed:
            ElementTree.SubElement(case, "failure")
    ElementTree.ElementTree(suite).write(path, encoding="utf-8")


def main() -> int:
    sys.path.insert(0, os.getcwd())
    module = importlib.import_module(".".join(Path(sys.argv[1]).with_suffix("").parts))
    loader = unittest.TestLoader()
    if pattern := os.environ.get("TESTBRIDGE_TEST_ONLY"):
        loader.testNamePatterns = [f"*{pattern}*"]
    suite = loader.loadTestsFromModule(module)
    names = [case.id() for case in cases_of(suite)]
    result = unittest.TextTestRunner(verbosity=2, resultclass=Result).run(suite)
    assert isinstance(result, Result)
    if path := os.environ.get("XML_OUTPUT_FILE"):
        write_report(path, names, result)
    return 0 if names and result.wasSuccessful() else 1


if __name__ == "__main__":
    sys.exit(main())

"""Prints `N passed, N failed[, N skipped]` for the steps of a CI run.

Each step leaves NAME.status, its exit status, in one folder; a step that runs tests also leaves
NAME.json, Bazel's build events, or NAME.xml, a JUnit report. A case that several steps run counts
once: as failed if any run failed, else as passed if any run passed. A test program or a step that
fails without blaming a case counts as one failure, and so does a program without cases.
"""

import json
import sys
from collections import Counter
from collections.abc import Iterator
from enum import IntEnum
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree


class Outcome(IntEnum):
    SKIPPED = 0
    PASSED = 1
    FAILED = 2


Case = tuple[str, Outcome]


def _outcome(case: ElementTree.Element) -> Outcome:
    if case.find("failure") is not None or case.find("error") is not None:
        return Outcome.FAILED
    if case.find("skipped") is not None or case.get("status") == "notrun":
        return Outcome.SKIPPED
    return Outcome.PASSED


def _junit_cases(program: str, report: Path) -> list[Case]:
    try:
        cases = ElementTree.parse(report).iter("testcase")
    except (OSError, ElementTree.ParseError):
        return [(program, Outcome.FAILED)]
    return [(f"{program} {c.get('classname', '')}.{c.get('name')}", _outcome(c)) for c in cases]


def _with_failure(name: str, cases: list[Case]) -> list[Case]:
    blamed = any(outcome == Outcome.FAILED for _, outcome in cases)
    return cases if blamed else cases + [(name, Outcome.FAILED)]


def _bazel_cases(events: Path) -> Iterator[Case]:
    for line in events.read_text().splitlines():
        event = json.loads(line)
        if result := event.get("testResult"):
            label = event["id"]["testResult"]["label"]
            cases = []
            for output in result.get("testActionOutput", []):
                if output["name"] == "test.xml":
                    report = unquote(output["uri"].removeprefix("file://"))
                    cases = _junit_cases(label, Path(report))
            passed = cases and result.get("status") == "PASSED"
            yield from cases if passed else _with_failure(label, cases)
        elif event.get("testSummary", {}).get("overallStatus") == "FAILED_TO_BUILD":
            yield event["id"]["testSummary"]["label"], Outcome.FAILED


def _step_cases(status: Path) -> list[Case]:
    cases: list[Case] = []
    if status.with_suffix(".json").exists():
        cases += _bazel_cases(status.with_suffix(".json"))
    if status.with_suffix(".xml").exists():
        cases += _junit_cases(status.stem, status.with_suffix(".xml"))
    return cases if status.read_text().strip() == "0" else _with_failure(status.stem, cases)


def tally(folder: Path) -> dict[str, Outcome]:
    outcomes: dict[str, Outcome] = {}
    for status in sorted(folder.glob("*.status")):
        for name, outcome in _step_cases(status):
            outcomes[name] = max(outcome, outcomes.get(name, outcome))
    return outcomes


def summary(outcomes: dict[str, Outcome]) -> str:
    counts = Counter(outcomes.values())
    line = f"{counts[Outcome.PASSED]} passed, {counts[Outcome.FAILED]} failed"
    return line + (f", {counts[Outcome.SKIPPED]} skipped" if counts[Outcome.SKIPPED] else "")


def main() -> int:
    outcomes = tally(Path(sys.argv[1]))
    for name, outcome in outcomes.items():
        if outcome != Outcome.PASSED:
            print(f"{outcome.name.lower()}: {name}")
    print(summary(outcomes))
    return 0 if max(outcomes.values(), default=Outcome.SKIPPED) == Outcome.PASSED else 1


if __name__ == "__main__":
    sys.exit(main())

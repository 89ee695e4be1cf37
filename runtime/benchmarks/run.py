"""Runs each workload on Coppice and on its peers, and prints the ratios as Markdown."""

import argparse
import sys

from runtime.benchmarks.driver import chart, docs, measure, plan, tables
from runtime.benchmarks.driver.process import BenchmarkError

WORKLOADS = list(dict.fromkeys(row.workload for row in plan.ROWS))
GROUPS = ["hardened", "preloaded", "scaling"]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tools/dev bench", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME",
                        help=f"run only these: {', '.join(WORKLOADS + GROUPS)}")
    parser.add_argument("--quick", action="store_true",
                        help="three rounds, and only the peers that the targets name")
    parser.add_argument("--rounds", type=int, help="runs of each contender (default: 7)")
    parser.add_argument("--details", action="store_true", help="also list every contender")
    parser.add_argument("--record", metavar="COMMAND",
                        help="replay this command's allocations instead of the compiler's")
    parser.add_argument("--update-docs", action="store_true",
                        help="rewrite the tables and the chart of docs/performance.md")
    arguments = parser.parse_args()
    for name in arguments.names:
        if name not in WORKLOADS + GROUPS:
            parser.error(f"no workload is named {name!r}; choose from "
                         f"{', '.join(WORKLOADS + GROUPS)}")
    if arguments.rounds is None:
        arguments.rounds = 3 if arguments.quick else 7
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    if arguments.update_docs and (arguments.names or arguments.quick or arguments.record):
        parser.error("--update-docs needs a full, standard run")
    return arguments


def is_selected(row: plan.Row, names: list[str]) -> bool:
    if row.ours == plan.HARDENED:
        return not names or "hardened" in names
    return not names or row.workload in names or row.remark in names


def main() -> None:
    arguments = parse_arguments()
    rows = [row for row in plan.ROWS if is_selected(row, arguments.names)]
    scalings = list(plan.SCALINGS) if not arguments.names or "scaling" in arguments.names else []
    jobs = plan.jobs(rows, scalings, with_others=not arguments.quick)
    results = measure.measure(jobs, arguments.rounds, arguments.record)

    comparisons = [tables.compare(row, results) for row in rows]
    sections = {}
    if rows:
        sections["ratios"] = tables.ratio_table(comparisons)
    if scalings:
        sections["scaling"] = tables.scaling_table(scalings, results)
    if arguments.details or arguments.update_docs:
        sections["details"] = tables.detail_table(results)
    sections["machine"] = docs.describe_machine(arguments.rounds)
    print("\n".join(sections.values()), end="")
    if arguments.update_docs:
        docs.update(sections, chart.draw(comparisons))


if __name__ == "__main__":
    try:
        main()
    except BenchmarkError as error:
        sys.exit(f"bench: {error}")
    except KeyboardInterrupt:
        sys.exit(130)

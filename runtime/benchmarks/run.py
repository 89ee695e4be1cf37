"""Runs each workload on Coppice and on its peers, and prints the ratios as Markdown."""

import argparse
import sys
from pathlib import Path

from runtime.benchmarks.driver import contenders, measure, plan, report
from runtime.benchmarks.driver.process import BenchmarkError

NAMES = [*dict.fromkeys(row.selector for row in plan.all_rows(plan.Field())), "programs"]

SETTINGS_HELP = """settings, which apply to every chosen workload but the programs:
  work=PERCENT    how long each run is
  sizes=LOW-HIGH  block sizes in bytes
  step=BYTES      the step between those sizes (rewrite, build, held, refill)
  nodes=LOW-HIGH  nodes in an arena (rewrite, build)
  freed=PERCENT   nodes that are replaced (rewrite)
  live=COUNT      live blocks (churn, shared, large, refill)
  bytes=N[,N...]  the sizes of arena (held)"""


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tools/dev bench", description=__doc__,
                                     epilog=SETTINGS_HELP,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("words", nargs="*", metavar="NAME|SETTING=VALUE",
                        help=f"run only these: {', '.join(NAMES)}")
    parser.add_argument("--peer", action="append", default=[], metavar="NAME=LIBRARY",
                        help="race this malloc instead of Debian's; may be repeated. Its version "
                             "ends NAME, as in snmalloc-0.7.5, or the library's file name")
    parser.add_argument("--baseline", type=Path, metavar="FOLDER",
                        help="race only another build of Coppice, whose coppice_worker and "
                             "libcoppice_malloc.so are in this folder")
    parser.add_argument("--quick", action="store_true",
                        help="three rounds, and no allocator that is not a row's rival")
    parser.add_argument("--rounds", type=int, help="runs of each contender (default: 5)")
    parser.add_argument("--details", action="store_true",
                        help="race more allocators, and list each one's own figures")
    parser.add_argument("--no-build", action="store_true", help="run what was built last")
    parser.add_argument("--record", metavar="COMMAND",
                        help="replay this command's allocations instead of the compiler's")
    parser.add_argument("--update-docs", action="store_true",
                        help="rewrite the figures of docs/performance.md and the README")
    arguments = parser.parse_intermixed_args()
    arguments.names = [word for word in arguments.words if "=" not in word]
    arguments.settings = [word for word in arguments.words if "=" in word]
    for name in arguments.names:
        if name not in NAMES:
            parser.error(f"no workload is named {name!r}; choose from {', '.join(NAMES)}")
    if arguments.rounds is None:
        arguments.rounds = 3 if arguments.quick else 5
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    if arguments.baseline and arguments.peer:
        parser.error("--baseline races no peer; to have both, name its library with --peer")
    if arguments.update_docs and any((arguments.words, arguments.quick, arguments.record,
                                      arguments.baseline)):
        parser.error("--update-docs needs a full, standard run")
    return arguments


def take_held_bytes(settings: list[str]) -> tuple[int, ...]:
    """Removes the setting `bytes`, which makes rows rather than changes them."""
    for setting in settings:
        name, _, sizes = setting.partition("=")
        if name == "bytes":
            if not all(size.isdecimal() for size in sizes.split(",")):
                raise BenchmarkError(f"{setting}: expected whole numbers, with commas between")
            settings.remove(setting)
            return tuple(map(int, sizes.split(",")))
    return plan.HELD_BYTES


def main() -> None:
    arguments = parse_arguments()
    peers = tuple(map(contenders.parse_peer, arguments.peer))
    for peer in peers:
        if arguments.update_docs and not peer.version:
            raise BenchmarkError("a published peer needs its version: "
                                 f"--peer {peer.malloc.name}-VERSION=LIBRARY")
    rows = [row for row in plan.all_rows(plan.Field(peers), take_held_bytes(arguments.settings))
            if plan.is_selected(row, arguments.names)]
    if arguments.baseline:
        rows = plan.against_baseline(rows, arguments.baseline)
    if not rows:
        raise BenchmarkError("the profile's cost has no baseline to race")
    jobs = plan.jobs(rows, with_others=arguments.details and not arguments.quick)
    if not arguments.no_build:
        measure.build_for(jobs)
    results = measure.measure(jobs, arguments.rounds, arguments.settings, arguments.record)

    findings = report.Report(rows, results, arguments.rounds)
    print(findings.text(arguments.details), end="")
    if arguments.update_docs:
        findings.update_docs()


if __name__ == "__main__":
    try:
        main()
    except BenchmarkError as error:
        sys.exit(f"bench: {error}")
    except KeyboardInterrupt:
        sys.exit(130)

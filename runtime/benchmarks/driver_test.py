"""The driver's arithmetic and formats, on made-up samples."""

import contextlib
import io
import shutil
import tempfile
import unittest
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

from runtime.benchmarks.driver import chart, docs, measure, plan, report, tables, trace
from runtime.benchmarks.driver import contenders as who
from runtime.benchmarks.driver.process import BenchmarkError, Sample

CHURN = plan.Workload("churn")


def result(*costs: float, peak_mib: float = 8) -> measure.Result:
    return measure.Result(costs, peak_mib * 2**20)


def comparison(ours: float) -> tables.Comparison:
    row = plan.Row(CHURN, who.ARENA, (who.GLIBC, who.MIMALLOC), remark="a<b")
    return tables.compare(row, {(CHURN, who.ARENA): result(ours, peak_mib=12),
                                (CHURN, who.GLIBC): result(20),
                                (CHURN, who.MIMALLOC): result(10)})


class FolderTest(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(tempfile.mkdtemp())
        self.addCleanup(shutil.rmtree, self.folder)


class TraceTest(unittest.TestCase):
    def test_a_moved_block_keeps_its_slot_and_leftovers_are_freed(self) -> None:
        log = [(100, 8), (200, 0), (100, trace.RESIZED_TO_NEXT), (300, 64), (200, trace.FREED),
               (999, trace.FREED), (200, 5)]
        self.assertEqual(list(trace.to_events(log)), [0, 8, 1, 1, 0, 64, 1, 0, 1, 5, 0, 0, 1, 0])

    def test_a_cleared_pool_gives_up_its_descendants_slots(self) -> None:
        log = [(100, trace.CREATED_IN), (200, trace.CREATED_IN + 100), (200, 0),
               (100, trace.CLEARED), (300, trace.CREATED_IN + 100), (100, 9),
               (100, trace.DESTROYED)]
        words = iter(trace.to_pool_events(log))
        self.assertEqual([(word & 3, word >> 2, argument) for word, argument in zip(words, words)],
                         [(trace.CREATE, 1, 0), (trace.CREATE, 2, 1), (trace.ALLOCATE, 2, 1),
                          (trace.CLEAR, 1, 0), (trace.CREATE, 2, 1), (trace.ALLOCATE, 1, 9),
                          (trace.DESTROY, 1, 0), (trace.CLEAR, 0, 0)])

    def test_an_unknown_pool_is_an_error(self) -> None:
        with self.assertRaisesRegex(BenchmarkError, "creation was not recorded"):
            trace.to_pool_events([(100, 8)])


class PeerTest(FolderTest):
    def peer(self, name: str, file: str, contents: bytes = b"") -> who.Peer:
        (self.folder / file).write_bytes(contents)
        return who.parse_peer(f"{name}={self.folder / file}")

    def test_the_version_is_in_the_name_or_else_the_file(self) -> None:
        self.assertEqual(self.peer("sn-0.7", "lib.so.1.2").malloc.name, "sn 0.7")
        self.assertEqual(self.peer("mi3", "a b=c.so.3.4").malloc.name, "mi3 3.4")
        self.assertEqual(self.peer("je", "libje.so.2").version, "")

    def test_bad_peers_are_refused(self) -> None:
        for argument, message in (("lib.so", "NAME=LIBRARY"), ("a|b=lib.so", "NAME=LIBRARY"),
                                  (f"a={self.folder}/none.so", "cannot read")):
            with self.assertRaisesRegex(BenchmarkError, message):
                who.parse_peer(argument)

    def test_peers_take_the_place_of_debians_mallocs_and_heaps(self) -> None:
        peers = self.peer("rp-2", "rp.so"), self.peer("mi-3", "mi.so", b"\0mi_heap_destroy\0")
        rewrite = plan.all_rows(plan.Field(peers))[0]
        self.assertEqual([each.name for each in rewrite.rivals], ["rp 2", "mi 3", "mi_heap 3"])


class MeasureTest(unittest.TestCase):
    def test_an_outlier_moves_nothing(self) -> None:
        summary = result(9, 1000, 10, 11, 8)
        self.assertEqual((summary.cost, summary.spread), (10, 0.2))

    def test_each_workload_has_its_measure(self) -> None:
        sample = Sample(wall=1, cpu=2, peak_bytes=3, checksum="", held_per_byte=4)
        self.assertEqual([measure.summarize(plan.Workload(name), [sample]).cost
                          for name in ("handoff", "churn", "held")], [1, 2, 4])

    def test_slow_workloads_sit_out_some_rounds(self) -> None:
        self.assertEqual([[plan.Workload(name).share_of(rounds) for rounds in (1, 3, 5, 11)]
                          for name in ("churn", "gcc", "held")],
                         [[1, 3, 5, 11], [1, 3, 3, 6], [1, 1, 1, 1]])

    def test_different_output_is_an_error(self) -> None:
        with self.assertRaisesRegex(BenchmarkError, "churn: mimalloc and glibc"):
            measure.check_agreement({(CHURN, who.GLIBC): [Sample(1, 1, 1, "a")],
                                     (CHURN, who.MIMALLOC): [Sample(1, 1, 1, "b")]})

    def test_each_job_runs_once(self) -> None:
        jobs = plan.jobs(plan.all_rows(plan.Field()), with_others=True)
        self.assertEqual(jobs.count((CHURN, who.ARENA)), 1)


class ReportTest(FolderTest):
    def test_ratios_are_taken_within_rounds(self) -> None:
        # The machine runs at half speed from the middle of the third round.
        results = {(CHURN, who.ARENA): result(8, 8, 8, 16, 16),
                   (CHURN, who.GLIBC): result(10, 10, 20, 20, 20)}
        row = plan.Row(CHURN, who.ARENA, (who.GLIBC,))
        self.assertEqual(tables.compare(row, results).ratio, 0.8)

    def test_the_rival_is_the_fastest(self) -> None:
        line = tables.ratio_table([comparison(8)]).splitlines()[2]
        self.assertEqual([cell.strip() for cell in line.split("|")[2:-1]],
                         ["8.00 ns", "mimalloc", "**0.80**", "0.80 to 0.80", "12.0", "1.50"])

    def test_the_chart_is_xml_with_the_figures(self) -> None:
        picture = ElementTree.fromstring(chart.draw_ratios([comparison(8), comparison(95)]))
        self.assertLessEqual({"churn, a<b", "0.80 mimalloc", "9.50 mimalloc"},
                             set(picture.itertext()))

    def test_only_the_marked_part_of_a_page_changes(self) -> None:
        self.assertEqual(docs.fill("a\n<!-- t -->\nold\n<!-- /t -->\nb", {"t": "new\n"}),
                         "a\n<!-- t -->\n\nnew\n\n<!-- /t -->\nb")
        with self.assertRaises(BenchmarkError):
            docs.fill("a", {"t": "new\n"})

    def test_a_full_run_fills_the_pages_and_names_its_losses(self) -> None:
        def marks(*names: str) -> str:
            return "".join(f"<!-- {name} --><!-- /{name} -->" for name in names)

        page, readme = self.folder / "docs/performance.md", self.folder / "README.md"
        page.parent.mkdir()
        page.write_text(marks("ratios", "machine", "sweep", "held", "scaling"))
        readme.write_text(marks("speed"))
        rows = plan.all_rows(plan.Field())
        results = {job: result(2) for job in plan.jobs(rows, with_others=False)}
        results[plan.Workload("pools", trace="log"), who.ARENA] = result(3)
        results[plan.Workload("held", ("bytes=65536",)), who.ARENA] = result(7)
        with mock.patch.object(docs, "describe_machine", return_value=""), \
                contextlib.redirect_stderr(io.StringIO()) as messages:
            report.Report(rows, results, rounds=1).update_docs(self.folder)
        self.assertRegex(readme.read_text(), r"Subversion.*\| APR +\| 1.00 to 1.50")
        self.assertIn("7.00, at 64 KiB", page.read_text())
        self.assertRegex(messages.getvalue(), "explain: pools, svn log$")
        curve = ElementTree.parse(page.with_name("performance-held.svg")).getroot()
        self.assertLessEqual({"16 KiB", "16 MiB", "7", "APR"}, set(curve.itertext()))

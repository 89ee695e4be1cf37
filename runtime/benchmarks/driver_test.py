"""The driver's arithmetic and formats, on made-up samples."""

import unittest
from xml.etree import ElementTree

from runtime.benchmarks.driver import chart, docs, measure, plan, tables, trace
from runtime.benchmarks.driver.process import BenchmarkError, Sample


def result(cpu: float, wall: float = 1, peak_mib: float = 8) -> measure.Result:
    return measure.summarize([Sample(wall, cpu, peak_mib * 2**20, "")])


def comparison(ours: float) -> tables.Comparison:
    row = plan.Row("replay", plan.ARENA, (plan.GLIBC, plan.MIMALLOC), 0.9, 1.1, remark="a<b")
    return tables.compare(row, {("replay", plan.ARENA): result(ours, peak_mib=12),
                                ("replay", plan.GLIBC): result(20),
                                ("replay", plan.MIMALLOC): result(10)})


class TraceTest(unittest.TestCase):
    def test_a_moved_block_keeps_its_slot_and_leftovers_are_freed(self) -> None:
        log = [(100, 8), (200, 0), (100, trace.RESIZED_TO_NEXT), (300, 64), (200, trace.FREED),
               (999, trace.FREED), (200, 5)]
        self.assertEqual(list(trace.to_events(log)), [0, 8, 1, 1, 0, 64, 1, 0, 1, 5, 0, 0, 1, 0])


class MeasureTest(unittest.TestCase):
    def test_an_outlier_moves_nothing(self) -> None:
        summary = measure.summarize([Sample(1, cpu, 1, "") for cpu in (9, 1000, 10, 11, 8)])
        self.assertEqual((summary.cpu, summary.spread), (10, 0.2))

    def test_different_output_is_an_error(self) -> None:
        with self.assertRaisesRegex(BenchmarkError, "git: mimalloc and glibc"):
            measure.check_agreement({("git", plan.GLIBC): [Sample(1, 1, 1, "a")],
                                     ("git", plan.MIMALLOC): [Sample(1, 1, 1, "b")]})

    def test_each_job_runs_once(self) -> None:
        jobs = plan.jobs(list(plan.ROWS), list(plan.SCALINGS), with_others=True)
        self.assertEqual(jobs.count(("churn", plan.ARENA)), 1)


class ReportTest(unittest.TestCase):
    def test_ratios_are_taken_within_rounds(self) -> None:
        # The machine runs at half speed from the middle of the third round.
        times = {plan.ARENA: (8, 8, 8, 16, 16), plan.GLIBC: (10, 10, 20, 20, 20)}
        results = {("churn", who): measure.summarize([Sample(1, cpu, 1, "") for cpu in each])
                   for who, each in times.items()}
        row = plan.Row("churn", plan.ARENA, (plan.GLIBC,))
        self.assertEqual(tables.compare(row, results).ratio, 0.8)

    def test_the_rival_is_the_fastest_and_a_miss_is_marked(self) -> None:
        line = tables.ratio_table([comparison(8)]).splitlines()[2]
        self.assertEqual([cell.strip() for cell in line.split("|")[2:-1]],
                         ["8.00 ns", "10.0 ns mimalloc", "**0.80**", "0.80 to 0.80", "0.90 met",
                          "12.0 / 8.0", "1.50", "1.10 **missed**"])

    def test_threads_are_judged_by_the_wall_clock(self) -> None:
        row = plan.Row("handoff", plan.ARENA, (plan.GLIBC,))
        results = {("handoff", plan.ARENA): result(1, wall=6),
                   ("handoff", plan.GLIBC): result(1, wall=3)}
        self.assertEqual(tables.compare(row, results).ratio, 2)

    def test_the_chart_is_xml_with_the_figures(self) -> None:
        texts = set(ElementTree.fromstring(chart.draw([comparison(8), comparison(95)])).itertext())
        self.assertLessEqual({"replay, a<b / mimalloc", "0.80", "9.50, missed"}, texts)

    def test_only_the_marked_part_of_a_page_changes(self) -> None:
        self.assertEqual(docs.fill("a\n<!-- t -->\nold\n<!-- /t -->\nb", {"t": "new\n"}),
                         "a\n<!-- t -->\n\nnew\n\n<!-- /t -->\nb")
        with self.assertRaises(BenchmarkError):
            docs.fill("a", {"t": "new\n"})

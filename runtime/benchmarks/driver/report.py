"""What a run found: as text, and in the manual's pages."""

import re
import sys
from dataclasses import dataclass
from pathlib import Path

from . import chart, docs, plan, tables
from .contenders import ARENA, OUR_MALLOC, Contender
from .measure import Results
from .process import ROOT, BenchmarkError, run
from .tables import Comparison

# The README's rows: a workload of unchecked arenas, in a newcomer's words.
_HEADLINES = {
    "rewrite": "an arena for each function, a quarter of its nodes replaced",
    "build": "the same, with no frees",
    "pools": "Subversion's pool calls, in five commands",
    "phase": "fill, walk and destroy a big arena",
    "scope": "a short-lived arena",
    "churn": "small-block churn",
    "shared": "two threads in one arena",
    "handoff": "one thread allocates, another frees",
    "large": "churn of 5 to 500 KB",
}


def _with_version(contender: Contender) -> str:
    try:
        listed = run(["dpkg-query", "--show", "--showformat=${Version}\n", contender.package])
    except BenchmarkError:
        return contender.name
    upstream = re.match(r"(?:\d+:)?([\d.]*)", listed.decode())
    return f"{contender.name} {upstream[1] if upstream else ''}".strip()


def _span(values: list[float]) -> str:
    return " to ".join(dict.fromkeys((f"{min(values):.2f}", f"{max(values):.2f}")))


@dataclass(frozen=True)
class Report:
    rows: list[plan.Row]
    results: Results
    rounds: int

    def _group(self, name: str) -> list[Comparison]:
        return [tables.compare(row, self.results) for row in self.rows if row.selector == name]

    def _ratios(self) -> list[Comparison]:
        return [tables.compare(row, self.results) for row in self.rows
                if row.selector not in ("sweep", "scaling", "held")]

    def _peers(self) -> str:
        rivals = list(dict.fromkeys(rival for row in self.rows for rival in row.rivals))
        named = [each.name for each in rivals
                 if not each.package and each not in (ARENA, OUR_MALLOC)]
        packaged = [_with_version(each) for each in rivals if each.package]
        listed = ", ".join(named), "Debian's " + ", ".join(packaged) if packaged else ""
        return f"The rivals are {'; and '.join(filter(None, listed))}.\n" if any(listed) else ""

    def _sections(self) -> dict[str, str]:
        parts = (("ratios", tables.ratio_table, self._ratios()),
                 ("sweep", tables.sweep_table, self._group("sweep")),
                 ("held", tables.held_summary, self._group("held")),
                 ("scaling", tables.scaling_table, self._group("scaling")))
        return {**{name: table(rows) for name, table, rows in parts if rows},
                "machine": docs.describe_machine(self.rounds) + self._peers()}

    def _headline(self) -> str:
        lines = []
        for name, words in _HEADLINES.items():
            group = self._group(name)
            shown = [each for each in group if each.row.ours == group[0].row.ours]
            lines.append([words, shown[0].rival_name, _span([each.ratio for each in shown])])
        held = _span([each.ours.cost for each in self._group("held")])
        return (f"Our time over the fastest rival's, on {docs.describe_processor()}. "
                "Below 1 Coppice wins.\n\n"
                + tables.markdown(["Workload", "Rival", "Ratio"], lines)
                + f"\nArenas of 16 KiB to 16 MiB hold {held} resident bytes for each byte asked.\n"
                "[The offset arena](docs/offset-arena.md#speed), "
                "[toylink](docs/toylink.md#speed-and-memory) and\n"
                "[its CUDA target](docs/toylink-cuda.md#speed) have their own figures.\n")

    def text(self, details: bool) -> str:
        parts = list(self._sections().values())
        if details:
            parts.insert(0, tables.detail_table(self.results))
        elif len(held := self._group("held")) == len(self.rows):
            parts.insert(0, tables.held_table(held))
        return "\n".join(parts)

    def update_docs(self, root: Path = ROOT) -> None:
        """Needs a run of every row."""
        docs.update(root / "docs/performance.md", self._sections())
        docs.update(root / "README.md", {"speed": self._headline()})
        # What a feature costs is no race, and would dwarf the other bars.
        races = [each for each in self._ratios() if not each.row.group]
        for name, picture in (("performance.svg", chart.draw_ratios(races)),
                              ("performance-held.svg", chart.draw_held(self._group("held")))):
            (root / "docs" / name).write_text(picture, encoding="utf-8")
        if losses := [each.row.title for each in races + self._group("sweep") if each.loses]:
            print('"Where it loses" in docs/performance.md should explain: '
                  + "; ".join(dict.fromkeys(losses)), file=sys.stderr)

"""Opens real reports in headless Chromium, clicks in them, and reads what they show."""

import json
import os
import re
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path
from urllib.parse import unquote

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
         "--disable-background-networking", "--disable-component-update", "--window-size=1200,900",
         "--host-resolver-rules=MAP * ~NOTFOUND"]
if os.geteuid() == 0:
    FLAGS.append("--no-sandbox")

# Runs a test's steps after the page's own script, and leaves their result in the title.
DRIVER = """<script>{
  const all = selector => [...document.querySelectorAll(selector)];
  const texts = selector => all(selector).map(node => node.textContent);
  const names = () => all('.cell').map(cell => cell.title.split('\\n')[0]);
  const click = (selector, text) => all(selector).find(n => n.textContent.startsWith(text)).click();
  let result;
  try { result = (() => { %s })(); } catch (error) { result = String(error); }
  document.body.replaceChildren();
  document.title = encodeURIComponent(JSON.stringify(result));
}</script>"""


def sample_page(*arguments):
    command = ["runtime/memory/report/tests/sample_page", *arguments]
    return subprocess.run(command, capture_output=True, check=True).stdout.decode("utf-8")


def browse(page, steps):
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:  # Chromium's socket needs a short path.
        path = Path(folder, "report.html")
        path.write_text(page + DRIVER % steps, encoding="utf-8")
        dom = subprocess.run(
            [CHROMIUM, *FLAGS, f"--user-data-dir={folder}/profile", "--dump-dom", path.as_uri()],
            env={**os.environ, "HOME": folder, "TMPDIR": folder},
            capture_output=True, text=True, check=True).stdout
    return json.loads(unquote(re.search("<title>(.*?)</title>", dom)[1]))


@unittest.skipUnless(CHROMIUM, "Chromium is not installed")
class HtmlReportTest(unittest.TestCase):
    def test_shows_the_tree_the_phases_the_classes_and_the_call_sites(self):
        seen = browse(sample_page("compiler"), """
            const seen = {tree: names(), phases: texts('#phases button'), site: texts('summary')[0],
                          loaded: performance.getEntriesByType('resource').length};
            click('.cell', 'code');
            Object.assign(seen, {zoomed: names(), trail: texts('#trail button'),
                                 classes: texts('.column'),
                                 sites_hidden: all('#sites-section')[0].hidden});
            click('#phases button', 'parse');
            seen.largest_after_parse = texts('#largest button')[0];
            click('#phases button', 'parse');
            seen.largest_at_the_end = texts('#largest button')[0];
            return seen;""")
        self.assertIn("MakeSyntaxNodes", seen.pop("site"))
        self.assertEqual(seen, {
            "tree": ["top", "code", "syntax"], "phases": ["parse", "emit"], "loaded": 0,
            "zoomed": ["code"], "trail": ["top", "code"], "classes": ["24", "200"],
            "sites_hidden": True, "largest_after_parse": "tokens", "largest_at_the_end": "code"})

    def test_names_stay_text(self):
        name = "</script><!--<script><img src=x onerror='alert(1)'>\"&amp;\\ /*SCRIPT*/ \u2028"
        seen = browse(sample_page("named", name.encode() + b"\xff"), """
            return [names()[1], texts('#largest button')[0], texts('#phases button')[0],
                    texts('#legend span')[0], all('img').length];""")
        self.assertEqual(seen, [name + "\ufffd"] * 4 + [0])

    def test_a_name_cannot_reverse_the_figures_beside_it(self):
        seen = browse(sample_page("named", "a\u202eb"), """
            const figures = all('.cell')[1].lastChild;
            const left = at => {
              const range = new Range();
              range.setStart(figures, at);
              range.setEnd(figures, at + 1);
              return range.getBoundingClientRect().left;
            };
            return left(3) < left(figures.length - 1);""")
        self.assertIs(seen, True)

    def test_flames_at_the_peak_and_now_follow_the_selected_arena(self):
        seen = browse(sample_page("profiled"), """
            const flames = () => texts('.flame').map(text => text.replace(/.*::/, ''))
                                                .filter(text => text.startsWith('Make'));
            const seen = {peak: flames(), phase: texts('#phases td')[3],
                          limit: texts('.cell').find(text => text.startsWith('syntax'))};
            all('#now')[0].click();
            seen.now = flames();
            click('.cell', 'syntax');
            seen.selected = flames();
            return seen;""")
        nodes = "MakeSyntaxNodes() \u00b7 234.4 KiB"
        self.assertEqual(seen["peak"], ["MakeBuffer() \u00b7 32.0 MiB", nodes])
        self.assertEqual(seen["now"], ["MakeBuffer() \u00b7 1.0 MiB", nodes])
        self.assertEqual(seen["selected"], [nodes])
        self.assertRegex(seen["phase"], r"^3[2-4]\.\d MiB$")
        self.assertIn("limit 1.0 GiB", seen["limit"])

    def test_namesakes_are_one_cell_and_a_memspace_has_its_own(self):
        seen = browse(sample_page("namesakes"), "return [names(), texts('.cell')[1]];")
        self.assertEqual(seen[0], ["top", "function", "OCG mem space"])
        self.assertIn("\u00d7100,000", seen[1])

    def test_a_few_clicks_reach_any_of_100000_siblings(self):
        seen = browse(sample_page("wide"), """
            const seen = {summary: texts('#summary')[0], most_cells: 0, clicks: 0};
            for (let group; (group = all('.cell.group').at(-1)) && group !== all('.cell')[0];) {
              group.click();
              seen.most_cells = Math.max(seen.most_cells, names().length);
              ++seen.clicks;
            }
            seen.last = names().at(-1);
            click('#trail button', 'top');
            Object.assign(all('#filter')[0], {value: 'n 54321'}).dispatchEvent(new Event('input'));
            seen.found = texts('#largest button');
            return seen;""")
        self.assertRegex(seen["summary"], "^100,001 arenas")
        self.assertIn(seen["clicks"], range(1, 8))
        self.assertLess(seen["most_cells"], 60)
        self.assertRegex(seen["last"], r"^function \d+$")
        self.assertEqual(seen["found"], ["function 54321"])

    def test_a_tree_100000_deep_shows_a_few_levels_at_a_time(self):
        seen = browse(sample_page("deep"), """
            const rows = texts('.cell');
            Object.assign(all('#filter')[0], {value: '99999'}).dispatchEvent(new Event('input'));
            click('#largest button', 'function 99999');
            return {rows, trail: texts('#trail > *')};""")
        self.assertEqual(len(seen["rows"]), 8)
        self.assertIn("(99,993 arenas below)", seen["rows"][-1])
        self.assertEqual(seen["trail"][3:6], ["function 2", "99,993 levels", "function 99996"])

"""Makes a local repository, and records the pool calls of five svn commands on it."""

import random
import tempfile
from pathlib import Path

from . import trace
from .process import Command, run

_FOLDERS = 40
_FILES_A_FOLDER = 25
_COMMITS = 8


def _write_tree(top: Path, rng: random.Random) -> None:
    for folder in range(_FOLDERS):
        path = top / f"part{folder % 5}" / f"module{folder}"
        path.mkdir(parents=True)
        for file in range(_FILES_A_FOLDER):
            lines = round(10 * 100 ** rng.random())
            text = "".join(f"line {rng.random()}\n" for _ in range(lines))
            (path / f"file{file}.c").write_text(text)


def _edit(top: Path, file_count: int, rng: random.Random) -> None:
    for path in rng.sample(sorted(top.glob("part*/*/*.c")), file_count):
        lines = path.read_text().splitlines(keepends=True)
        for _ in range(5):
            lines[rng.randrange(len(lines))] = f"edited {rng.random()}\n"
        path.write_text("".join(lines))


def record_commands() -> None:
    """Writes a trace for each of plan.SVN_COMMANDS."""
    rng = random.Random(1)
    with tempfile.TemporaryDirectory() as folder:
        repository, tree, copy, config = (
            Path(folder, name) for name in ("repository", "tree", "copy", "config"))
        url = repository.as_uri()

        def svn(*arguments: object) -> Command:
            return ["svn", "--non-interactive", "--config-dir", config, *map(str, arguments)]

        def record(name: str, *arguments: object) -> None:
            trace.record_pools(svn(name, *arguments), trace.path_of(name))

        run(["svnadmin", "create", "--config-dir", config, repository])
        _write_tree(tree, rng)
        record("import", "-m", "Import", tree, url)
        record("checkout", url, copy)
        for _ in range(_COMMITS):
            _edit(copy, 20, rng)
            run(svn("commit", "-m", "Edit", copy))
        _edit(copy, 200, rng)
        record("status", "--verbose", "--show-updates", copy)
        record("commit", "-m", "Edit", copy)
        record("log", "--verbose", "--diff", "--revision", "HEAD:2", url)

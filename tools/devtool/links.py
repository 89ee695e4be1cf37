"""Finds the links of Markdown pages that lead to no file or heading."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path


def _prose(page: Path) -> str:
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text(encoding="utf-8-sig"))


def _anchors(page: Path) -> set[str]:
    headings = re.findall(r"(?m)^#+ (.*)", _prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def _broken(page: Path) -> Iterator[str]:
    for link in re.findall(r"\]\(([^):]+)\)", re.sub(r"`.*?`", "", _prose(page))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists():
            yield f"{page}: there is no {name}\n"
        elif anchor and target.suffix == ".md" and anchor not in _anchors(target):
            yield f"{page}: there is no heading for {link}\n"


def check(pages: Iterable[str]) -> str:
    return "".join(complaint for page in pages for complaint in _broken(Path(page)))

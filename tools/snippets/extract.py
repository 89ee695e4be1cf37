"""Turns each C or C++ block of some Markdown files into a source file that registers it as a test.

    extract.py LANGUAGE FOLDER MARKDOWN...

A block is its #include lines, and then one of: declarations with `int main()`; statements, which
are put in a main; or, after a line `<!-- snippet: declarations -->`, declarations alone.
"""

import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

_FENCES = {"c": "c", "cc": r"(?:cpp|c\+\+|cc|cxx)"}


@dataclass
class Snippet:
    path: Path
    line: int
    code: str
    declarations_only: bool

    @property
    def name(self) -> str:
        return re.sub(r"\W", "_", f"{self.path.with_suffix('')}_line_{self.line}")


def find_snippets(path: Path, language: str) -> Iterator[Snippet]:
    text = path.read_text(encoding="utf-8-sig")
    block = rf"^ *(<!-- snippet: declarations -->\s*)?``` *{_FENCES[language]} *\n(.*?)^ *```"
    for match in re.finditer(block, text, re.MULTILINE | re.DOTALL):
        yield Snippet(path, text.count("\n", 0, match.start(2)) + 1, match[2], bool(match[1]))


def source_of(snippet: Snippet, language: str) -> str:
    include = re.compile(r"^ *#include.*$", re.MULTILINE)
    function = f"main_of_{snippet.name}"
    # Errors point into the Markdown file.
    body = f'#line {snippet.line} "{snippet.path}"\n' + include.sub("", snippet.code)
    if re.search(r"\bint main\(", body):
        # Only a real main may fall off its end.
        before, _, after = body.replace("int main(", f"int {function}(").rpartition("}")
        body = f"{before}return 0; }}{after}"
    elif snippet.declarations_only:
        body += f"int {function}() {{ return 0; }}\n"
    else:
        body = f"int {function}() {{\n{body}return 0; }}\n"
    body += f"REGISTER_SNIPPET({snippet.name}, {function})\n"
    if language == "cc":
        body = f"namespace {{\n{body}}}\n"
    return "\n".join([*include.findall(snippet.code), '#include "tools/snippets/registry.h"', body])


def main() -> None:
    language, folder, *pages = sys.argv[1:]
    Path(folder).mkdir(exist_ok=True)
    for page in pages:
        for snippet in find_snippets(Path(page), language):
            Path(folder, f"{snippet.name}.{language}").write_text(source_of(snippet, language))


if __name__ == "__main__":
    main()

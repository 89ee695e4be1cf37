"""Writes compile_commands.json from the commands that Bazel would run."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

Entry = dict[str, Any]

# Flags that only gcc knows, or that only a build needs; True if a value follows.
_DROPPED = {"-fno-canonical-system-headers": False, "-MD": False, "-MF": True, "-o": True}


def _bazel(*arguments: str) -> str:
    result = subprocess.run(["bazel", *arguments], capture_output=True, text=True, check=False)
    # 3 and 1 with output mean that --keep_going passed over a target whose packages are missing.
    if result.returncode != 0 and not result.stdout.strip():
        sys.exit(f"bazel {arguments[0]} failed:\n{result.stderr}")
    return result.stdout


def portable_arguments(arguments: list[str], output_base: Path, execroot: Path) -> list[str]:
    """Makes a command run from the checkout, rather than from Bazel's execution root."""
    kept = []
    words = iter(arguments)
    for word in words:
        if word in _DROPPED:
            if _DROPPED[word]:
                next(words)
        elif not word.startswith("-frandom-seed="):
            flag = "-I" if word.startswith("-I") else ""
            path = word.removeprefix(flag)
            if path.startswith("external/"):
                word = f"{flag}{output_base / path}"
            elif path.startswith("bazel-out/"):
                word = f"{flag}{execroot / path}"
            kept.append(word)
    return kept


def collect() -> list[Entry]:
    """Returns one entry for each source file of the checkout that some target compiles."""
    output_base = Path(_bazel("info", "output_base").strip())
    execroot = Path(_bazel("info", "execution_root").strip())
    graph = _bazel("aquery", "--keep_going", "--output=jsonproto", "--include_artifacts=false",
                   "mnemonic(CppCompile, //...)")
    entries: dict[str, Entry] = {}
    for action in json.loads(graph).get("actions", []):
        arguments = action.get("arguments", [])
        source = arguments[arguments.index("-c") + 1] if "-c" in arguments else ""
        if Path(source).is_file() and not source.startswith("bazel-out/"):
            entries.setdefault(source, {
                "directory": str(Path.cwd()),
                "file": source,
                "arguments": portable_arguments(arguments, output_base, execroot),
            })
    return [entries[source] for source in sorted(entries)]


def main() -> None:
    entries = collect()
    Path("compile_commands.json").write_text(json.dumps(entries, indent=1) + "\n")
    print(f"compile_commands.json: {len(entries)} files")


if __name__ == "__main__":
    main()

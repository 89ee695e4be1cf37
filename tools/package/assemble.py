"""Builds the install tree from the manifest that install_tree.bzl writes."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any


def template_values(manifest: dict[str, Any]) -> dict[str, str]:
    header = Path(manifest["files"]["include/runtime/version.h"]).read_text()
    values = dict(re.findall(r'#define COPPICE_(VERSION\w*) "?([\d.]+)', header))
    for name, library in manifest["libraries"].items():
        prefix = name.upper()
        values[f"{prefix}_FLAGS"] = " ".join(library["flags"])
        modules = library["abseil"]
        values[f"{prefix}_ABSEIL_PC"] = " ".join(f"absl_{module}" for module in modules)
        values[f"{prefix}_ABSEIL_CMAKE"] = " ".join(f"absl::{module}" for module in modules)
    return values


def with_included_headers(files: dict[str, str], headers: dict[str, str]) -> dict[str, str]:
    """Adds those of `headers` that the public ones include, directly or not."""
    files = dict(files)
    unread = [source for name, source in files.items() if name.startswith("include/")]
    while unread:
        for name in re.findall(r'#include "(.*)"', Path(unread.pop()).read_text()):
            if name in headers and f"include/{name}" not in files:
                files[f"include/{name}"] = headers[name]
                unread.append(headers[name])
    return files


def main() -> None:
    manifest = json.loads(Path(sys.argv[1]).read_text())
    tree = Path(sys.argv[2])
    values = template_values(manifest)
    for name, source in with_included_headers(manifest["files"], manifest["headers"]).items():
        destination = tree / name.removesuffix(".in")
        destination.parent.mkdir(parents=True, exist_ok=True)
        if name.endswith(".in"):
            template = Path(source).read_text()
            destination.write_text(re.sub(r"@(\w+)@", lambda match: values[match[1]], template))
        else:
            shutil.copy(source, destination)
    for name, library in manifest["libraries"].items():
        subprocess.run(["ar", "qcsD", tree / f"lib/lib{name}.a", *library["objects"]], check=True)


if __name__ == "__main__":
    main()

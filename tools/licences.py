#!/usr/bin/env python3
"""Copy the licences of everything that is linked into the binary, clasp and clingo among it."""

import argparse
import json
import shutil
import subprocess
from pathlib import Path

NAMES = ("licen", "copying", "notice", "unlicense")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("platform")
    parser.add_argument("out", type=Path)
    arguments = parser.parse_args()
    command = ["cargo", "metadata", "--locked", "--format-version", "1", "--filter-platform", arguments.platform]
    metadata = json.loads(subprocess.check_output(command))
    packages = {package["id"]: package for package in metadata["packages"]}
    nodes = {node["id"]: node for node in metadata["resolve"]["nodes"]}
    linked: set[str] = set()
    pending = list(metadata["workspace_members"])
    while pending:
        if (package := pending.pop()) not in linked:
            linked.add(package)
            pending += [dep["pkg"] for dep in nodes[package]["deps"] if any(not k["kind"] for k in dep["dep_kinds"])]
    index = []
    for crate in (packages[package] for package in linked - set(metadata["workspace_members"])):
        name, source = f"{crate['name']}-{crate['version']}", Path(crate["manifest_path"]).parent
        index.append(f"{name}: {crate['license']}\n")
        for path in source.rglob("*"):
            if path.is_file() and path.name.lower().startswith(NAMES):
                copy = arguments.out / name / path.relative_to(source)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, copy)
    (arguments.out / "INDEX.txt").write_text("".join(sorted(index)))
    shutil.copyfile(next(arguments.out.glob("clingo-sys-*/clingo/clasp/LICENSE*")), arguments.out / "LICENSE-clasp")


if __name__ == "__main__":
    main()

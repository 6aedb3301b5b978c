#!/usr/bin/env python3
"""Fail if Rust modules of one folder import each other in a circle.

A module counts with all modules inside it, and a name that a parent takes from a child counts as the child's. Other
imports between a module and its own parent do not count, nor do tests.
"""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CRATES = ["src", "dataflows/src", "python/src"]

Module = tuple[str, ...]


def sources(folder: Path) -> dict[Module, str]:
    """The code of each module, without its comments and tests."""
    modules: dict[Module, str] = defaultdict(str)
    for path in sorted(folder.rglob("*.rs")):
        if path.stem not in ("tests", "testing"):
            names = path.relative_to(folder).with_suffix("").parts
            code = path.read_text().split("#[cfg(test)]\nmod tests {")[0]
            module = names[:-1] if names[-1] in ("mod", "lib", "main") else names
            modules[module] += re.sub(r"//.*|pub\(in [\w:]+\)", "", code)
    return modules


def paths(code: str) -> Iterator[list[str]]:
    """Each path that starts at `crate` or `super`. One that ends in a list gives a path for each of its entries."""
    for start, entries in re.findall(r"\b((?:crate|super)(?:::\w+)*)(?:::\{([^;]*)\};)?", code):
        for entry in re.findall(r"[\w:]+", entries) or [""]:
            yield f"{start}::{entry}".split("::")


def resolve(path: list[str], origin: Module, modules: dict[Module, str]) -> Module:
    """The innermost module that a path names."""
    module = origin
    for name in path:
        if name == "crate":
            module = ()
        elif name == "super":
            module = module[:-1]
        elif (*module, name) in modules:
            module = (*module, name)
        else:
            for child, names in re.findall(r"\buse (\w+)::([^;]+);", modules[module]):
                if (*module, child) in modules and name in re.findall(r"\w+", names):
                    return (*module, child)
            break
    return module


def circle(folder: Path) -> list[str]:
    """The modules of one circle, or none."""
    modules = sources(folder)
    imports: dict[Module, set[Module]] = defaultdict(set)
    for origin, code in modules.items():
        for target in (resolve(path, origin, modules) for path in paths(code)):
            differing = [depth for depth, (own, other) in enumerate(zip(origin, target, strict=False)) if own != other]
            if differing:
                imports[origin[: differing[0] + 1]].add(target[: differing[0] + 1])
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return ["::".join(module) for module in reversed(error.args[1])]
    return []


def main() -> None:
    for crate in sys.argv[1:] or CRATES:
        if not (ROOT / crate).is_dir():
            sys.exit(f"{crate} is no folder")
        if modules := circle(ROOT / crate):
            sys.exit(f"{crate}: these modules import each other in a circle: {' -> '.join(modules)}")


if __name__ == "__main__":
    main()

"""Runs a script or a module as Python would, but with our `Control`."""

import atexit
import json
import os
import runpy
import sys

from overground.clingo import install, report

USAGE = "usage: python -m overground.clingo [--report] (FILE.py | -m MODULE) [ARGUMENT ...]"


def print_report(process: int) -> None:
    if os.getpid() == process:
        print(json.dumps(report()), file=sys.stderr)


def main(words: list[str]) -> None:
    if words[:1] == ["--report"]:
        atexit.register(print_report, os.getpid())
        words = words[1:]
    install()
    match words:
        case ["-m", module, *_]:
            sys.argv = words[1:]
            runpy.run_module(module, run_name="__main__", alter_sys=True)
        case [path, *_] if os.path.exists(path):
            sys.argv = words
            sys.path[0] = os.path.dirname(os.path.realpath(path))
            runpy.run_path(os.path.abspath(path), run_name="__main__")
        case ["-h" | "--help"]:
            print(USAGE)
        case _:
            print(f"error: there is no file {words[0]!r}\n{USAGE}" if words else USAGE, file=sys.stderr)
            sys.exit(2)


if __name__ == "__main__":
    main(sys.argv[1:])

#!/usr/bin/env python3
"""Time Overground on the public programs of tools/public.toml: build against build, or beside clingo.

It fetches nothing. `--clingo` needs GNU time, and clingo's peak memory includes that of the Python that runs it.
See docs/performance.md.
"""

import argparse
import json
import os
import random
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from ast import literal_eval
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path

import clingo
import clingo.ast
from searches import ROUNDS, Case, compare, run, split

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib  # It comes with mypy and pytest.

MOST_MISSING = 3
TIMED_SHOTS = 7
# Added to both times of a whole run or a grounding, so that the shortest do not decide the mean.
PADDING_SECONDS = 0.01
# `python -m clingo` ignores `#include <incmode>`. This does not, and it gives its seconds without the start-up.
CLINGO = """import clingo, sys, time
started = time.perf_counter()
status = clingo.clingo_main(type("Default", (), {})(), ["-Wnone", *sys.argv[1:]])
print(time.perf_counter() - started, file=sys.stderr)
sys.exit(0 if status in (0, 10, 20, 30) else status)"""
QUIET = ["--outf=2", "--quiet=1"]

# The number of answers, and their cost without the levels at 0, which a grounder may or may not leave out.
Outcome = tuple[int, list[int]]


@dataclass
class Program:
    """An entry of public.toml, which explains the fields."""

    name: str
    repository: str
    commit: str
    files: list[str]
    changing: list[str]
    flags: list[str] = field(default_factory=list)
    clingo_flags: list[str] = field(default_factory=list)
    shots: int = 40

    @property
    def constants(self) -> list[str]:
        return [flag for flag in self.flags if flag.startswith("--const=")]


@dataclass
class Usage:
    seconds: float
    kilobytes: int
    output: bytes


def separate(program: Program) -> tuple[str, list[str]]:
    """The text of the program without the facts that change, and those facts."""
    statements: list[clingo.ast.AST] = []
    clingo.ast.parse_files(program.files, statements.append, message_limit=0)
    starts = tuple(start if "(" in start else f"{start}(" for start in program.changing)
    rest, control = [], clingo.Control(program.constants)
    for statement in statements:
        text, kind = str(statement), statement.ast_type.name
        is_fact = kind == "Rule" and not statement.body and statement.head.ast_type.name == "Literal"
        changes = is_fact and text.startswith(starts)
        if changes or kind == "Definition":
            control.add(text)
        if not changes and kind != "Comment":
            rest.append(text)
    control.ground([("base", [])])
    return "\n".join(rest), sorted(str(atom.symbol) for atom in control.symbolic_atoms)


def stream(program: Program, seed: int, scratch: Path) -> tuple[Case, list[set[str]]]:
    """The shots, and the changing facts that hold in each."""
    if not program.changing:
        return Case([*program.files, *program.flags], []), []
    text, facts = separate(program)
    if not facts:
        sys.exit(f"{program.name} has no facts of {', '.join(program.changing)}")
    path = scratch / f"{program.name}.lp"
    path.write_text(text)
    chance = random.Random(f"{program.name} {seed}")
    shots, states = [json.dumps({"add": facts})], [set(facts)]
    for _ in range(program.shots):
        missing = sorted(states[0] - states[-1])
        puts_back = chance.random() * min(MOST_MISSING, len(facts)) < len(missing)
        fact = chance.choice(missing if puts_back else sorted(states[-1]))
        shots.append(json.dumps({"add" if puts_back else "remove": [fact]}))
        states.append(states[-1] ^ {fact})
    return Case([str(path), *program.flags], shots), states


def measure(command: Sequence[str], limit: float, environment: dict[str, str] | None = None) -> Usage:
    """GNU time reads the peak, as that of a direct child would count this process's memory too."""
    started = time.perf_counter()
    words, pipe = ["time", "--format=%M", *command], subprocess.PIPE
    with subprocess.Popen(words, stdout=pipe, stderr=pipe, env=environment, start_new_session=True) as child:
        try:
            output, errors = child.communicate(timeout=limit)
        except subprocess.TimeoutExpired:
            sys.exit(f"this took over {limit} s: {' '.join(command)}")
        finally:
            if child.returncode is None:
                os.killpg(child.pid, signal.SIGKILL)
    seconds = time.perf_counter() - started
    if child.returncode != 0:
        sys.exit(f"{' '.join(command)} ended with status {child.returncode}\n{errors.decode()}")
    *before, kilobytes = errors.split()
    return Usage(float(before[-1]) if CLINGO in command else seconds, int(kilobytes), output)


def clingo_outcome(usage: Usage) -> Outcome:
    models = json.loads(usage.output)["Models"]
    return models.get("Optimal", models["Number"]), [cost for cost in models.get("Costs", []) if cost]


def outcome(result: str) -> Outcome:
    costs = literal_eval(result[result.index("[") :])
    levels = costs[-1] if costs and costs[-1] else {}
    return len(costs), [levels[level] for level in sorted(levels, key=int, reverse=True) if levels[level]]


def figures(program: Program, binary: str, options: argparse.Namespace, scratch: Path) -> list[float | None]:
    """Each of clingo's figures divided by ours. A program that makes its own shots has only the first two."""
    words, environment = split(binary)
    # Without -E, PYTHONUNBUFFERED would make gringo write piece by piece, which takes over ten times as long.
    theirs = [sys.executable, "-E", "-c", CLINGO]
    solving = [*theirs, *QUIET, *program.clingo_flags]
    whole = [*program.files, *program.flags]

    def ratios(own: list[str], other: list[str]) -> tuple[float, float, Usage]:
        pairs = [[measure(each, options.limit, environment) for each in (own, other)] for _ in range(options.rounds)]
        sides = list(zip(*pairs, strict=True))
        seconds = [statistics.median(each.seconds for each in side) + PADDING_SECONDS for side in sides]
        peaks = [statistics.median(each.kilobytes for each in side) for side in sides]
        return seconds[1] / seconds[0], peaks[1] / peaks[0], sides[1][0]

    def check(what: str, own: object, other: object) -> None:
        if own != other:
            sys.exit(f"{program.name}, {what}: we have {own}, and clingo has {other}")

    speed, memory, solved = ratios([*words, *whole, *QUIET], [*solving, *whole])
    timed, states = stream(program, options.seed, scratch)
    timing = run(binary, timed, options.limit)
    if timing.was_stopped:
        sys.exit(f"the shots of {program.name} took over {options.limit} s")
    check("answers and cost", outcome(timing.results[0 if states else -1]), clingo_outcome(solved))
    if not states:
        check("steps", len(timing.results), json.loads(solved.output)["Calls"])
        return [speed, memory, None, None]

    # `ground` does not take the flags of `run`.
    ground = [*takewhile(lambda word: not word.startswith("-"), words), "ground", "--format=aspif"]
    text = [*program.files, *program.constants]
    grounding, _, _ = ratios([*ground, *text], [*theirs, "--mode=gringo", *text])
    fresh = []
    for shot, facts in enumerate(states[1:], 1):
        (scratch / "facts").write_text("".join(f"{fact}.\n" for fact in sorted(facts)))
        fresh.append(measure([*solving, str(scratch / "facts"), *timed.arguments], options.limit))
        check(f"answers and cost of shot {shot + 1}", outcome(timing.results[shot]), clingo_outcome(fresh[-1]))
    from_scratch = statistics.median(each.seconds for each in fresh[:TIMED_SHOTS])
    return [speed, memory, grounding, from_scratch / statistics.median(timing.times[1 : TIMED_SHOTS + 1])]


def beside_clingo(programs: Sequence[Program], options: argparse.Namespace, scratch: Path) -> None:
    def show(name: str, row: Sequence[float | None]) -> None:
        print(f"| {name} | {' | '.join('' if ratio is None else f'{ratio:.2f}×' for ratio in row)} |", flush=True)

    print("| Program | A whole run | Its peak memory | Grounding alone | A shot that changes one fact |")
    print("|---|--:|--:|--:|--:|")
    rows = []
    for program in programs:
        rows.append(figures(program, options.binaries[0], options, scratch))
        show(program.name, rows[-1])
    columns = [[ratio for ratio in column if ratio is not None] for column in zip(*rows, strict=True)]
    show("Mean", [statistics.geometric_mean(column) if column else None for column in columns])
    show("Worst", [min(column, default=None) for column in columns])


def load(folder: Path, names: Sequence[str] | None) -> list[Program]:
    entries = tomllib.loads(Path(__file__).with_suffix(".toml").read_text())["program"]
    programs = [Program(**entry) for entry in entries if not names or entry["name"] in names]
    if unknown := set(names or []) - {program.name for program in programs}:
        sys.exit(f"no such program: {', '.join(sorted(unknown))}")
    missing = []
    for program in programs:
        checkout = folder.resolve() / program.repository
        program.files = [str(checkout / file) for file in program.files]
        if not all(map(os.path.isfile, program.files)):
            missing.append(f"  {program.name}: {program.repository} at {program.commit}, in {checkout}")
    if missing:
        sys.exit("\n".join(["These programs lack files. Check them out, or choose others with --only.", *missing]))
    return programs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="has a checkout of each repository, as OWNER/NAME")
    parser.add_argument("binaries", nargs="+", help="each may be a command, such as 'NAME=value overground -w 1'")
    parser.add_argument("--clingo", action="store_true", help="measure one binary beside clingo")
    parser.add_argument("--rounds", type=int, help=f"runs for each median (default: {ROUNDS}, or 3 with --clingo)")
    parser.add_argument("--seed", type=int, default=0, help="of the streams")
    parser.add_argument("--only", type=lambda names: names.split(","), metavar="NAME,...", help="these programs")
    parser.add_argument("--limit", type=float, default=15, help="seconds for a run (default: %(default)s)")
    options = parser.parse_args()
    if options.clingo and len(options.binaries) > 1:
        parser.error("--clingo takes one binary")
    options.rounds = options.rounds or (3 if options.clingo else ROUNDS)
    programs = load(options.folder, options.only)
    with tempfile.TemporaryDirectory() as scratch:
        if options.clingo:
            beside_clingo(programs, options, Path(scratch))
        else:
            cases = ((program.name, stream(program, options.seed, Path(scratch))[0]) for program in programs)
            compare(options.binaries, cases, options.rounds, options.limit)


if __name__ == "__main__":
    main()

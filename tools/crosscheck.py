#!/usr/bin/env python3
"""Check exported random programs against the installed clingo. See docs/developers/development.md.

Each disagreement is cut down to the fewest statements that still show it, and printed.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import clingo

Answers = tuple[list[list[str]], dict[int, int]]

# The defaults miscount sums, lose answers with head cycles, and loop on levels with mixed signs.
FLAGS = ["0", "--opt-mode=optN", "--opt-strategy=usc", "--no-gamma", "--eq=0"]


def reference(program: str) -> Answers | None:
    """clingo's optimal answers and their costs by level, or None if it refuses the program."""
    control = clingo.Control(FLAGS, logger=lambda _code, _message: None)
    try:
        control.add("base", [], program)
        control.ground([("base", [])])
    except RuntimeError:
        return None
    answers, cost = [], {}
    with control.solve(yield_=True) as models:
        for model in models:
            if not model.cost or model.optimality_proven:
                answers.append(sorted(set(map(str, model.symbols(shown=True)))))
                cost = {level: total for level, total in zip(model.priority, model.cost, strict=True) if total}
    return sorted(answers), cost


def engine(binary: str, program: str) -> Answers | None:
    """The same from Overground, in one shot."""
    command = [binary, "run", "-", "--format", "json", "--models", "0", "--workers", "1"]
    done = subprocess.run(command, input=program, capture_output=True, text=True, check=False)
    if done.returncode:
        return None
    answers = json.loads(done.stdout)["answers"]
    cost = answers[0].get("cost", {}) if answers else {}
    return sorted(sorted(a["atoms"]) for a in answers), {int(level): total for level, total in cost.items() if total}


def shrink(binary: str, statements: list[str]) -> list[str]:
    """Drop each statement that the disagreement does not need."""
    for index in reversed(range(len(statements))):
        program = "\n".join(statements[:index] + statements[index + 1 :])
        if engine(binary, program) != reference(program):
            del statements[index]
    return statements


def disagreement(line: str) -> list[str] | None:
    """The statements and facts of the first shot on which the two differ."""
    trial = json.loads(line)
    statements: list[str] = trial["program"].splitlines()
    if trial["shots"] is None:
        return None if reference(trial["program"]) is None else statements
    for shot in trial["shots"]:
        ours = sorted(shot["answers"]), {level: total for level, total in shot["cost"] if total}
        if ours != reference(trial["program"] + shot["facts"]):
            return [*statements, *shot["facts"].split()]
    return None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("export", type=Path)
    arguments = parser.parse_args()
    programs = differing = 0
    with arguments.export.open() as lines:
        for line in lines:
            programs += 1
            if (statements := disagreement(line)) is not None:
                differing += 1
                program = "\n".join(shrink(arguments.binary, statements))
                print(f"% seed {json.loads(line)['seed']}\n{program}")
                print(f"% overground: {engine(arguments.binary, program)}\n% clingo: {reference(program)}\n")
    print(f"{programs} programs, {differing} disagreements with clingo {clingo.__version__}")
    return int(differing > 0)


if __name__ == "__main__":
    sys.exit(main())

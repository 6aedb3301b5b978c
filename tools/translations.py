#!/usr/bin/env python3
"""Give one and the same clasp our ground program and gringo's, and print its statistics on both.

Each cell is ours / gringo's. Conflicts are the median over some seeds, as a search is partly luck. Without
programs, those of datasets/constructs are taken. It fails if the two disagree on a result or an optimum.
"""

import argparse
import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

CONSTRUCTS = Path(__file__).resolve().parent.parent / "datasets" / "constructs"
CLINGO = [sys.executable, "-m", "clingo", "-Wnone"]
MOST_CONFLICTS = 300_000

Report = dict[str, Any]


@dataclass
class Figures:
    variables: int
    constraints: int
    head_cycles: int
    conflicts: int
    results: set[str]


def solve(aspif: bytes, seed: int) -> Report:
    """clasp's report. Seed 0 leaves its search as it is."""
    luck = [f"--seed={seed}", "--rand-freq=0.01"] if seed else []
    flags = ["--mode=clasp", "--outf=2", "--stats=2", "-q1", "--eq=0", f"--solve-limit={MOST_CONFLICTS}", *luck]
    run = subprocess.run([*CLINGO[:-1], *flags], input=aspif, capture_output=True, check=False)
    report: Report = json.loads(run.stdout)
    return report


def result(report: Report) -> str | None:
    """What the search has proved, if anything."""
    costs = report["Models"].get("Costs")
    if report["Result"] == "UNKNOWN" or (costs and report["Result"] != "OPTIMUM FOUND"):
        return None
    return f"{report['Result']} {[cost for cost in costs or [] if cost]}"


def measure(grounder: list[str], seeds: int) -> Figures:
    aspif = subprocess.run(grounder, stdin=subprocess.DEVNULL, capture_output=True, check=True).stdout
    reports = [solve(aspif, seed) for seed in range(seeds)]
    first = reports[0]["Stats"]
    return Figures(
        variables=first["Problem"]["Variables"],
        constraints=first["Problem"]["Constraints"]["Sum"],
        head_cycles=first["LP"].get("NonHcfs", 0),
        conflicts=int(median(report["Stats"]["Core"]["Conflicts"] for report in reports)),
        results={proved for report in reports if (proved := result(report))},
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("programs", nargs="*", type=Path, default=sorted(CONSTRUCTS.glob("*.lp")))
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    print("| Program | Variables | Constraints | Components with head cycles | Conflicts |\n|---|--:|--:|--:|--:|")
    status = 0
    for program in arguments.programs:
        ours = measure([arguments.binary, "ground", str(program), "--format", "aspif"], arguments.seeds)
        theirs = measure([*CLINGO, "--mode=gringo", str(program)], arguments.seeds)
        columns = ("variables", "constraints", "head_cycles", "conflicts")
        cells = [f"{getattr(ours, column):,} / {getattr(theirs, column):,}" for column in columns]
        print(f"| {program.stem} | {' | '.join(cells)} |", flush=True)
        if len(ours.results | theirs.results) > 1:
            print(f"{program}: ours gives {ours.results}, and gringo's {theirs.results}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())

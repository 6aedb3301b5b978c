#!/usr/bin/env python3
"""Time builds of Overground on the programs whose speed depends on the solver's strategy.

To measure a rule of thumb, build once with it and once without, and give both. See docs/performance.md.
"""

import argparse
import json
import math
import signal
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

DATASETS = Path(__file__).resolve().parent.parent / "datasets"
sys.path.insert(0, str(DATASETS))

from generate import FLAGS, stream  # noqa: E402

STREAMS = ["maze", "channels", "queens", "weather", "drift", "dispatch"]
SHOTS = 200
ROUNDS = 5
# A run that takes longer is stopped.
LIMIT_SECONDS = 5


@dataclass
class Case:
    arguments: list[str]
    shots: list[str]


@dataclass
class Timing:
    """The seconds of the whole run, and the 99th percentile of the shots after the first."""

    total: float
    p99: float
    was_stopped: bool
    # The result and the cost of each shot.
    results: list[str]


def case(name: str) -> Case:
    """A program of `datasets/search` has its flags, its shots, and how often to repeat the later ones, in comments."""
    if name in STREAMS:
        shots = [line for line, _, _ in stream(name, True, SHOTS)]
        return Case([str(DATASETS / name / "program.lp"), *FLAGS.get(name, [])], shots)
    path = DATASETS / "search" / f"{name}.lp"
    lines = path.read_text().splitlines()
    flags = [flag for line in lines if line.startswith("% flags:") for flag in line.split()[2:]]
    repeats = next((int(line.split()[2]) for line in lines if line.startswith("% repeat:")), 1)
    first, *later = [line[2:] for line in lines if line.startswith("%>")] or ["{}"]
    return Case([str(path), *flags], [first, *later * repeats])


def result(line: bytes) -> str:
    reply = json.loads(line)
    if reply["result"] in ("ERROR", "UNKNOWN"):
        sys.exit(f"a shot was not answered: {reply}")
    return f"{reply['result']} {[answer.get('cost') for answer in reply['answers']]}"


def run(binary: str, timed: Case) -> Timing:
    """Each shot waits for the reply to the one before."""
    # A program that counts its own steps takes no stream.
    source = [] if "<incmode>" in Path(timed.arguments[0]).read_text() else ["--stream", "-"]
    command = [binary, "run", *timed.arguments, *source, "--format", "json"]
    times, results = [], []
    with (
        suppress(BrokenPipeError),
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child,
    ):
        assert child.stdin and child.stdout
        limit = threading.Timer(LIMIT_SECONDS, child.kill)
        limit.daemon = True
        limit.start()
        for shot in timed.shots:
            started = time.perf_counter()
            if source:
                child.stdin.write(shot.encode() + b"\n")
                child.stdin.flush()
            replies = child.stdout.readline() if source else child.stdout.read()
            times.append(time.perf_counter() - started)
            if not replies.endswith(b"\n"):
                break
            results += [result(reply) for reply in replies.splitlines()]
    was_stopped = limit.finished.is_set() and child.returncode == -signal.SIGKILL
    limit.cancel()
    if child.returncode != 0 and not was_stopped:
        sys.exit(f"{' '.join(command)} ended with status {child.returncode}")
    later = sorted(times[1:] or times)
    return Timing(sum(times), later[math.ceil(0.99 * len(later)) - 1], was_stopped, results)


def median(timings: Sequence[Timing]) -> Timing:
    total = statistics.median(each.total for each in timings)
    p99 = statistics.median(each.p99 for each in timings)
    return Timing(total, p99, any(each.was_stopped for each in timings), timings[0].results)


def cells(first: Timing, others: Sequence[Timing]) -> list[str]:
    """A time that was cut short is only a lower bound, and a ratio to such a time is unknown."""
    row = [f"{'≥ ' * first.was_stopped}{1e3 * first.total:.1f}", f"{1e3 * first.p99:.2f}"]
    for other in others:
        ratios = f"{'≥ ' * other.was_stopped}{other.total / first.total:.2f}, {other.p99 / first.p99:.2f}"
        row.append("?" if first.was_stopped else ratios)
    return row


def names() -> list[str]:
    return [*STREAMS, *sorted(path.stem for path in (DATASETS / "search").glob("*.lp"))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binaries", nargs="+")
    binaries = parser.parse_args().binaries
    print("| Program | Total, ms | p99, ms |" + "".join(f" Over those, {binary} |" for binary in binaries[1:]))
    print("|---|--:|" + "--:|" * len(binaries))
    for name in names():
        timed = case(name)
        rounds = [[run(binary, timed) for binary in binaries] for _ in range(ROUNDS)]
        first, *others = (median(timings) for timings in zip(*rounds, strict=True))
        if any(own != theirs for other in others for own, theirs in zip(first.results, other.results, strict=False)):
            sys.exit(f"the builds differ in a result or a cost of {name}")
        print(f"| {name} | {' | '.join(cells(first, others))} |", flush=True)


if __name__ == "__main__":
    main()

#!/usr/bin/env python3
"""Time builds of Overground on the programs whose speed depends on the solver's strategy.

To measure a rule of thumb, build once with it and once without, and give both. See docs/developers/solver.md.
"""

import argparse
import json
import math
import os
import re
import shlex
import signal
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile, zip_longest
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
    # Empty for a program that counts its own steps, as that takes no stream.
    shots: list[str]


@dataclass
class Timing:
    """The seconds of the whole run, and the 99th percentile of the shots after the first."""

    total: float
    p99: float
    was_stopped: bool
    # The result and the cost of each shot.
    results: list[str]
    # The seconds of each shot.
    times: list[float]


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
    counts_steps = any("<incmode>" in line for line in lines)
    return Case([str(path), *flags], [] if counts_steps else [first, *later * repeats])


def result(line: bytes) -> str:
    reply = json.loads(line)
    if reply["result"] in ("ERROR", "UNKNOWN"):
        sys.exit(f"a shot was not answered: {reply}")
    return f"{reply['result']} {[answer.get('cost') for answer in reply['answers']]}"


def split(binary: str) -> tuple[list[str], dict[str, str]]:
    """The words and the environment of a command such as `NAME=value overground --workers 1`."""
    words = shlex.split(binary)
    settings = list(takewhile(re.compile(r"\w+=").match, words))
    return words[len(settings) :], os.environ | dict(setting.split("=", 1) for setting in settings)


def run(binary: str, timed: Case, limit_seconds: float = LIMIT_SECONDS) -> Timing:
    """Each shot waits for the reply to the one before."""
    source = ["--stream", "-"] if timed.shots else []
    words, environment = split(binary)
    # `run` is left implicit, so that the words may end in its flags.
    command = [*words, *timed.arguments, *source, "--format", "json"]
    times, results = [], []
    with (
        suppress(BrokenPipeError),
        subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment
        ) as child,
    ):
        assert child.stdin and child.stdout
        limit = threading.Timer(limit_seconds, child.kill)
        limit.daemon = True
        limit.start()
        for shot in timed.shots or [""]:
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
    return Timing(sum(times), later[math.ceil(0.99 * len(later)) - 1], was_stopped, results, times)


def median(timings: Sequence[Timing]) -> Timing:
    total = statistics.median(each.total for each in timings)
    p99 = statistics.median(each.p99 for each in timings)
    return Timing(total, p99, any(each.was_stopped for each in timings), timings[0].results, timings[0].times)


def cells(first: Timing, others: Sequence[Timing]) -> list[str]:
    """A time that was cut short is only a lower bound, and a ratio to such a time is unknown."""
    row = [f"{'≥ ' * first.was_stopped}{1e3 * first.total:.1f}", f"{1e3 * first.p99:.2f}"]
    for other in others:
        ratios = f"{'≥ ' * other.was_stopped}{other.total / first.total:.2f}, {other.p99 / first.p99:.2f}"
        row.append("?" if first.was_stopped else ratios)
    return row


def names() -> list[str]:
    return [*STREAMS, *sorted(path.stem for path in (DATASETS / "search").glob("*.lp"))]


def compare(
    binaries: Sequence[str], cases: Iterable[tuple[str, Case]], rounds: int, limit_seconds: float = LIMIT_SECONDS
) -> None:
    print("| Program | Total, ms | p99, ms |" + "".join(f" Over those, {binary} |" for binary in binaries[1:]))
    print("|---|--:|" + "--:|" * len(binaries))
    for name, timed in cases:
        runs = [[run(binary, timed, limit_seconds) for binary in binaries] for _ in range(rounds)]
        # A run that was stopped has fewer results.
        shots = zip_longest(*(timing.results for timings in runs for timing in timings))
        if any(len(set(results) - {None}) > 1 for results in shots):
            sys.exit(f"the builds differ in a result or a cost of {name}")
        first, *others = (median(timings) for timings in zip(*runs, strict=True))
        print(f"| {name} | {' | '.join(cells(first, others))} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binaries", nargs="+")
    compare(parser.parse_args().binaries, ((name, case(name)) for name in names()), ROUNDS)


if __name__ == "__main__":
    main()

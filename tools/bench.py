#!/usr/bin/env python3
"""Time Overground beside clingo on the datasets, and print Markdown tables. See docs/performance.md."""

import argparse
import json
import os
import re
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import clingo
import event_jobs
import service_load

import overground

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "datasets"))

from generate import FLAGS, GENERATORS, POLICY_TOPICS, policy_program, stream  # noqa: E402

SHOTS = 400
ROUNDS = 3
FRESH_SAMPLES = 5
IDLE_SECONDS = 5
EXTERNALS_SHOTS = 100
# Before questions are timed, the windows fill.
WARM_SHOTS = 120
ASKING_SHOTS = 80
# With `#external` for every fact that ever changes, these would not ground, or would be wrong.
NO_EXTERNALS = {"alarms", "drift", "queens", "dispatch"}
# With its default strategy, clingo does not finish a shot of these.
CLINGO_FLAGS = {"dispatch": ["--opt-strategy=usc"]}
# clingo has no windows in rules.
COMPARED = [name for name in GENERATORS if name != "watch"]
RETAINING = ["maze", "cache", "alarms", "network", "channels", "queens", "drift", "weather"]
# Retaining every fact of these multiplies without end, so `all` gets only this many shots.
SHOTS_UNDER_ALL = {"drift": 60}


@dataclass
class Recording:
    """The lines of a stream, the facts that each changes, and all facts of a few shots."""

    lines: list[bytes]
    changes: list[set[str]]
    samples: list[str]


@dataclass
class Timing:
    """Milliseconds for each shot."""

    times: list[float]

    @property
    def first(self) -> float:
        return self.times[0]

    @property
    def median(self) -> float:
        return statistics.median(self.times[1:])

    @property
    def p99(self) -> float:
        return sorted(self.times[1:])[int(0.99 * (len(self.times) - 1))]


@dataclass
class Run(Timing):
    megabytes: int
    stats: list[dict[str, Any]]


Timed = TypeVar("Timed", bound=Timing)


def quietest(*runs: Callable[[], Timed]) -> list[Timed]:
    """Takes turns among the runs, and keeps each one's round with the lowest median."""
    rounds = [[run() for run in runs] for _ in range(ROUNDS)]
    return [min(timings, key=lambda timing: timing.median) for timings in zip(*rounds, strict=True)]


@cache
def record(name: str) -> Recording:
    recording = Recording([], [], [])
    for index, (line, shot, changed) in enumerate(stream(name, True, SHOTS)):
        recording.lines.append(line.encode() + b"\n")
        recording.changes.append(changed)
        if index % (SHOTS // FRESH_SAMPLES) == 0:
            recording.samples.append("".join(f"{fact}." for fact in sorted(shot.facts)))
    return recording


@cache
def program(name: str) -> str:
    if name == "policy":
        path = ROOT / "target" / "policy.lp"
        path.parent.mkdir(exist_ok=True)
        path.write_text(policy_program(POLICY_TOPICS[True]))
        return str(path)
    return str(ROOT / "datasets" / name / "program.lp")


def peak_megabytes(process: int) -> int:
    peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())
    return int(peak[1]) // 1024 if peak else 0


def start(binary: str, name: str, flags: Sequence[str]) -> subprocess.Popen[bytes]:
    command = [binary, "run", program(name), "--stream", "-", "--format", "json", *FLAGS.get(name, []), *flags]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE)


def drive(child: subprocess.Popen[bytes], lines: Sequence[bytes]) -> Run:
    """Each time is from writing a shot to reading its reply. The first includes start-up."""
    assert child.stdin and child.stdout
    run = Run([], 0, [])
    for line in lines:
        started = time.perf_counter()
        child.stdin.write(line)
        child.stdin.flush()
        text = child.stdout.readline()
        run.times.append(1e3 * (time.perf_counter() - started))
        reply = json.loads(text)
        if reply["result"] in ("ERROR", "UNKNOWN"):
            sys.exit(f"a shot was not answered: {reply}")
        run.stats.append(reply.get("stats", {}))
    run.megabytes = peak_megabytes(child.pid)
    return run


def engine(binary: str, name: str, *flags: str, shots: int = SHOTS) -> Run:
    lines = record(name).lines[:shots]
    with start(binary, name, flags) as child:
        return drive(child, lines)


def grounded(name: str, facts: str) -> clingo.Control:
    control = clingo.Control(["-Wnone", *CLINGO_FLAGS.get(name, [])])
    control.load(program(name))
    control.add("base", [], facts)
    control.ground([("base", [])])
    return control


def solve(control: clingo.Control) -> None:
    def read(model: clingo.Model) -> None:
        model.symbols(shown=True)

    control.solve(on_model=read)


def fresh(name: str) -> Timing:
    """clingo grounds and solves a sample of the shots from scratch."""
    times = []
    for facts in record(name).samples:
        started = time.perf_counter()
        solve(grounded(name, facts))
        times.append(1e3 * (time.perf_counter() - started))
    return Timing(times)


def externals(name: str) -> Timing:
    """clingo's multi-shot mode: it is told every future fact, grounds once, and then flips externals."""
    changes = record(name).changes[:EXTERNALS_SHOTS]
    volatile: set[str] = set().union(*changes[1:])
    text = "".join(f"{fact}." for fact in sorted(changes[0] - volatile))
    control = grounded(name, text + "".join(f"#external {fact}." for fact in sorted(volatile)))
    atoms = {fact: control.symbolic_atoms[clingo.parse_term(fact)] for fact in volatile}
    literals = {fact: atom.literal for fact, atom in atoms.items() if atom}
    holding: set[str] = set()
    times = []
    for changed in changes:
        holding ^= changed & volatile
        flips = [(literals[fact], fact in holding) for fact in changed & volatile]
        started = time.perf_counter()
        for literal, truth in flips:
            control.assign_external(literal, truth)
        solve(control)
        times.append(1e3 * (time.perf_counter() - started))
    return Timing(times)


class Ratio(float):
    """A figure that a table gives with its multiplication sign."""


def table(header: str, rows: Iterable[Sequence[object]]) -> None:
    def cell(value: object) -> str:
        if isinstance(value, Ratio):
            return cell(float(value)) + "\N{MULTIPLICATION SIGN}"
        if isinstance(value, float):
            return f"{value:,.0f}" if value >= 100 else f"{value:.{1 if value >= 10 else 2}f}"
        return f"{value:,}" if isinstance(value, int) else str(value)

    print(f"| {header} |\n|---{'|--:' * header.count('|')}|")
    for row in rows:
        print(f"| {' | '.join(map(cell, row))} |", flush=True)
    print()


def peers(binary: str) -> None:
    def row(name: str) -> list[object]:
        ours = quietest(partial(engine, binary, name))[0]
        scratch = quietest(partial(fresh, name))[0]
        kept = None if name in NO_EXTERNALS else Ratio(quietest(partial(externals, name))[0].median / ours.median)
        ratios = [Ratio(scratch.median / ours.median), kept or "cannot run", Ratio(scratch.first / ours.first)]
        return [name, ours.median, ours.p99, ours.first, ours.megabytes, *ratios]

    ratios = "Median against fresh | Against externals | First against fresh"
    table(f"Dataset | Median ms | p99 ms | First ms | Peak MB | {ratios}", map(row, COMPARED))


def ground_once(command: Sequence[str]) -> tuple[float, float]:
    """The seconds of a whole run, and its processor seconds."""
    # With this variable, clingo writes each number by itself.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status != 0:
        sys.exit(f"{command} failed")
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime


def thread_seconds(process: int) -> dict[str, float]:
    """The processor seconds of each thread."""
    tasks = Path(f"/proc/{process}/task").iterdir()
    return {task.name: int((task / "schedstat").read_text().split()[0]) / 1e9 for task in tasks}


def busiest_thread(command: Sequence[str]) -> float:
    """The processor seconds of the thread that took most."""
    seconds: dict[str, float] = {}
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as child:
        while child.poll() is None:
            with suppress(OSError, IndexError):  # a thread has just ended
                seconds |= thread_seconds(child.pid)
            time.sleep(0.004)
    return max(seconds.values())


def workers(binary: str) -> None:
    gringo = [sys.executable, "-m", "clingo", "-Wnone", "--mode=gringo"]

    def large(path: Path) -> list[object]:
        ground = [binary, "ground", str(path), "--format", "aspif", "--workers"]

        def figures() -> list[float]:
            (one, processor), (two, _) = ground_once([*ground, "1"]), ground_once([*ground, "2"])
            peer = ground_once([*gringo, str(path)])[0] - ground_once([*gringo, "--version"])[0]
            return [one, one / two, processor / busiest_thread([*ground, "8"]), peer / two]

        seconds, *gains = map(statistics.median, zip(*(figures() for _ in range(ROUNDS)), strict=True))
        return [path.stem, seconds, *map(Ratio, gains)]

    programs = sorted((ROOT / "datasets" / "large").glob("*.lp"))
    table("Program | Seconds on one | Gain from two | Gain from eight, at best | Against clingo", map(large, programs))


def retention(binary: str) -> None:
    def row(name: str) -> list[object]:
        shots = {"auto": SHOTS, "all": SHOTS_UNDER_ALL.get(name, SHOTS), "none": SHOTS}
        run = partial(engine, binary, name, "--stats", "--retain")
        runs = quietest(*(partial(run, policy, shots=count) for policy, count in shots.items()))
        matches = [int(statistics.median(stats["open_matches"] for stats in runs[index].stats)) for index in (0, 2)]
        return [name, *(run.median for run in runs), *matches]

    table("Dataset | auto ms | all ms | none ms | Open matches, auto | Open matches, none", map(row, RETAINING))


def tailoring(binary: str) -> None:
    def row(split: str, tailor: str) -> list[object]:
        run = engine(binary, "maze", "--retain", "all", "--split", split, "--tailoring", tailor, "--stats", shots=12)
        sizes = [run.stats[-1]["opt"][key] for key in ("rules", "deleted", "simplified_literals", "handed_off")]
        return [split, tailor, *sizes, run.first, run.median, run.megabytes]

    header = "Split | Tailoring | Rules | In D | Literals in B* | Handed off | First ms | Median ms | Peak MB"
    table(header, (row(split, tailor) for split in ("on", "off") for tailor in ("on", "off")))


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def cluster(binary: str) -> None:
    def row(name: str, processes: int) -> list[object]:
        lines = record(name).lines[:100]
        with tempfile.NamedTemporaryFile("w") as hosts, ExitStack() as stack:
            hosts.write("".join(f"127.0.0.1:{free_port()}\n" for _ in range(processes)))
            hosts.flush()
            flags = ["--workers", "1", "--stats", "--hosts", hosts.name, "--process"]
            children = [stack.enter_context(start(binary, name, [*flags, str(index)])) for index in range(processes)]
            run = drive(children[0], lines)
            megabytes = ", ".join(str(peak_megabytes(child.pid)) for child in children)
            summaries = b"".join(child.communicate()[1] for child in children).decode()
        sent = sum(map(int, re.findall(r"(\d+) bytes sent", summaries)))
        return [name, processes, megabytes, sent / 1e6, run.first, run.median]

    header = "Dataset | Processes | Peak MB of each | MB exchanged | First ms | Median ms"
    table(header, (row(name, processes) for name in ("maze", "network") for processes in (1, 2, 4)))


def seconds_and_megabytes(command: Callable[[], Sequence[str]]) -> tuple[float, int]:
    """The median of some whole runs. The peak is sampled, as a child inherits ours from `getrusage`."""

    def once() -> tuple[float, int]:
        words, started, peak = command(), time.perf_counter(), 0
        with subprocess.Popen(words, stdout=subprocess.DEVNULL) as child:
            while child.poll() is None:
                peak = peak_megabytes(child.pid) or peak
                time.sleep(0.002)
        if child.returncode != 0:
            sys.exit(f"{words} failed")
        return time.perf_counter() - started, peak

    return sorted(once() for _ in range(ROUNDS))[ROUNDS // 2]


def state(binary: str) -> None:
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as folder:

        def stored(sync: str) -> Run:
            return engine(binary, "alarms", "--state", tempfile.mkdtemp(dir=folder), "--sync", sync)

        def fsync() -> Timing:
            timing = Timing([])
            with open(f"{folder}/probe", "wb", buffering=0) as probe:
                for _ in range(100):
                    started = time.perf_counter()
                    probe.write(bytes(4096))
                    os.fsync(probe.fileno())
                    timing.times.append(1e3 * (time.perf_counter() - started))
            return timing

        plain, lazy, eager, probe = quietest(
            partial(engine, binary, "alarms"), partial(stored, "1s"), partial(stored, "always"), fsync
        )
        runs = {"`--sync 1s`": lazy, "`--sync always`": eager}
        rows = [[name, run.median - plain.median, run.p99 - plain.p99] for name, run in runs.items()]
        table(
            "Added to a shot of alarms | Median ms | p99 ms",
            [*rows, ["A write and an `fsync` alone", probe.median, probe.p99]],
        )
        Path(folder, "rules.lp").write_text("low(X) :- edge(X,Y), Y < 3. #show low/1.")
        Path(folder, "facts").write_text(" ".join(f"edge({n},{n * 7919 % 1000003})." for n in range(10**6)))
        run = [binary, "run", f"{folder}/rules.lp"]
        first = seconds_and_megabytes(lambda: [*run, "--stream", f"{folder}/facts"])
        subprocess.run(
            [*run, "--stream", f"{folder}/facts", "--state", f"{folder}/large"], capture_output=True, check=True
        )
        again = seconds_and_megabytes(lambda: [*run, "--state", f"{folder}/large"])
        table("A million facts | Seconds | Peak MB", [["A first shot", *first], ["A restart and a shot", *again]])


def jobs(binary: str) -> None:
    jars = event_jobs.install_flink(ROOT / "target" / "flink")
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as folder:
        log = Path(folder, "log.csv")
        event_jobs.write_log(log, event_jobs.EVENTS)

        def row(name: str, job: event_jobs.Job) -> list[object]:
            run = partial(event_jobs.command, binary, job, log)
            seconds, megabytes = seconds_and_megabytes(run)
            stored, _ = seconds_and_megabytes(lambda: [*run(), "--state", tempfile.mkdtemp(dir=folder)])
            flink = event_jobs.flink_seconds(jars, job, log, ROUNDS)
            rate = int(round(event_jobs.EVENTS / seconds, -3))
            return [name, rate, megabytes, Ratio(seconds / stored), Ratio(flink / seconds)]

        header = "Job | Events a second | Peak MB | The rate with `--state` | Against Flink"
        table(header, (row(*job) for job in event_jobs.JOBS.items()))


def records(binary: str) -> None:
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as folder:
        Path(folder, "rules.lp").write_text("hot(S) :- temp(S,V), V > 995. #show hot/1.")
        run = [binary, "run", f"{folder}/rules.lp", "--format", "json"]
        header = "at,sensor,celsius\n"

        def row(time: int) -> str:
            return f"{time},s{time % 997},{time * 31 % 1000 / 10}\n"

        def source(name: str, times: range) -> list[str]:
            Path(folder, name).write_text(header + "".join(map(row, times)))
            return ["--records", f"{folder}/{name}", "--fact", "temp(sensor:symbol,celsius*10)", "--time", "at:ms"]

        def followed(name: str, *flags: str) -> list[object]:
            command = [*run, *source("log.csv", range(1)), "--follow", *flags]
            with subprocess.Popen(command, stdout=subprocess.PIPE) as child, open(f"{folder}/log.csv", "a") as log:
                assert child.stdout
                child.stdout.readline()
                timing = Timing([])
                for number in range(1, SHOTS):
                    time.sleep(0.01)
                    started = time.perf_counter()
                    print(row(number), end="", file=log, flush=True)
                    child.stdout.readline()
                    timing.times.append(1e3 * (time.perf_counter() - started))
                time.sleep(1)
                before = sum(thread_seconds(child.pid).values())
                time.sleep(IDLE_SECONDS)
                idle = (sum(thread_seconds(child.pid).values()) - before) / IDLE_SECONDS
                child.terminate()
            return [name, timing.median, timing.p99, 100 * idle]

        rows = [followed("No state"), followed("With a state", "--state", f"{folder}/kept")]
        table("A followed row | Median ms | p99 ms | Idle, % of a core", rows)


def served_shots(binary: str, rules: str) -> list[list[object]]:
    shots = [b'{"events": ["temp(%d,%d)"]}\n' % (number % 997, 990 + number % 10) for number in range(20_000)]
    command = [binary, "run", rules, "--stream", "-", "--format", "json"]

    def measure() -> list[float]:
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
            assert child.stdin and child.stdout
            piped = Timing([])
            for shot in shots:
                started = time.perf_counter()
                child.stdin.write(shot)
                child.stdin.flush()
                child.stdout.readline()
                piped.times.append(1e3 * (time.perf_counter() - started))
        with service_load.serving(binary, rules) as (address, process):
            alone = service_load.median_shot(address, shots)
            with service_load.watched(address, 101):
                watched = service_load.median_shot(address, shots)
            clients = service_load.stalled(address)
            stalled, before = service_load.median_shot(address, 3 * shots), peak_megabytes(process)
            service_load.median_shot(address, 3 * shots)
            clients.clear()
            return [alone - piped.median, watched / alone, stalled / alone, peak_megabytes(process) - before]

    added, watched, stalled, growth = map(statistics.median, zip(*(measure() for _ in range(ROUNDS)), strict=True))
    return [
        ["Milliseconds that `POST /shots` adds to a shot through a pipe", added],
        ["The time of that shot with 100 subscribers and a page", Ratio(watched)],
        ["The same with a subscriber that never reads, and a client that stalls", Ratio(stalled)],
        ["MB of growth beside those, in 60,000 further shots", int(growth)],
    ]


def served_records(binary: str, folder: Path) -> list[object]:
    job, log = next(iter(event_jobs.JOBS.values())), folder / "log.csv"
    event_jobs.write_log(log, event_jobs.EVENTS // 2)
    lines = log.read_bytes().splitlines(keepends=True)
    batches = [b"".join(lines[start : start + 1000]) for start in range(0, len(lines), 1000)]
    command = [*event_jobs.command(binary, job, log), "--lateness", "5s"]

    def ratio() -> float:
        started = time.perf_counter()
        subprocess.run([*command, "--state", tempfile.mkdtemp(dir=folder)], capture_output=True, check=True)
        from_file = time.perf_counter() - started
        flags = ["http:log" if word == str(log) else word for word in command[2:]]
        with service_load.serving(binary, *flags, "--state", tempfile.mkdtemp(dir=folder)) as (address, _):
            return from_file / service_load.produce(address, "log", batches, 4)

    name = "Four producers of 1,000 records a request with `--state`, over the rate from a file"
    return [name, Ratio(statistics.median(ratio() for _ in range(ROUNDS)))]


def served_reload(binary: str, folder: Path) -> list[object]:
    rules = folder / "edges.lp"
    arguments = [str(rules), "--state", f"{folder}/large"]

    def ratio(number: int) -> float:
        """Both are timed up to the reply to the next shot."""
        rules.write_text(f"low(X) :- edge(X,Y), Y < {2 * number}. #show low/1.")
        started = time.perf_counter()
        with service_load.serving(binary, *arguments) as (address, _):
            client = service_load.Client(address)
            client.call("POST /shots", b"{}" if number else b"edge(1..1000,1..1000).")
            restart = time.perf_counter() - started
            rules.write_text(f"low(X) :- edge(X,Y), Y < {2 * number + 1}. #show low/1.")
            started = time.perf_counter()
            client.call("POST /reload")
            client.call("POST /shots", b"{}")
            return (time.perf_counter() - started) / restart

    ratios = [ratio(number) for number in range(ROUNDS + 1)]
    return ["The time of a reload with a million facts, over that of a restart", Ratio(statistics.median(ratios[1:]))]


def service(binary: str) -> None:
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as name:
        folder = Path(name)
        (folder / "hot.lp").write_text("hot(S) :- temp(S,V), V > 995. #show hot/1.")
        shots = served_shots(binary, f"{folder}/hot.lp")
        table("The service | Median of three", [*shots, served_records(binary, folder), served_reload(binary, folder)])


def questions(binary: str) -> None:
    def send(child: subprocess.Popen[bytes], shot: dict[str, Any]) -> tuple[float, dict[str, Any]]:
        assert child.stdin and child.stdout
        line = json.dumps(shot).encode() + b"\n"
        started = time.perf_counter()
        child.stdin.write(line)
        child.stdin.flush()
        text = child.stdout.readline()
        return 1e3 * (time.perf_counter() - started), json.loads(text)

    def subject(name: str, number: int, atoms: list[str]) -> str | None:
        """An atom that is likely to hold."""
        if name == "network":
            return f"online({number * 97})"
        shown = [atom for atom in atoms if atom.startswith(("alarm(", "worst("))]
        return re.sub(r"worst\((\d+),.*", r"overload(\1)", shown[number % len(shown)]) if shown else None

    def row(name: str, scale: int) -> list[object]:
        shots = [json.loads(line) for line, _, _ in stream(name, True, WARM_SHOTS + 3 * ASKING_SHOTS + 7, scale=scale)]
        ordinary, with_try, reasons, entries = [], [], [], []
        with start(binary, name, []) as child:
            for number, shot in enumerate(shots[:-7]):
                kind = (number - WARM_SHOTS) // (ASKING_SHOTS // 4) % 3 if number >= WARM_SHOTS else None
                # The try is a later shot's change, at this shot's time.
                later = {**shots[number + 7], **{key: shot[key] for key in shot if key == "time"}, "try": True}
                tried = send(child, later)[0] if kind == 1 else 0
                same = {**shot, "try": True}
                if kind == 2 and (atom := subject(name, number, send(child, same)[1]["answers"][0]["atoms"])):
                    # The same try again changes no fact, and differs from one that asks only in the reason.
                    without, _ = send(child, same)
                    took, reply = send(child, {**same, "ask": [atom]})
                    if reply["reasons"][0]["holds"]:
                        reasons.append(took - without)
                        entries.append(json.dumps(reply["reasons"]).count('"holds"'))
                took = send(child, shot)[0]
                if kind == 0:
                    ordinary.append(took)
                elif kind == 1:
                    with_try.append(tried + took)
        shot_ms = statistics.median(ordinary)
        try_cost = Ratio(statistics.median(with_try) / shot_ms - 1)
        return [name, scale, statistics.median(reasons), reasons[0], int(statistics.median(entries)), try_cost]

    header = "Dataset | Scale | Median reason, ms | First reason, ms | Entries in a reason | A try, in ordinary shots"
    table(header, (row(name, scale) for name in ("alarms", "watch", "network") for scale in (1, 10)))

    def conflicts(jobs: int) -> list[object]:
        """Each shot bars another job, and so has no answer."""
        with tempfile.NamedTemporaryFile("w") as rules:
            rules.write("{ slot(J,1..3) } = 1 :- job(J). :- slot(J,_), barred(J). #show.")
            rules.flush()
            command = [binary, "run", rules.name, "--stream", "-", "--format", "json", "--why"]
            with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
                send(child, {"add": [f"job(1..{jobs})"]})
                times = [send(child, {"events": [f"barred({job})"]})[0] for job in range(1, ASKING_SHOTS)]
        return [jobs, times[0], statistics.median(times[1:])]

    table("Jobs | First conflict, ms | Median of the later ones, ms", map(conflicts, (500, 5_000, 50_000)))


def python(binary: str) -> None:
    """`examples/latency.rs` submits the same shots from Rust."""

    def timed(session: overground.Session, shots: Iterable[dict[str, Any]]) -> Timing:
        timing = Timing([])
        with session:
            for shot in shots:
                started = time.perf_counter()
                session.submit(**shot)
                timing.times.append(1e3 * (time.perf_counter() - started))
        return timing

    def from_python(count: int) -> Timing:
        shots = [{"events": [overground.Term("e", n, turn) for n in range(count)]} for turn in range(2)]
        return timed(overground.Session("p(X) :- e(X,X). #show p/1."), shots * SHOTS)

    def from_rust(count: int) -> Timing:
        output = subprocess.check_output([Path(binary).parent / "examples" / "latency", str(count), str(2 * SHOTS)])
        return Timing(list(map(float, output.split())))

    def row(count: int) -> list[object]:
        return [
            f"{count:,} terms",
            *(1e3 * run.median for run in quietest(partial(from_rust, count), partial(from_python, count))),
        ]

    shots = [json.loads(line) for line in record("network").lines]
    piped, called = quietest(
        partial(engine, binary, "network"), lambda: timed(overground.Session(files=program("network")), shots)
    )
    network = ["network", 1e3 * piped.median, 1e3 * called.median]
    table("A shot of | From Rust, µs | From Python, µs", [row(0), row(1000), network])


PARTS: dict[str, Callable[[str], None]] = {
    part.__name__: part
    for part in (peers, workers, retention, tailoring, cluster, state, jobs, records, service, questions, python)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    for part in arguments.parts or PARTS:
        print(f"## {part}\n")
        PARTS[part](arguments.binary)


if __name__ == "__main__":
    main()

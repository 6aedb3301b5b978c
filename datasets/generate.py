#!/usr/bin/env python3
"""Print a seeded stream of shots for a dataset.

`--size small` is what each `shots.txt` holds; `full` is what the benchmark runs.
"""

import argparse
import json
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count, islice
from random import Random

Cell = tuple[int, int]
WAYS = {"north": (0, -1), "south": (0, 1), "west": (-1, 0), "east": (1, 0)}


@dataclass
class Shot:
    """All facts that hold, and those that the stream states if a window lets the others expire."""

    facts: set[str]
    stated: set[str] | None = None
    time: int | None = None
    events: set[str] | None = None


def carve(rng: Random, side: int) -> set[Cell]:
    """A maze by depth-first search, with some walls knocked out so that it has loops."""
    floor, trail = {(1, 1)}, [(1, 1)]
    while trail:
        x, y = trail[-1]
        ways = [(dx, dy) for dx, dy in WAYS.values() if 0 < x + 2 * dx < side and 0 < y + 2 * dy < side]
        if unseen := [(dx, dy) for dx, dy in ways if (x + 2 * dx, y + 2 * dy) not in floor]:
            dx, dy = rng.choice(unseen)
            floor |= {(x + dx, y + dy), (x + 2 * dx, y + 2 * dy)}
            trail.append((x + 2 * dx, y + 2 * dy))
        else:
            trail.pop()
    inner = range(1, side - 1)
    return floor | {(x, y) for x in inner for y in inner if (x + y) % 2 and rng.random() < 0.3}


def maze(rng: Random, full: bool) -> Iterator[Shot]:
    floor = carve(rng, 23 if full else 7)
    cells = sorted(floor)
    fixed = {f"floor({x},{y})" for x, y in cells} | {f"sight({n})" for n in range(1, 25 if full else 9)}
    walkers, coins = rng.sample(cells, 4 if full else 2), rng.sample(cells, 3)

    def move(cell: Cell) -> tuple[str, Cell]:
        steps = [(way, (cell[0] + dx, cell[1] + dy)) for way, (dx, dy) in WAYS.items()]
        return rng.choice([step for step in steps if step[1] in floor])

    while True:
        ways, walkers = (list(column) for column in zip(*map(move, walkers), strict=True))
        coins = [rng.choice(cells) if coin == walkers[0] else coin for coin in coins]
        guards = {f"guard({n},{x},{y})" for n, (x, y) in enumerate(walkers[1:])}
        runner = {"runner({},{})".format(*walkers[0]), f"came({ways[0]})"}
        yield Shot(fixed | guards | runner | {f"coin({x},{y})" for x, y in coins})


def cache(rng: Random, full: bool) -> Iterator[Shot]:
    span = 1000 if full else 4
    window: deque[str] = deque(maxlen=span)
    ages, level = {f"age({age})" for age in range(span)}, 10
    for tick in count():
        if rng.random() < 0.6 / span:
            level = rng.choice([10, 50, 80])
        window.append(f"load({tick},{level + rng.randrange(15)})")
        yield Shot({*window, f"now({tick})"} | ages)


def alarms(rng: Random, full: bool, scale: int = 1) -> Iterator[Shot]:
    """A shot every 100 ms, or every second; readings last for 10 s."""
    sensors, zones, rate, period = (1000 * scale, 50 * scale, 100 * scale, 100) if full else (8, 2, 8, 1000)
    fixed = {f"sensor({s},{s % zones})" for s in range(sensors)} | {f"crew({c},{c * zones // 3})" for c in range(3)}
    held: deque[set[str]] = deque(maxlen=10_000 // period)
    ids = count(1)
    for tick in count():
        coolest = 0 if full else min(6 * tick, 70)
        held.append({f"reading({next(ids)},{rng.randrange(sensors)},{rng.randint(coolest, 100)})" for _ in range(rate)})
        yield Shot(fixed.union(*held), held[-1] | (set() if tick else fixed), 1_766_188_800_000 + tick * period)


def network(rng: Random, full: bool, scale: int = 1) -> Iterator[Shot]:
    hosts = 50_000 * scale if full else 12
    cables = sorted({(rng.randrange(hosts), rng.randrange(hosts)) for _ in range(3 * hosts)})
    facts = {f"cable({a},{b})" for a, b in cables} | {f"uplink({h})" for h in range(10 if full else 1)}
    facts |= {f"monitored({h})" for h in rng.sample(range(hosts), min(hosts, 500))}
    outages: deque[set[str]] = deque()
    while True:
        yield Shot(facts)
        outages.append({f"broken({a},{b})" for a, b in rng.sample(cables, 5)} - facts)
        facts |= outages[-1]
        if len(outages) > (50 if full else 3):
            facts -= outages.popleft()


def channels(rng: Random, full: bool) -> Iterator[Shot]:
    radios = 1000 if full else 6
    pairs = sorted({tuple(sorted(rng.sample(range(radios), 2))) for _ in range(3 * radios)})
    links = [f"interferes({a},{b})" for a, b in pairs]
    unsteady = rng.sample(links, len(links) // 10 + 3)
    facts = {f"radio({r})" for r in range(radios)} | set(links) - set(unsteady[::3])
    while True:
        yield Shot(facts)
        facts ^= set(rng.sample(unsteady, 6 if full else 2))


def queens(rng: Random, full: bool) -> Iterator[Shot]:
    """Some queens of a known placement: with a prime side, any fixed stride gives one."""
    side = 31 if full else 7
    while True:
        stride, rows = rng.randrange(2, side - 1), rng.sample(range(side), side)
        for placed in range(side // 3, side):
            known = {f"queen({row},{row * stride % side})" for row in rows[:placed]}
            yield Shot(known | {f"line({n})" for n in range(side)})


def drift(rng: Random, full: bool) -> Iterator[Shot]:
    boat = 0
    while True:
        boat += rng.randint(-37, 41)
        buoys = {f"buoy({b},{boat + rng.randint(-500, 500)},{rng.randint(-30, 30)})" for b in range(8 if full else 3)}
        yield Shot(buoys | {f"boat({boat})", f"stroke({rng.randint(60, 140)})"})


def weather(rng: Random, full: bool) -> Iterator[Shot]:
    masts, kinds = (300, 6) if full else (5, 3)
    reaches = [(w, m, p) for w in range(kinds) for p in range(masts) for m in rng.sample(range(masts), 3)]
    fixed = {f"mast({m})" for m in range(masts)} | {f"reaches({w},{m},{p})" for w, m, p in reaches}
    kind = 0
    while True:
        kind = (kind + rng.randrange(1, kinds)) % kinds
        yield Shot(fixed | {f"weather({kind})"})


def policy_program(topics: int) -> str:
    """Five rules for each topic. Every fourth topic builds on the one before."""
    lines = ["% A book of rules, as `generate.py policy --program` prints it. Input: applies_N(Case), waived_N(Case)."]
    for n in range(topics):
        lines += [
            f"open_{n}(C) :- applies_{n}(C), not waived_{n}(C).",
            f"serious_{n}(C) :- open_{n}(C), {f'open_{n - 1}(C)' if n % 4 else 'C > 20'}.",
            f"load_{n}(N) :- N = #count {{ C : serious_{n}(C) }}.",
            f"{{ review_{n}(C) : serious_{n}(C) }} = 1 :- load_{n}(N), N > 3.",
            f"reviewed({n}) :- review_{n}(_).",
        ]
    return "\n".join([*lines, "#show reviewed/1."])


def policy(rng: Random, full: bool) -> Iterator[Shot]:
    def fact() -> str:
        return f"{rng.choice(['applies', 'applies', 'waived'])}_{rng.randrange(topics)}({rng.randrange(30)})"

    topics = POLICY_TOPICS[full]
    facts = {fact() for _ in range(30 * topics)}
    while True:
        yield Shot(facts)
        facts ^= {fact() for _ in range(3)}


def access(rng: Random, full: bool) -> Iterator[Shot]:
    users, teams, folders = (1000, 100, 400) if full else (4, 2, 4)
    facts = {f"within({f},{(f - 1) // 4})" for f in range(1, folders)}
    facts |= {f"filed({d},{d % folders})" for d in range((15 if full else 2) * folders)}
    facts |= {f"grant({t},{rng.randrange(folders // 8, folders)})" for t in range(teams) for _ in range(6)}
    facts |= {f"member({u},{u % teams})" for u in range(users)}
    while True:
        yield Shot(facts)
        facts ^= {f"barred({rng.randrange(users // 2)})"}


def dispatch(rng: Random, full: bool) -> Iterator[Shot]:
    depots = 200 if full else 2
    vans = {f"van({d},{v},{rng.randrange(50)})" for d in range(depots) for v in range(3)}
    jobs = {(d, j): rng.randrange(50) for d in range(depots) for j in range(5)}
    while True:
        yield Shot(vans | {f"job({d},{j},{place})" for (d, j), place in jobs.items()})
        jobs[rng.randrange(depots), rng.randrange(5)] = rng.randrange(50)


def watch(rng: Random, full: bool, scale: int = 1) -> Iterator[Shot]:
    meters, rate = (1000 * scale, 200 * scale) if full else (5, 2)
    fixed = {f"meter({m},{m % (50 * scale)})" for m in range(meters)}
    while True:
        yield Shot(fixed, events={f"load({rng.randrange(meters)},{rng.randint(0, 100)})" for _ in range(rate)})


Generator = Callable[..., Iterator[Shot]]
ALL = (maze, cache, alarms, network, channels, queens, drift, weather, policy, access, dispatch, watch)
GENERATORS: dict[str, Generator] = {generator.__name__: generator for generator in ALL}
POLICY_TOPICS = {False: 4, True: 200}
RESTATED = {"maze", "cache", "queens"}
FLAGS = {"alarms": ["--window", "reading/3=10s"], "access": ["--changes"]}


def stream(name: str, full: bool, shots: int, seed: int = 1, scale: int = 1) -> Iterator[tuple[str, Shot, set[str]]]:
    """Each line with its shot, which is valid until the next, and the facts that arrived or left.

    Only `alarms`, `network` and `watch` take a `scale`, which multiplies their data.
    """
    scaled = {"scale": scale} if scale > 1 else {}
    before: set[str] = set()
    for shot in islice(GENERATORS[name](Random(seed), full, **scaled), shots):
        changed = shot.facts ^ before
        if name in RESTATED:
            line = " ".join(f"{fact}." for fact in sorted(shot.facts))
        elif shot.stated is not None:
            line = json.dumps({"time": shot.time, "add": sorted(shot.stated)})
        elif shot.events is not None:
            line = json.dumps({"add": sorted(changed), "events": sorted(shot.events)})
        else:
            line = json.dumps({"add": sorted(changed - before), "remove": sorted(changed & before)})
        yield line, shot, changed
        before ^= changed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", choices=GENERATORS)
    parser.add_argument("--size", choices=["small", "full"], default="full")
    parser.add_argument("--shots", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--program", action="store_true", help="print the program of `policy` in place of shots")
    arguments = parser.parse_args()
    if arguments.program:
        return print(policy_program(POLICY_TOPICS[arguments.size == "full"]))
    for line, _, _ in stream(arguments.dataset, arguments.size == "full", arguments.shots, arguments.seed):
        print(line)


if __name__ == "__main__":
    main()

"""The same stream of outages through clingo's multi-shot API and through Overground, both timed."""

import random
import time
from collections.abc import Callable

import clingo

from overground import Session, Term

PROGRAM = """
up(0).
up(B) :- up(A), cable(A,B), not broken(A,B).
down(H) :- monitored(H), not up(H).
#show down/1.
"""
RANDOM = random.Random(1)
CABLES = sorted({(RANDOM.randrange(20_000), RANDOM.randrange(20_000)) for _ in range(60_000)} | {(0, 1), (0, 2)})
FACTS = "monitored(1..100)." + "".join(f"cable({a},{b})." for a, b in CABLES)
Outage = Callable[[int, int], set[str]]


def with_clingo() -> Outage:
    control = clingo.Control()
    # Every fact that may ever change must be declared beforehand.
    control.add(PROGRAM + FACTS + "#external broken(A,B) : cable(A,B).")
    control.ground()

    def outage(a: int, b: int) -> set[str]:
        control.assign_external(clingo.Function("broken", [clingo.Number(a), clingo.Number(b)]), True)
        with control.solve(yield_=True) as models:
            return {str(atom) for atom in next(iter(models)).symbols(shown=True)}

    return outage


def with_overground() -> Outage:
    session = Session(PROGRAM)
    session.submit(facts=FACTS)

    def outage(a: int, b: int) -> set[str]:
        return {str(atom) for atom in session.submit(add=Term("broken", a, b)).answers[0].atoms}

    return outage


def main() -> None:
    outages = RANDOM.sample(CABLES, 200)
    results = []
    for start in (with_clingo, with_overground):
        started = time.perf_counter()
        outage = start()
        ready = time.perf_counter()
        results.append([outage(a, b) for a, b in outages])
        each = (time.perf_counter() - ready) / len(outages)
        print(f"{start.__name__}: {ready - started:.2f} s to start, {1e3 * each:.2f} ms a shot")
    assert results[0] == results[1]


if __name__ == "__main__":
    main()

"""Decides whether a session is worth it, and counts who has answered.

clingo runs any rules twice before a session does. The first run checks them, and the second tells what a solve costs.
"""

import functools
import threading
from collections import Counter
from collections.abc import Hashable
from time import perf_counter
from typing import TypedDict

from clingo import Symbol

from overground.clingo.replay import Message

# The seconds that the session of some rules may lose to clingo before it pauses. Its start takes about a third.
ALLOWANCE = 0.01
# It pauses for this many solves, and each further time for this many times as long.
PAUSE = 4
# A session loses nothing while it takes at most this many times as long as clingo.
TOLERANCE = 1.1
# No session starts while all together have lost more than these seconds, and this share of the time so far.
TOTAL_ALLOWANCE, TOTAL_SHARE = 0.05, 0.05
# A session is given this many times as long as clingo took, and at least these seconds. Then clingo takes over.
PATIENCE, LEAST_PATIENCE = 4, 0.1


class Report(TypedDict):
    # The solves that a session has answered, and how many sessions have been started.
    solves: int
    sessions: int
    # By its cause: how many controls have handed over to clingo.
    handed_over: dict[str, int]
    # The solves of other controls that clingo has answered, as their rules were new or a session would not have paid.
    left_to_clingo: int


class _Totals:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.counts: Counter[str] = Counter()
        self.causes: Counter[str] = Counter()
        self.started = perf_counter()
        self.gain = 0.0


_totals = _Totals()


def count(what: str) -> None:
    with _totals.lock:
        _totals.counts[what] += 1


def count_hand_over(cause: str) -> None:
    with _totals.lock:
        _totals.causes[cause] += 1


def report() -> Report:
    """What has been accelerated so far, and what has not."""
    with _totals.lock:
        counts, causes = _totals.counts, dict(_totals.causes)
        return Report(
            solves=counts["solves"], sessions=counts["sessions"], handed_over=causes, left_to_clingo=counts["left"]
        )


def may_start_session() -> bool:
    return -_totals.gain < TOTAL_ALLOWANCE + TOTAL_SHARE * (perf_counter() - _totals.started)


class Estimate:
    """What a solve has cost in clingo, with the calls since the solve before. It grows while its models are read."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds

    def patience(self) -> float:
        return max(LEAST_PATIENCE, PATIENCE * self.seconds)


class Experience:
    """What is known of the controls that have had the same options and rules, and have ground the same parts."""

    def __init__(self) -> None:
        # Whether clingo has taken the last of those calls without an error or a message.
        self.is_accepted = False
        # For a call of `ground`, by the kinds of the facts: the messages that a logger gets.
        self.messages: dict[Hashable, list[Message]] = {}
        self.constants: dict[str, Symbol | None] = {}
        self.trials = 0
        self.estimates: dict[Hashable, Estimate] = {}


@functools.lru_cache(maxsize=4096)
def experience(before: Experience | None, call: Hashable) -> Experience:
    """The same object for the same calls."""
    return Experience()


class Account:
    """What the session of some rules has gained over clingo."""

    def __init__(self) -> None:
        # Why no session may answer for these rules, if none may.
        self.obstacle: str | None = None
        # Whether clingo's messages depend on more than the kinds of the facts.
        self.has_own_messages = False
        self._balance = ALLOWANCE
        self._pause, self._next_pause = 0, PAUSE

    def takes_turn(self) -> bool:
        """Whether a session may answer the next solve."""
        if self._balance < 0:
            self._balance, self._pause, self._next_pause = 0.0, self._next_pause, PAUSE * self._next_pause
        self._pause -= 1
        return self._pause < 0

    def spend(self, seconds: float) -> None:
        self._balance -= seconds
        _totals.gain -= seconds

    def earn(self, estimate: Estimate) -> None:
        """Old gains count only for a while, so that a change in the facts is noticed."""
        self.spend(-TOLERANCE * estimate.seconds)
        self._balance = min(self._balance, estimate.patience())


@functools.lru_cache(maxsize=1024)
def account(rules: Experience) -> Account:
    return Account()

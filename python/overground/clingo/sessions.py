"""The sessions that controls share. A control uses one only while it answers a solve."""

import operator
import os
import re
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from itertools import takewhile
from typing import Any, NamedTuple

from clingo import Symbol

from overground._native import Reply
from overground.clingo import ledger
from overground.clingo.options import Goal
from overground.clingo.outline import Outline, Part
from overground.clingo.source import Piece
from overground.errors import listener
from overground.session import Session

# The most sessions that are idle, and the most atoms and ground rules in them beside the last that was used.
MOST_IDLE, MOST_HELD = 16, 2_000_000
# A text with this many facts is sent only when it changes.
MANY_FACTS = 200
# No rule can derive this atom, so a shot that assumes it needs no search.
NEVER = "_overground_never"
CONSTANT = re.compile(r"#const\s+([\w']+)")

Results = dict[tuple[str, tuple[Symbol, ...]], list[Symbol]]


class Recording:
    """A context that notes what the application's own gives."""

    def __init__(self, context: object, results: Results, on_conflict: Callable[[], None]) -> None:
        self.__recorded = (context, results, on_conflict)

    def __getattr__(self, name: str) -> Callable[..., list[Symbol]]:
        context, results, on_conflict = self.__recorded
        function = getattr(context, name)

        def call(*arguments: Symbol) -> list[Symbol]:
            given = function(*arguments)
            values = list(given) if isinstance(given, Iterable) else [given]
            if results.setdefault((name, arguments), values) != values:
                on_conflict()
            return values

        return call


class Playback:
    """A context that gives what has been recorded. Any other call fails, and with it the shot."""

    def __init__(self, results: Results, names: set[str]) -> None:
        """`names` gets those that are asked for."""
        self.__results, self.__names = results, names

    def __getattr__(self, name: str) -> Callable[..., list[Symbol]]:
        self.__names.add(name)
        return lambda *arguments: self.__results[name, arguments]


class Query(NamedTuple):
    """All that one solve depends on, beside its rules."""

    pieces: tuple[Piece, ...]
    generations: tuple[tuple[Part, ...], ...]
    externals: dict[Symbol, bool | None]
    results: Results
    assumptions: list[str]
    goal: Goal


class Shared:
    """A session, and what its shots have left in it."""

    def __init__(
        self, rules: str, outline: Outline, constants: dict[str, str], query: Query, workers: int | None
    ) -> None:
        self.outline = outline
        self.shows_terms = "#show ((" in rules
        self.projects = "#project" in rules
        self.constants = frozenset([*constants, *CONSTANT.findall(rules)])
        self.functions: set[str] = set()
        self.size = 0
        self.has_undefined = False
        self._standing: list[list[str]] = []
        self._generations: list[tuple[Part, ...]] = []
        self._externals: dict[Symbol, bool | None] = {}
        self._results = dict(query.results)
        project: Any = query.goal.project
        with self._listening():
            self.session = Session(
                rules,
                constants=constants,
                parts="ordered",
                context=Playback(self._results, self.functions),
                project=project,
                workers=workers,
            )
        ledger.count("sessions")

    @contextmanager
    def _listening(self) -> Iterator[None]:
        """The application gets clingo's messages, and none of ours."""

        def note(warning: str) -> None:
            self.has_undefined |= "is undefined" in warning

        token = listener.set(note)
        try:
            yield
        finally:
            listener.reset(token)

    def suits(self, query: Query) -> bool:
        """No shot takes back what a function has given, or gives an external its default again."""
        if self.outline.has_defaults and not self._externals.keys() <= query.externals.keys():
            return False
        return all(self._results.get(call, values) == values for call, values in query.results.items())

    def _parts(self, generations: Iterable[tuple[Part, ...]]) -> list[Part]:
        parts = (part for generation in generations for part in generation if part != ("base", ()))
        return [(name, values) for name, values in parts if (name, len(values)) in self.outline.parts]

    def _ground(self, generations: tuple[tuple[Part, ...], ...]) -> None:
        """Each generation takes a shot of its own."""
        shared = sum(1 for _ in takewhile(bool, map(operator.eq, self._generations, generations)))
        if stale := self._parts(self._generations[shared:]):
            self.session.submit(unground=stale, assume=NEVER)
        del self._generations[shared:]
        for generation in generations[shared:]:
            if (parts := self._parts([generation])) or len(self.outline.parts) > 1:
                self.session.submit(ground=parts, assume=NEVER)
            self._generations.append(generation)

    def answer(self, query: Query, models: int, deadline: float) -> Reply:
        """After an exception, the session is of no further use."""
        self._results.update(query.results)
        standing = [piece.facts for piece in query.pieces if len(piece.facts) >= MANY_FACTS]
        events = [fact for piece in query.pieces if len(piece.facts) < MANY_FACTS for fact in piece.facts]
        facts = None if standing == self._standing else ".".join(fact for facts in standing for fact in facts)
        wanted = dict.fromkeys(self._externals, False) | query.externals
        changed = {atom: truth for atom, truth in wanted.items() if self._externals.get(atom, ...) != truth}
        self._standing, self._externals = standing, wanted
        with self._listening():
            self._ground(query.generations)
            reply = self.session.submit(
                facts and facts + ".",
                events=events,
                externals={atom: truth for atom, truth in changed.items() if self.outline.may_be_external(atom)},
                assume=query.assumptions or None,
                models=models,
                enum_mode=query.goal.enum_mode,
                opt_mode=query.goal.opt_mode,
                deadline=deadline,
                hidden=True,
            )
        self.size = max(self.size, reply._size)
        return reply


_lock = threading.Lock()
# The one that was used last comes last.
_idle: OrderedDict[Hashable, Shared] = OrderedDict()


def take(key: Hashable) -> Shared | None:
    with _lock:
        return _idle.pop(key, None)


def put_back(key: Hashable, shared: Shared) -> None:
    with _lock:
        dropped = [_idle.pop(key, None)]
        while len(_idle) >= MOST_IDLE or sum(other.size for other in _idle.values()) > MOST_HELD:
            dropped.append(_idle.popitem(last=False)[1])
        _idle[key] = shared
    for other in filter(None, dropped):
        other.session.close()


def _forget_after_fork() -> None:
    global _lock
    _lock = threading.Lock()
    _idle.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_after_fork)

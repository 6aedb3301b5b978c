"""clingo's own control, which is made, and given the calls so far, only when it is needed."""

from collections.abc import Callable, Hashable
from time import perf_counter
from typing import TypeVar

from clingo import Control, MessageCode

T = TypeVar("T")
Call = Callable[[Control], object]
Logger = Callable[[MessageCode, str], None]
Message = tuple[MessageCode, str]


class Log:
    """Passes clingo's messages on to the application's logger, and notes them."""

    def __init__(self, logger: Logger) -> None:
        self._logger = logger
        self.heard: list[Message] = []
        # The messages that the logger has had before clingo gives them.
        self._foretold: set[Message] = set()

    def __call__(self, code: MessageCode, text: str) -> None:
        self.heard.append((code, text))
        if (code, text) not in self._foretold:
            self._logger(code, text)

    def foretell(self, messages: list[Message]) -> None:
        self._foretold.update(messages)
        for message in messages:
            self._logger(*message)


class Replay:
    def __init__(self, make: Callable[[], Control]) -> None:
        self._make = make
        self.control: Control | None = None
        # The calls that wait, in order. One replaces an earlier one with its key, so that a long run leaves few.
        self._waiting: dict[Hashable, Call] = {}
        self._step = 0
        # The last solve, if a session has answered it and nothing has changed since.
        self.last_solve: Call | None = None
        # The time that clingo has taken since this was last reset.
        self.seconds = 0.0

    def defer(self, call: Call, key: Hashable = None) -> None:
        key = object() if key is None else (self._step, key)
        self._waiting.pop(key, None)
        self._waiting[key] = call

    def keep_solve(self) -> None:
        """Must come before any change, at which clingo simplifies the program by the last solve."""
        if self.last_solve:
            self.defer(self.last_solve, "solve")
            self.last_solve = None

    def end_step(self) -> None:
        """No later call replaces one of those so far."""
        self.keep_solve()
        self._step += 1

    def run(self, call: Callable[[Control], T]) -> T:
        """Makes a call now, after those that wait."""
        started = perf_counter()
        try:
            if self.control is None:
                self.control = self._make()
            if waiting := self._waiting:
                self._waiting = {}
                for earlier in waiting.values():
                    earlier(self.control)
            return call(self.control)
        finally:
            self.seconds += perf_counter() - started

    def catch_up(self) -> Control:
        return self.run(lambda control: control) if self._waiting or not self.control else self.control

    def take_seconds(self) -> float:
        seconds, self.seconds = self.seconds, 0.0
        return seconds

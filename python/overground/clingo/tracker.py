"""Follows the calls of one control, until it hands over.

A call that clingo has accepted after the same earlier calls is only noted. Any other is made at once, so that its
errors and messages come when they would.
"""

import re
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import clingo
from clingo import MessageCode, Symbol, SymbolicAtoms

from overground.clingo import ledger
from overground.clingo.options import Settings, constants_of
from overground.clingo.outline import Outline, Part
from overground.clingo.replay import Call, Log, Logger, Replay
from overground.clingo.sessions import Recording, Results
from overground.clingo.source import Addition, OnlyClingoError, Source

T = TypeVar("T")
# `install` replaces that name.
ClingosControl = clingo.Control
BASE: Part = ("base", ())
CALL = re.compile(r"@\s*[_']*[a-z]")


class _SymbolicAtoms(SymbolicAtoms):
    """Those of clingo's control, which catches up whenever they are read."""

    def __init__(self, replay: Replay) -> None:
        self._replay, self._atoms = replay, replay.catch_up().symbolic_atoms

    def __getattr__(self, name: str) -> object:
        self._replay.catch_up()
        return getattr(self._atoms, name)


class Tracker:
    def __init__(self, arguments: tuple[str, ...], logger: Logger | None, message_limit: int) -> None:
        self.arguments = arguments
        self.log = log = Log(logger) if logger else None
        self.replay = Replay(lambda: ClingosControl(arguments, log, message_limit))
        self.has_handed_over = False
        self.source = Source()
        self.settings: dict[str, str] = {}
        # Of all calls so far, and of those up to the first `ground`, by which controls share a session.
        self.experience = self.rules = ledger.experience(None, (arguments, message_limit))
        self.generations: list[tuple[Part, ...]] = []
        # By external: its value, how many generations there were when it got that, and whether it is released.
        self.externals: dict[Symbol, tuple[bool | None, int, bool]] = {}
        # What the contexts have given, and whether each `ground` has had one.
        self.results: Results = {}
        self.has_contexts = True
        # Whether there has been a solve since the last `ground`, and whether a session has answered the last.
        self.has_solved = self.was_answered = False
        # Ends the solve that a session is answering, and returns whether that was under way.
        self.cancel: Callable[[], bool] | None = None
        self.is_interrupted = False
        # Those that a `ProgramBuilder` has added.
        self.statements: list[clingo.ast.AST] = []
        self._atoms_by_literal: dict[int, Symbol] = {}
        if not self.experience.is_accepted:
            self._note(lambda _: None, self.experience)
        if constants_of(arguments) is None:
            self.hand_over("option")

    @property
    def account(self) -> ledger.Account:
        return ledger.account(self.rules)

    def given_settings(self) -> Settings:
        return tuple(self.settings.items())

    def hand_over(self, cause: str) -> clingo.Control:
        """From now on, clingo gets every call."""
        if not self.has_handed_over:
            self.has_handed_over = True
            ledger.count_hand_over(cause)
            self.replay.end_step()
        control = self.replay.catch_up()
        if self.was_answered:
            self.account.spend(self.replay.take_seconds())
        return control

    def _run(self, call: Callable[[clingo.Control], T]) -> T:
        try:
            return self.replay.run(call)
        except BaseException:
            if not self.has_handed_over:
                self.has_handed_over = True
                ledger.count_hand_over("error")
            raise

    def _note(self, call: Call, experience: ledger.Experience, key: Hashable = None) -> None:
        if experience.is_accepted and not self.has_handed_over:
            self.replay.defer(call, key)
            return
        heard = len(self.log.heard) if self.log else 0
        self._run(call)
        experience.is_accepted = not self.has_handed_over and not (self.log and self.log.heard[heard:])

    def add(self, read: Callable[[Addition], None], call: Call) -> None:
        """`read` gets the texts that `call` gives to clingo."""
        addition = Addition()
        try:
            if self.generations or self.has_solved:
                self.hand_over("add after ground")
            elif not self.has_handed_over:
                read(addition)
        except (OnlyClingoError, UnicodeError):
            self.hand_over("text")
        if self.has_handed_over:
            call(self.replay.catch_up())
            return
        self.source.pieces += addition.pieces
        for piece in addition.pieces:
            if piece.rules:
                self.experience = ledger.experience(self.experience, piece.digest)
        self._note(addition.for_later(call) if self.experience.is_accepted else call, self.experience)

    def _obstacle_to(self, parts: tuple[Part, ...]) -> str | None:
        """A session has `base` and the facts in its first generation, and holds an assumption against all of them."""
        if self.source.assumptions() if self.generations else BASE not in parts or self.has_solved:
            return "order of parts"
        if len(set(parts)) < len(parts) or any(part in earlier for earlier in self.generations for part in parts):
            return "part ground again"
        return "option" if self.generations and "--single-shot" in self.arguments else None

    def ground(self, parts: tuple[Part, ...], context: object) -> None:
        if (self.generations or self.has_solved or parts != (BASE,)) and (obstacle := self._obstacle_to(parts)):
            self.hand_over(obstacle)
        if self.has_handed_over:
            self.replay.catch_up().ground(parts, context)
            return
        self.replay.end_step()
        self.experience = ledger.experience(self.experience, parts)
        if not self.generations:
            self.rules = self.experience
        self.generations.append(parts)
        self.has_solved = False
        self.has_contexts &= bool(context)
        self._atoms_by_literal = {}
        if context and self._has_calls():
            # A function may have effects, so it is called just as clingo calls it.
            recording = Recording(context, self.results, lambda: setattr(self.account, "obstacle", "impure function"))
            self._run(lambda control: control.ground(parts, recording))
        elif self.log:
            self._ground_with_messages(lambda control: control.ground(parts), self.log)
        else:
            self._note(lambda control: control.ground(parts), self.experience)

    def _has_calls(self) -> bool:
        texts = (*self.arguments, *(piece.rules for piece in self.source.pieces))
        return any(CALL.search(text) for text in texts if "@" in text)

    def _ground_with_messages(self, call: Call, log: Log) -> None:
        known, kinds = self.experience.messages, self.source.kinds_of_atoms()
        if kinds in known and not self.account.has_own_messages:
            log.foretell(known[kinds])
            self.replay.defer(call)
            return
        self.replay.catch_up()
        heard = len(log.heard)
        self._run(call)
        if any(code != MessageCode.AtomUndefined for code, _ in log.heard[heard:]):
            self.account.has_own_messages = True
        elif len(known) < 256:
            known[kinds] = log.heard[heard:]

    def assign(self, atom: Symbol | int, truth: bool | None, is_release: bool, call: Call) -> None:
        if self.has_handed_over or not isinstance(atom, Symbol):
            call(self.hand_over("literal"))
            return
        self.replay.keep_solve()
        self.replay.defer(call, (atom, is_release))
        # clingo skips an atom that it does not know yet, and one that is released.
        if self.generations and not self.externals.get(atom, (None, 0, False))[2]:
            self.externals[atom] = (truth, len(self.generations), is_release)

    def has_odd_externals(self, outline: Outline) -> bool:
        """Whether an atom that has been assigned is no external, or a later part may declare it and so reset it."""
        if not all(map(outline.may_be_external, self.externals)):
            return True
        later = (
            (atom, part)
            for atom, (_, since, _) in self.externals.items()
            for parts in self.generations[since:]
            for part in parts
        )
        return any(external.may_declare(atom, part) for atom, part in later for external in outline.externals)

    def set(self, name: str, value: str) -> None:
        def call(control: Any) -> None:  # noqa: ANN401 (its configuration has any attribute)
            setattr(control.configuration.solve, name, value)

        self._note(call, ledger.experience(None, (name, value)), key=name)
        self.settings[name] = value

    def cleanup(self) -> None:
        self.replay.end_step()
        self.replay.defer(ClingosControl.cleanup)
        if self.has_handed_over:
            self.replay.catch_up()

    def get_const(self, name: str) -> Symbol | None:
        known = {} if self.has_handed_over else self.experience.constants
        if name not in known:
            known[name] = self.replay.run(lambda control: control.get_const(name))
        return known[name]

    def symbolic_atoms(self) -> SymbolicAtoms:
        return _SymbolicAtoms(self.replay)

    def pair_of(self, literal: Sequence[Any] | int) -> tuple[Symbol, bool]:
        """Raises KeyError for a number that is no atom's."""
        if not isinstance(literal, int):
            return literal[0], bool(literal[1])
        if not self._atoms_by_literal:
            self._atoms_by_literal = {atom.literal: atom.symbol for atom in self.symbolic_atoms()}
        return self._atoms_by_literal[abs(literal)], literal > 0

    def interrupt(self) -> None:
        # The time of a search that is cut short says nothing, and only clingo gives each better model as it is found.
        self.account.obstacle = self.account.obstacle or "interrupt"
        self.is_interrupted = True
        if (cancel := self.cancel) and cancel():
            return
        if self.replay.control:
            self.replay.control.interrupt()
        else:
            self.replay.defer(ClingosControl.interrupt, "interrupt")

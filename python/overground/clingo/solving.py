"""Passes the answers of a session on as clingo passes on its models. All have been found before the first is given."""

import functools
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from time import perf_counter
from typing import Any, NamedTuple, Protocol, TypeVar

import clingo
from clingo import ModelType, SolveResult, Symbol, SymbolicAtoms

from overground._native import Answer
from overground.clingo.ledger import Estimate

T = TypeVar("T")
Literal = tuple[Symbol, bool] | int

# The bits of a `SolveResult`, as `clingo.h` has them.
SATISFIABLE, UNSATISFIABLE, EXHAUSTED, INTERRUPTED = 1, 2, 4, 8


class Origin(Protocol):
    """The solve that some answers are of."""

    shows_terms: bool
    is_optimum: bool

    def spend(self, seconds: float) -> None: ...
    def symbolic_atoms(self) -> SymbolicAtoms: ...
    def pair_of(self, literal: Literal) -> tuple[Symbol, bool]: ...
    def ask_clingo(self, model: "Model", question: Callable[[clingo.Model], T]) -> T: ...
    def core(self) -> list[int]: ...
    def go_on(self, given: list["Model"], clauses: list[list[tuple[Symbol, bool]]]) -> Iterator[clingo.Model]: ...


class Symbols(list[Symbol]):
    def __str__(self) -> str:
        return f"[{', '.join(map(str, self))}]"


class Found(NamedTuple):
    answer: Answer
    number: int
    is_proven: bool
    type: ModelType


class Model(clingo.Model):
    def __init__(self, found: Found, context: "SolveControl") -> None:
        self._found, self._context = found, context
        self._extension: list[Symbol] = []

    def symbols(
        self,
        atoms: bool = False,
        terms: bool = False,
        shown: bool = False,
        theory: bool = False,
        complement: bool = False,
    ) -> Sequence[Symbol]:
        origin, answer, started = self._context.origin, self._found.answer, perf_counter()
        if complement or (atoms and self._hides_consequences()):
            kinds = (atoms, terms, shown, theory, complement)
            return origin.ask_clingo(self, lambda model: Symbols(model.symbols(*kinds)))
        symbols = Symbols(answer.symbols() if atoms or terms or shown else ())
        # The rules put each shown term into a tuple.
        tuples = [symbol for symbol in symbols if not symbol.name] if origin.shows_terms else []
        if tuples or not (atoms or shown):
            symbols = Symbols(symbol for symbol in symbols if (atoms or shown) and symbol.name)
        symbols += answer.symbols(hidden=True) if atoms else ()
        symbols += (each.arguments[0] for each in tuples if terms or shown)
        symbols += self._extension if theory else ()
        origin.spend(perf_counter() - started)
        return symbols

    def _hides_consequences(self) -> bool:
        """clingo finds the consequences only among shown atoms, and the others are as its search has left them."""
        return self.type != ModelType.StableModel and bool(self._found.answer.symbols(hidden=True))

    @functools.cached_property
    def _clingos_atoms(self) -> frozenset[Symbol]:
        return frozenset(self.symbols(atoms=True))

    @functools.cached_property
    def _clingos_consequences(self) -> dict[int, bool | None]:
        def judge(model: clingo.Model) -> dict[int, bool | None]:
            literals = [sign * atom.literal for atom in model.context.symbolic_atoms for sign in (1, -1)]
            return {literal: model.is_consequence(literal) for literal in literals}

        return self._context.origin.ask_clingo(self, judge)

    def contains(self, atom: Symbol) -> bool:
        if self.type != ModelType.StableModel:
            return atom in self._clingos_atoms
        return atom in self._found.answer or self._found.answer.hides(atom)

    def extend(self, symbols: Sequence[Symbol]) -> None:
        self._extension += symbols

    def is_true(self, literal: int) -> bool:
        try:
            atom, truth = self._context.origin.pair_of(literal)
        except KeyError:
            return literal < 0
        return self.contains(atom) == truth

    def is_consequence(self, literal: int) -> bool | None:
        is_set = self.type == ModelType.StableModel
        return self.is_true(literal) if is_set else self._clingos_consequences.get(literal, False)

    def __repr__(self) -> str:
        return f"Model({self._found.answer!r})"

    @property
    def context(self) -> "SolveControl":
        return self._context

    @property
    def cost(self) -> list[int]:
        return list(self._found.answer.cost.values())

    @property
    def priority(self) -> list[int]:
        return list(self._found.answer.cost)

    @property
    def number(self) -> int:
        return self._found.number

    @property
    def optimality_proven(self) -> bool:
        return self._found.is_proven

    @property
    def thread_id(self) -> int:
        return 0

    @property
    def type(self) -> ModelType:
        return self._found.type


class SolveControl(clingo.SolveControl):
    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        self.clauses: list[list[tuple[Symbol, bool]]] = []

    def add_clause(self, literals: Sequence[Literal]) -> None:
        self.clauses.append([self.origin.pair_of(literal) for literal in literals])

    @property
    def symbolic_atoms(self) -> SymbolicAtoms:
        return self.origin.symbolic_atoms()


class Callbacks(NamedTuple):
    on_model: Callable[[clingo.Model], bool | None] | None
    on_finish: Callable[[SolveResult], None] | None


class Handle(clingo.SolveHandle):
    """It stands at a model from when that is asked for until it is resumed."""

    def __init__(self, found: list[Found], result: SolveResult, origin: Origin, callbacks: Callbacks) -> None:
        self._left, self._planned_result, self._callbacks = deque(found), result, callbacks
        self._context = SolveControl(origin)
        self.given: list[Model] = []
        # The models that clingo finds, once a clause has been added.
        self._rest: Iterator[clingo.Model] | None = None
        self._current: clingo.Model | None = None
        self._last: clingo.Model | None = None
        self._result: SolveResult | None = None
        # The bits of the result, once the solve is to end early.
        self._stop: int | None = None
        self._thread: threading.Thread | None = None
        self._failure: BaseException | None = None

    def _next(self) -> clingo.Model | None:
        if self._context.clauses and self._rest is None:
            self._rest = self._context.origin.go_on(self.given, self._context.clauses)
        if self._rest is not None:
            return next(self._rest, None)
        if not self._left:
            return None
        self.given.append(Model(self._left.popleft(), self._context))
        return self.given[-1]

    def _advance(self) -> None:
        if self._current or self._result:
            return
        self._current = self._next() if self._stop is None else None
        if self._current:
            self._last = self._current
            goes_on = self._callbacks.on_model(self._current) if self._callbacks.on_model else None
            if not (goes_on or goes_on is None):
                self._stop = self._stop or 0
            return
        self._rest = None
        self._result = self._planned_result
        if self._stop is not None:
            self._result = SolveResult(self._stop | (SATISFIABLE if self._last else 0))
        if self._callbacks.on_finish:
            self._callbacks.on_finish(self._result)

    def finish(self) -> SolveResult:
        while self._result is None:
            self.resume()
            self._advance()
        return self._result

    def finish_in_background(self) -> None:
        def finish() -> None:
            try:
                self.finish()
            except BaseException as failure:
                self._failure = failure

        self._thread = threading.Thread(target=finish, daemon=True)
        self._thread.start()

    def interrupt(self) -> bool:
        """Returns whether there was anything left to interrupt."""
        self._stop = INTERRUPTED
        return self._result is None

    def is_exhausted(self) -> bool:
        return self._result is not None and self._result._rep & EXHAUSTED != 0

    def wait(self, timeout: float | None = None) -> bool:
        if self._thread:
            self._thread.join(None if timeout is None or timeout < 0 else timeout)
            return not self._thread.is_alive()
        self._advance()
        return True

    def get(self) -> SolveResult:
        self.wait()
        if self._failure:
            # clingo passes no other exception from one thread to another.
            raise RuntimeError(str(self._failure)) from self._failure
        return self._result or SolveResult(SATISFIABLE)

    def model(self) -> clingo.Model | None:
        self.wait()
        return self._current

    def resume(self) -> None:
        if self._thread in (None, threading.current_thread()):
            self._current = None

    def cancel(self) -> None:
        if self._result is None:
            self.interrupt()
            self.resume()
            self.wait()

    def core(self) -> list[int]:
        return self._context.origin.core() if self.get().unsatisfiable else []

    def last(self) -> clingo.Model | None:
        if self._result is None or not isinstance(self._last, Model):
            return None
        if self._context.origin.is_optimum and self.is_exhausted():
            self._last._found = self._last._found._replace(is_proven=True)
        return self._last

    def __exit__(self, *_: object) -> Any:  # noqa: ANN401 (it is what clingo's gives)
        self.cancel()
        return False


class TimedHandle(clingo.SolveHandle):
    """One of clingo's, which adds the time of its search to an estimate."""

    def __init__(self, handle: clingo.SolveHandle, estimate: Estimate, control: clingo.Control) -> None:
        vars(self).update(vars(handle))
        self._estimate, self._control = estimate, control

    def _timed(self, call: Callable[[], T]) -> T:
        started = perf_counter()
        try:
            return call()
        finally:
            self._estimate.seconds += perf_counter() - started

    def get(self) -> SolveResult:
        return self._timed(super().get)

    def model(self) -> clingo.Model | None:
        return self._timed(super().model)

    def resume(self) -> None:
        self._timed(super().resume)

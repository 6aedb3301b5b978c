"""One call of `solve`, which a session answers if it can and that pays, and otherwise clingo."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter
from typing import Any, TypeVar

import clingo
from clingo import ModelType, SolveHandle, SolveResult, Symbol, SymbolicAtoms

from overground._native import Reply
from overground.clingo import ledger, sessions
from overground.clingo.ledger import Estimate
from overground.clingo.options import Goal, constants_of, goal_of, settings_of
from overground.clingo.outline import Outline
from overground.clingo.sessions import Query, Shared
from overground.clingo.solving import (
    EXHAUSTED,
    INTERRUPTED,
    SATISFIABLE,
    UNSATISFIABLE,
    Callbacks,
    Found,
    Handle,
    Literal,
    Model,
    TimedHandle,
)
from overground.clingo.spelling import has_faithful_text, is_faithful
from overground.clingo.tracker import Tracker
from overground.errors import Error

T = TypeVar("T")

# clingo lists more models than this, as the application may not read them all.
MOST_MODELS = 10_000
# Below these seconds in clingo, a session grounds on one worker.
SMALL = 0.05
TYPES = {
    "answers": ModelType.StableModel,
    "brave": ModelType.BraveConsequences,
    "cautious": ModelType.CautiousConsequences,
}
# `@now` is no call to us, and clasp projects on no atom that starts with `_`.
NOW, UNDERSCORE = re.compile(r"@\s*now\b"), re.compile(r"(?<![\w'])_+[a-z]")


@contextmanager
def _configured(control: Any, settings: dict[str, str]) -> Iterator[None]:  # noqa: ANN401 (it has any attribute)
    solve = control.configuration.solve
    earlier = {name: getattr(solve, name) for name in settings}
    try:
        for name, value in settings.items():
            setattr(solve, name, value)
        yield
    finally:
        for name, value in earlier.items():
            setattr(solve, name, value)


class Solve:
    def __init__(self, tracker: Tracker, assumptions: Sequence[Literal], keywords: dict[str, Any]) -> None:
        """`keywords` are those of clingo's `solve`, without the rare callbacks that are None."""
        self._tracker, self._assumptions, self._keywords = tracker, list(assumptions or ()), keywords
        self._kind = (tracker.has_solved, tracker.given_settings())
        self._is_cancelled = False
        self.shows_terms = self.is_optimum = False

    def run(self) -> Any:  # noqa: ANN401 (it depends on the keywords)
        tracker = self._tracker
        if "on_statistics" in self._keywords:
            tracker.hand_over("statistics")
        elif tracker.has_solved and "--single-shot" in tracker.arguments:
            tracker.hand_over("option")
        tracker.has_solved, tracker.cancel = True, None
        handle = None if tracker.has_handed_over or tracker.is_interrupted else self._try_session()
        if tracker.has_handed_over:
            return self._solve(tracker.replay.catch_up(), **self._keywords)
        return self._deliver(handle) if handle else self._leave_to_clingo()

    def _solve(self, control: clingo.Control, **keywords: Any) -> Any:  # noqa: ANN401 (it depends on the keywords)
        if self._is_cancelled:
            control.interrupt()
        return control.solve(self._assumptions, **keywords)

    def _leave_to_clingo(self) -> Any:  # noqa: ANN401 (it depends on the keywords)
        tracker, keywords = self._tracker, self._keywords
        ledger.count("left")
        tracker.replay.last_solve = None
        control, estimate = tracker.replay.catch_up(), Estimate(tracker.replay.take_seconds())
        tracker.experience.trials += 1
        # Most rules are seen only once, and the first time is slow.
        if tracker.experience.trials == 1 and not tracker.was_answered:
            return self._solve(control, **keywords)
        if tracker.was_answered:
            # clingo has caught up with more than this solve.
            tracker.account.spend(estimate.seconds)
        elif len(tracker.experience.estimates) < 64 or self._kind in tracker.experience.estimates:
            tracker.experience.estimates[self._kind] = estimate
        tracker.was_answered = False
        started, account = perf_counter(), tracker.account
        on_model, on_finish = keywords.get("on_model"), keywords.get("on_finish")

        def untimed(model: clingo.Model) -> object:
            called = perf_counter()
            try:
                return on_model and on_model(model)
            finally:
                estimate.seconds -= perf_counter() - called

        def note_end(result: SolveResult) -> None:
            estimate.seconds += perf_counter() - started
            if result.interrupted:
                account.obstacle = account.obstacle or "interrupt"
            if on_finish:
                on_finish(result)

        timed = keywords | ({"on_model": untimed} if on_model else {})
        if keywords.get("async_"):
            return self._solve(control, **(timed | {"on_finish": note_end}))
        solved = self._solve(control, **timed)
        estimate.seconds += perf_counter() - started
        return TimedHandle(solved, estimate, control) if keywords.get("yield_") else solved

    def _try_session(self) -> Handle | None:
        tracker = self._tracker
        if (estimate := tracker.experience.estimates.get(self._kind)) is None or not tracker.generations:
            return None
        goal, account = goal_of(tracker.arguments, self._kind[1]), tracker.account
        if account.obstacle:
            tracker.hand_over(account.obstacle)
        if goal is None or account.obstacle or not account.takes_turn():
            return None
        started = perf_counter()
        self._estimate, self._goal = estimate, goal
        handle = self._answer()
        if handle:
            account.earn(estimate)
        account.spend(perf_counter() - started + (tracker.replay.take_seconds() if handle else 0))
        return handle

    def _start(self) -> Shared | None:
        tracker, rules = self._tracker, self._tracker.source.rules()
        if NOW.search(rules) or (self._goal.project != "no" and UNDERSCORE.search(rules)):
            tracker.account.obstacle = "text"
        elif ledger.may_start_session():
            workers = 1 if self._estimate.seconds < SMALL else None
            constants = constants_of(tracker.arguments) or {}
            return Shared(rules, Outline(tracker.source.outline()), constants, self._query, workers)
        return None

    def _ask(self) -> tuple[Reply, Shared] | None:
        """None if no session can answer."""
        tracker, key = self._tracker, (self._tracker.rules, self._goal.project)
        shared, patience = sessions.take(key), self._estimate.patience()
        if self._keywords.get("async_"):
            patience = ledger.LEAST_PATIENCE
        try:
            if not (shared and shared.suits(self._query)):
                shared = self._start()
            if shared is None:
                return None
            if not self._can_be_told(shared):
                sessions.put_back(key, shared)
                return None
            self._models = self._goal.most_models(bool(shared.outline.levels)) or MOST_MODELS + 1
            tracker.cancel = lambda: self._cancel(shared)
            reply = shared.answer(self._query, self._models, patience)
        except Error as error:
            if error.kind in ("program", "options"):
                tracker.account.obstacle = "text"
            return None
        finally:
            tracker.cancel = None
        sessions.put_back(key, shared)
        self.shows_terms = shared.shows_terms
        if shared.has_undefined:
            tracker.account.has_own_messages = True
        return reply, shared

    def _can_be_told(self, shared: Shared) -> bool:
        """Whether the session reads all symbols as clingo does, and no lower bounds are wanted of it."""
        if self._keywords.get("on_unsat") and shared.outline.levels:
            return False
        values = (value for parts in self._query.generations for _, values in parts for value in values)
        symbols = (*values, *self._query.externals, *self._assumed)
        is_spelled = all(is_faithful(symbol, shared.constants) for symbol in symbols)
        return is_spelled and not self._tracker.has_odd_externals(shared.outline)

    def _cancel(self, shared: Shared) -> bool:
        self._is_cancelled = True
        shared.session.cancel()
        return True

    def _answer(self) -> Handle | None:
        tracker, goal = self._tracker, self._goal
        try:
            pairs = [tracker.pair_of(literal) for literal in self._assumptions]
        except KeyError:
            return None
        if not all(map(has_faithful_text, tracker.statements)):
            return None
        assumptions = tracker.source.assumptions() + [str(atom) if truth else f"not {atom}" for atom, truth in pairs]
        externals = {atom: truth for atom, (truth, _, _) in tracker.externals.items()}
        pieces, generations = tuple(tracker.source.pieces), tuple(tracker.generations)
        self._query = Query(pieces, generations, externals, tracker.results, assumptions, goal)
        self._assumed = [atom for atom, _ in pairs]
        if not (asked := self._ask()) or not self._is_as_clingos(*asked):
            return None
        if tracker.log and tracker.account.has_own_messages:
            tracker.replay.catch_up()
        found, result = self._arrange(asked[0], goal)
        return Handle(found, result, self, Callbacks(self._keywords.get("on_model"), self._keywords.get("on_finish")))

    def _is_as_clingos(self, reply: Reply, shared: Shared) -> bool:
        """Whether clingo could have given these models, with these costs."""
        goal, answers, outline = self._goal, reply.answers, shared.outline
        if reply.interrupted and not (self._is_cancelled and answers):
            return False
        if shared.functions and not self._tracker.has_contexts:
            return False
        if not answers:
            return "on_core" not in self._keywords
        if len(answers) > MOST_MODELS or (shared.projects and goal.enum_mode != "answers"):
            return False
        levels = len(answers[0].cost)
        if goal.opt_mode == "ignore":
            return True
        if not levels:
            return not outline.levels
        # Under `opt`, a number of models ends the search early. Only under `optN` do consequences have one cost.
        is_cut = goal.opt_mode == "opt" and bool(goal.models)
        is_whole = not is_cut and (goal.enum_mode == "answers" or goal.opt_mode == "optN")
        return is_whole and goal.project == "no" and not outline.may_lack_a_level(levels)

    def _arrange(self, reply: Reply, goal: Goal) -> tuple[list[Found], SolveResult]:
        answers, kind = reply.answers, TYPES[goal.enum_mode]
        if not answers:
            return [], SolveResult(UNSATISFIABLE | EXHAUSTED)
        self.is_optimum = goal.optimises() and bool(answers[0].cost)
        lists_optima = self.is_optimum and goal.opt_mode == "optN" and reply.result == "OPTIMUM FOUND"
        found = [Found(answer, number, lists_optima, kind) for number, answer in enumerate(answers, 1)]
        if lists_optima:
            # clingo gives an optimum once before it has proven that.
            found.insert(0, found[0]._replace(is_proven=False))
        if reply.interrupted:
            return found, SolveResult(SATISFIABLE | INTERRUPTED)
        is_single = goal.enum_mode != "answers" or (self.is_optimum and goal.opt_mode == "opt")
        return found, SolveResult(SATISFIABLE | (EXHAUSTED if is_single or len(answers) < self._models else 0))

    def _deliver(self, handle: Handle) -> SolveHandle | SolveResult:
        tracker, assumptions, given = self._tracker, self._assumptions, handle.given
        ledger.count("solves")

        def solve_again(control: Any) -> None:  # noqa: ANN401 (its configuration has any attribute)
            last = given[-1] if given and not handle.is_exhausted() else None
            with _configured(control, settings_of(tracker.arguments, self._kind[1])):
                control.solve(assumptions, on_model=lambda model: not (last and self._is_as_far(model, last)))

        tracker.was_answered, tracker.replay.last_solve, tracker.cancel = True, solve_again, handle.interrupt
        if self._keywords.get("yield_"):
            return handle
        if self._keywords.get("async_"):
            handle.finish_in_background()
            return handle
        with handle:
            result = handle.finish()
        if "on_last" in self._keywords and (last := handle.last()):
            self._keywords["on_last"](last)
        return result

    def _is_as_far(self, model: clingo.Model, ours: Model) -> bool:
        """Whether clingo has come as far as one of our models. It first gives those that lead up to an optimum."""
        if self.is_optimum and not ours.optimality_proven:
            return model.cost <= ours.cost
        return (model.number, model.optimality_proven) == (ours.number, ours.optimality_proven)

    # What follows is for the models and the handle.

    def spend(self, seconds: float) -> None:
        self._tracker.account.spend(seconds)

    def symbolic_atoms(self) -> SymbolicAtoms:
        return self._tracker.symbolic_atoms()

    def pair_of(self, literal: Literal) -> tuple[Symbol, bool]:
        return self._tracker.pair_of(literal)

    def _in_clingo(self, cause: str) -> clingo.Control:
        """Hands over in place of this solve, as later controls of these rules will."""
        self._tracker.account.obstacle, self._tracker.replay.last_solve = cause, None
        return self._tracker.hand_over(cause)

    def core(self) -> list[int]:
        self._tracker.replay.last_solve = None
        with self._tracker.replay.catch_up().solve(self._assumptions, yield_=True) as handle:
            handle.get()
            return list(handle.core())

    def ask_clingo(self, model: Model, question: Callable[[clingo.Model], T]) -> T:
        control = self._in_clingo("model")
        atoms = control.symbolic_atoms if model.type == ModelType.StableModel else ()
        fixed = [(atom.symbol, model.contains(atom.symbol)) for atom in atoms]
        answers: list[T] = []
        control.solve([*self._assumptions, *fixed], on_model=lambda model: answers.append(question(model)))
        return answers[-1]

    def go_on(self, given: list[Model], clauses: list[list[tuple[Symbol, bool]]]) -> Iterator[clingo.Model]:
        """The further models, once the application has added clauses. None is better than an optimum."""
        control, goal = self._in_clingo("add_clause"), self._goal
        if goal.enum_mode != "answers" or (self.is_optimum and goal.opt_mode == "opt"):
            return
        counted = [model for model in given if model.optimality_proven == self.is_optimum]
        wanted = {"shown": True} if goal.project != "no" else {"atoms": True}
        seen = {frozenset(model.symbols(**wanted)) for model in counted}
        with _configured(control, {"models": "0"}), control.solve(self._assumptions, yield_=True) as handle:
            for model in handle:
                if len(seen) >= self._models and self._models <= MOST_MODELS:
                    return
                symbols = frozenset(model.symbols(**wanted))
                is_new = model.optimality_proven == self.is_optimum and symbols not in seen
                if is_new and all(any(model.contains(atom) == truth for atom, truth in each) for each in clauses):
                    seen.add(symbols)
                    yield model

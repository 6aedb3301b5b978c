"""clingo's `Control`, its configuration and its `ProgramBuilder`, as calls of a tracker."""

import abc
import copy
from collections.abc import Callable, Sequence
from typing import Any, overload

import clingo
from clingo import Symbol, SymbolicAtoms, ast

from overground.clingo.options import SETTINGS, settings_of
from overground.clingo.replay import Logger
from overground.clingo.solve import Solve
from overground.clingo.solving import Literal
from overground.clingo.tracker import ClingosControl, Tracker

# The causes of a hand-over that are not named as the method is.
CAUSES = {"register_observer": "observer", "register_propagator": "propagator", "_rep": "C interface"}


class _AnyControl(abc.ABCMeta):
    def __instancecheck__(cls, instance: object) -> bool:
        """A control that clingo makes itself, as for an `Application`, counts as one of ours."""
        return type.__instancecheck__(ClingosControl if cls is Control else cls, instance)


class Control(clingo.Control, metaclass=_AnyControl):
    """As `clingo.Control`. Those with the same rules and options share a session, and their facts are its shots.

    At the first call that no session can serve, it hands over to one of clingo's own.
    """

    def __new__(cls, arguments: object = (), *_: object, **__: object) -> Any:  # noqa: ANN401 (it may be clingo's)
        """For a script's `main`, clingo gives a pointer to a control of its own."""
        is_pointer = cls is Control and not isinstance(arguments, list | tuple | Sequence)
        return ClingosControl(arguments) if is_pointer else object.__new__(cls)  # type: ignore[arg-type]

    def __init__(self, arguments: Sequence[str] = (), logger: Logger | None = None, message_limit: int = 20) -> None:
        self._tracker = Tracker(tuple(arguments), logger, message_limit)

    def __del__(self) -> None:
        """clingo's own control frees itself."""

    def __getattr__(self, name: str) -> Any:  # noqa: ANN401 (it is any attribute of clingo's)
        if name not in ("_rep", "_mem", "_error", "_handler"):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(self._tracker.hand_over(CAUSES["_rep"]), name)

    @overload
    def add(self, name: str, parameters: Sequence[str], program: str) -> None: ...
    @overload
    def add(self, program: str) -> None: ...
    def add(self, name: str | None = None, parameters: Sequence[str] = (), program: str | None = None) -> None:  # type: ignore[misc]
        """Takes a `program` alone, or its part's `name` and `parameters` and then that."""
        part, text = ("base", name) if program is None else (name or "base", program)
        if not isinstance(text, str):
            raise TypeError("the program must be a str")
        names = list(parameters)
        heading = f"#program {part}({','.join(names)})." if names or part != "base" else ""
        self._tracker.add(lambda texts: texts.add(heading + text), lambda control: control.add(part, names, text))

    def load(self, path: str) -> None:
        path.encode()  # As in clingo, only a str will do.
        self._tracker.add(lambda texts: texts.load(path), lambda control: control.load(path))

    def ground(self, parts: Sequence[tuple[str, Sequence[Symbol]]] = (("base", ()),), context: object = None) -> None:
        self._tracker.ground(tuple((name, tuple(values)) for name, values in parts), context)

    def assign_external(self, external: Symbol | int, truth: bool | None) -> None:
        truth = None if truth is None else bool(truth)
        self._tracker.assign(external, truth, False, lambda control: control.assign_external(external, truth))

    def release_external(self, external: Symbol | int) -> None:
        self._tracker.assign(external, False, True, lambda control: control.release_external(external))

    def cleanup(self) -> None:
        self._tracker.cleanup()

    def get_const(self, name: str) -> Symbol | None:
        return self._tracker.get_const(name)

    def interrupt(self) -> None:
        self._tracker.interrupt()

    def solve(
        self,
        assumptions: Sequence[Literal] = (),
        on_model: Callable[[clingo.Model], bool | None] | None = None,
        on_unsat: Callable[[Sequence[int]], None] | None = None,
        on_statistics: Callable[[clingo.StatisticsMap, clingo.StatisticsMap], None] | None = None,
        on_finish: Callable[[clingo.SolveResult], None] | None = None,
        on_core: Callable[[Sequence[int]], None] | None = None,
        on_last: Callable[[clingo.Model], None] | None = None,
        yield_: bool = False,
        async_: bool = False,
    ) -> Any:  # noqa: ANN401 (it is a handle or a result, as the keywords say)
        keywords: dict[str, Any] = {
            "on_model": on_model,
            "on_unsat": on_unsat,
            "on_finish": on_finish,
            "yield_": yield_,
            "async_": async_,
        }
        if on_statistics or on_core or on_last:
            rare = {"on_statistics": on_statistics, "on_core": on_core, "on_last": on_last}
            keywords |= {name: callback for name, callback in rare.items() if callback}
        return Solve(self._tracker, assumptions, keywords).run()

    @property
    def configuration(self) -> clingo.Configuration:
        return _Configuration(self._tracker, None)

    @property
    def symbolic_atoms(self) -> SymbolicAtoms:
        return self._tracker.symbolic_atoms()


def _forwarded(name: str, member: object) -> object:
    def clingos(control: Control) -> clingo.Control:
        return control._tracker.hand_over(CAUSES.get(name, name))

    if isinstance(member, property):
        return property(
            lambda self: getattr(clingos(self), name), lambda self, value: setattr(clingos(self), name, value)
        )
    return lambda self, *arguments, **keywords: getattr(clingos(self), name)(*arguments, **keywords)


for _name, _member in vars(ClingosControl).items():
    if not _name.startswith("_"):
        if _name not in vars(Control):
            setattr(Control, _name, _forwarded(_name, _member))
        # clorm builds on those texts.
        vars(Control)[_name].__doc__ = _member.__doc__


class _Configuration(clingo.Configuration):
    """The root of a configuration, or its group `solve`."""

    def __init__(self, tracker: Tracker, group: str | None) -> None:
        vars(self).update(_tracker=tracker, _group=group)

    def _clingos(self) -> Any:  # noqa: ANN401 (it has any attribute)
        root = self._tracker.hand_over("configuration").configuration
        return getattr(root, self._group) if self._group else root

    def _is_ours(self, name: str) -> bool:
        return self._group is not None and name in SETTINGS and not self._tracker.has_handed_over

    def __getattr__(self, name: str) -> Any:  # noqa: ANN401 (it has any attribute)
        if (self._group, name) == (None, "solve"):
            return _Configuration(self._tracker, name)
        if self._is_ours(name):
            return settings_of(self._tracker.arguments, self._tracker.given_settings())[name]
        return getattr(self._clingos(), name)

    def __setattr__(self, name: str, value: object) -> None:
        if self._is_ours(name):
            self._tracker.set(name, str(value))
        else:
            setattr(self._clingos(), name, value)


class _Builder:
    """What `ast.ProgramBuilder` gives for one of our controls."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._statements: list[ast.AST] = []

    def __enter__(self) -> "_Builder":
        return self

    def add(self, statement: ast.AST) -> None:
        self._statements.append(copy.deepcopy(statement))

    def __exit__(self, *_: object) -> None:
        statements, self._statements = self._statements, []

        def build(control: clingo.Control) -> None:
            with ast.ProgramBuilder(control) as builder:
                for statement in statements:
                    builder.add(statement)

        tracker, starts_part = self._tracker, statements[:1] and statements[0].ast_type == ast.ASTType.Program
        # A builder goes on in the part that the last text has ended in.
        if not starts_part and "#program" in tracker.source.outline():
            tracker.hand_over("order of parts")
        tracker.statements += statements
        tracker.add(lambda texts: texts.add("\n".join(map(str, statements))), build)


def _new_builder(kind: type, control: clingo.Control) -> object:
    is_ours = type.__instancecheck__(Control, control) and kind is ast.ProgramBuilder
    tracker = vars(control)["_tracker"] if is_ours else None
    return _Builder(tracker) if tracker and not tracker.has_handed_over else object.__new__(kind)


# The class stays clingo's own, wherever it has been imported.
type.__setattr__(ast.ProgramBuilder, "__new__", staticmethod(_new_builder))

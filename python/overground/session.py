"""One program, answering shot after shot."""

import os
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta, timezone
from typing import Any, Literal

from overground._native import Engine, Reply, Term
from overground.errors import Error
from overground.functions import Calls, allow_calls, engines
from overground.keywords import Length, Path
from overground.sources import Records, Table, describe, describe_input, kept, tables_of

EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


def _milliseconds(time: datetime) -> int:
    return ((time if time.tzinfo else time.replace(tzinfo=timezone.utc)) - EPOCH) // timedelta(milliseconds=1)


def _listed(items: Path | Sequence[Path]) -> list[str]:
    return [os.fsdecode(item) for item in ([items] if isinstance(items, str | bytes | os.PathLike) else items)]


def _program(text: str | bytes | None, files: Path | Sequence[Path]) -> tuple[bytes | None, list[str]]:
    if not isinstance(text, str | bytes | None):
        raise TypeError(f"the program must be text, not {type(text).__name__}; give paths as `files=`")
    return text.encode() if isinstance(text, str) else text, _listed(files)


def _text(atom: object) -> str:
    return atom.decode() if isinstance(atom, bytes) else str(atom)


def _parts(ground: object) -> list[str]:
    """The text of each part. As in clingo, one may be a pair of its name and a list of its arguments."""
    match ground:
        case None:
            return []
        case (str(name), [*arguments]):
            return [f"{name}({','.join(map(_text, arguments))})"]
        case Iterable() if not isinstance(ground, str | bytes | Term):
            return [text for part in ground for text in _parts(part)]
        case _:
            return [_text(ground)]


def _atoms(atoms: object) -> list[str]:
    """The text of one atom, or of each of a collection. A clorm fact can be iterated too, and has a `symbol`."""
    if atoms is None:
        return []
    if isinstance(atoms, str | bytes) or hasattr(atoms, "symbol") or not isinstance(atoms, Iterable):
        return [_text(atoms)]
    return [_text(atom) for atom in atoms]


def _literals(assume: object) -> list[str]:
    """The text of each assumption. As in clingo, one may be a pair of an atom and its truth."""
    match assume:
        case (atom, bool(truth)):
            return [_text(atom) if truth else f"not {_text(atom)}"]
        case (_, None | int()):
            raise TypeError("`assume` pairs an atom with True or False")
        case Mapping():
            if not all(isinstance(truth, bool) for truth in assume.values()):
                raise TypeError("`assume` maps atoms to True or False")
            return _literals(list(assume.items()))
        case Iterable() if not isinstance(assume, str | bytes) and not hasattr(assume, "symbol"):
            return [text for literal in assume for text in _literals(literal)]
        case _:
            return _atoms(assume)


class Session:
    """A program, given as text, as `files`, or both, and the facts that it has been sent.

    Each keyword means what the flag of `overground run` with that name does. A length of time is
    seconds, a timedelta, or a text such as "40ms". In `windows` and `keep`, as in `{"temp/2": 100}`,
    an int counts shots. A str in `constants` is ASP text. `functions` is a dict of callables, or an object
    with such methods. `context` is an object whose methods take and give `clingo.Symbol`s, as clingo's
    contexts do. The facts of `tables` hold in every shot. `tick`, `lateness`, `max_gap`, `max_jump` and
    `wall_clock` order the input of `replay`. The profile and the summary of `stats` are complete once
    the session is closed.

    Threads may share a session, and take turns. Warnings go to the logger "overground".
    """

    def __init__(
        self,
        program: str | bytes | None = None,
        *,
        files: Path | Sequence[Path] = (),
        constants: Mapping[str, object] | None = None,
        parts: Literal["ordered", "together"] | None = None,
        functions: object = None,
        context: object = None,
        models: int | None = None,
        enum_mode: Literal["auto", "answers", "brave", "cautious"] = "auto",
        project: bool | Literal["auto", "show", "project"] = False,
        opt_mode: Literal["opt", "optN", "enum", "ignore"] | None = None,
        changes: bool = False,
        skip_unchanged: bool = False,
        why: bool = False,
        ask: object = None,
        assume: object = None,
        tables: Table | Iterable[Table] = (),
        windows: Mapping[str, Length] | None = None,
        keep: Mapping[str, Length] | None = None,
        tick: Length | None = None,
        lateness: Length | None = None,
        max_gap: int | None = None,
        max_jump: Length | None = None,
        wall_clock: bool = False,
        time_zone: str | None = None,
        now_unit: Length | None = None,
        deadline: Length | None = None,
        max_memory: int | str | None = None,
        state: Path | None = None,
        sync: Length | None = None,
        workers: int | None = None,
        retain: Literal["auto", "all", "none"] | int = "auto",
        tailoring: bool = True,
        split: bool = True,
        keep_solver: Literal["auto", "always", "never"] = "auto",
        reproducible: bool = False,
        threads: int | None = None,
        opt_strategy: str | None = None,
        configuration: str | None = None,
        heuristic: str | None = None,
        seed: int | None = None,
        clasp: Sequence[str] = (),
        solver: str | Sequence[str] | None = None,
        solver_format: Literal["text", "aspif", "smodels"] | None = None,
        solver_timeout: Length | None = None,
        stats: bool = False,
        profile: Path | None = None,
        histogram_log: Path | None = None,
        metrics: str | None = None,
    ) -> None:
        self._program = _program(program, files)
        self._shared = {
            "tick": tick,
            "lateness": lateness,
            "max_gap": max_gap,
            "max_jump": max_jump,
            "wall_clock": wall_clock,
            "time_zone": time_zone,
        }
        keywords = {
            **self._shared,
            "parts": parts,
            "models": models,
            "enum_mode": enum_mode,
            "project": project,
            "opt_mode": opt_mode,
            "changes": changes,
            "skip_unchanged": skip_unchanged,
            "why": why,
            "now_unit": now_unit,
            "deadline": deadline,
            "max_memory": max_memory,
            "state": state,
            "sync": sync,
            "workers": workers,
            "retain": retain,
            "tailoring": tailoring,
            "split": split,
            "keep_solver": keep_solver,
            "reproducible": reproducible,
            "threads": threads,
            "opt_strategy": opt_strategy,
            "configuration": configuration,
            "heuristic": heuristic,
            "seed": seed,
            "solver_format": solver_format,
            "solver_timeout": solver_timeout,
            "stats": stats,
            "profile": profile,
            "histogram_log": histogram_log,
            "metrics": metrics,
            "ask": _atoms(ask),
            "assume": _literals(assume),
            "windows": list((windows or {}).items()),
            "keep": list((keep or {}).items()),
            "clasp": _listed(clasp),
            "solver": solver if solver is None or isinstance(solver, str) else shlex.join(solver),
        }
        terms = [
            (name, value if isinstance(value, str) else str(Term("c", value))[2:-1])
            for name, value in (constants or {}).items()
        ]
        self._tables = [kept(table) for table in tables_of(tables)]
        self._calls = Calls(functions, context)
        self._engine = Engine(*self._program, terms, self._calls, keywords)
        engines.add(self._engine)
        if self._tables:
            try:
                self._engine.set_tables(describe(self._tables), {})
            except BaseException:
                self.close()
                raise

    def submit(
        self,
        facts: object = None,
        *,
        add: object = None,
        remove: object = None,
        events: object = None,
        time: int | datetime | None = None,
        shot: int | None = None,
        ground: object = None,
        unground: object = None,
        externals: Mapping[Any, bool | Literal["release"] | None] | None = None,
        ask: object = None,
        assume: object = None,
        try_: bool = False,
        models: int | None = None,
        enum_mode: Literal["auto", "answers", "brave", "cautious"] | None = None,
        opt_mode: Literal["opt", "optN", "enum", "ignore"] | None = None,
        deadline: Length | None = None,
        hidden: bool = False,
    ) -> Reply:
        """Answers one shot, or raises `Error` and changes nothing.

        `facts` are all standing facts; without it, those of the shot before stay. Then `remove` and
        `add` apply. `events` hold in this shot alone. Each is a fact or a collection of them, and a
        fact is ASP text, a `Term`, a `clingo.Symbol` or a clorm fact. `time` is in milliseconds, or
        a datetime (UTC if it has no zone). With its number in `shot`, a shot is safe to send again.

        `ground` switches on a part such as "step(3)", or a list of them, after `unground` has switched
        others off. `externals` gives atoms of `#external` their values, with None for free and "release"
        for false for good. All three hold from this shot on.

        `ask` is an atom or a pattern such as "alarm(_)", or a list of them, for the reply's `reasons`. `assume`
        keeps only the answers in which some literals hold: each is an atom, a text such as "not go(2)", or a
        pair of an atom and its truth. With `try_`, the shot is answered and then undone.

        `models`, `enum_mode`, `opt_mode` and `deadline` replace the session's for this shot. With `hidden`, each answer
        also has its true atoms that are not shown.

        Ctrl-C raises KeyboardInterrupt. The shot's facts then count, as after a deadline, but with a
        `state` a shot that is cut short does not count. `shots` tells whether it did.
        """
        allow_calls()
        if (self._shared["tick"], self._shared["lateness"]) != (None, None) and not try_:
            raise Error("with `tick` or `lateness`, a session takes its input by `replay`, which groups it")
        if not isinstance(externals, Mapping | None):
            raise TypeError('`externals` maps atoms to True, False, None or "release"')
        overrides = dict(models=models, enum_mode=enum_mode, opt_mode=opt_mode, deadline=deadline, hidden=hidden)
        return self._engine.submit(
            facts,
            add,
            remove,
            events,
            _milliseconds(time) if isinstance(time, datetime) else time,
            shot,
            _parts(unground),
            _parts(ground),
            [(_text(atom), value) for atom, value in (externals or {}).items()],
            _atoms(ask),
            _literals(assume),
            try_,
            overrides if hidden or (models, enum_mode, opt_mode, deadline) != (None,) * 4 else None,
        )

    def reasons(self, atom: object) -> list[dict[str, Any]]:
        """Why an atom holds in the first answer of the last shot, or why it does not, as `Reply.reasons` gives it.

        A pattern such as "alarm(_)" stands for the atoms that hold. This is no shot.
        """
        allow_calls()
        return self._engine.reasons(_text(atom))

    def reload(self, program: str | bytes | None = None, *, files: Path | Sequence[Path] = ()) -> None:
        """Goes on with another program, or without one reads the files again.

        The facts, the past and the numbering stay. A wrong program raises `Error`, and the old one goes on.
        """
        allow_calls()
        given = self._program if program is None and not files else _program(program, files)
        self._engine.reload(*given)
        self._program = given

    def steps(self) -> Iterator[Reply]:
        """Answers the steps of a program with `#include <incmode>`, until `istop` or `imax` ends them."""
        allow_calls()
        while (reply := self._engine.submit_step()) is not None:
            yield reply

    def replay(
        self,
        path: object,
        *more: Records,
        fact: str | Sequence[str] = (),
        regex: str | Sequence[str] = (),
        time: str | None = None,
        time_format: str | None = None,
        time_zone: str | None = None,
        encoding: str | None = None,
        header: str | Sequence[str] | None = None,
        records_at: str | None = None,
        no_quotes: bool = False,
        offset: str | None = None,
        tables: Table | Iterable[Table] = (),
        follow: bool = False,
        keep_open: bool = False,
        tick: Length | None = None,
        lateness: Length | None = None,
        max_gap: int | None = None,
        max_jump: Length | None = None,
        on_error: Callable[[Error], object] | None = None,
    ) -> Iterator[Reply]:
        """Answers the shots of a stream, or with `fact` those of some records, or those of several `Records`.

        Records come from a path, a file, an iterable of dicts or a data frame. `tables` are read beside the
        session's own. With `follow` it waits for more at the end of each file, until the session is closed.

        It goes on from where the state ends. If a crash has kept the last stored reply from being
        seen, that comes first, as `repeated`. A refused shot raises `Error`, or goes to `on_error`.
        """
        first = Records(
            path,
            fact,
            regex=regex,
            time=time,
            time_format=time_format,
            encoding=encoding,
            header=header,
            records_at=records_at,
            no_quotes=no_quotes,
            offset=offset,
        )
        sources = describe_input(first, more, [*self._tables, *tables_of(tables)])
        allow_calls()
        given = {"tick": tick, "lateness": lateness, "max_gap": max_gap, "max_jump": max_jump}
        given["time_zone"] = time_zone or None
        shared = self._shared | {name: value for name, value in given.items() if value is not None}
        source = self._engine.open(sources, shared | {"follow": follow, "keep_open": keep_open})
        step = self._engine.repeat
        while True:
            shot = None
            try:
                try:
                    reply = step(source)
                except Error as error:
                    shot = error.shot
                    if on_error is None or error.kind in ("state", "options", "stopped"):
                        raise
                    on_error(error)
                    continue
                if reply is not None:
                    shot = reply.shot
                    yield reply
                elif step == self._engine.repeat:
                    step = self._engine.submit_next
                else:
                    return
            finally:
                if shot is not None:
                    self._engine.confirm(shot)

    @property
    def shots(self) -> int:
        """The shots so far, with the refused ones and those of earlier runs on the same state."""
        return self._engine.shots()

    @property
    def metrics_address(self) -> str | None:
        """Where `metrics` are served, as "HOST:PORT". It tells the port that 0 has become."""
        return self._engine.metrics_address()

    def cancel(self) -> None:
        """Makes the shot that another thread waits for reply at once."""
        self._engine.cancel()

    def close(self) -> None:
        """Ends the session's threads, and lets go of its state folder. It raises if that could not be synced."""
        self._engine.close()

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

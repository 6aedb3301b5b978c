"""`overground.clingo`, beyond what random calls can show."""

import json
import multiprocessing
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import clingo
import pytest
from clingo import Function, Number, ast

from overground.clingo import Control, report, sessions

pytestmark = pytest.mark.usefixtures("patient_ledger")


def grounded(text: str, *arguments: str) -> Control:
    control = Control(arguments)
    control.add(text)
    control.ground()
    return control


def models(control: clingo.Control, **keywords: Any) -> list[str]:  # noqa: ANN401
    found: list[str] = []
    control.solve(on_model=lambda model: found.append(" ".join(sorted(str(model).split()))), **keywords)
    return sorted(found)


def served(make: Callable[[], Control]) -> Control:
    """A control whose next solve a session answers."""
    for _ in range(2):
        make().solve()
    return make()


def test_controls_with_the_same_rules_share_a_session_from_the_third_solve_on() -> None:
    before = report()
    alive = [grounded(f"next(X+1) :- now(X). now({step}). :- not now({step}). #show next/1.") for step in range(9)]
    assert [models(control) for control in alive] == [[f"next({step + 1})"] for step in range(9)]
    grown = {key: report()[key] - before[key] for key in ("solves", "sessions", "left_to_clingo")}
    assert grown == {"solves": 7, "sessions": 1, "left_to_clingo": 2}
    assert report()["handed_over"] == before["handed_over"]


def test_a_session_that_loses_time_pauses_for_ever_longer(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr("overground.clingo.ledger.ALLOWANCE", 0)
    monkeypatch.setattr("overground.clingo.ledger.TOLERANCE", 0)
    before = report()["solves"]
    assert all(models(grounded(f"slow(X) :- now(X). now({step}).")) for step in range(100))
    assert report()["solves"] - before == 4


def test_the_backend_hands_over_with_all_that_was_called_before(tmp_path: Path) -> None:
    def load() -> Control:
        (tmp_path / "main.lp").write_text(
            '#include "more.lp". #include "more.lp". #external lamp. lit :- lamp, room(1).'
        )
        (tmp_path / "more.lp").write_text("#const n = 1. room(n). lit :- lamp, room(1).")
        control = Control(["--warn=none"])
        control.load(str(tmp_path / "main.lp"))
        control.ground()
        control.assign_external(Function("lamp"), True)
        return control

    control, before = served(load), report()
    (tmp_path / "more.lp").unlink()
    assert models(control) == ["lamp lit room(1)"]
    with control.backend() as backend:
        backend.add_rule([backend.add_atom(Function("extra"))])
    assert models(control) == ["extra lamp lit room(1)"]
    assert report()["solves"] == before["solves"] + 1
    assert report()["handed_over"]["backend"] == before["handed_over"].get("backend", 0) + 1


def test_an_error_comes_from_the_call_that_has_it() -> None:
    control = served(lambda: grounded("wrong(X) :- now(X). now(1).", "--warn=none"))
    for text, call in [("wrong(X) :- now(X). now(1", "add"), ("wrong(X) :- now(X). now(Y).", "ground")]:
        control = Control(["--warn=none"], message_limit=0)
        if call == "ground":
            control.add(text)
        with pytest.raises(RuntimeError):
            control.add(text) if call == "add" else control.ground()


def test_a_logger_gets_what_clingo_would_say() -> None:
    def codes(facts: str) -> list[clingo.MessageCode]:
        heard: list[clingo.MessageCode] = []
        control = Control([], lambda code, _: heard.append(code))
        control.add(f"share(6/X) :- among(X), not away. {facts}")
        control.ground()
        control.solve()
        return heard

    undefined, before = clingo.MessageCode.AtomUndefined, report()["solves"]
    assert [codes(f"among({number}).") for number in range(1, 5)] == [[undefined]] * 4
    assert codes("among(1). away.") == []
    assert codes("among(0).") == [undefined, clingo.MessageCode.OperationUndefined]
    assert report()["solves"] == before + 4


def test_a_logger_hears_of_an_undefined_atom_only_where_it_is_one() -> None:
    def warnings(more: str) -> int:
        heard: list[str] = []
        control = Control([], lambda _, text: heard.append(text))
        control.add(f"{{ go(X) }} :- pair(X,_). {more}")
        control.ground()
        control.solve()
        return len(heard)

    texts = ["pair(1,2). :- not goo(1).", "pair(1,2). :- not go(1).", 'pair("1,2"). :- not go(1).', "pair((1,2))."]
    assert [warnings(text) for text in texts * 3] == [1, 0, 1, 1] * 3


@pytest.mark.parametrize("mode", ["opt", "optN"])
def test_statistics_have_the_cost_of_the_model_at_which_a_search_was_left(mode: str) -> None:
    text = "{ q(1..8) }. :- q(X), q(X+1). #minimize { X : not q(X), X = 1..8 }."
    control, before = served(lambda: grounded(text, f"--opt-mode={mode}")), report()["solves"]
    control.solve(on_model=lambda model: not model.optimality_proven if mode == "optN" else model.cost != [16])
    assert report()["solves"] == before + 1
    summary = control.statistics["summary"]
    assert (summary["costs"], summary["models"]["optimal"]) == ([16], mode == "optN")


def test_lower_bounds_come_from_clingo() -> None:
    bounds: list[list[int]] = []
    control = served(lambda: grounded("2 { q(1..4) }. #minimize { X : q(X) }.", "--opt-strategy=usc"))
    control.solve(on_unsat=lambda bound: bounds.append(list(bound)))
    assert bounds[-1] == [3]


def test_a_constant_among_the_options_may_call_the_context() -> None:
    class Context:
        def size(self) -> clingo.Symbol:
            return Number(7)

    for _ in range(4):
        control = Control(["-c", "n=@size()"])
        control.add("sized(n).")
        control.ground(context=Context())
        assert models(control) == ["sized(7)"]


def test_a_context_is_called_as_clingo_calls_it() -> None:
    class Tickets:
        def __init__(self, first: int) -> None:
            self.next = first

        def draw(self) -> clingo.Symbol:
            self.next += 1
            return Number(self.next - 1)

    for people in (1, 1, 1, 1, 2, 2):
        tickets, control = Tickets(10 * people), Control()
        control.add(f"ticket(@draw()) :- person(P), P > 0. person(1..{people}). #show ticket/1.")
        control.ground(context=tickets)
        assert models(control) == [" ".join(f"ticket({number})" for number in range(10 * people, tickets.next))]


def test_a_model_answers_for_literals_and_takes_clauses() -> None:
    def make() -> Control:
        return grounded("{ pick(1..3) }. any :- pick(X). #show pick/1.", "0")

    control, seen = served(make), []
    literal = control.symbolic_atoms[Function("any")].literal
    with control.solve([literal], yield_=True) as handle:
        for model in handle:
            assert model.is_true(literal) and isinstance(model, clingo.Model)
            seen.append(len(model.symbols(shown=True)))
            model.context.add_nogood([(atom, True) for atom in model.symbols(shown=True)][:1])
    assert 1 <= len(seen) <= 3


def test_a_symbol_that_its_text_would_change_stays_what_it_is() -> None:
    for name in ("k", "12", "new-york"):
        for _ in range(4):
            control = Control()
            control.add("#const k=3. #program step(t). at(t).")
            control.ground([("base", []), ("step", [Function(name)])])
            with control.solve(yield_=True) as handle:
                assert [list(model.symbols(shown=True)) for model in handle] == [[Function("at", [Function(name)])]]


def test_a_file_is_read_anew_by_each_call_and_held_atoms_follow(tmp_path: Path) -> None:
    for _ in range(4):
        control = Control()
        atoms = control.symbolic_atoms
        for number in (1, 2):
            (tmp_path / "again.lp").write_text(f"again({number}).")
            control.load(str(tmp_path / "again.lp"))
        control.ground()
        assert (len(atoms), models(control)) == (2, ["again(1) again(2)"])


def test_statistics_are_of_the_solve_as_it_was_made() -> None:
    control: Any = served(lambda: grounded("{ counted(1..2) }.", "0"))
    control.solve()
    control.configuration.solve.models = 1
    assert control.statistics["summary"]["models"]["enumerated"] == 4


def test_a_control_without_a_context_gets_no_results_of_another() -> None:
    class Seven:
        def seven(self) -> clingo.Symbol:
            return Number(7)

    for context, wanted in [*[(Seven(), "lucky(7)")] * 4, (None, "")]:
        control = Control(["--warn=none"])
        control.add("lucky(@seven()).")
        control.ground(context=context)
        assert models(control) == [wanted]


def test_an_interrupt_ends_a_hard_search() -> None:
    def make(holes: int) -> Control:
        return grounded(f"{{ in(P,1..H) }} = 1 :- P = 0..H, holes(H). :- in(P,H), in(Q,H), P < Q. holes({holes}).")

    served(lambda: make(2)).solve()
    control = make(14)
    threading.Timer(0.2, control.interrupt).start()
    result = control.solve()
    assert result.interrupted and result.unknown


def test_a_variable_that_its_text_would_make_a_constant_stays_one() -> None:
    class Lower(ast.Transformer):
        def visit_Variable(self, variable: ast.AST) -> ast.AST:
            return variable.update(name="x")

    for _ in range(4):
        control = Control()
        with ast.ProgramBuilder(control) as builder:
            ast.parse_string("low(X) :- now(X). now(1).", lambda statement: builder.add(Lower()(statement)))
        control.ground()
        assert models(control) == ["low(1) now(1)"]


def doubled(number: int) -> list[str]:
    return models(grounded(f"twice(2*X) :- now(X). now({number}). #show twice/1."))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_threads_and_forked_processes_get_their_own_answers() -> None:
    wanted = [[f"twice({2 * number})"] for number in range(200)]
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(doubled, range(200))) == wanted
    with multiprocessing.get_context("fork").Pool(2) as processes:
        assert processes.map(doubled, range(200)) == wanted


def test_few_sessions_stay_idle() -> None:
    for number in range(sessions.MOST_IDLE + 5):
        served(lambda number=number: grounded(f"idle({number}) :- now. now.")).solve()
    assert len(sessions._idle) == sessions.MOST_IDLE


APPLICATION = """import abc, os, sys, clingo, clorm.clingo
os.chdir(os.path.dirname(__file__))
class Own(clingo.Control, abc.ABC): pass
sys.modules["overground.clingo.ledger"].LEAST_PATIENCE = 600
from clingo.control import Control
for step in range(int(sys.argv[1])):
    control = Control()
    control.add(f"next(X+1) :- now(X). now({step}). #show next/1.")
    control.ground()
    control.solve(on_model=lambda model: print(model.symbols(shown=True)[0].arguments[0].number))
sys.exit(7 if __name__ == "__main__" and clingo.Control is Control else 1)
"""


@pytest.mark.parametrize("how", [["app.py"], ["-m", "app"]])
def test_the_command_runs_an_application_as_python_would(tmp_path: Path, how: list[str]) -> None:
    (tmp_path / "app.py").write_text(APPLICATION)
    command = [sys.executable, "-m", "overground.clingo", "--report", *how, "3"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (ended.returncode, ended.stdout) == (7, "1\n2\n3\n")
    assert json.loads(ended.stderr) == {"solves": 1, "sessions": 1, "handed_over": {}, "left_to_clingo": 2}

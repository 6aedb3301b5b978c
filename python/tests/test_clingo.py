"""Life beside clingo and clorm."""

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import clingo
import clorm
import pytest

from overground import Error, Session, Term


class Link(clorm.Predicate):
    start: clorm.ConstantStr
    end: str


def test_symbols_go_in_and_come_out() -> None:
    symbol = clingo.parse_term('-p(1,"s\\"",(a,-b),(),#inf)')
    answer = Session("").submit([symbol]).answers[0]
    assert answer.symbols() == [symbol] == [answer.atoms[0].symbol()] and str(answer) == str(symbol)


def test_clorm_facts_go_in_and_unify() -> None:
    session = Session('link(b,E) :- link(a,E), E != "y".')
    session.submit(clorm.FactBase([Link("a", "x")]))
    facts = clorm.unify([Link], session.submit(add=Link("a", "y")).answers[0].symbols())
    assert set(facts) == {Link("a", "x"), Link("a", "y"), Link("b", "x")}


@pytest.mark.parametrize("modules", ["clingo, overground", "overground, clingo"])
def test_each_uses_its_own_clasp(modules: str) -> None:
    script = f"""
import os, sys
sys.setdlopenflags(os.RTLD_NOW | os.RTLD_GLOBAL)
import {modules}
program = "{{ q(R,1..6) }} = 1 :- R = 1..6. :- q(R,C), q(S,D), R < S, |C-D| = (0;S-R)."
control = clingo.Control(["0"])
control.add(program)
control.ground()
ours = overground.Session(program, models=0, configuration="crafty").submit()
print(len(ours.answers), sum(1 for _ in control.solve(yield_=True)), clingo.version()[:2] >= (5, 8))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "4 4 True\n"


def test_neither_is_needed() -> None:
    script = (
        "import sys, overground; overground.Session('a.').submit().answers[0].atoms; print('clingo' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


def test_a_context_takes_and_gives_symbols() -> None:
    class Context:
        def next(self, n: clingo.Symbol) -> clingo.Symbol:
            return clingo.Number(n.number + 1)

        def parts(self, term: clingo.Symbol) -> tuple[clingo.Symbol, ...]:
            return tuple(term.arguments)

        def __getattr__(self, name: str) -> Callable[[], clingo.Symbol]:
            return lambda: clingo.String(name)

    program = 'a(@next(1)). b(@parts((1,"x",f(2)))). c(@any()).'
    control = clingo.Control()
    control.add(program)
    control.ground(context=Context())
    wanted = sorted(atom.symbol for atom in control.symbolic_atoms)
    assert sorted(Session(program, context=Context()).submit().answers[0].symbols()) == wanted


def test_a_context_of_clorm_works_unchanged() -> None:
    builder = clorm.ContextBuilder()

    @builder.register
    def upto(n: clorm.IntegerField) -> [clorm.IntegerField]:
        return list(range(n))

    assert str(Session("p(@upto(2)).", context=builder.make_context()).submit().answers[0]) == "p(0) p(1)"


def test_a_shot_has_its_own_options_and_its_answers_know_symbols() -> None:
    session, atom = Session("{ on(1..2) }. lit :- on(1). :- not lit. #show on/1."), clingo.parse_term("on(1)")
    assert len(session.submit(models=0).answers) == 2
    answer = session.submit(enum_mode="cautious", hidden=True, deadline=60).answers[0]
    assert (answer.symbols(), answer.symbols(hidden=True)) == ([atom], [clingo.Function("lit")])
    assert atom in answer and Term("on", 1) in answer and Term("on", 2) not in answer and object() not in answer
    assert session.submit().answers[0].hidden is None
    assert clingo.Function("on", [clingo.Function("one")]) not in answer
    with pytest.raises(Error, match="12"):
        session.submit(add=clingo.Function("on", [clingo.Function("12")]))


SCRIPT = """#script (python)
from clingo import Number
def double(number):
    print("called")
    return Number(2 * number.number)
#end.
"""


def test_the_command_runs_the_scripts_of_its_files_alone(tmp_path: Path) -> None:
    def run(*arguments: str, given: str = "") -> tuple[str, str]:
        command = [sys.executable, "-m", "overground", "-V0", *arguments]
        ended = subprocess.run(command, cwd=tmp_path, input=given, capture_output=True, text=True)
        return ended.stdout, ended.stderr

    (tmp_path / "script.lp").write_text(SCRIPT)
    (tmp_path / "main.lp").write_text('#include "script.lp".')
    (tmp_path / "rules.lp").write_text("#const w = @double(2). p(w,@double(w)).")
    (tmp_path / "context.py").write_text(SCRIPT.split("\n", 1)[1].removesuffix("#end.\n"))
    (tmp_path / "broken.lp").write_text("\n#script (python)\n1 / 0\n#end.")
    for arguments in (["main.lp"], ["--context", "context.py"]):
        assert run("rules.lp", *arguments) == ("p(4,8)\nSATISFIABLE\n", "called\ncalled\n")
    for given in (SCRIPT, '#include "script.lp".'):
        assert "`#script` is not supported" in run("-", given=given)[1]
    assert "a shot holds only facts" in run("main.lp", "--stream", "-", given=SCRIPT)[1]
    assert 'ZeroDivisionError: division by zero (File "broken.lp", line 3' in run("broken.lp")[1]

"""Life beside clingo and clorm."""

import subprocess
import sys
from collections.abc import Callable

import clingo
import clorm
import pytest

from overground import Session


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

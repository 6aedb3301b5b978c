"""Life beside clingo and clorm."""

import subprocess
import sys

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

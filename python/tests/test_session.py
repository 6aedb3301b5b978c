"""Shots, replies, options and the life of a session."""

import logging
import os
import pickle
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

import pytest

from overground import Error, Session, Term

DOORS = "{ go(X) : door(X) } = 1. :- go(X), locked(X). #show go/1."
ENDLESS = "{ in(P,1..13) } = 1 :- P = 1..14, hard. :- in(P,H), in(Q,H), P < Q. #show done/0. done."


def test_a_shot_takes_text_and_terms() -> None:
    session = Session(DOORS, models=0)
    assert len(session.submit(facts="door(1..2).").answers) == 2
    reply = session.submit(add=[Term("locked", 1)], remove=[], events=[], time=None)
    assert (reply.shot, reply.result, reply.answers[0].atoms) == (2, "SATISFIABLE", [Term("go", 2)])
    assert session.submit(events="locked(2)").satisfiable is False
    assert len(session.submit(["door(5)", Term("door", 6), "door(7)."], remove="door(7)").answers) == 2


def test_terms_are_values() -> None:
    term = Term("p", 1, '"). q(', (Term("a", negative=True), 2), Term("#sup"))
    (atom,) = Session("").submit(term).answers[0].atoms
    assert atom == term == pickle.loads(pickle.dumps(term)) == eval(repr(term)) and len({atom, term}) == 1
    assert sorted([Term("p", 10), Term("p", 9), Term("z")]) == [Term("z"), Term("p", 9), Term("p", 10)]
    match atom:
        case Term("p", (1, str(text), (Term("a"), 2), _)):
            assert text == '"). q('
        case _:
            pytest.fail(repr(atom))
    with pytest.raises(TypeError, match="float"):
        Term("p", 1.5)


def test_errors_carry_the_place_and_lose_nothing() -> None:
    with pytest.raises(Error) as refused:
        Session("a.\np(X).")
    assert (refused.value.kind, refused.value.file, refused.value.line) == ("program", "<program>", 2)
    with pytest.raises(Error, match="deadline"):
        Session("", deadline="soon")
    session = Session("")
    session.submit("a.")
    with pytest.raises(Error) as refused:
        session.submit(add=["b", Term("no name")])
    assert refused.value.shot == 2 and str(session.submit().answers[0]) == "a"


def test_keywords_are_the_flags(tmp_path: Path, caplog: pytest.LogCaptureFixture) -> None:
    program = "{ a }. :~ not a. [n@2] :~ b(_). [1@1] p(1/X) :- b(X). :- no."
    with Session(program, constants={"n": 3}, windows={"b/1": 1.5}, state=tmp_path, deadline=9.0) as session:
        assert session.submit(add="b(0)", time=datetime(2026, 1, 1)).answers[0].cost == {2: 0, 1: 1}
    assert caplog.record_tuples[0][:2] == ("overground", logging.WARNING)
    with pytest.raises(Error, match="closed"):
        session.submit()
    with Session(program, constants={"n": 3}, state=tmp_path, changes=True, why=True) as session:
        assert session.submit(shot=1).result == "SKIPPED"
        assert session.submit().answers[0].added == [Term("a"), Term("b", 0)]
        assert session.submit(events="no").why["facts"] == [Term("no")]


def test_records_are_replayed(tmp_path: Path) -> None:
    (tmp_path / "r.csv").write_text("t,v\n0,1\n1,1.5\n2000,3\n")
    errors: list[Error] = []
    replies = Session("").replay(tmp_path / "r.csv", fact="p(v)", time="t", tick=1, on_error=errors.append)
    assert [(reply.time, str(reply.answers[0])) for reply in replies] == [(0, "p(1)"), (1000, ""), (2000, "p(3)")]
    assert [error.line for error in errors] == [3]


def test_ctrl_c_ends_the_shot_and_not_the_session() -> None:
    session = Session(ENDLESS)
    # The timer runs only because the shot has let go of the interpreter.
    threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        session.submit("hard.")
    assert session.submit("").answers[0].atoms == [Term("done")]


def test_threads_may_share_a_session_or_have_their_own() -> None:
    shared = Session(DOORS)

    def go(door: int) -> list[int]:
        return [each.submit([Term("door", door)]).answers[0].atoms[0].arguments[0] for each in (shared, Session(DOORS))]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(go, range(40))) == [[door, door] for door in range(40)]


def test_a_session_refuses_to_work_after_a_fork() -> None:
    session = Session(DOORS)
    session.submit("door(1).")
    if (child := os.fork()) == 0:
        try:
            session.submit()
        except Error as error:
            del session
            os._exit(0 if "fork" in str(error) and Session(DOORS).submit("door(1).").satisfiable else 1)
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0 and session.submit().satisfiable


def test_a_reply_has_each_workers_share() -> None:
    with Session("p(X,Y) :- n(X), n(Y), X*Y = 7.", workers=2) as session:
        shares = session.submit(facts="n(1..600).").workers
    assert len(shares) == 2
    assert all(share["matches"] > 100_000 and share["time"] > 0 for share in shares)

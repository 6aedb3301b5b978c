"""Shots, replies, options and the life of a session."""

import json
import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from types import MappingProxyType
from typing import Any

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


def test_replies_and_answers_are_values() -> None:
    reply = Session("{ a }. b(1..2). :~ not a. [3@2] :~ b(1). [1@1]").submit()
    copy = pickle.loads(pickle.dumps(reply))
    assert (copy.result, copy.latency, copy.stats) == (reply.result, reply.latency, reply.stats)
    for answer in (copy.answers[0], pickle.loads(pickle.dumps(reply.answers[0]))):
        assert list(answer) == [Term("a"), Term("b", 1), Term("b", 2)] and len(answer) == 3 and Term("a") in answer
        assert repr(answer) == "<Answer {a b(1) b(2)}, cost {2: 0, 1: 1}>"
    assert Session("").submit().answers[0]


def test_what_only_looks_like_facts_is_refused() -> None:
    class Frame(list[str]):
        columns = ("a", "b")

    session = Session("")
    for wrong in ({"a": 1}, MappingProxyType({"a": 1}), Frame(["a", "b"])):
        with pytest.raises(TypeError, match="no collection of facts"):
            session.submit(add=wrong)
    assert session.shots == 0


def test_bytes_are_text_and_paths(tmp_path: Path) -> None:
    (tmp_path / "p.lp").write_text("b :- a.")
    with Session(b"c :- b.", files=bytes(tmp_path / "p.lp"), state=bytes(tmp_path / "kept")) as session:
        assert str(session.submit(b"a.", add=[bytearray(b"d")]).answers[0]) == "a b c d"
    assert (tmp_path / "kept").is_dir()


def test_ctrl_c_ends_the_wait_for_a_pipe(tmp_path: Path) -> None:
    os.mkfifo(tmp_path / "pipe")
    writer = os.open(tmp_path / "pipe", os.O_RDWR)
    os.write(writer, b"a.\n")
    replies = Session("").replay(tmp_path / "pipe")
    assert str(next(replies).answers[0]) == "a"
    threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        next(replies)
    os.close(writer)


def test_ctrl_c_leaves_the_shot_to_the_next_run(tmp_path: Path) -> None:
    with Session(ENDLESS, state=tmp_path) as session:
        threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
        with pytest.raises(KeyboardInterrupt):
            session.submit(add="hard")
        assert session.submit().shot == 1
        assert str(session.submit(shot=1).reply.answers[0]) == "done"


def test_a_reply_that_a_crash_has_lost_is_repeated(tmp_path: Path) -> None:
    (tmp_path / "shots").write_text("a.\nb.\nc.\n")
    crash = "import os, overground\nfor reply in overground.Session('', state='kept').replay('shots'): os._exit(0)"
    subprocess.run([sys.executable, "-c", crash], cwd=tmp_path, check=True)
    for wanted in ([(1, True), (2, False), (3, False)], []):
        with Session("", state=tmp_path / "kept") as session:
            assert [(reply.shot, reply.repeated) for reply in session.replay(tmp_path / "shots")] == wanted


def test_ticks_and_profiles_are_keywords(tmp_path: Path, capfd: pytest.CaptureFixture[str]) -> None:
    (tmp_path / "r.csv").write_text("t,v\n0,1\n5,2\n1000,3\n")
    with Session("", tick=1, stats=True, profile=tmp_path / "profile") as session:
        replies = list(session.replay(tmp_path / "r.csv", fact="p(v)", time="t"))
        assert [reply.stats["facts"]["arrived"] for reply in replies] == [2, 1]
        with pytest.raises(Error, match="replay"):
            session.submit()
    assert [json.loads(line)["shot"] for line in (tmp_path / "profile").read_text().splitlines()] == [1, 2]
    assert "Latency in ms" in capfd.readouterr().err


def test_parts_and_externals_are_switched() -> None:
    session = Session("#external lamp. #program step(t). lit(t) :- lamp. #show lit/1.")
    assert list(session.submit(ground=["step(1)", Term("step", 2)]).answers[0]) == []
    assert list(session.submit(externals={"lamp": True}).answers[0]) == [Term("lit", 1), Term("lit", 2)]
    with pytest.raises(Error, match="no part `stop/1`"):
        session.submit(ground="stop(1)")
    for count, parts in enumerate([b"step(3)", (f"step({t})" for t in [4]), [("base", []), ("step", [5])]], 3):
        assert len(list(session.submit(ground=parts).answers[0])) == count


def test_steps_end_at_the_first_answer() -> None:
    session = Session("#include <incmode>. #program check(t). #external query(t). :- query(t), t < 2.")
    assert [len(reply.answers) for reply in session.steps()] == [0, 0, 1]


def test_a_shot_can_ask_assume_and_try() -> None:
    session = Session("{ go(X) : door(X) } = 1.\n:- go(X), locked(X). #show go/1.", why=True)
    reply = session.submit("door(1..3). locked(3).", assume=[(Term("go", 1), False)], ask=["go(_)", Term("go", 1)])
    assert [(reason["atom"], reason["holds"]) for reason in reply.reasons] == [("go(2)", True), ("go(1)", False)]
    assert reply.reasons[0]["by"] == "choice"
    assert reply.reasons_text.endswith("└─ <program>:1 allows it, but it is not chosen")
    tried = session.submit(add="locked(1)", assume="go(1)", try_=True)
    assert tried.is_try and tried.why and session.shots == 1
    assert tried.why["assumptions"] == ["go(1)"]
    assert tried.why["rules"][0]["instances"] == [":- go(1), locked(1)."]
    assert str(session.submit(assume={"go(1)": True}).answers[0]) == "go(1)"
    assert pickle.loads(pickle.dumps(reply)).reasons == reply.reasons
    always = Session("a(1). b(X) :- a(X).", ask="b(_)")
    assert always.submit().reasons[0]["instance"] == "b(1) :- a(1)."
    with pytest.raises(TypeError, match="True or False"):
        session.submit(assume=[("go(1)", None)])


def test_a_pickled_reason_keeps_the_dates_of_its_windows() -> None:
    reply = Session("seen :- a in [9].").submit(events="a", time=1000, ask="seen")
    assert "held at 1970-01-01T00:00:01Z" in pickle.loads(pickle.dumps(reply)).reasons_text


def test_parts_are_ordered_and_switched_off_and_externals_released() -> None:
    program = "#external lamp. [true] early :- not late. #program more. late."
    with Session(program, parts="ordered") as session:
        replies = [
            session.submit(),
            session.submit(ground="more", externals={"lamp": "release"}),
            session.submit(unground="more", externals={"lamp": True}),
        ]
        atoms = [" ".join(map(str, reply.answers[0].atoms)) for reply in replies]
        assert atoms == ["early lamp", "early late", "early"]
        with pytest.raises(TypeError, match="release"):
            session.submit(externals={"lamp": "on"})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"sync": 1}, "`sync` needs `state`"),
        ({"deadline": -1}, "`deadline` cannot be -1: expected seconds"),
        ({"enum_mode": "bold"}, "`enum_mode` cannot be 'bold': expected one of"),
        ({"workers": 1.5}, "`workers` cannot be 1.5"),
        ({"windows": {"p": 3}}, "`windows` cannot be 'p': expected a predicate"),
        ({"changes": True, "models": 0}, "`changes` needs one answer"),
        ({"clasp": ["--models=2"]}, "option `--models` cannot be passed on; use Overground's own `models`"),
    ],
)
def test_an_error_names_the_keyword(keywords: dict[str, Any], message: str) -> None:
    with pytest.raises(Error, match=message) as refused:
        Session("a.", **keywords)
    assert refused.value.kind == "options"


def test_a_reload_keeps_the_facts_and_the_past_and_reasons_need_no_shot(tmp_path: Path) -> None:
    rules = tmp_path / "rules.lp"
    rules.write_text("late(X) :- seen(X) in [2], known(X). #show late/1.")
    with Session(files=rules, keep={"other/1": 5}) as session:
        session.submit(add="known(1)", events=["seen(1)", "other(7)"])
        session.submit(add="known(2)", try_=True)
        assert [reason["holds"] for reason in session.reasons(Term("late", 1))] == [True]
        rules.write_text("late(X) :- ")
        with pytest.raises(Error, match="rules.lp:1"):
            session.reload()
        rules.write_text("hit(X) :- seen(X), known(X). late(X) :- hit(X) in [2]. #show late/1.")
        session.reload()
        assert str(session.submit().answers[0]) == "late(1)"
        session.reload("old(X) :- other(X) in [5]. #show old/1.")
        assert [reason["atom"] for reason in session.reasons("old(_)")] == ["old(7)"]
        assert session.shots == 2

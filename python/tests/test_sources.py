"""Records and tables from paths, iterables and data frames."""

import io
import threading
import urllib.request
from collections.abc import Iterable, Iterator
from datetime import datetime, timezone
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pytest

from overground import Error, Records, Reply, Session, Table


def atoms(replies: Iterable[Reply]) -> list[str]:
    return [" ".join(map(str, reply.answers[0].atoms)) for reply in replies]


def test_paths_dicts_and_frames_are_merged_beside_a_table(tmp_path: Path) -> None:
    (tmp_path / "a.csv").write_text("at,v\n1970-01-01 01:00:01,1\n")
    dicts = [{"at": datetime.fromtimestamp(2, timezone.utc), "v": Decimal("2.50")}]
    frame = pd.DataFrame({"v": [3, None, 4]}, index=pd.to_datetime([3, 4, 5], unit="s").rename("at"))
    session = Session("m(V+W) :- e(V), t(W). #show m/1.", tables=Table([{"w": 100}], "t(w)"))
    replies = list(
        session.replay(
            Records(frame, "e(v)", time="at"),
            Records(dicts, "e(v*10)", time="at"),
            Records(tmp_path / "a.csv", "e(v)", time="at", time_zone="Europe/Berlin"),
        )
    )
    assert atoms(replies) == ["m(101)", "m(125)", "m(103)", "", "m(104)"]
    assert [reply.time for reply in replies] == [1000, 2000, 3000, 4000, 5000]
    assert atoms([session.submit(facts="e(1).")]) == ["m(101)"]


def test_a_generator_is_read_a_record_at_a_time_and_its_exception_comes_through() -> None:
    given = []

    def records() -> Iterator[dict[str, int]]:
        for value in (1, 2):
            given.append(threading.current_thread())
            yield {"v": value}
        raise KeyError("the source broke")

    replies = Session("").replay(records(), fact="m(v)")
    assert (atoms([next(replies)]), given) == (["m(1)"], [threading.current_thread()])
    assert atoms([next(replies)]) == ["m(2)"]
    with pytest.raises(KeyError):
        next(replies)


def test_the_cells_of_a_frame_and_the_text_of_a_file_stay_as_they_are() -> None:
    frame = pd.DataFrame({"v": pd.array([0.35, None, 1], dtype="float32"), "t": ["v", None, "a\nb"]})
    assert atoms(Session("").replay(frame, fact="m(@row,v*10,t)")) == ['m(1,4,"v")', "", 'm(3,10,"a\\nb")']
    assert atoms(Session("").replay(io.StringIO("v\né\n"), fact="m(v)", encoding="latin1")) == ['m("é")']


def test_a_wrong_source_is_named() -> None:
    with pytest.raises(Error, match="no field `w`"):
        next(Session("").replay(pd.DataFrame({"v": [1]}), fact="m(w)"))
    with pytest.raises(Error, match="<table>:2"):
        Session("", tables=Table([{"v": 1}, {"v": 1.5}], "t(v)"))
    with pytest.raises(TypeError, match="not from a dict"):
        next(Session("").replay({"v": 1}, fact="m(v)"))
    with pytest.raises(TypeError, match="not int"):
        next(Session("").replay([1], fact="m(v)"))


def test_offsets_and_open_files(tmp_path: Path) -> None:
    for text, wanted in [("o\n1\n2\n", ["m(1)", "m(2)"]), ("o\n2\n3\n", ["m(3)"])]:
        with Session("", state=tmp_path / "kept") as session:
            assert atoms(session.replay(io.StringIO(text), fact="m(o)", offset="o")) == wanted


def test_a_log_is_followed_until_the_session_is_closed(tmp_path: Path) -> None:
    log = tmp_path / "a.log"
    log.write_text("v\n1\n")
    session = Session("", metrics="127.0.0.1:0")
    replies = session.replay(log, fact="m(v)", follow=True)
    assert atoms([next(replies)]) == ["m(1)"]
    log.rename(tmp_path / "a.log.1")
    log.write_text("v\n2\n")
    assert atoms([next(replies)]) == ["m(2)"]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://{session.metrics_address}/metrics") as page:
        assert 'overground_shots_total{result="SATISFIABLE"} 2' in page.read().decode()
    threading.Timer(0.1, session.close).start()
    with pytest.raises(Error, match="closed"):
        next(replies)

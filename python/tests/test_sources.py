"""Records and tables from paths, iterables and data frames."""

import io
import threading
import urllib.request
from collections.abc import Iterable, Iterator
from datetime import datetime, timezone
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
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


def narrow_sources(bits: int) -> dict[str, tuple[object, str]]:
    """Sources with one 20.05 of so many bits, and the field that has it."""
    values = np.array([20.05], dtype=f"float{bits}")
    flat = pa.array(values)
    listed = pa.ListArray.from_arrays([0, 1], flat)
    nested = pa.table({"v": pa.StructArray.from_arrays([listed, pa.array([b"\xff"])], ["a", "raw"])})
    return {
        "numpy": ([{"v": values[0]}], "v"),
        "numpy array": ([{"v": {"a": values.reshape(1, 1)}}], "v.a.0.0"),
        "pandas": (pd.DataFrame({"v": values}), "v"),
        "pandas masked": (pd.DataFrame({"v": pd.array([20.05], dtype="Float32")}), "v"),
        "pandas category": (pd.DataFrame({"v": pd.Categorical(np.array([20.05], dtype="float32"))}), "v"),
        "pandas sparse": (pd.DataFrame({"v": pd.arrays.SparseArray(values)}), "v"),
        "pandas of arrays": (nested.to_pandas(), "v.a.0"),
        "pandas of arrow": (nested.to_pandas(types_mapper=pd.ArrowDtype), "v.a.0"),
        "arrow": (pa.table({"v": flat}), "v"),
        "arrow batch": (pa.record_batch({"v": flat}), "v"),
        "arrow scalar": ([{"v": flat[0]}], "v"),
        "arrow nested": (nested, "v.a.0"),
        "arrow dictionary": (pa.table({"v": pa.DictionaryArray.from_arrays([0], flat)}), "v"),
        "arrow map": (pa.table({"v": pa.MapArray.from_arrays([0, 1], ["k"], flat)}), "v.0.1"),
        "polars": (pl.DataFrame({"v": values}), "v"),
        "polars array": (pl.DataFrame({"v": values.reshape(1, 1)}), "v.0"),
        "polars nested": (pl.from_arrow(nested), "v.a.0"),
        "polars series": ([{"v": pl.Series(values)}], "v.0"),
    }


@pytest.mark.parametrize("bits", [16, 32, 64])
@pytest.mark.parametrize("kind", narrow_sources(32))
def test_a_narrow_float_counts_as_it_is_printed(kind: str, bits: int) -> None:
    source, field = narrow_sources(bits)[kind]
    assert atoms(Session("").replay(source, fact=f"m({field}*10,{field}*1000000)")) == ["m(201,20050000)"]


def test_narrow_floats_may_be_missing_at_any_depth() -> None:
    kind = pa.list_(pa.struct([("a", pa.float32())]))
    table = pa.table({"v": pa.array([None, [None], [{"a": None}], [{"a": 20.05}]], kind)})
    for source in (table, pl.from_arrow(table), table.to_pandas(types_mapper=pd.ArrowDtype)):
        assert atoms(Session("").replay(source, fact="m(v.0.a*10)")) == ["", "", "", "m(201)"]


def test_narrow_floats_have_the_digits_that_numpy_gives_them() -> None:
    bits = np.random.default_rng(1).integers(0, 1 << 32, 2000, dtype="uint32")
    edges = np.array([0, 1, 0x7F7FFFFF, 0x7BFF, 0x7F800000, 0x7C00], dtype="uint32")
    for values in (np.append(bits, edges).view("float32"), np.append(bits, edges).astype("uint16").view("float16")):
        printed = pa.table({"v": [float(str(value)) for value in values]})
        got, wanted = (Session("").replay(frame, fact="m(v:string)") for frame in (pa.table({"v": values}), printed))
        assert atoms(got) == atoms(wanted)


def test_a_column_that_is_not_read_does_no_harm() -> None:
    class Mute:
        def __str__(self) -> str:
            raise ValueError

    columns = {"V": [1], "day": ["1970-01-01"], "clock": ["00:00:02"], "o": [7], "raw": [b"\xff"]}
    table = pa.table(columns | {"never": pa.array([1 << 50], pa.timestamp("ms"))})
    dicts = [{name: cells[0] for name, cells in columns.items()} | {"mute": Mute(), "huge": 10**5000}]
    for source in (table, pl.from_arrow(table), pd.DataFrame(columns | {"mute": [Mute()]}), dicts):
        replies = list(Session("").replay(source, fact="m(v)", time="day, clock", offset="o"))
        assert (atoms(replies), replies[0].time) == (["m(1)"], 2000)
        assert [reply.time for reply in Session("").replay(source, fact="m(v)", time='"o":s')] == [7000]
        assert atoms(Session("").replay(source, fact="m(@row)")) == ["m(1)"]
        assert atoms([Session("", tables=Table(source, "m(v)")).submit()]) == ["m(1)"]


def test_bytes_that_are_no_text_refuse_only_their_row() -> None:
    errors: list[Error] = []
    replies = Session("").replay(pl.DataFrame({"v": [b"\xff", "é".encode()]}), fact="m(v)", on_error=errors.append)
    assert atoms(replies) == ['m("é")']
    assert [(error.line, "UTF-8" in str(error)) for error in errors] == [(1, True)]


def test_records_within_a_dict_are_read_or_pointed_out(caplog: pytest.LogCaptureFixture) -> None:
    pages = [{"rows": [{"v": 1}, {"v": 2}]}]
    assert atoms(Session("").replay(pages, fact="m(v)", records_at="rows")) == ["m(1)", "m(2)"]
    assert atoms(Session("").replay(pages, fact="m(v)")) == [""]
    assert 'records_at="rows"' in caplog.text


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


def test_raw_lines_are_read_and_unchanged_replies_left_out(tmp_path: Path) -> None:
    log = tmp_path / "gate.log"
    log.write_text("opened 1\nnoise\nopened x\nopened 2\nopened 7\n")
    session = Session(
        "odd(@string(Q)) :- e(V,Q) in [last 2], V\\2 = 1. #show odd/1.", changes=True, skip_unchanged=True
    )
    errors: list[Error] = []
    replies = session.replay(Records(log, "e(v:int, @seq)", regex=r"opened (?<v>\w+)"), on_error=errors.append)
    assert [(reply.shot, [str(atom) for atom in reply.answers[0].added or ()]) for reply in replies] == [
        (1, ['odd("1")']),
        (4, ['odd("3")']),
    ]
    assert [error.record for error in errors] == ["opened x"]

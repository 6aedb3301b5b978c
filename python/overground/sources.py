"""Records and tables, from a path, a file, an iterable of dicts or a data frame."""

import dataclasses
import decimal
import functools
import itertools
import json
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import KW_ONLY, dataclass
from datetime import date, time
from typing import Any

from overground._native import fields
from overground.errors import Error
from overground.flags import spell

ROWS_A_CHUNK = 1000
BYTES_A_CHUNK = 1 << 16

Reader = tuple[str, Callable[[], bytes]]
"""A name, and a function that gives the next bytes, or none at the end."""


def _is_missing(value: object) -> bool:
    return (
        value is None
        or type(value).__name__ in ("NAType", "NaTType")
        or (isinstance(value, float) and math.isnan(value))
    )


def _plain(value: object) -> object:
    """The value as JSON can hold it."""
    match value:
        case str() | int():
            return value
        case _ if _is_missing(value):
            return None
        case float():
            return value if math.isfinite(value) else str(value)
        case date() | time():
            return value.isoformat()
        case decimal.Decimal():
            return format(value, "f")
        case bytes():
            return value.decode()
        case Mapping():
            return {str(key): _plain(item) for key, item in value.items()}
        case list() | tuple():
            return [_plain(item) for item in value]
        case _ if type(value).__name__ in ("float32", "float16"):
            return _plain(float(str(value)))
        case _ if to_list := getattr(value, "tolist", None):
            is_time = type(value).__name__ == "datetime64"
            return (None if str(value) == "NaT" else str(value)) if is_time else _plain(to_list())
        case _:
            return str(value)


def _members(record: object) -> Mapping[str, object]:
    if isinstance(record, Mapping):
        return record
    if as_dict := getattr(record, "_asdict", None):
        return dict(as_dict())
    if dataclasses.is_dataclass(record):
        return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    if (keys := getattr(record, "keys", None)) and (get := getattr(record, "__getitem__", None)):
        return {key: get(key) for key in keys()}
    raise TypeError(f"a record must be a dict, a named tuple or a dataclass, not {type(record).__name__}")


def _json_lines(records: Iterable[object], count: int) -> Iterator[bytes]:
    rest = iter(records)
    while chunk := list(itertools.islice(rest, count)):
        yield "".join(json.dumps(_plain(_members(record))) + "\n" for record in chunk).encode()


def _cell(value: object) -> object:
    """A column of integers has floats once one of them is missing."""
    plain = _plain(value)
    return int(plain) if isinstance(plain, float) and plain.is_integer() else plain


def _frame(source: object) -> tuple[Sequence[object], Iterable[Iterable[object]]] | None:
    """The columns and the rows of a frame of pandas, Polars or Arrow. None for anything else."""
    frame: Any = source
    if hasattr(source, "itertuples"):
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index()
        # As Python's float, a float32 of 0.35 would be 0.3499999940.
        columns = [column.to_numpy() if column.dtype == "float32" else column for _, column in frame.items()]
        return list(frame.columns), zip(*columns, strict=True)
    if hasattr(source, "iter_rows"):
        return frame.columns, frame.iter_rows()
    if hasattr(source, "to_pylist"):
        return frame.column_names, (row.values() for row in frame.to_pylist())
    return None


def _check_columns(columns: Sequence[str], patterns: list[str]) -> None:
    known = {column.lower() for column in columns}
    for field in fields(patterns):
        steps = field.lower().split(".")
        if not any(".".join(steps[:end]) in known for end in range(1, len(steps) + 1)):
            raise Error(f"the frame has no field `{field}`; it has {', '.join(columns)}")


def _file(read: Callable[[int], str | bytes]) -> Iterator[bytes]:
    """Text starts with a byte-order mark, as it has been decoded already, whatever `encoding` says."""
    mark = "\ufeff"
    while chunk := read(BYTES_A_CHUNK):
        yield (mark + chunk).encode() if isinstance(chunk, str) else chunk
        mark = ""


def _chunks(source: object, patterns: list[str]) -> Iterator[bytes]:
    if isinstance(source, _Saved):
        return iter([source.content])
    if read := getattr(source, "read1", None) or getattr(source, "readline", None):
        return _file(read)
    if frame := _frame(source):
        names = [str(column) for column in frame[0]]
        _check_columns(names, patterns)
        return _json_lines((dict(zip(names, map(_cell, row), strict=True)) for row in frame[1]), ROWS_A_CHUNK)
    if isinstance(source, Mapping) or not isinstance(source, Iterable):
        wanted = "a path, a file, an iterable of dicts or a data frame"
        raise TypeError(f"records come from {wanted}, not from a {type(source).__name__}")
    # What has no length may be waiting for its next record, so it is not read ahead.
    return _json_lines(source, ROWS_A_CHUNK if isinstance(source, Sized) else 1)


def is_path(source: object) -> bool:
    return isinstance(source, str | bytes | os.PathLike)


@dataclass(frozen=True)
class Table:
    """Facts that stand, one for each pattern in `fact` and each record of `source`.

    The source is a path, an open file, an iterable of dicts, or a data frame of pandas, Polars or Arrow.
    Messages and the state call one that is no path `name`. Each other keyword means what the flag does.
    """

    source: object
    fact: str | Sequence[str]
    _: KW_ONLY
    name: str | None = None
    encoding: str | None = None
    header: str | Sequence[str] | None = None
    records_at: str | None = None
    no_quotes: bool = False

    def _patterns(self) -> list[str]:
        return [self.fact] if isinstance(self.fact, str) else list(self.fact)

    def _flags(self) -> list[str]:
        return spell(
            fact=self._patterns(),
            encoding=self.encoding,
            header=self.header if isinstance(self.header, str | None) else ",".join(self.header),
            records_at=self.records_at,
            no_quotes=self.no_quotes,
        )


@dataclass(frozen=True, kw_only=True)
class Records(Table):
    """Events, from any source that a `Table` can have. Several are merged by their `time`."""

    time: str | None = None
    time_format: str | None = None
    time_zone: str | None = None
    offset: str | None = None

    def _flags(self) -> list[str]:
        own = spell(time=self.time, time_format=self.time_format, time_zone=self.time_zone, offset=self.offset)
        return super()._flags() + own


def tables_of(tables: Table | Iterable[Table]) -> list[Table]:
    listed = [tables] if isinstance(tables, Table) else list(tables)
    if any(type(table) is not Table for table in listed):
        raise TypeError("each of `tables` must be a `Table`, as in `Table('limits.csv', 'limit(boiler, most)')`")
    return listed


def kept(table: Table) -> Table:
    """The same with a source that can be read again."""
    if is_path(table.source):
        return table
    return dataclasses.replace(table, source=_Saved(b"".join(_chunks(table.source, table._patterns()))))


@dataclass(frozen=True)
class _Saved:
    content: bytes


def reader(name: str, source: object, patterns: list[str]) -> Reader:
    return name, functools.partial(next, _chunks(source, patterns), b"")


def spell_sources(sources: Sequence[Table]) -> tuple[list[str], list[Reader]]:
    """The flags for some records and tables, and a reader for each that is no path."""
    flags: list[str] = []
    readers = []
    counts = {"records": 0, "table": 0}
    for source in sources:
        kind = "records" if isinstance(source, Records) else "table"
        counts[kind] += 1
        path = source.source
        if not is_path(path):
            path = source.name or (f"<{kind}>" if counts[kind] == 1 else f"<{kind} {counts[kind]}>")
            readers.append(reader(path, source.source, source._patterns()))
        flags += spell(**{kind: path}) + source._flags()
    return flags, readers


def spell_input(first: Records, more: Sequence[Records], tables: Sequence[Table]) -> tuple[list[str], list[Reader]]:
    """The same for the arguments of a replay. `first` has the first of them as its source, and the keywords."""
    given = first.source
    if first.fact:
        return spell_sources([first, *more, *tables])
    if first._flags():
        raise Error("keywords such as `time` are about records, and need a `fact`; each `Records` has its own")
    listed = given if isinstance(given, list | tuple) else [given]
    if listed and all(isinstance(source, Records) for source in [*listed, *more]):
        return spell_sources([*listed, *more, *tables])
    if more or not (is_path(given) or hasattr(given, "readline")):
        raise TypeError("give the path of a stream, or records and their `fact`, or any number of `Records`")
    flags, readers = spell_sources(tables)
    if is_path(given):
        return spell(stream=given) + flags, readers
    return spell(stream="<stream>") + flags, [reader("<stream>", given, []), *readers]

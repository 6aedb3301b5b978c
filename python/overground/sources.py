"""Records and tables, from a path, a file, an iterable of dicts or a data frame."""

import contextlib
import dataclasses
import decimal
import functools
import itertools
import json
import math
import os
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import KW_ONLY, dataclass
from datetime import date, time
from typing import Any

from overground._native import fields
from overground.errors import Error

ROWS_A_CHUNK = 1000
BYTES_A_CHUNK = 1 << 16
# The engine's mark for bytes that are not UTF-8. It refuses a record that has this in a field which it reads.
UNDECODED = "\uffff"
# The floats that are narrower than Python's, by their names in numpy, Polars and Arrow: each with its letter in
# `struct`, and the digits that it always keeps.
NARROW_FLOATS = {"float32": ("f", 6), "float": ("f", 6), "float16": ("e", 3), "halffloat": ("e", 3)}
# The methods that give the arrays and scalars of numpy, Polars and Arrow as Python's values.
UNPACKERS = ("tolist", "to_list", "as_py")

Described = tuple[str, str, Callable[[], bytes] | None, dict[str, object]]
"""A source's kind, its path or name, what gives its bytes if it has no path, and its keywords."""


def _is_missing(value: object) -> bool:
    return (
        value is None
        or type(value).__name__ in ("NAType", "NaTType")
        or (isinstance(value, float) and math.isnan(value))
    )


Mend = Callable[[Any], object]


def _shortest(letter: str, kept_digits: int, value: object) -> object:
    """A narrow float with the fewest digits that stand for it."""
    if isinstance(value, float):
        exact = struct.pack(letter, value)
        # The smallest floats keep fewer digits.
        for digits in range(kept_digits if abs(value) > 1e-4 else 1, 10):
            short = float(f"{value:.{digits}g}")
            with contextlib.suppress(OverflowError):
                if struct.pack(letter, short) == exact:
                    return short
    return value


def _mended(mend: Mend | None, value: object) -> object:
    """Mends a value, or each that is in nested lists."""
    if mend is None or _is_missing(value):
        return value
    return [_mended(mend, item) for item in value] if isinstance(value, list) else mend(value)


def _mender(kind: Any) -> Mend | None:  # noqa: ANN401 (it is a type of numpy, pandas, Polars or Arrow)
    """What gives the narrow floats in a value of this type their printed digits back. None if it has none.

    As Python's float, a float32 of 20.05 is 20.049999237, which rounds otherwise than the 20.05 in a CSV file does.
    """
    if kind is None:
        return None
    if narrow := NARROW_FLOATS.get(str(kind).lower()):
        return functools.partial(_shortest, *narrow)
    if hasattr(kind, "item_type"):
        key, item = _mender(kind.key_type), _mender(kind.item_type)
        # A map of Arrow is a list of pairs.
        return (lambda pair: (_mended(key, pair[0]), _mended(item, pair[1]))) if key or item else None
    members = list(kind) if hasattr(kind, "get_field_index") else getattr(kind, "fields", None)
    if isinstance(members, list):
        menders = {member.name: _mender(member.type if hasattr(member, "type") else member.dtype) for member in members}
        if not any(menders.values()):
            return None
        return lambda value: {name: _mended(menders.get(name), item) for name, item in value.items()}
    if (categories := getattr(kind, "categories", None)) is not None:
        return _mender(getattr(categories, "dtype", None))
    # Lists have the type of their items under one of these names, and so have the types that only encode another.
    for name in ("pyarrow_dtype", "storage_type", "subtype", "value_type", "inner"):
        if inner := _mender(getattr(kind, name, None)):
            return inner
    return None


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
            try:
                return value.decode()
            except UnicodeDecodeError:
                return UNDECODED
        case Mapping():
            return {str(key): _plain(item) for key, item in value.items()}
        case list() | tuple():
            return [_plain(item) for item in value]
        case _ if type(value).__name__ in ("float32", "float16"):
            return _plain(float(str(value)))
        case _ if type(value).__name__ == "datetime64":
            return None if str(value) == "NaT" else str(value)
        case _ if unpack := next((getattr(value, name) for name in UNPACKERS if hasattr(value, name)), None):
            if isinstance(unpacked := unpack(), float | list | dict):
                unpacked = _mended(_mender(getattr(value, "dtype", getattr(value, "type", None))), unpacked)
            return _plain(unpacked)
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


def _lead_to(paths: Iterable[str]) -> set[str]:
    """The names, in lower case, of the columns that these fields may be in."""
    split = (path.lower().split(".") for path in paths)
    return {".".join(steps[:end]) for steps in split for end in range(1, len(steps) + 1)}


def _picked(record: object, wanted: set[str]) -> dict[str, object]:
    """The members that are read. The others are not touched, as JSON may be unable to hold them."""
    members = _members(record)
    if picked := {str(key): _plain(members[key]) for key in members if str(key).lower() in wanted}:
        return picked
    # The engine points out `records_at` if a record has none of the fields, but has a list of records.
    lists = ((key, value) for key, value in members.items() if isinstance(value, list | tuple) and value)
    return {str(key): [{}] for key, value in lists if isinstance(value[0], Mapping)}


def _json_lines(records: Iterator[dict[str, object]], count: int) -> Iterator[bytes]:
    while chunk := list(itertools.islice(records, count)):
        yield "".join(json.dumps(record) + "\n" for record in chunk).encode()


def _cell(mend: Mend | None, value: object) -> object:
    """A column of integers has floats once one of them is missing."""
    plain = _plain(_mended(mend, value))
    return int(plain) if isinstance(plain, float) and plain.is_integer() else plain


Column = tuple[object, Iterable[object]]
"""A type, and the values."""


def _frame(source: object) -> tuple[Sequence[object], int, Callable[[int], Column]] | None:
    """The names of the columns of a frame of pandas, Polars or Arrow, its length, and what gives a column by its
    position. None for anything else."""
    frame: Any = source
    if hasattr(source, "itertuples"):
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index()
        return list(frame.columns), len(frame), lambda at: (frame.dtypes.iloc[at], frame.iloc[:, at])
    if hasattr(source, "iter_rows"):
        return frame.columns, len(frame), lambda at: (frame.dtypes[at], (row[0] for row in frame[:, [at]].iter_rows()))
    if hasattr(source, "to_pylist"):
        return frame.column_names, len(frame), lambda at: (frame.column(at).type, frame.column(at).to_pylist())
    return None


def _rows(count: int, columns: dict[str, Column]) -> Iterator[dict[str, object]]:
    cells = {name: map(functools.partial(_cell, _mender(kind)), values) for name, (kind, values) in columns.items()}
    return ({name: next(rest) for name, rest in cells.items()} for _ in range(count))


def _check_columns(columns: Sequence[str], patterns: list[str]) -> None:
    known = {column.lower() for column in columns}
    for field in fields(patterns):
        if not known & _lead_to([field]):
            raise Error(f"the frame has no field `{field}`; it has {', '.join(columns)}")


def _file(read: Callable[[int], str | bytes]) -> Iterator[bytes]:
    """Text starts with a byte-order mark, as it has been decoded already, whatever `encoding` says."""
    mark = "\ufeff"
    while chunk := read(BYTES_A_CHUNK):
        yield (mark + chunk).encode() if isinstance(chunk, str) else chunk
        mark = ""


def _chunks(source: object, patterns: list[str], other_fields: Sequence[str]) -> Iterator[bytes]:
    if isinstance(source, _Saved):
        return iter([source.content])
    if read := getattr(source, "read1", None) or getattr(source, "readline", None):
        return _file(read)
    wanted = _lead_to([*fields(patterns), *other_fields])
    if frame := _frame(source):
        labels, count, column = frame
        names = [str(label) for label in labels]
        _check_columns(names, patterns)
        columns = {name: column(at) for at, name in enumerate(names) if name.lower() in wanted}
        return _json_lines(_rows(count, columns), ROWS_A_CHUNK)
    if isinstance(source, Mapping) or not isinstance(source, Iterable):
        kinds = "a path, a file, an iterable of dicts or a data frame"
        raise TypeError(f"records come from {kinds}, not from a {type(source).__name__}")
    # What has no length may be waiting for its next record, so it is not read ahead.
    return _json_lines((_picked(record, wanted) for record in source), ROWS_A_CHUNK if isinstance(source, Sized) else 1)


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
    regex: str | Sequence[str] = ()
    encoding: str | None = None
    header: str | Sequence[str] | None = None
    records_at: str | None = None
    no_quotes: bool = False

    def _patterns(self) -> list[str]:
        return [self.fact] if isinstance(self.fact, str) else list(self.fact)

    def _other_fields(self) -> list[str]:
        """All that may name a field which is read, beside those of the patterns."""
        return ["@time", "@seq", "@source", *([] if self.records_at is None else [self.records_at])]

    def _keywords(self) -> dict[str, object]:
        header = self.header if isinstance(self.header, str | None) else ",".join(self.header)
        given = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        del given["source"], given["name"]
        regex = [self.regex] if isinstance(self.regex, str) else list(self.regex)
        return given | {"fact": self._patterns(), "header": header, "regex": regex}


@dataclass(frozen=True, kw_only=True)
class Records(Table):
    """Events, from any source that a `Table` can have. Several are merged by their `time`."""

    time: str | None = None
    time_format: str | None = None
    time_zone: str | None = None
    offset: str | None = None

    def _other_fields(self) -> list[str]:
        """`time` and `offset` may each name several fields, and `time` may have quotes and a unit."""
        texts = [text for given in (self.time, self.offset) if given for text in (given, given.rpartition(":")[0])]
        names = [name for text in texts for name in (text, *text.split(",", 1), *text.split(","))]
        return [*super()._other_fields(), *names, *(name.strip().strip('"') for name in names)]


def tables_of(tables: Table | Iterable[Table]) -> list[Table]:
    listed = [tables] if isinstance(tables, Table) else list(tables)
    if any(type(table) is not Table for table in listed):
        raise TypeError("each of `tables` must be a `Table`, as in `Table('limits.csv', 'limit(boiler, most)')`")
    return listed


def kept(table: Table) -> Table:
    """The same with a source that can be read again."""
    if is_path(table.source):
        return table
    chunks = _chunks(table.source, table._patterns(), table._other_fields())
    return dataclasses.replace(table, source=_Saved(b"".join(chunks)))


@dataclass(frozen=True)
class _Saved:
    content: bytes


def _describe(kind: str, name: str, table: Table) -> Described:
    """`name` is for a source that is no path."""
    if isinstance(table.source, str | bytes | os.PathLike):
        return kind, os.fsdecode(table.source), None, table._keywords()
    chunks = _chunks(table.source, table._patterns(), table._other_fields())
    return kind, name, functools.partial(next, chunks, b""), table._keywords()


def describe(sources: Sequence[Table]) -> list[Described]:
    described = []
    counts = {"records": 0, "table": 0}
    for source in sources:
        kind = "records" if isinstance(source, Records) else "table"
        counts[kind] += 1
        name = source.name or (f"<{kind}>" if counts[kind] == 1 else f"<{kind} {counts[kind]}>")
        described.append(_describe(kind, name, source))
    return described


def describe_input(first: Records, more: Sequence[Records], tables: Sequence[Table]) -> list[Described]:
    """The same for the arguments of a replay. `first` has the first of them as its source, and the keywords."""
    given = first.source
    if first.fact:
        return describe([first, *more, *tables])
    if any(first._keywords().values()):
        raise Error("keywords such as `time` are about records, and need a `fact`; each `Records` has its own")
    listed = given if isinstance(given, list | tuple) else [given]
    if listed and all(isinstance(source, Records) for source in [*listed, *more]):
        return describe([*listed, *more, *tables])
    if more or not (is_path(given) or hasattr(given, "readline")):
        raise TypeError("give the path of a stream, or records and their `fact`, or any number of `Records`")
    return [_describe("stream", "<stream>", first), *describe(tables)]

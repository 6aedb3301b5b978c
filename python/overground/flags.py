"""Spells keywords as the flags of `overground run`, so that both mean the same."""

import os
from datetime import timedelta

Path = str | bytes | os.PathLike[str] | os.PathLike[bytes]
Length = float | timedelta | str
"""Seconds, a timedelta, or a text such as "40ms"."""


def length(value: Length | None) -> str | None:
    if value is None or isinstance(value, str):
        return value
    seconds = value.total_seconds() if isinstance(value, timedelta) else value
    return f"{round(seconds * 1e9)}ns"


def spell(**values: object) -> list[str]:
    """None and False give no flag, True one without a value, and a list one for each item."""
    flags = []
    for name, value in values.items():
        flag = "--" + name.replace("_", "-")
        for item in value if isinstance(value, list) else [value]:
            if item is True:
                flags.append(flag)
            elif item is not None and item is not False:
                flags.append(f"{flag}={os.fsdecode(item) if isinstance(item, bytes | os.PathLike) else item}")
    return flags

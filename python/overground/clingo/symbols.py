"""Remembers what has been read of clingo's symbols. An application spends much of a step reading the same ones again.

That changes no result: clingo makes each symbol once, never changes or frees it, and knows it by its `_rep`.
"""

import functools
from collections.abc import Callable
from typing import Any

from clingo import Symbol

MOST_REMEMBERED = 1 << 16


def _remembered(read: Callable[[Symbol], object]) -> Callable[[int], Any]:
    return functools.lru_cache(MOST_REMEMBERED)(lambda key: read(Symbol(key)))


@functools.cache
def remember_readings() -> None:
    members = dict(vars(Symbol))

    def remember(name: str) -> None:
        read = _remembered(members[name].fget)
        setattr(Symbol, name, property(lambda symbol: read(symbol._rep), doc=members[name].__doc__))

    for name in ("name", "number", "string", "positive", "negative", "type"):
        remember(name)
    text, arguments = _remembered(members["__str__"]), _remembered(members["arguments"].fget)
    type.__setattr__(Symbol, "__str__", lambda symbol: text(symbol._rep))
    # The caller may change the list.
    type.__setattr__(Symbol, "arguments", property(lambda symbol: arguments(symbol._rep)[:]))

"""The one exception of the package, and its warnings."""

import logging
import re
from collections.abc import Callable
from contextvars import ContextVar

PLACE = re.compile(r"(?:\A(?:error: )?|--> )([^\n`]+?):(\d+)(?::(\d+))?")
# The library's messages name options as the command line does. Those of clasp keep their spelling.
FLAG = re.compile(r"(?<!clasp's option )`(?:--([a-z][a-z-]+)(?:[ =]([^`]+))?|-([ncet]))`")
SHORT = {"n": "models", "c": "constants", "e": "enum_mode", "t": "threads"}
WITHOUT_KEYWORD = ("shots", "stream", "records", "warn", "forget-offsets")

# While it is set, it takes the warnings of this thread's calls in place of the logger.
listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def _as_keyword(flag: re.Match[str]) -> str:
    name, value, letter = flag.groups()
    if name in WITHOUT_KEYWORD:
        return flag[0]
    keyword = SHORT[letter] if letter else name.replace("-", "_")
    return f'`{keyword}="{value}"`' if value and name != "functions" else f"`{keyword}`"


def warn(message: str) -> None:
    if listen := listener.get():
        listen(message)
    else:
        logging.getLogger("overground").warning("%s", FLAG.sub(_as_keyword, message))


class Error(Exception):
    """A program, an option or a shot was refused. The message has the place and the cause.

    `kind` is "program", "shot", "limit", "function", "state", "options", "solver", "io", "stopped" or
    "internal".
    `shot` is the number of the refused shot, and `record` the start of its record. `file`,
    `line` and `column` are the first place that the
    message names. Each of those may be None. A function's own exception is the `__cause__`.
    """

    def __init__(self, message: str, kind: str = "options", shot: int | None = None, record: str | None = None) -> None:
        super().__init__(FLAG.sub(_as_keyword, message))
        self.kind = kind
        self.shot = shot
        self.record = record
        place = PLACE.search(message)
        self.file = place[1] if place else None
        self.line = int(place[2]) if place else None
        self.column = int(place[3]) if place and place[3] else None

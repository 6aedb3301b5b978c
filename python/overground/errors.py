"""The one exception of the package."""

import re

PLACE = re.compile(r"(?:\A(?:error: )?|--> )([^\n`]+?):(\d+)(?::(\d+))?")


class Error(Exception):
    """A program, an option or a shot was refused. The message has the place and the cause.

    `kind` is "program", "shot", "limit", "function", "state", "options", "solver", "io", "stopped" or
    "internal".
    `shot` is the number of the refused shot. `file`, `line` and `column` are the first place that the
    message names. Each of those may be None. A function's own exception is the `__cause__`.
    """

    def __init__(self, message: str, kind: str = "options", shot: int | None = None) -> None:
        super().__init__(message)
        self.kind = kind
        self.shot = shot
        place = PLACE.search(message)
        self.file = place[1] if place else None
        self.line = int(place[2]) if place else None
        self.column = int(place[3]) if place and place[3] else None

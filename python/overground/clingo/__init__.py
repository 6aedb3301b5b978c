"""Runs clingo's applications on Overground: `python -m overground.clingo app.py`, or `install()` from within.

Each module imports only from those before it:

1. `source` divides what is added into rules and facts, and `options`, `outline` and `spelling` look into them.
2. `replay` has clingo's own control, and `ledger` decides whether that or one of the `sessions` answers.
3. `tracker` follows the calls of one control, and `solving` passes a session's answers on as clingo's models.
4. `solve` takes one solve through all those, and `control` has clingo's interface.
"""

import clingo

from overground.clingo.control import Control
from overground.clingo.ledger import Report, report
from overground.clingo.symbols import remember_readings

__all__ = ["Control", "Report", "install", "report"]


def install() -> None:
    """Replaces `clingo.Control`. A module that has imported that name already keeps clingo's own."""
    for module in (clingo, clingo.control):
        vars(module)["Control"] = Control
    remember_readings()

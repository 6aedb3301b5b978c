"""An incremental Answer Set Programming engine: one program, and facts shot after shot.

>>> session = Session("{ go(X) : door(X) } = 1. :- go(X), locked(X). #show go/1.")
>>> session.submit(facts="door(1..2).", add=[Term("locked", 1)]).answers[0].atoms
[Term('go', 2)]
"""

from overground._native import Answer, Reply, Term, __version__
from overground.errors import Error
from overground.session import Session
from overground.sources import Records, Table

__all__ = ["Answer", "Error", "Records", "Reply", "Session", "Table", "Term", "__version__"]

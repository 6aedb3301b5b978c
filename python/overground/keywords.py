"""The types of keywords that several functions share."""

import os
from datetime import timedelta

Path = str | bytes | os.PathLike[str] | os.PathLike[bytes]
Length = float | timedelta | str
"""Seconds, a timedelta, or a text such as "40ms"."""

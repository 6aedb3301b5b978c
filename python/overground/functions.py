"""Finds the functions that serve a program's `@f(X)` and `&f(X;Y)`."""

import inspect
import os
import runpy
import sys
from collections.abc import Mapping


def of_object(holder: object) -> dict[str, object]:
    """The entries of a mapping, or the methods of an object or a module. No property is run."""
    if isinstance(holder, Mapping):
        if wrong := [name for name, function in holder.items() if not callable(function)]:
            raise TypeError(f"the function {wrong[0]!r} is not callable")
        return dict(holder)
    names = [name for name in dir(holder) if not name.startswith("__")]
    found = {name: inspect.getattr_static(holder, name, None) for name in names}
    return {
        name: getattr(holder, name) for name in names if callable(found[name]) or isinstance(found[name], classmethod)
    }


def of_file(path: str | os.PathLike[str]) -> dict[str, object]:
    """Runs a file as a module, which can import its neighbours."""
    sys.path.insert(0, os.path.dirname(os.path.abspath(path)))
    return {name: value for name, value in runpy.run_path(os.fspath(path)).items() if callable(value)}

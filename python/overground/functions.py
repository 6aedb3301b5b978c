"""Finds and calls the functions that serve a program's `@f(X)` and `&f(X;Y)`."""

import atexit
import ctypes
import importlib.machinery
import importlib.util
import inspect
import os
import sys
import threading
import time
import types
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from overground._native import Engine, Term, Values

Function = Callable[..., object]

# At exit, how long the calls that are under way get to end.
GRACE = 0.5

_calling_threads: set[int] = set()
_is_exiting = False
# Those of all sessions.
engines: weakref.WeakSet[Engine] = weakref.WeakSet()
# The functions of the command, which no session holds.
_of_files: list["Calls"] = []


def of_object(holder: object) -> dict[str, Function]:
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


def _on_symbols(method: Function) -> Function:
    """Calls a method as clingo does: with symbols, for a symbol or any collection of them."""

    def call(*arguments: Any) -> object:  # noqa: ANN401 (they are any values of terms)
        result = method(*Term("", *arguments).symbol().arguments)
        return list(result) if isinstance(result, Iterable) and not isinstance(result, str | bytes) else result

    return call


class Calls:
    """The functions of one session.

    The engine has only a weak reference to it. So a cycle from a function back to its session is all
    in Python, where it can be collected.
    """

    def __init__(self, functions: object = None, context: object = None) -> None:
        self._functions = of_object(functions)
        self._context = context
        self.failure: BaseException | None = None

    def find(self, name: str) -> bool:
        """Whether there is such a function. A context is asked by name, as clingo asks it."""
        if name not in self._functions and callable(method := getattr(self._context, name, None)):
            self._functions[name] = _on_symbols(method)
        return name in self._functions

    def call(self, name: str, arguments: tuple[object, ...]) -> Values | str:
        """The values of a call, or why it failed. It runs on a thread of the engine."""
        thread = threading.get_ident()
        try:
            _calling_threads.add(thread)
            if _is_exiting:
                _stop_shots()
                return "Python is shutting down"
            result = self._functions[name](*arguments)
            return Values(list(result) if isinstance(result, Iterator) else result)
        except BaseException as exception:
            self.failure = exception
            return f"{type(exception).__qualname__}: {exception}"
        finally:
            _calling_threads.discard(thread)

    def take_failure(self) -> BaseException | None:
        failure, self.failure = self.failure, None
        return failure


def _stop_shots() -> None:
    """A shot whose call fails because Python ends must not be stored as refused."""
    for engine in list(engines):
        engine.stop()


def allow_calls() -> None:
    """For a shot that the main thread waits for, which it may still do in a handler at exit."""
    global _is_exiting
    if _is_exiting and threading.current_thread() is threading.main_thread():
        _is_exiting = False


@atexit.register
def _end_calls() -> None:
    """Ends the calls that a deadline or Ctrl-C has left running, as their frames keep the script's files open."""
    global _is_exiting
    _is_exiting = True
    _stop_shots()
    for thread in list(_calling_threads):
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(SystemExit))
    until = time.monotonic() + GRACE
    while _calling_threads and time.monotonic() < until:
        time.sleep(0.001)
    if _calling_threads:
        # Python clears the variables of each module that is never freed, and that closes their files.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(list(sys.modules.values())))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_calling_threads.clear)


def _prepare_for(path: str | os.PathLike[str]) -> None:
    """The code of a file can import its neighbours, and what it prints goes to standard error."""
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    if (folder := os.path.dirname(os.path.abspath(path))) not in sys.path:
        sys.path.insert(0, folder)


class Scripts(Calls):
    """The functions of a program's scripts, which share one module, as in clingo."""

    def __init__(self) -> None:
        self._module = types.ModuleType("__main__")
        super().__init__(context=self._module)

    def run(self, file: str, line: int, code: str) -> None:
        _prepare_for(file)
        exec(compile("\n" * (line - 1) + code.lstrip(" \t"), file, "exec"), vars(self._module))
        if callable(getattr(self._module, "main", None)):
            raise NotImplementedError("a script's `main` is not run; call it under `python -m overground.clingo`")


def of_scripts() -> Scripts:
    """For the command."""
    _of_files.append(scripts := Scripts())
    return scripts


def of_file(path: str | os.PathLike[str], is_context: bool) -> Calls:
    """Imports a file for the command."""
    _prepare_for(path)
    name = os.path.splitext(os.path.basename(path))[0]
    module = sys.modules.get(name)
    if getattr(module, "__file__", None) != os.path.abspath(path):
        while name in sys.modules:
            name += "_"
        loader = importlib.machinery.SourceFileLoader(name, os.path.abspath(path))
        spec = importlib.machinery.ModuleSpec(name, loader, origin=loader.path)
        spec.has_location = True
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        loader.exec_module(module)
    functions = {name: value for name, value in vars(module).items() if callable(value)}
    calls = Calls(context=module) if is_context else Calls(functions)
    _of_files.append(calls)
    return calls

"""What a script with a session leaves behind when it ends."""

import gc
import subprocess
import sys
import weakref
from pathlib import Path

import pytest

from overground import Session

SCRIPT = """
import time
from overground import Session

log = open("log", "w")
log.write("kept")

def f(x):
    {body}
    return x

session = Session("q(@f(X)) :- p(X).", functions={{"f": f}}, deadline=0.3)
print(session.submit("p(1).").result)
"""


@pytest.mark.parametrize(
    "body", ["pass", "while True: x += 1", "while True: time.sleep(0.001)", "time.sleep(600)", "time.sleep(0.82)"]
)
def test_a_script_ends_cleanly_with_its_files_written(tmp_path: Path, body: str) -> None:
    command = [sys.executable, "-c", SCRIPT.format(body=body)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60, check=False)
    assert (done.returncode, done.stderr, (tmp_path / "log").read_text()) == (0, "", "kept")


def test_a_call_that_cannot_be_ended_does_not_abort_the_exit(tmp_path: Path) -> None:
    body = "while True:\n        try:\n            while True: x += 1\n        except BaseException: pass"
    done = subprocess.run([sys.executable, "-c", SCRIPT.format(body=body)], cwd=tmp_path, timeout=60, check=False)
    assert done.returncode == 0


def test_a_session_in_a_cycle_with_its_functions_is_collected(tmp_path: Path) -> None:
    class Agent:
        def __init__(self) -> None:
            self.session = Session("q(@double(2)).", functions=self, state=tmp_path)

        def double(self, n: int) -> int:
            return 2 * n

    agent = Agent()
    assert str(agent.session.submit().answers[0]) == "q(4)"
    alive = weakref.ref(agent)
    del agent
    gc.collect()
    assert alive() is None and Agent().session.shots == 1


def test_a_shot_that_the_exit_cuts_short_is_not_stored(tmp_path: Path) -> None:
    script = """
import contextlib, threading, time
from overground import Error, Session

called = threading.Event()

def f(x):
    called.set()
    while True:
        time.sleep(0.001)

def feed():
    with contextlib.suppress(Error):
        Session("q(@f(X)) :- p(X).", functions={"f": f}, state="kept").submit("p(1).")

threading.Thread(target=feed, daemon=True).start()
called.wait()
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, timeout=60, check=True)
    assert Session("", state=tmp_path / "kept").shots == 0


def test_a_handler_at_exit_can_still_use_functions() -> None:
    script = """
import atexit
atexit.register(lambda: print(session.submit().answers[0]))
from overground import Session
session = Session("q(@f()).", functions={"f": lambda: 1})
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "q(1)\n"


DAEMON = """
import logging, sys, threading, time
from overground import Error, Session, Term

is_inside = threading.Event()

def stay(*_, **__):
    is_inside.set()
    while True:
        time.sleep(0.001)

class Symbol:
    type = property(stay)

class Number:
    __index__ = stay

class Context:
    __getattr__ = stay

class Finder:
    find_spec = stay

class Linger:
    def __del__(self, sleep=time.sleep):
        sleep(0.1)

def items():
    yield stay()

def work():
    {work}

session = Session("a.")
reply = session.submit()
# It is freed once Python has begun to end its threads, and gives them the time to meet that end.
sys.modules["linger"] = Linger()
threading.Thread(target=work, daemon=True).start()
assert is_inside.wait(30)
"""

PLACES = {
    "facts": "session.submit(items())",
    "events": "session.submit(events=[Symbol()])",
    "term": "Term('a', Number())",
    "comparison": "Term('a') == (Number(),)",
    "symbol": "sys.meta_path.insert(0, Finder()); Term('a').symbol()",
    "symbols": "sys.meta_path.insert(0, Finder()); reply.answers[0].symbols()",
    "stats": "import json; json.loads = stay; reply.stats",
    "warning": "logging.getLogger('overground').addFilter(stay); list(session.replay([{}], fact='m(v)'))",
    "error": "session.close(); Error.__init__ = stay; session.shots",
    "records": "next(session.replay(items(), fact='m(v)'))",
    "followed records": "next(session.replay(items(), fact='m(v)', follow=True))",
    "context": "Session('a(@f()).', context=Context())",
}


@pytest.mark.parametrize("place", PLACES)
def test_a_daemon_thread_may_be_in_any_call_at_exit(place: str) -> None:
    command = [sys.executable, "-c", DAEMON.format(work=PLACES[place])]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_thread_that_has_used_a_session_still_ends() -> None:
    script = """
import ctypes
from overground import Term
libc = ctypes.CDLL(None)

@ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)
def work(_):
    Term("a", 1)
    libc.pthread_exit(None)

thread = ctypes.c_void_p()
libc.pthread_create(ctypes.byref(thread), None, work, None)
libc.pthread_join(thread, None)
"""
    subprocess.run([sys.executable, "-c", script], timeout=60, check=True)

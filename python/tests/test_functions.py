"""Python's callables in rules."""

import json
import math
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

import pytest

from overground import Error, Session
from overground.functions import of_object


class Numbers:
    def divisors(self, n: int) -> Iterator[int]:
        return (d for d in range(2, n) if n % d == 0)

    def split(self, n: int) -> tuple[int, int]:
        return divmod(n, 4)

    def even(self, n: int) -> bool:
        return n % 2 == 0

    def nothing(self) -> None:
        return None


def test_both_notations_and_any_number_of_values() -> None:
    session = Session("a(@gcd(12,18)). b(Z) :- &gcd(8,12;Z).", functions={"gcd": math.gcd})
    assert str(session.submit().answers[0]) == "a(6) b(4)"
    program = "d(@divisors(N)) :- n(N). s(Q,R) :- n(N), &split(N;Q,R), &even(N;). x(@nothing())."
    assert str(Session(program, functions=Numbers()).submit("n(6;7).").answers[0]) == "d(2) d(3) n(6) n(7) s(1,2)"


def test_an_exception_refuses_the_shot_and_is_its_cause() -> None:
    session = Session("q(@inverse(X)) :- p(X).", functions={"inverse": lambda x: 6 // x})
    session.submit("p(2).")
    with pytest.raises(Error, match=r"<program>:1:1: `@inverse\(0\)` failed") as refused:
        session.submit(add="p(0)")
    assert isinstance(refused.value.__cause__, ZeroDivisionError)
    assert str(session.submit().answers[0]) == "p(2) q(3)"


def test_an_unknown_function_is_an_error_of_the_program() -> None:
    with pytest.raises(Error, match="no function `f`"):
        Session("p(@f(1)).")


def test_the_command_takes_a_file_of_functions(tmp_path: Path) -> None:
    (tmp_path / "f.py").write_text("def shout(text):\n    return text.upper()\n")
    command = [sys.executable, "-m", "overground", "--functions", str(tmp_path / "f.py"), "-V0"]
    done = subprocess.run(command, input='p(@shout("a")).', capture_output=True, text=True, check=True)
    assert done.stdout == 'p("A")\nSATISFIABLE\n'


def test_a_file_of_functions_is_imported_and_prints_to_standard_error(tmp_path: Path) -> None:
    (tmp_path / "json.py").write_text(
        "import os, pickle\nos.system('echo loaded')\nclass Box: pass\n"
        "def same(n):\n    print('called')\n    pickle.dumps(Box())\n    return n\n"
        "if __name__ == '__main__':\n    raise SystemExit(3)\n"
    )
    command = [sys.executable, "-m", "overground", "--functions", str(tmp_path / "json.py"), "--format=json"]
    done = subprocess.run(command, input="p(@same(1)).", capture_output=True, text=True, check=True)
    assert (json.loads(done.stdout)["answers"], done.stderr) == ([{"atoms": ["p(1)"]}], "loaded\ncalled\n")


@pytest.mark.parametrize("result", [b"ab", {"a": 1}])
def test_bytes_and_dicts_are_no_values(result: object) -> None:
    with pytest.raises(Error, match=f"not {type(result).__name__}"):
        Session("p(@f()).", functions={"f": lambda: result}).submit()


def test_ctrl_c_ends_a_reason_that_waits_for_a_function() -> None:
    released = threading.Event()

    def slow(n: int) -> int:
        os.kill(os.getpid(), signal.SIGINT)
        released.wait()
        return n

    with Session("s(X) :- @slow(X) < Z, q(f(X,Z)).", functions={"slow": slow}) as session:
        with pytest.raises(KeyboardInterrupt):
            session.submit(ask="s(1)")
        released.set()
        assert str(session.submit("a.").answers[0]) == "a"


def test_of_object_finds_the_entries_of_a_mapping_and_the_methods_of_an_object() -> None:
    numbers = Numbers()
    assert of_object({"size": len}) == {"size": len}
    assert of_object(numbers)["split"] == numbers.split

import signal

import pytest


def pytest_configure() -> None:
    """A shell starts a background job with SIGINT ignored. The tests of Ctrl-C would then wait for ever."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def patient_ledger(monkeypatch: pytest.MonkeyPatch) -> None:
    """Lets a session answer from the third solve on, however slow the machine is."""
    for name in ("ALLOWANCE", "TOTAL_ALLOWANCE", "LEAST_PATIENCE"):
        monkeypatch.setattr(f"overground.clingo.ledger.{name}", 600.0)

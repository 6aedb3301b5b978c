import signal


def pytest_configure() -> None:
    """A shell starts a background job with SIGINT ignored. The tests of Ctrl-C would then wait for ever."""
    signal.signal(signal.SIGINT, signal.default_int_handler)

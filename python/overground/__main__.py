"""The `overground` command."""

import signal
import sys

from overground import _native


def main() -> int:
    # Python's own handler would only run after the command has ended.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.main(["overground", *sys.argv[1:]] if sys.argv[0].endswith(".py") else sys.argv)


if __name__ == "__main__":
    sys.exit(main())

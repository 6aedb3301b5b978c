#!/usr/bin/env python3
"""Print a seeded sshd log, in which an address guesses a password every ten minutes. `auth.log` has the first five."""

import argparse
from collections.abc import Iterator
from datetime import datetime, timedelta
from random import Random

START = datetime(2026, 3, 2, 9)
USERS = ["ann", "bob", "cy", "dana"]


def attempts(rng: Random, minutes: int) -> Iterator[tuple[int, str, str, str]]:
    """The second, the result, the user and the address of each, in no order."""
    for minute in range(minutes):
        for _ in range(3):
            user = rng.randrange(len(USERS))
            result = "Failed" if rng.random() < 0.2 else "Accepted"
            yield 60 * minute + rng.randrange(60), result, USERS[user], f"10.0.0.{11 + user}"
        if minute % 10 == 2:
            address, victim = f"203.0.113.{rng.randrange(1, 255)}", rng.choice(USERS)
            for guess, name in enumerate(["root", "root", "invalid user admin", victim, victim, victim]):
                yield 60 * minute + 5 * guess, "Failed", name, address
            yield 60 * minute + 75, "Accepted", victim, address


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=5)
    rng = Random(1)
    for second, result, user, address in sorted(attempts(rng, parser.parse_args().minutes)):
        start = f"{(START + timedelta(seconds=second)).isoformat()}+00:00 gate sshd[{rng.randrange(1000, 9999)}]:"
        print(f"{start} {result} password for {user} from {address} port {rng.randrange(32768, 61000)} ssh2")


if __name__ == "__main__":
    main()

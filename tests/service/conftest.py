"""Runs the service for the tests that need other programs beside it. `.ci/run` installs those."""

import json
import os
import subprocess
import urllib.request
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pytest

BINARY = os.environ.get("OVERGROUND", Path(__file__).resolve().parents[2] / "target/debug/overground")


class Service:
    def __init__(self, folder: Path, rules: str, flags: tuple[str, ...]) -> None:
        self.folder, self.flags, self.address = folder, flags, "127.0.0.1:0"
        (folder / "rules.lp").write_text(rules)
        self.start()

    def start(self) -> None:
        """After a kill, it listens where it did."""
        log = self.folder / "log"
        with log.open("w") as errors:
            command = [BINARY, "serve", "rules.lp", "--listen", self.address, *self.flags]
            self.process = subprocess.Popen(command, cwd=self.folder, stderr=errors)
        while "listening on" not in (said := log.read_text()) or not said.endswith("\n"):
            with pytest.raises(subprocess.TimeoutExpired):
                self.process.wait(0.02)
        self.address = said.split("listening on http://")[1].split()[0]
        self.url = f"http://{self.address}"

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def shot(self, **shot: object) -> Any:  # noqa: ANN401 (it is JSON)
        try:
            with urllib.request.urlopen(f"{self.url}/shots", json.dumps(shot).encode()) as response:
                return json.load(response)
        except urllib.error.HTTPError as refusal:
            return json.load(refusal)


Serve = Callable[..., Service]


@pytest.fixture
def serve(tmp_path: Path) -> Iterator[Serve]:
    started: list[Service] = []

    def start(rules: str, *flags: str) -> Service:
        started.append(Service(tmp_path, rules, flags))
        return started[-1]

    yield start
    for service in started:
        service.kill()

"""The service beside schemathesis and Prometheus."""

import json
import re
import socket
import subprocess
import time
import urllib.request
from contextlib import suppress
from pathlib import Path

import pytest
from conftest import Serve

MANUAL = Path(__file__).resolve().parents[2] / "docs/service.md"
RULES = "alarm(Z) :- door(Z). #show alarm/1."
# No schema can say which strings are atoms, so a request that fits it may be refused. `/changes` never ends.
SETTINGS = """
[checks.positive_data_acceptance]
expected-statuses = ["2xx", "404", "422"]
[parameters]
"path.name" = "doors"
[[operations]]
include-path = "/changes"
enabled = false
"""


@pytest.mark.parametrize("source", [[], ["--records", "http:doors", "--fact", "door(room)"]])
def test_schemathesis_finds_nothing(serve: Serve, tmp_path: Path, source: list[str]) -> None:
    (tmp_path / "token").write_text("s3cret")
    (tmp_path / "schemathesis.toml").write_text(SETTINGS)
    service = serve(RULES, "--token-file", "token", *source)
    command = ["schemathesis", "run", f"{service.url}/openapi.json", "--header", "Authorization: Bearer s3cret"]
    subprocess.run([*command, "--checks", "all", "--seed", "1", "--max-examples", "30"], cwd=tmp_path, check=True)


def test_prometheus_fires_the_alert_of_the_manual(serve: Serve, tmp_path: Path) -> None:
    service = serve(RULES, "--export", "alarm/1")
    service.shot(add=["door(east)"])
    [alerts] = re.findall(r"```yaml\n(groups:.*?)```", MANUAL.read_text(), re.DOTALL)
    (tmp_path / "alerts.yml").write_text(alerts)
    settings = {
        "global": {"scrape_interval": "200ms", "evaluation_interval": "200ms"},
        "rule_files": ["alerts.yml"],
        "scrape_configs": [{"job_name": "overground", "static_configs": [{"targets": [service.address]}]}],
    }
    (tmp_path / "prometheus.yml").write_text(json.dumps(settings))
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    command = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    firing, until = [], time.monotonic() + 60
    with subprocess.Popen([*command, f"--web.listen-address={address}"], cwd=tmp_path) as prometheus:
        try:
            while not firing and time.monotonic() < until:
                time.sleep(0.2)
                with suppress(OSError), urllib.request.urlopen(f"http://{address}/api/v1/alerts") as response:
                    firing = [alert for alert in json.load(response)["data"]["alerts"] if alert["state"] == "firing"]
        finally:
            prometheus.kill()
    assert [alert["labels"]["arg1"] for alert in firing] == ["east"]

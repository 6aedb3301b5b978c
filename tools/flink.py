#!/usr/bin/env python3
"""Run one query on Flink in this process, on loopback, and print its seconds. Its rows are dropped."""

import argparse
import time
from pathlib import Path

import jpype  # type: ignore[import-untyped, import-not-found, unused-ignore]

HOSTS = ["rest.bind-address", "jobmanager.rpc.address", "jobmanager.bind-host", "taskmanager.bind-host"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jars", type=Path)
    parser.add_argument("threads")
    parser.add_argument("table", help="a CREATE TABLE statement")
    parser.add_argument("query")
    arguments = parser.parse_args()
    jars = ":".join(map(str, arguments.jars.glob("*.jar")))
    jpype.startJVM("-Xmx6g", "-XX:+UseParallelGC", f"-Djava.class.path={jars}")
    api = jpype.JPackage("org").apache.flink.table.api
    tables = api.TableEnvironment.create(api.EnvironmentSettings.inStreamingMode())
    settings = dict.fromkeys([*HOSTS, "taskmanager.host"], "127.0.0.1")
    settings |= {"parallelism.default": arguments.threads, "pipeline.object-reuse": "true"}
    for key, value in settings.items():
        tables.getConfig().set(key, value)
    tables.executeSql(arguments.table)
    started = time.perf_counter()
    tables.sqlQuery(arguments.query).executeInsert(api.TableDescriptor.forConnector("blackhole").build()).await_()
    print(time.perf_counter() - started)


if __name__ == "__main__":
    main()

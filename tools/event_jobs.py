"""Jobs on a generated log of web requests, each as rules and as the nearest query in Flink's SQL."""

import statistics
import subprocess
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path
from random import Random

EVENTS = 2_000_000
EVENTS_A_SECOND = 10_000
MIDNIGHT = 1_772_409_600_000
COLUMNS = ["ms", "client", "page", "section", "status", "bytes"]
FLINK = "2.3.0"


@dataclass
class Job:
    fact: str
    rules: str
    query: str


JOBS = {
    "Errors of a client in a minute": Job(
        "get(client,status,@seq)",
        "noisy(C) :- get(C,404,_) in [59 s], #count { Q : get(C,404,Q) in [59 s] } > 8. #show noisy/1.",
        """SELECT client FROM (SELECT client, COUNT(*) OVER (PARTITION BY client ORDER BY t
            RANGE INTERVAL '59' SECOND PRECEDING) AS n FROM log WHERE status = 404) WHERE n > 8""",
    ),
    "Busy pages in ten seconds": Job(
        "get(page,@seq)",
        "busy(P,N) :- get(P,_) in [9 s], N = #count { Q : get(P,Q) in [9 s] }, N > 200. #show busy/2.",
        """SELECT page, COUNT(*) FROM HOP(TABLE log, DESCRIPTOR(t), INTERVAL '1' SECOND, INTERVAL '10' SECOND)
            GROUP BY window_start, window_end, page HAVING COUNT(*) > 200""",
    ),
    "Totals of the day": Job(
        "get(section,bytes,@seq)",
        """sent(S,All,Most) :- get(S,_,_) in [this 1 d], All = #sum { B,Q : get(S,B,Q) in [this 1 d] },
            Most = #max { B : get(S,B,_) in [this 1 d] }. #show sent/3.""",
        """SELECT section, SUM(bytes), MAX(bytes)
            FROM CUMULATE(TABLE log, DESCRIPTOR(t), INTERVAL '1' SECOND, INTERVAL '10' MINUTE)
            GROUP BY window_start, window_end, section""",
    ),
    "Long visits": Job(
        "get(client,@seq)",
        """long(C) :- get(C,_) in [session 4 s per C], #count { Q : get(C,Q) in [session 4 s per C] } > 30.
            #show long/1.""",
        """SELECT client FROM SESSION(TABLE log PARTITION BY client, DESCRIPTOR(t), INTERVAL '4' SECOND)
            GROUP BY window_start, window_end, client HAVING COUNT(*) > 30""",
    ),
    "Pages that nobody has asked for lately": Job(
        "get(page)",
        "idle(P) :- get(P) at T in [last 1 per P], @now - T > 30000. #show idle/1.",
        """SELECT page FROM SESSION(TABLE log PARTITION BY page, DESCRIPTOR(t), INTERVAL '30' SECOND)
            GROUP BY window_start, window_end, page""",
    ),
}


def write_log(path: Path, events: int) -> None:
    """Clients come and go, and a few pages get most of the requests. It has no header."""
    rng = Random(1)
    with path.open("w") as log:
        for number in range(events):
            client, page = number // 20 + rng.randrange(5000), int(50_000 * rng.random() ** 3)
            status = 404 if rng.random() < 0.2 else 200
            moment = MIDNIGHT + 1000 * number // EVENTS_A_SECOND
            log.write(f"{moment},{client},{page},{page % 64},{status},{rng.randrange(200_000)}\n")


def command(binary: str, job: Job, log: Path) -> list[str]:
    rules = log.with_name("rules.lp")
    rules.write_text(job.rules)
    source = ["--records", str(log), "--header", ",".join(COLUMNS), "--fact", job.fact, "--time", "ms"]
    return [binary, "run", str(rules), *source, "--tick", "1s", "--changes", "--format", "json", "--warn=none"]


def install_flink(folder: Path) -> Path:
    """Returns the folder of its jars. Java must be installed."""
    if not folder.exists():
        pip = [sys.executable, "-m", "pip", "--quiet"]
        subprocess.check_call([*pip, "install", "jpype1"])
        subprocess.check_call([*pip, "download", "--no-deps", "-d", folder, f"apache-flink-libraries=={FLINK}"])
        with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
            wheel.extractall(folder)
    return folder / "pyflink" / "lib"


def flink_seconds(jars: Path, job: Job, log: Path, rounds: int) -> float:
    """The median with the better of one and two threads, less that of a log with one event."""

    def once(path: Path, threads: int) -> float:
        columns = ", ".join(f"`{name}` BIGINT" for name in COLUMNS)
        table = f"""CREATE TABLE log ({columns}, t AS TO_TIMESTAMP_LTZ(ms, 3),
            WATERMARK FOR t AS t - INTERVAL '0.001' SECOND)
            WITH ('connector' = 'filesystem', 'path' = '{path}', 'format' = 'csv')"""
        query = job.query.replace("section", "`section`").replace("bytes", "`bytes`")
        runner = Path(__file__).with_name("flink.py")
        return float(subprocess.check_output([sys.executable, runner, jars, str(threads), table, query]).split()[-1])

    tiny = log.with_name("tiny.csv")
    write_log(tiny, 1)
    first, threads = min((once(log, threads), threads) for threads in (1, 2))
    return statistics.median([first, *(once(log, threads) for _ in range(rounds - 1))]) - once(tiny, 1)

"""The same warm SQL to one worker, over HTTP and over the MySQL protocol."""

import json
import re
import statistics
import time
from collections.abc import Iterator
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import pymysql

from benchmarks.results import Result
from benchmarks.service.bench import SKETCHSTREAM, Bench, wait
from benchmarks.service.clicks import clicks
from sketchstream.stack import Stack

_CLICKS, _TURNS, _MOST_MILLISECONDS = 300_000, 100, 10
_QUERIES = [
    "SELECT count(*) FROM clickstream",
    "SELECT country, count(*), avg(latency_ms) FROM clickstream WHERE bytes > 5000 GROUP BY 1 ORDER BY 1",
    "SELECT UNIX_TIMESTAMP(ts) DIV 20 * 20, country, count(*), avg(bytes) FROM clickstream GROUP BY ALL ORDER BY 1, 2",
]


def ways_in(stack: Stack, folder: Path, scale: float = 1.0) -> Iterator[Result]:
    """Each client keeps its connection, and decodes the whole answer. They take turns."""
    bench, values = Bench(stack, folder, "ways"), clicks(max(1000, int(_CLICKS * scale))).values
    bench.produce(values)
    with (
        bench.process(*SKETCHSTREAM, "agent", bench.stream) as agent,
        bench.process(*SKETCHSTREAM, "worker", "--http", "0", "--mysql", "0") as worker,
    ):
        wait(agent, lambda: bench.counted() == len(values))
        wait(worker, lambda: "MySQL protocol" in worker.output())
        http_port, mysql_port = map(int, re.findall(r"Serving .*127\.0\.0\.1:(\d+)", worker.output()))
        with (
            closing(HTTPConnection("127.0.0.1", http_port)) as http,
            pymysql.connect(host="127.0.0.1", port=mysql_port).cursor() as cursor,
        ):
            for sql in _QUERIES:
                turns = []
                for _ in range(_TURNS):
                    began = time.perf_counter()
                    http.request("POST", "/v1/query", json.dumps({"sql": sql}))
                    rows, between = json.load(http.getresponse())["rows"], time.perf_counter()
                    cursor.execute(sql)
                    found = list(map(list, cursor.fetchall()))
                    turns.append((1000 * (between - began), 1000 * (time.perf_counter() - between)))
                    if found != rows:
                        raise SystemExit(f"MySQL and HTTP differ on {sql}")
                over_http, over_mysql = map(statistics.median, zip(*turns, strict=True))
                yield Result(
                    f"MySQL beside HTTP, the median for {len(rows):,} rows",
                    f"{over_mysql:.1f} ms against {over_http:.1f}",
                    f"At most {_MOST_MILLISECONDS} ms more",
                    over_mysql <= over_http + _MOST_MILLISECONDS,
                )

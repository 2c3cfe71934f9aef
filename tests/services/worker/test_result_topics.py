"""Standing queries, as a plain consumer of the result topic sees them."""

import json
import time
from collections import defaultdict

from tests.services.deployment import Deployment, wait_for
from tests.topologies.partitions import seconds

# The built-in stream with windows of a second in place of a minute.
QUERIES = ("page_views", "visitors", "top_pages", "latency_p99")
SETTINGS = ["block=64", "tiers.1.pane=1s", "tiers.1.keep=1h", "tiers.1.keep_groups=1h"]
SETTINGS += [f"queries.{name}.{key}" for name in QUERIES for key in ("every=1s", "grace=1s", "updates=200ms")]
OPTIONS = [word for setting in SETTINGS for word in ("--set", f"clickstream.{setting}")]
REQUESTS = {
    "page_views": {"ask": "count"},
    "visitors": {"ask": "distinct", "of": "visitor_id"},
    "top_pages": {"ask": "top", "of": "url"},
    "latency_p99": {"ask": "quantile", "of": "latency_ms", "q": 0.99},
}


def test_workers_share_the_queries_and_a_crash_skips_no_window(kafka, redis_url, prefix, tmp_path):
    with Deployment(kafka, redis_url, prefix, tmp_path, OPTIONS) as system:
        system.start("agent", "clickstream")
        workers = [system.start("worker"), system.start("worker")]
        sent = []

        def results():
            found = defaultdict(list)
            for message in system.messages("sketch.results.clickstream"):
                found[message.key().decode()].append(json.loads(message.value()))
            return found

        def highest():
            return [max(versions, key=lambda result: result["revision"]) for versions in results().values()]

        def send(ts):
            # Partitions 1 to 3 stay idle throughout.
            clicks = [{"ts": ts, "url": f"/{n % 3}", "visitor_id": len(sent) + n, "latency_ms": n} for n in range(9)]
            system.produce("clickstream", clicks, partition=0)
            sent.extend(clicks)

        def closed_until(name):
            return max((seconds(r["until"]) for r in highest() if r["final"] and r["name"] == name), default=0)

        def send_until_closed(moment):
            send(time.time())
            return min(map(closed_until, QUERIES)) > moment

        wait_for(lambda: all("of clickstream" in worker.output() for worker in workers), "both workers to publish")
        system.ask("clickstream", "count")
        began = time.time()
        wait_for(lambda: send_until_closed(began), "windows to close")
        workers[0].kill()
        killed = time.time()
        send(began)
        wait_for(lambda: min(map(closed_until, QUERIES)) > killed + 1, "the other worker to take over")
        wait_for(
            lambda: sum(r["value"] for r in highest() if r["name"] == "page_views") == len(sent), "the late clicks"
        )

        assert any(not result["final"] for versions in results().values() for result in versions)
        for key, versions in results().items():
            assert key == "{name}|{from}|{until}".format(**versions[0])
            assert len({json.dumps(result) for result in versions}) == len({result["revision"] for result in versions})
        for name in QUERIES:
            starts = sorted(seconds(result["from"]) for result in highest() if result["name"] == name)
            assert starts == list(range(int(starts[0]), int(starts[-1]) + 1))

        def agrees(result):
            answer = system.ask("clickstream", **REQUESTS[result["name"]], **{e: result[e] for e in ("from", "until")})
            return all(result[member] == answer[member] for member in answer.keys() - {"id"})

        wait_for(lambda: all(agrees(result) for result in highest() if result["events"]), "the last revisions")

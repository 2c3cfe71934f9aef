"""A deployment that has stored no rows takes the built-in samples up with no rebuild, and can give them up again."""

from tests.services.deployment import Deployment
from tests.topologies.partitions import HOUR, START, warning_codes

WITHOUT = "--set=sketches.rows=false", "--set=sketches.journeys=false"


def clicks(start, count):
    return [{"ts": start + n, "url": f"/{n % 3}", "visitor_id": n % 50, "status": 200 + n % 2} for n in range(count)]


def test_samples_start_from_then_on_and_the_sketches_keep_their_history(kafka, redis_url, prefix, tmp_path):
    with Deployment(kafka, redis_url, prefix, tmp_path, ["--set=block=256"]) as deployment:
        old = deployment.start("agent", "clickstream", *WITHOUT)
        deployment.start("worker")
        deployment.produce("clickstream", clicks(START, 1024), partition=0)
        assert deployment.ask("clickstream", "count")["value"] == 1024
        odd = {"stream": "clickstream", "ask": "count", "filter": "status = 201", "fresh": True, "timeout": "60s"}
        assert deployment.request(odd)["error"]["code"] == "unavailable"

        old.stop()
        new = deployment.start("agent", "clickstream")
        deployment.produce("clickstream", clicks(START + 48 * HOUR, 600), partition=0)
        assert deployment.ask("clickstream", "count")["value"] == 1624
        ever = deployment.request(odd)
        assert (ever["value"], ever["exact"], ever["complete"]) == (300, False, False)
        assert "started_later" in warning_codes(ever)
        since = deployment.request(odd | {"from": START + 48 * HOUR})
        assert (since["value"], since["exact"], since["complete"]) == (300, True, True)
        new.stop()

        refusing = deployment.run("agent", "clickstream", *WITHOUT, *deployment.options, timeout=60)
        assert refusing.returncode == 1 and "dropped" in refusing.stderr
        assert any(b"sample-" in name for name in deployment.state("clickstream")[0])
        deployment.start("agent", "clickstream", *WITHOUT, '--set=dropped=["rows", "journeys"]')
        deployment.produce("clickstream", clicks(START + 49 * HOUR, 300), partition=0)
        assert deployment.ask("clickstream", "count")["value"] == 1924
        assert not any(b"sample-" in name for name in deployment.state("clickstream")[0])

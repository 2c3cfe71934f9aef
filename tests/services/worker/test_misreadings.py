"""Rates, zeros, silent groups and revisions, as a worker gives them. tests/topologies has each in more detail."""

import json
import time

import pytest

from tests.services.deployment import Deployment, wait_for
from tests.topologies.partitions import seconds, warning_codes

SETTINGS = [
    "tiers.1.pane=1s",
    "tiers.1.keep=1h",
    "tiers.1.keep_groups=1h",
    'queries.quiet={ask = "count", by = "country", every = "1s", grace = "0s", alert_below = 1}',
    'queries.rising={ask = "trending", of = "url", every = "1s", grace = "0s"}',
]
OPTIONS = [word for setting in SETTINGS for word in ("--set", f"clickstream.{setting}")]


def test_no_answer_misleads(kafka, redis_url, prefix, tmp_path):
    with Deployment(kafka, redis_url, prefix, tmp_path, OPTIONS) as system:
        agent = system.start("agent", "clickstream")
        system.start("worker")

        def results(name):
            found = [json.loads(message.value()) for message in system.messages("sketch.results.clickstream")]
            by_window = {
                each["from"]: each for each in sorted(found, key=lambda each: each["revision"]) if each["name"] == name
            }
            return {seconds(start): each for start, each in by_window.items() if each["final"]}

        system.produce("clickstream", [{"path": "/"}] * 3)
        assert warning_codes(system.ask("clickstream", "count")) == {"records_rejected"}

        end = int(time.time())
        system.produce("clickstream", [{"ts": end - 20 + n / 150, "url": "/", "country": "DE"} for n in range(3000)])
        assert system.ask("clickstream", "load", window="10m", until=end)["value"] == 150
        coming = system.ask("clickstream", "load", window="20m", until=end + 600)
        assert 20 <= coming["seconds"] <= time.time() - end + 21
        assert coming["value"] == pytest.approx(3000 / coming["seconds"])
        assert warning_codes(system.ask("clickstream", "count", where={"country": ">=500"})) == {"unknown_group"}

        silent = wait_for(lambda: [each for start, each in results("quiet").items() if start >= end], "a silent second")
        assert [(item["key"], item["value"], item["firing"]) for item in silent[0]["items"]] == [("DE", 0, True)]

        def before():
            return [item["before"] for item in results("rising").get(end - 20, {}).get("items", ())]

        wait_for(lambda: before() == [0], "the first second to trend")
        system.produce("clickstream", [{"ts": end - 21, "url": url} for url in ("/", *"abcdefghi")])
        wait_for(lambda: before() == [1], "its revision")

        # No block has been folded yet, so a sketch that is added now has every event.
        agent.stop()
        system.options += ["--set", 'clickstream.sketches.countries={kind = "ultraloglog", of = "country"}']
    with Deployment(kafka, redis_url, prefix, tmp_path, system.options) as system:
        system.start("agent", "clickstream")
        system.start("worker")
        assert system.ask("clickstream", "distinct", of="country")["value"] == 1

"""Bad clocks, repeated hours, shuffled registers and look-alike values, through real agents and workers."""

import json
import random
import time
from collections import Counter

import pytest

from tests.services.deployment import Deployment, wait_for
from tests.topologies.partitions import DAY, HOUR, START, holds, seconds, warning_codes

TOPOLOGIES = {
    "clicks": """
        stream = "clicks"
        block = 64
        fields = { country = "key" }
        tiers = [{ pane = "1s", keep = "1h", ahead = "10m" }, { pane = "1h", keep = "14d" }]
        groups.by = "country"
        queries.countries = { ask = "count", by = "country", every = "1s", grace = "1s", updates = false }
    """,
    "meters": """
        stream = "meters"
        key = "meter_id"
        block = 64
        fields = { ts = { timezone = "Europe/London" }, meter_id = { required = true } }
        meters = { keep = "4d" }
    """,
    "shop": """
        stream = "shop"
        block = 4096
        derived.route = { join = ["referrer", "url"] }
        groups.by = "campaign"

        [fields]
        user = "key"
        referrer = "key"
        url = "key"
        campaign = "key"
        revenue = { type = "number", decimals = 2 }

        [sketches]
        routes = { kind = "misra-gries", of = "route" }
        earners = { kind = "misra-gries", of = "url", weight = "revenue" }
        reach = { kind = "distinct-top", of = "url", distinct = "user", error = 0.05 }
        users = { kind = "k-minimum-values", of = "user", error = 0.08 }
        some = { kind = "reservoir-sample", of = "user", k = 5, grouped = true }
    """,
}
TOPOLOGIES["dials"] = TOPOLOGIES["meters"].replace('"meters"', '"dials"')


def test_disorder(kafka, redis_url, prefix, tmp_path):
    """One deployment serves all the checks, each on a stream of its own."""
    folder = tmp_path / "topologies"
    folder.mkdir()
    for name, text in TOPOLOGIES.items():
        (folder / f"{name}.toml").write_text(text)
    with Deployment(kafka, redis_url, prefix, tmp_path, ["--topology", str(folder)]) as deployment:
        agent = deployment.start("agent")
        deployment.start("worker")
        check_a_bad_clock(deployment)
        check_shuffled_registers(deployment)
        check_the_shop(deployment)
        check_the_repeated_hour(deployment, agent)


def check_a_bad_clock(deployment):
    def results():
        return [json.loads(message.value()) for message in deployment.messages("sketch.results.clicks")]

    wait_for(results, "the standing query to begin")
    now = int(time.time())
    good, bad = {"ts": now, "country": "DE"}, {"ts": now + 20 * HOUR, "country": "XX"}
    deployment.produce("clicks", [good] * 64 + [bad, good, bad, good, bad] * 64 + [bad] * 128, partition=0)
    deployment.produce("clicks", [{"ts": now + 1, "country": "FR"}] * 128, partition=0)

    def published():
        newest = {each["from"]: each for each in sorted(results(), key=lambda each: each["revision"])}
        return [
            (seconds(start), item["key"], item["value"], each["exact"])
            for start, each in sorted(newest.items())
            for item in each.get("items", ())
            if item["value"]
        ]

    wait_for(lambda: published() == [(now, "DE", 192, True), (now + 1, "FR", 128, True)], "both windows")
    assert all(each["ok"] for each in results())


def check_shuffled_registers(deployment):
    rows = [
        {"meter_id": meter, "ts": START + 1800 * step, "register_kwh": 100 + step}
        for meter in range(2)
        for step in range(8 * 48)
    ]
    random.Random(1).shuffle(rows)
    deployment.produce("dials", rows, partition=0)
    load, truth = deployment.ask("dials", "load"), 2 * (8 * 48 - 1)
    assert 0.9 * truth < load["kwh"] <= truth
    assert not load["exact"] and "unchecked_readings" in warning_codes(load)


def check_the_shop(deployment):
    draw = random.Random(1)
    visits = [
        {"ts": START + DAY * (n >= 500), "user": 5 * n if n < 500 else n, "url": f"/{int(50 ** draw.random())}"}
        for n in range(6000)
    ]
    odd = [
        {"ts": START, "referrer": "a -> b", "url": "c", "campaign": "(none)", "revenue": 2},
        {"ts": START, "referrer": "a", "url": "b -> c", "campaign": "(other)"},
    ]
    deployment.produce("shop", odd + visits, partition=0)

    def values(ask, **members):
        return {item["key"]: item["value"] for item in deployment.ask("shop", ask, **members)["items"]}

    assert values("count", by="campaign") == {"(none)": 6000, r"\(none)": 1, r"\(other)": 1}
    assert values("top", of="route") == {'"a -> b" -> "c"': 1, '"a" -> "b -> c"': 1}
    earners = deployment.ask("shop", "top", sketch="earners")
    assert (earners["total"], earners["exact"], warning_codes(earners)) == (2, True, set())

    reach = Counter(url for url, _ in {(visit["url"], visit["user"]) for visit in visits})
    top = deployment.ask("shop", "top", sketch="reach", confidence=0.999)["items"]
    assert len(top) == 10 and all(holds(item, reach[item["key"]]) for item in top)

    ranges = {"from": START + DAY, "until": START + 2 * DAY, "with": {"from": START, "until": START + DAY}}
    overlap = deployment.ask("shop", "overlap", confidence=0.999, **ranges)
    assert holds(overlap, 400)
    assert overlap["share"] == pytest.approx(overlap["value"] / overlap["with_distinct"])


def check_the_repeated_hour(deployment, agent):
    def night(meter, values):
        pairs = zip(["00:30", "01:00", "01:30", "01:00", "01:30", "02:00"], values, strict=True)
        return [{"meter_id": meter, "ts": f"2025-10-26 {wall}:00", "kwh": kwh} for wall, kwh in pairs]

    rows = night("m", range(1, 7))
    # The resends fill a block, so the first pass is in a page when the agent is killed.
    deployment.produce("meters", rows[:3] * 22, partition=0)
    assert deployment.ask("meters", "load")["kwh"] == 6
    agent.kill()
    deployment.start("agent")
    deployment.produce("meters", rows[3:] + rows, partition=0)
    wait_for(lambda: deployment.counted("meters") == 75, "the next agent")
    load = deployment.ask("meters", "load")
    assert (load["kwh"], load["exact"]) == (21, True)

    deployment.produce("meters", night("steady", [1] * 6), partition=0)
    load = deployment.ask("meters", "load")
    assert (load["kwh"], load["exact"], warning_codes(load)) == (25, False, {"repeated_hour"})

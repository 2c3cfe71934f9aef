"""Four public logs, through `scan` and through Kafka, against answers computed exactly without Sketchstream."""

import json

import pytest

from tests.real_logs import BING, EXCITE, LONDON, NASA, real_log
from tests.services.deployment import Deployment
from tests.services.files.scanning import run


# With small blocks the rows go into panes. With the default, most of each log stays in the partitions' tails.
@pytest.fixture(params=["scan", "kafka", "kafka in small blocks"])
def answered(request, prefix, tmp_path):
    def by_scan(stream, name, flags, settings=(), **requests):
        asked = [part for key, each in requests.items() for part in ("--request", json.dumps({"id": key} | each))]
        result = run("scan", stream, real_log(name), "--json", *flags.split(), *settings, *asked)
        assert result.exit_code == 0, result.output
        return {answer["id"]: answer for answer in map(json.loads, result.stdout.splitlines())}

    def by_kafka(stream, name, flags, settings=(), **requests):
        path, options = real_log(name), [*settings, *["--set=block=2048"] * ("small" in request.param)]
        with Deployment(*map(request.getfixturevalue, ("kafka", "redis_url")), prefix, tmp_path, options) as system:
            system.start("agent", stream)
            system.start("worker")
            sent = system.run("send", stream, str(path), *flags.split(), *options)
            assert sent.returncode == 0, sent.stderr
            return {key: system.ask(stream, **each) for key, each in requests.items()}

    by_scan.is_scan, by_kafka.is_scan = True, False
    return by_scan if request.param == "scan" else by_kafka


def assert_holds(answer, truth, within=0.03):
    """The truths are given to three decimals."""
    assert answer["lower"] - 5e-4 <= truth <= answer["upper"] + 5e-4
    assert answer["value"] == pytest.approx(truth, rel=0 if answer.get("exact") else within, abs=5e-4)


def assert_leads(answer, truths):
    assert [item["key"] for item in answer["items"][: len(truths)]] == list(truths)
    for item, truth in zip(answer["items"], truths.values(), strict=False):
        assert_holds(item | {"exact": answer["exact"]}, truth)


def test_nasa(answered):
    hour = {"from": "1995-08-01T15:00:00Z", "until": "1995-08-01T16:00:00Z"}
    found = answered(
        "clickstream",
        NASA,
        "--field ts=time --field visitor_id=host --field status=response",
        count={"ask": "count"},
        visitors={"ask": "distinct", "of": "visitor_id"},
        urls={"ask": "distinct", "of": "url"},
        hour={"ask": "count", **hour},
        hour_visitors={"ask": "distinct", "of": "visitor_id", **hour},
        sum={"ask": "sum", "of": "bytes"},
        median={"ask": "quantile", "of": "bytes"},
        max={"ask": "max", "of": "bytes"},
        top={"ask": "top", "of": "url"},
        heavy={"ask": "heavy", "of": "url", "phi": 0.04},
        top_visitor={"ask": "top", "of": "visitor_id"},
        failing={"ask": "top", "of": "error_url"},
        sliding={"ask": "distinct", "of": "visitor_id", "every": "1m", "span": "5m"},
    )
    truths = {"count": 30_969, "visitors": 2_365, "urls": 2_088, "hour": 4_048, "hour_visitors": 397}
    for name, truth in (truths | {"sum": 482_000_467, "median": 2_322, "max": 1_269_716}).items():
        assert_holds(found[name], truth)
    logos = {"NASA": 2_140, "MOSAIC": 1_756, "USA": 1_748}
    assert_leads(found["top"], {f"/images/{name}-logosmall.gif": count for name, count in logos.items()})
    assert len(found["heavy"]["items"]) == 7
    assert_leads(found["top_visitor"], {"edams.ksc.nasa.gov": 364})
    assert_leads(found["failing"], {"/images/Nasa-logo.gif": 79})
    busiest = max(found["sliding"]["series"], key=lambda point: point["value"])
    assert (busiest["value"], busiest["until"]) == (81, "1995-08-01T16:42:00Z")


def test_bing(answered):
    found = answered(
        "search-query",
        BING,
        "--field ts=Date --field query=Query --field country=Country",
        count={"ask": "count"},
        queries={"ask": "distinct", "of": "query"},
        day={"ask": "count", "from": "2020-01-28", "until": "2020-01-29"},
        germany={"ask": "count", "where": {"country": "Germany"}},
        countries={"ask": "count", "by": "country"},
        top={"ask": "top", "of": "query"},
    )
    for name, truth in {"count": 33_871, "queries": 6_257, "day": 4_628, "germany": 2_670}.items():
        assert_holds(found[name], truth)
    assert len(found["countries"]["items"]) == 186
    assert_leads(found["top"], {"coronavirus": 1_628, "corona virus": 858, "coronavirus symptoms": 388})


def test_excite(answered):
    found = answered(
        "search-query",
        EXCITE,
        "--field user_id=1 --field ts=2 --field query=3 --time-format %y%m%d%H%M%S",
        status={"ask": "status"},
        users={"ask": "distinct", "of": "user_id"},
        top={"ask": "top", "of": "query"},
    )
    # `send` skips the rows that the agent would reject.
    reasons = {"missing_query": 533} if answered.is_scan else {}
    assert (found["status"]["accepted"], found["status"]["reasons"]) == (3_968, reasons)
    assert_holds(found["users"], 863)
    assert_leads(found["top"], {"maytag": 41, "vanderheiden": 27})


def test_london(answered):
    day = {"from": "2012-11-13", "until": "2012-11-14"}
    found = answered(
        "smart-meter",
        LONDON,
        "--field ts=DateTime --field meter_id=LCLid --field kwh=KWh --field region=Acorn_grouped",
        ["--set=timezone=Europe/London"],
        status={"ask": "status"},
        meters={"ask": "distinct", "of": "meter_id"},
        top={"ask": "top", "of": "meter_id"},
        all={"ask": "load"},
        one={"ask": "load", "key": "MAC000010", **day},
        utc_day={"ask": "load", "from": "2012-10-28T00:00:00Z", "until": "2012-10-29T00:00:00Z"},
        long_day={"ask": "load", "from": "2012-10-28T00:00:00+01:00", "until": "2012-10-29T00:00:00Z"},
        day={"ask": "load", **day},
        hour={"ask": "load", "from": "2012-11-13T18:00:00Z", "until": "2012-11-13T19:00:00Z"},
    )
    assert (found["status"]["accepted"], found["status"]["duplicates"]) == (53_460, 29)
    assert_holds(found["meters"], 30)
    assert_leads(found["top"], {"MAC000010": 995.706})
    for name, kwh in {
        "all": 12_421.808,
        "one": 31.833,
        "utc_day": 346.830,
        "long_day": 358.202,
        "day": 382.826,
    }.items():
        assert found[name]["kwh"] == pytest.approx(kwh, abs=5e-4)
    assert_holds(found["hour"], 21.339)
    assert_holds(found["day"], 15.951)
    assert found["hour"]["meters"] == 29
    assert (found["day"]["peak_kw"], found["day"]["peak_at"]) == (pytest.approx(24.908), "2012-11-13T00:30:00Z")

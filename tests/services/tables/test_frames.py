"""`to_pandas` gives one tidy table for every shape of answer, with the values that pandas computes from the events."""

import json
import pickle
import random

import pandas as pd
import pytest

from sketchstream import Answer, AnswerWarning
from sketchstream.tables.frames import TIME_MEMBERS
from tests.manual.blocks import CHECKOUT
from tests.services.files.scanning import answers, run
from tests.topologies import every_kind

DRAW, START = random.Random(1), pd.Timestamp("2026-03-02T00:00Z")
EVENTS = pd.DataFrame(
    {
        "ts": START + pd.Timedelta(minutes=15 * number),
        "visitor_id": f"v{DRAW.randrange(5 + number // 8)}",
        "url": DRAW.choice(["/", "/", "/shop", "/cart"]),
        "country": DRAW.choice(["DE", "FR"]),
        "status": DRAW.choice([200, 200, 404]),
        "latency_ms": DRAW.randrange(100),
    }
    for number in range(3 * 96)
)
DAYS = EVENTS.ts.dt.floor("D")
REQUESTS = {
    "value": {"ask": "mean", "of": "latency_ms"},
    "no value": {"ask": "mean", "of": "bytes"},
    "no items": {"ask": "top", "of": "referrer"},
    "nested": {"ask": "top", "of": "url", "every": "1d", "by": "country"},
    "fields": {"ask": "count", "by": ["country", "status"]},
    "nested fields": {"ask": "top", "of": "url", "every": "1d", "by": ["country", "status"]},
    "compare": {"ask": "count", "every": "1d", "compare": "1d"},
    "funnel": {"ask": "funnel", "steps": ["url = '/'", "url = '/cart'"]},
    "retention": {"ask": "retention", "every": "day"},
    "examples": {"ask": "examples", "k": 3},
    "status": {"ask": "status"},
    "warning": {"ask": "count", "where": {"country": "XX"}},
    "sql": {
        "sql": "SELECT ts::DATE AS day, min(ts) AS first, max(ts) - min(ts) AS length, count(*) AS n, "
        "avg(bytes) AS size FROM clickstream GROUP BY day ORDER BY day"
    },
    "names": {
        "sql": "SELECT count(*) AS n, lower_bound(count(*)) AS n_lower, '2026-01-01' AS \"from\" FROM clickstream"
    },
    "no rows": {"sql": "SELECT ts, url FROM clickstream WHERE status = 0"},
}


@pytest.fixture(scope="module")
def asked():
    found = answers("clickstream", EVENTS.to_csv(index=False), *REQUESTS.values())
    return {name: Answer(answer, REQUESTS[name]) for name, answer in zip(REQUESTS, found, strict=True)}


def values(frame, *keys):
    return dict(zip(frame.set_index(list(keys)).index, frame["value"], strict=True))


def test_one_value_is_one_row(asked):
    frame = asked["value"].to_pandas()
    assert list(frame["value"]) == [pytest.approx(EVENTS.latency_ms.mean())]
    assert (frame["from"][0], frame["events"][0], frame.attrs["complete"]) == (START, len(EVENTS), True)
    status = asked["status"].to_pandas()
    assert status[["accepted", "newest"]].values.tolist() == [[len(EVENTS), EVENTS.ts.max()]]


def test_nothing_keeps_its_columns_and_types(asked):
    assert asked["no value"].to_pandas()["value"].dtype == float
    assert asked["no items"].to_pandas().to_dict("list") == {"key": [], "value": [], "lower": [], "upper": []}
    assert asked["no rows"].to_pandas()["ts"].dt.year.empty


def test_groups_points_and_items_are_columns(asked):
    expected = EVENTS.groupby(["country", DAYS, "url"]).size().to_dict()
    assert values(asked["nested"].to_pandas(), "group", "from", "key") == expected


def test_each_field_of_by_is_a_column(asked):
    frame, expected = asked["fields"].to_pandas(), EVENTS.groupby(["country", "status"]).size().to_dict()
    assert values(frame, "country", "status") == values(frame, "key") == expected
    expected = EVENTS.groupby(["country", "status", DAYS, "url"]).size().to_dict()
    assert values(asked["nested fields"].to_pandas(), "country", "status", "from", "key") == expected


def test_compare(asked):
    assert list(asked["compare"].to_pandas()["before"])[1:] == list(EVENTS.groupby(DAYS).size())[:-1]


def test_funnel_and_retention(asked):
    first = EVENTS[EVENTS.url == "/"].groupby("visitor_id").ts.min()
    later = EVENTS[(EVENTS.url == "/cart") & (EVENTS.ts > first.reindex(EVENTS.visitor_id).array)]
    assert values(asked["funnel"].to_pandas(), "key") == {1: len(first), 2: later.visitor_id.nunique()}
    cohorts = DAYS.groupby(EVENTS.visitor_id).transform("min").rename("cohort")
    expected = EVENTS.groupby([cohorts, DAYS]).visitor_id.nunique().to_dict()
    assert values(asked["retention"].to_pandas(), "key", "from") == expected


def test_examples_are_their_events(asked):
    frame = asked["examples"].to_pandas()
    assert len(frame) == len(frame.merge(EVENTS, on=list(EVENTS))) == 3


def test_sql_has_its_types_and_bounds(asked):
    frame, times = asked["sql"].to_pandas(), EVENTS.groupby(DAYS).ts
    assert list(frame["day"]) == list(times.min().dt.tz_localize(None))
    assert list(frame["first"]) == list(frame["first_upper"]) == list(times.min())
    assert list(frame["length"]) == list(times.max() - times.min())
    assert list(frame["n"]) == list(frame["n_lower"]) == list(frame["n_upper"]) == list(times.size())
    assert frame["size"].dtype == float
    named = asked["names"].to_pandas()
    assert named.columns.is_unique
    assert named["from"][0] == "2026-01-01"


def test_warnings_are_issued_and_kept(asked):
    with pytest.warns(AnswerWarning, match="^unknown_group") as issued:
        frame = asked["warning"].to_pandas()
    assert (issued[0].filename, frame.attrs["warnings"]) == (__file__, asked["warning"]["warnings"])
    lagging = {"complete": False, "warnings": [{"code": "lagging", "message": "An agent is behind."}]}
    with pytest.warns(AnswerWarning, match="incomplete. lagging"):
        assert Answer(asked["sql"] | lagging, REQUESTS["sql"]).to_pandas().attrs["complete"] is False


def test_an_answer_can_be_stored_like_a_dict(asked):
    answer = asked["retention"]
    assert json.loads(json.dumps(answer)) == answer
    assert pickle.loads(pickle.dumps(answer)).to_pandas().equals(answer.to_pandas())


def test_every_time_in_the_schema_is_a_timestamp():
    members = json.loads((CHECKOUT / "schemas/answer.schema.json").read_text())["$defs"]["Result"]["properties"]
    assert {name for name, schema in members.items() if "date-time" in json.dumps(schema)} == TIME_MEMBERS


@pytest.mark.filterwarnings("ignore::sketchstream.AnswerWarning")
def test_every_kind_of_sketch(tmp_path):
    (tmp_path / "orders.toml").write_text(every_kind.TOPOLOGY)
    requests = [request for request, _ in every_kind.VALUES + every_kind.ITEMS] + every_kind.OTHERS
    flags = [f"--request={json.dumps(request)}" for request in requests]
    data = "\n".join(map(json.dumps, every_kind.orders(200)))
    printed = run("scan", "orders", "-", "--json", "--topology", tmp_path / "orders.toml", *flags, data=data).stdout
    for request, answer in zip(requests, map(json.loads, printed.splitlines()), strict=True):
        frame, parts = Answer(answer, request).to_pandas(), answer.get("items", answer.get("series", [answer]))
        assert len(frame) == len(parts), request
        assert list(frame.get("value", [])) == [part["value"] for part in parts if "value" in part], request

"""Every query of the shipped dashboards, through Go's MySQL driver, against exact computation on the same events."""

import json
import math
from types import SimpleNamespace

import pandas as pd
import pytest
import yaml

from sketchstream import connect
from sketchstream.stack import ChildProcess
from sketchstream_topologies.loading.files import load_topologies
from tests.deploy.chart import FOLDER
from tests.grafana.dashboards import DASHBOARDS, interpolated, variables
from tests.grafana.events import DAY, END, GROUPS, HOUR, TRUTHS, events_of
from tests.manual.blocks import BLOCKS
from tests.services.deployment import SKETCHSTREAM
from tests.services.http.serving import address_of
from tests.services.mysql.go_client import through_go
from tests.services.mysql.grafana import expand
from tests.services.mysql.shop import mysql_port

[SOURCE] = yaml.safe_load((FOLDER / "files/grafana/provisioning/datasources/sketchstream.yaml").read_text())[
    "datasources"
]
TOKEN = "the-token-of-grafana"
# What somebody picks: the range's length, the resolution in seconds (0 is auto), and the groups (none is All).
VIEWS = {
    "an hour": (HOUR, 0, []),
    "20 s": (HOUR, 20, []),
    "20 s of one group": (HOUR, 20, GROUPS[:1]),
    "a day": (DAY, 0, []),
    "a week of two groups": (7 * DAY, 0, GROUPS[1:]),
    "a quarter": (90 * DAY, 0, []),
}
# No sketch keeps the first, and none keeps the others for each group.
ALWAYS_ON_ROWS, ON_ROWS_FOR_GROUPS = {"Errors"}, {"Top referrers", "Top queries that found nothing"}


@pytest.fixture(scope="module", params=DASHBOARDS)
def served(request, tmp_path_factory):
    """`scan` on one stream, whose samples are too small for all of its rows."""
    stream, folder = request.param, tmp_path_factory.mktemp("grafana")
    events = events_of(stream)
    (folder / "events.jsonl").write_text("\n".join(map(json.dumps, events)))
    sizes = [] if stream == "smart-meter" else ["--set=sketches.rows.size=40", "--set=sketches.journeys.size=1000"]
    argv = [*SKETCHSTREAM, "scan", stream, "events.jsonl", "--set=block=1024", *sizes, "--mysql=0", "--serve=0"]
    with ChildProcess(argv, log=folder / "log", env={"SKETCHSTREAM_HTTP_TOKEN": TOKEN}, cwd=folder) as process:
        yield SimpleNamespace(
            dashboard=DASHBOARDS[stream],
            events=pd.DataFrame(events),
            group="region" if stream == "smart-meter" else "country",
            port=mysql_port(process),
            http=connect(address_of(process), TOKEN),
        )


def as_grafana(served, queries):
    results = through_go(served.port, queries, SOURCE["user"], TOKEN, SOURCE["jsonData"]["timezone"])
    assert [result["error"] for result in results if "error" in result] == []
    return results


def opened(served, view):
    """The step that the dashboard takes in this view, and each panel's SQL."""
    length, resolution, groups = VIEWS[view]
    chosen = {served.group: groups, "resolution": str(resolution)}

    def sent(sql):
        return expand(interpolated(sql, served.dashboard, chosen), END - length, END, "20s")

    [[chosen["step"]]] = as_grafana(served, [sent(variables(served.dashboard)["step"]["query"])])[0]["rows"]
    panels = served.dashboard["panels"]
    return int(chosen["step"]), [(panel, sent(each["rawSql"])) for panel in panels for each in panel["targets"]]


def test_each_built_in_stream_has_a_dashboard_on_the_data_source():
    assert DASHBOARDS.keys() == load_topologies({}, ()).keys()
    for dashboard in DASHBOARDS.values():
        queried = [each for each in variables(dashboard).values() if each["type"] == "query"]
        # The two that the tests below ask.
        assert len(queried) == 2
        for each in (*queried, *dashboard["panels"], *(panel["targets"][0] for panel in dashboard["panels"])):
            assert each["datasource"] == {"type": SOURCE["type"], "uid": SOURCE["uid"]}


def test_the_variable_lists_the_groups(served):
    [result] = as_grafana(served, [variables(served.dashboard)[served.group]["query"]])
    assert sorted(result["rows"]) == [[group] for group in sorted(GROUPS)]


@pytest.mark.parametrize("view", VIEWS)
def test_the_panels_show_the_truth_within_their_bounds(served, view):
    (length, resolution, groups), (step, panels) = VIEWS[view], opened(served, view)
    assert step == resolution if resolution else 2 <= length / step <= 400
    events = served.events.assign(time=served.events.ts // step * step)
    events = events[events.time >= (END - length) // step * step]
    events = events[events[served.group].isin(groups)] if groups else events
    held = []
    for (panel, _), result in zip(panels, as_grafana(served, [sql for _, sql in panels]), strict=True):
        assert set(result["types"][1:]) <= {"BIGINT", "DOUBLE"}
        frame = pd.DataFrame(result["rows"], columns=result["columns"]).set_index(result["columns"][0]).astype(float)
        if is_series := panel["type"] == "timeseries":
            frame.index = frame.index.astype(int)
            assert (frame.index.name, frame.index.is_monotonic_increasing) == ("time", True)
        for place in range(0, len(frame.columns), 3):
            value, lower, upper = (frame.iloc[:, place + offset] for offset in range(3))
            truth, is_exact = TRUTHS[panel["title"], value.name](events), lower.equals(upper)
            if is_series:
                assert band_of(panel, upper.name) == lower.name
                # A point is missing where a sample has none of its rows.
                assert len(frame) >= (1 if is_exact else 0.7) * len(truth), panel["title"]
            else:
                assert len(frame) == min(10, len(truth))
                assert not is_exact or list(value) == pytest.approx(list(truth.nlargest(10))), panel["title"]
            truth = truth[frame.index]
            if is_exact:
                assert list(value) == pytest.approx(list(truth)), panel["title"]
            else:
                held += list(~((truth < lower) | (truth > upper)))
    # One in twenty may miss, give or take three standard deviations.
    assert held.count(False) <= 0.05 * len(held) + 3 * math.sqrt(0.05 * 0.95 * len(held))
    if resolution and served.group == "country":
        assert len(held) > 100, "points that are finer than panes come from samples"


def band_of(panel, name):
    """The column down to which Grafana fills from this one."""
    overrides = [each for each in panel["fieldConfig"]["overrides"] if each["matcher"]["options"] == name]
    [below] = [each["value"] for each in overrides[0]["properties"] if each["id"] == "custom.fillBelowTo"]
    return below


@pytest.mark.parametrize("served", ["clickstream", "search-query"], indirect=True)
@pytest.mark.parametrize("view", [view for view, (_, resolution, _) in VIEWS.items() if not resolution])
def test_sketches_answer_wherever_they_can(served, view):
    expected = ALWAYS_ON_ROWS | (ON_ROWS_FOR_GROUPS if VIEWS[view][2] else set())
    answers = {panel["title"]: served.http.sql(sql, timezone="UTC") for panel, sql in opened(served, view)[1]}
    assert {title for title, answer in answers.items() if {"rows", "journeys"} & set(answer["sources"])} <= expected


@pytest.mark.parametrize("served", ["clickstream"], indirect=True)
def test_the_manuals_panels(served):
    texts = [block.text for block in BLOCKS if (block.page, block.language) == ("docs/grafana.md", "sql")]
    chosen = {"country": []}
    usual, on_panes = (expand(interpolated(text, served.dashboard, chosen), END - 600, END, "20s") for text in texts)
    views, visitors = (result["rows"] for result in as_grafana(served, [usual, on_panes]))
    events = served.events
    assert sum(float(row[1]) for row in views) == pytest.approx((events.ts >= END - 600).sum(), rel=0.1)
    [[_, _, low, high]] = visitors
    assert float(low) <= events[events.ts >= END // HOUR * HOUR].visitor_id.nunique() <= float(high)
    assert served.http.sql(on_panes)["sources"] == ["visitors"]

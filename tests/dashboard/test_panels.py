"""The panels of a stream that keeps no rows, and of meters, as `scan --serve` shows them."""

import subprocess
from datetime import UTC, datetime

import pytest

from tests.dashboard.pages import (
    MARKUP,
    choices_of,
    click,
    figure,
    has_no_markup,
    panel,
    pick,
    rows,
    scanned,
    settled,
    texts,
    visit,
)
from tests.topologies.partitions import HOUR, START

GROUP = "<b>a&b=c'</b>"
OWN = """
stream = "orders"
block = 512
description = "<i>Orders</i>"
descriptions.item = "<i>What was bought</i>"
fields = { item = "key", shop = "key", buyer = "key" }
groups.by = "shop"
tiers = [{ pane = "1m", keep = "3h", keep_groups = "15m" }, { pane = "1h", keep = "7d" }]
sketches.items = { kind = "misra-gries", of = "item", capacity = 64, grouped = true }
sketches.buyers = { kind = "ultraloglog", of = "buyer", error = 0.1 }
"""
HALVES = 15 * 48
SURGE = range(HALVES - 100, HALVES - 92)
READINGS = [
    {"ts": START + half * HOUR // 2, "meter_id": meter, "kw": 40 if is_surge else 1 + (half**2 + len(meter)) % 11 / 20}
    for half in range(HALVES)
    for meter in ("steady", MARKUP)
    for is_surge in [meter == MARKUP and half in SURGE]
]


@pytest.fixture(scope="module")
def orders(tmp_path_factory):
    """An order a second for two hours. In the second hour MARKUP has every third, and those are GROUP's."""
    folder = tmp_path_factory.mktemp("orders")
    (folder / "orders.toml").write_text(OWN)
    events = [
        {"ts": START + second, "buyer": second, "item": MARKUP if new else "tea", "shop": GROUP if new else "north"}
        for second in range(2 * HOUR)
        for new in [second >= HOUR and second % 3 == 0]
    ]
    with scanned(folder, "orders", [*events, {"ts": "never"}], "--topology", str(folder / "orders.toml")) as address:
        yield address


@pytest.fixture(scope="module")
def meters(tmp_path_factory):
    with scanned(tmp_path_factory.mktemp("meters"), "smart-meter", READINGS) as address:
        yield address


def test_a_stream_of_ones_own_with_markup_in_its_keys(page, orders):
    visit(page, orders)
    assert [figure(page, name) for name in ("count", "mean-load", "rejects")] == ["7,200", "1", "1"]
    assert rows(page, "top") == [["tea", "6,000"], [MARKUP, "1,200"]]
    assert texts(page, "[data-panel=top] .description") == ["<i>What was bought</i>"]
    assert rows(page, "trending") == [[MARKUP, "1,200", "0"]]
    assert "later half" in panel(page, "trending").text_content() and not texts(page, ".warning code")
    assert rows(page, "groups") == [["north", "6,000"], [GROUP, "1,200"]]
    assert has_no_markup(page)

    distinct = panel(page, "distinct-buyer")
    edges = distinct.locator(".note").text_content().removeprefix("bounds: ").replace(",", "").split(" – ")
    assert int(edges[0]) < 7200 < int(edges[1])
    assert distinct.locator(".badge").text_content() == "95% bounds"
    # Each point has 120 buyers. The bold figure is that of the range.
    assert figure(page, "distinct") == figure(page, "distinct-buyer")
    assert "The truth is between the bounds" in page.inner_text("#legend")


def test_a_rate_names_the_time_that_it_is_over(page, orders):
    visit(page, orders, window="24h")
    assert (figure(page, "mean-load"), texts(page, "[data-panel=mean-load] .note")) == ("1", ["over 2 hours"])
    assert "mean of the time observed" in panel(page, "load").text_content()


def test_the_choices_are_kept_in_the_url_and_the_request_shown_is_the_one_made(page, orders):
    visit(page, orders)
    pick(page, "#window", "15m")
    click(panel(page, "groups"), GROUP)
    page.reload()
    settled(page)
    assert rows(page, "top") == [[MARKUP, "300"]]
    assert panel(page, "count").locator(".note").text_content() == "over 15 minutes"
    assert panel(page, "load").locator(".covered").text_content().split()[-2:] == ["per", "1m"]
    assert "cannot follow the filter on shop" in panel(page, "distinct-buyer").text_content()

    click(panel(page, "top"), "Request")
    command = panel(page, "top").locator("pre").inner_text()
    printed = subprocess.check_output(["/bin/sh", "-c", command.replace("curl", "curl -s --noproxy '*'", 1)], text=True)
    assert '"value": 300' in printed

    page.evaluate("history.back()")
    page.wait_for_selector("[data-panel=count] strong:text-is('900')")


def test_what_a_stream_without_rows_cannot_do_is_said(page, orders):
    visit(page, orders, where=["item=tea", "shop!=north"], filter="item = 'tea'", view="events")
    assert [text.split("not applied: ")[1] for text in texts(page, "#notices p")] == [
        "orders keeps no rows with item.",
        "orders keeps no rows with shop.",
        "orders keeps no rows.",
    ]
    assert page.locator(".chip.unapplied").count() == 3
    assert "Add an event-sample" in panel(page, "examples").text_content()


def test_the_forecast_has_its_energy_its_peak_and_a_band(page, meters):
    visit(page, meters)
    assert page.locator(".panel[data-state=failed]").count() == 0
    request = {"stream": "smart-meter", "ask": "forecast"}
    kw = [point["value"] for point in page.request.post(f"{meters}v1/query", data=request).json()["series"]]
    shown = [float(text.split()[0]) for text in texts(page, "[data-panel=forecast] strong")]
    assert shown == pytest.approx([sum(kw) / 2, max(kw)], rel=1e-3)
    # The grid and the line are opaque, so a wide area that is not is the band.
    page.wait_for_function(
        """() => {
            const canvas = document.querySelector("[data-panel=forecast] canvas");
            const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
            return data.filter((alpha, place) => place % 4 === 3 && alpha === 0x33).length > 500;
        }"""
    )


def test_a_meter_has_its_own_view_by_a_click_a_search_or_a_link(page, meters):
    def figures():
        return page.text_content("#stream"), figure(page, "energy"), figure(page, "peak"), figure(page, "readings")

    def truth(meter):
        kw = [reading["kw"] for reading in READINGS if reading["meter_id"] == meter]
        return f"Meter {meter}", f"{sum(kw) / 2:.4g}", f"{max(kw):.4g}", "720"

    visit(page, meters)
    click(panel(page, "top"), MARKUP)
    assert figures() == truth(MARKUP) and has_no_markup(page)
    assert [row[1] for row in rows(page, "anomalies")] == ["surge"]
    assert "kWh" in figure(page, "forecast")

    page.fill("#meter", "STE")
    page.wait_for_function(
        "() => [...document.getElementById('meters').options].map((o) => o.value).join() === 'steady'"
    )
    page.fill("#meter", "steady")
    click(page, "Show")
    assert figures() == truth("steady") and not rows(page, "anomalies")

    for link in ({"key": MARKUP}, {"where": f"meter_id={MARKUP}"}):
        visit(page, meters, **link)
        assert figures() == truth(MARKUP)
    visit(page, meters, key="nobody")
    assert "No readings of that meter" in panel(page, "energy").text_content()


def test_an_anomaly_leads_to_its_time(page, meters):
    visit(page, meters)
    row = panel(page, "anomalies").locator("tr", has=page.get_by_role("button", name=MARKUP))
    row.locator(".when").click()
    settled(page)
    start, end = (datetime.fromtimestamp(START + half * 1800, UTC) for half in (SURGE.start - 8, SURGE.stop + 8))
    assert choices_of(page) == {"key": [MARKUP], "from": [f"{start:%FT%TZ}"], "until": [f"{end:%FT%TZ}"]}
    assert (figure(page, "peak"), figure(page, "readings")) == ("40", "24")

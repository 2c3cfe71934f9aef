"""Time, filters, events, journeys and SQL, against exact counts."""

import csv
from collections import Counter, defaultdict
from datetime import UTC, datetime
from itertools import pairwise

import pytest

from tests.dashboard.clicks import CLICKS, FORMULA, LONG, count
from tests.dashboard.pages import (
    MARKUP,
    add_condition,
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
from tests.services.deployment import wait_for
from tests.topologies.partitions import HOUR, START, seconds


@pytest.fixture(scope="module")
def clicks(tmp_path_factory):
    """The stream's clock is two hours ahead of UTC."""
    with scanned(
        tmp_path_factory.mktemp("clicks"), "clickstream", CLICKS, "--set", "timezone=Europe/Athens"
    ) as address:
        yield address


def range_of(page):
    return [seconds(choices_of(page)[name][0]) for name in ("from", "until")]


def hours(first, last):
    return {"start": START + first * HOUR, "end": START + last * HOUR}


def test_a_drag_zooms_and_back_undoes_it(page, clicks):
    visit(page, clicks)
    box = panel(page, "load").locator(".u-over").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 3 / 4, box["y"] + 50, steps=4)
    page.mouse.up()
    settled(page)
    start, end = range_of(page)
    assert (start - START, end - START) == pytest.approx((3 * HOUR, 4.5 * HOUR), abs=240)
    assert figure(page, "count") == count(start=start, end=end)
    page.evaluate("history.back()")
    page.wait_for_selector(f"[data-panel=count] strong:text-is('{count()}')")


def test_any_range_steps_and_the_period_before(page, clicks):
    visit(page, clicks)
    assert [page.input_value(each) for each in ("#from", "#until")] == ["2026-01-01T02:00", "2026-01-01T08:00"]
    page.fill("#from", "2026-01-01T05:00")
    page.fill("#until", "2026-01-01T06:00")
    click(page, "Apply")
    assert figure(page, "count") == count(**hours(3, 4))
    click(page, "Earlier")
    assert figure(page, "count") == count(**hours(2, 3))

    pick(page, "#compare", "previous")
    assert f"from {count(**hours(1, 2))} before" in panel(page, "count").text_content()
    assert ["/cart", *(count(lambda each: each["url"] == "/cart", **hours(n, n + 1)) for n in (2, 1))] in rows(
        page, "top"
    )
    assert "not compared" in panel(page, "anomalies").text_content()

    click(page, "Later")
    click(page, "Zoom out")
    assert figure(page, "count") == count(**hours(2.5, 4.5))
    click(page, "To the end")
    assert figure(page, "count") == count(**hours(4, 6))


def test_the_keyboard_reads_a_chart_and_zooms_it(page, clicks):
    visit(page, clicks, distinct="url", window="1h")
    panel(page, "distinct").locator("select").focus()
    page.keyboard.press("Tab")
    for key in ("Home", "ArrowRight", "ArrowRight"):
        page.keyboard.press(key)
    minute = START + 5 * HOUR + 120
    pages = len({each["url"] for each in CLICKS if minute <= each["ts"] < minute + 60})
    readout = panel(page, "distinct").locator(".readout").text_content()
    assert "07:02" in readout and readout.endswith(f": {pages}")
    for key in ("Shift+ArrowRight", "Shift+ArrowRight", "Enter"):
        page.keyboard.press(key)
    settled(page)
    assert range_of(page) == [minute, minute + 180]
    assert panel(page, "load").locator(".covered").text_content().split()[-1] == "5s"


def test_clicks_add_up_as_filters_that_can_be_negated_typed_and_removed(page, clicks):
    visit(page, clicks)
    click(panel(page, "top"), MARKUP)
    assert figure(page, "count") == count(lambda each: each["url"] == MARKUP)
    for country in ("C1", "(none)"):
        click(panel(page, "groups"), country)

    def is_chosen(each):
        return each.get("country") in ("C1", None)

    assert figure(page, "count") == count(lambda each: each["url"] == MARKUP and is_chosen(each))
    assert texts(page, "#chips li") == [f"urlis{MARKUP}×", "countryisC1×", "or countryis(none)×"] and has_no_markup(
        page
    )

    click(page.locator("#chips"), "is")
    others = [each for each in CLICKS if each["url"] != MARKUP and is_chosen(each)]
    assert figure(page, "count") == str(len(others))
    assert figure(page, "distinct-visitor_id") == str(len({each["visitor_id"] for each in others}))
    assert dict(rows(page, "top")) == {url: str(n) for url, n in Counter(each["url"] for each in others).items()}
    assert "cannot follow the filter on url" in panel(page, "anomalies").text_content()

    add_condition(page, "add-filter", "(sql)", None, "latency_ms < 100 OR status = 404 -- slow or lost")
    add_condition(page, "add-filter", "url", "starts with", "/")
    typed = [each for each in others if each["url"].startswith("/")]
    fast = sum(each.get("latency_ms", 100) < 100 or each["status"] == 404 for each in typed)
    assert figure(page, "count") == str(fast)
    click(page.locator("#chips"), "negate")
    page.reload()
    settled(page)
    assert figure(page, "count") == str(len(typed) - fast)

    while page.locator("#chips .remove").count():
        page.locator("#chips .remove").first.click()
        settled(page)
    assert (figure(page, "count"), choices_of(page)) == (count(), {})


def test_a_link_is_honoured_and_a_choice_outlives_a_filter(page, clicks):
    visit(page, clicks, from_="2026-01-01T03:00:00Z", where="status=404", top="error_url")
    assert figure(page, "count") == count(lambda each: each["status"] == 404, START + 3 * HOUR)
    assert texts(page, "[data-panel=top] .description") == ["The page, where the status was 400 or more"]
    country = rows(page, "groups")[1][0]
    click(panel(page, "groups"), country)
    late = (each for each in CLICKS if each["ts"] >= START + 3 * HOUR and each["status"] == 404)
    errors = Counter(each["url"] for each in late if each.get("country") == country)
    assert panel(page, "top").locator("select").input_value() == "error_url"
    assert dict(rows(page, "top")) == {url: str(n) for url, n in errors.items()} != {}
    assert not texts(page, "#notices p")


def test_whatever_cannot_be_honoured_is_said_and_can_be_removed(page, clicks):
    stray = {"colour": "<b>red", "key": "m1", "top": "nothing", "view": "map", "compare": "soon", "filter": "staus > 1"}
    visit(page, clicks, **stray, where=["status=many", "city=Rome", "DE"], from_=START, window="1h")
    said = " ".join(texts(page, "#notices p"))
    for choice in [*map("=".join, stray.items()), "where=status=many", "where=city=Rome", "where=DE", "window=1h"]:
        assert f"“{choice}” is not applied" in said
    assert "Did you mean 'status'" in said and has_no_markup(page)
    assert figure(page, "count") == count()
    while texts(page, "#notices p"):
        click(page.locator("#notices"), "Remove")
    assert choices_of(page) == {"from": [str(START)]}

    for choices, words in (({"stream": "<b>x"}, "no stream “<b>x”"), ({"window": "soon"}, "not a length of time")):
        visit(page, clicks, **choices)
        assert words in page.text_content("#notices")


def test_example_events_follow_the_filter_and_can_be_sorted_and_clicked(page, clicks):
    visit(page, clicks, where="status=500")
    click(page, "Events", "link")
    failed = [each for each in CLICKS if each["status"] == 500]
    headings = texts(page, "[data-panel=examples] th")
    assert len(rows(page, "examples")) == len(failed) and headings[0] == "Time ↓"
    assert rows(page, "examples")[0][0].endswith(f"{datetime.fromtimestamp(failed[-1]['ts'] + 2 * HOUR, UTC):%T}")
    click(panel(page, "examples"), "latency_ms")
    shown = [int(row[headings.index("latency_ms")]) for row in rows(page, "examples")]
    assert shown == sorted((each["latency_ms"] for each in failed), reverse=True)
    click(panel(page, "examples"), "/cart")
    assert len(rows(page, "examples")) == sum(each["url"] == "/cart" for each in failed)


def test_a_funnel_that_one_builds_retention_and_sessions(page, clicks):
    by_visitor = defaultdict(list)
    for each in CLICKS:
        by_visitor[each["visitor_id"]].append(each)

    def reached(*urls):
        journeys = ((each["url"] for each in its) for its in by_visitor.values())
        return sum(all(url in journey for url in urls) for journey in journeys)

    visit(page, clicks, view="journeys")
    for url in (MARKUP, "/pay", "/cart"):
        add_condition(page, "add-step", "url", "is", url)
    click(page, "Move step 3 earlier")
    page.reload()
    settled(page)
    steps = [reached(MARKUP), reached(MARKUP, "/cart"), reached(MARKUP, "/cart", "/pay")]
    assert [int(row[1]) for row in rows(page, "funnel")] == steps and has_no_markup(page)
    assert float(rows(page, "funnel")[2][2].rstrip("%")) == pytest.approx(100 * steps[2] / steps[0], abs=0.05)

    active = [{(each["ts"] - START) // HOUR for each in its} for its in by_visitor.values()]
    cohort = [its for its in active if min(its) == 1]
    _, size, *shares = rows(page, "retention")[1]
    assert int(size) == len(cohort) and shares[4] == ""
    expected = [100 * sum(hour in its for its in cohort) / len(cohort) for hour in range(2, 6)]
    assert [float(share.rstrip("%")) for share in shares[:4]] == pytest.approx(expected, abs=0.05)

    for gap, length in (("30m", 1800), ("5m", 300)):
        pick(panel(page, "sessions"), "select:visible", gap)
        pauses = sum(b["ts"] - a["ts"] > length for its in by_visitor.values() for a, b in pairwise(its))
        assert figure(page, "sessions") == str(len(by_visitor) + pauses)


def test_sql_starts_from_the_pages_filters_and_gives_a_table_a_chart_and_a_file(page, clicks, downloads):
    visit(page, clicks, where="url=/cart", view="sql")
    click(page, "Run")
    assert str(sum(int(row[1]) for row in rows(page, "result"))) == count(lambda each: each["url"] == "/cart")
    click(page, "Chart")
    panel(page, "result").locator(".chart").press("Home")
    first = count(lambda each: each["url"] == "/cart", **hours(0, 1))
    assert panel(page, "result").locator(".readout").text_content().endswith(f"02:00: events {first}")

    editor = page.get_by_label("SQL", exact=True)
    editor.fill("SELECT ")
    click(page.get_by_label("Tables and columns"), "url")
    page.keyboard.insert_text(", count(*) AS n FROM clickstream GROUP BY 1 ORDER BY 1")
    page.keyboard.press("Control+Enter")
    settled(page)
    page.reload()
    settled(page)
    truth = sorted(Counter(each["url"] for each in CLICKS).items())
    assert rows(page, "result") == [[url, str(n)] for url, n in truth] and has_no_markup(page)

    def saved():
        """Playwright is not told of Firefox's download. Asking the page lets it handle Chromium's."""
        page.evaluate("0")
        return [file for file in downloads.iterdir() if file.suffix in ("", ".csv") and file.stat().st_size]

    click(page, "Download CSV")
    [file] = wait_for(saved, "the download")
    found = list(csv.reader(file.read_text("utf-8-sig").splitlines()))
    file.unlink()
    guarded = [[f"'{url}" if url == FORMULA else url, *[str(n)] * 3] for url, n in truth]
    assert found == [["url", "n", "n_lower", "n_upper"], *guarded]

    editor.fill("SELECT nothing FROM clickstream")
    click(page, "Run")
    assert "there is no column 'nothing'" in panel(page, "result").text_content()


def test_estimates_have_a_column_of_bounds_under_its_heading(page, tmp_path):
    flags = "--set", "sketches.rows.size=20", "--set", "sketches.rows.tier=1d", "--set", "block=64"
    with scanned(tmp_path, "clickstream", CLICKS, *flags) as address:
        sql = "SELECT count(*) AS n FROM clickstream WHERE latency_ms < 250"
        visit(page, address, view="sql", sql=sql)
        assert texts(page, "[data-panel=result] th") == ["n", "95% bounds"]
        [[value, bounds]] = rows(page, "result")
        lower, upper = map(int, bounds.split(" – "))
        assert (
            lower < int(value) < upper and lower <= int(count(lambda each: each.get("latency_ms", 250) < 250)) <= upper
        )


def test_a_word_of_a_query_filters_too(page, tmp_path):
    queries = ["red shoes", "«Shoes», +cheap", "shoestring", "blue hat", "shoes"]
    searches = [{"ts": START + number, "query": query} for number, query in enumerate(queries)]
    with scanned(tmp_path, "search-query", searches) as address:
        visit(page, address, top="term")
        assert rows(page, "top")[0] == ["shoes", "3"]
        click(panel(page, "top"), "shoes")
        assert figure(page, "count") == "3"
        click(page.locator("#chips"), "is")
        assert figure(page, "count") == "2"


@pytest.mark.parametrize("view", ["overview", "events", "journeys", "sql"])
def test_it_fits_a_phone_and_cuts_no_key_off(page, clicks, view):
    page.set_viewport_size({"width": 360, "height": 740})
    visit(page, clicks, view=view, where=f"url={LONG}", step="url = '/'", sql="SELECT url FROM clickstream")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.locator(".key").evaluate_all(
        "keys => keys.length && keys.every(key => key.scrollWidth <= key.clientWidth)"
    )

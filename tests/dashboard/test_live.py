"""The page on a real worker, with a team's token, behind a TLS proxy under a path."""

import time
import uuid
from types import SimpleNamespace

import pytest

from tests.dashboard.clicks import CLICKS, count
from tests.dashboard.pages import choices_of, click, figure, panel, pick, settled, texts, visit
from tests.dashboard.proxy import proxied
from tests.services.deployment import Deployment, wait_for
from tests.services.http.serving import address_of

TOKEN, IDLE = "growth-t0ken", "idle-t0ken"
ACCESS = f"""
growth = {{ token = "{TOKEN}", streams = ["clickstream", "search-query"] }}
idle = {{ token = "{IDLE}", streams = ["smart-meter"] }}
"""


@pytest.fixture(scope="module")
def worker(kafka, redis_url, tmp_path_factory):
    """The clicks are from long ago, as in a replay. Searches are sent by the tests, and no agent reads the meters."""
    folder = tmp_path_factory.mktemp("live")
    (folder / "access.toml").write_text(ACCESS)
    with Deployment(kafka, redis_url, f"{uuid.uuid4().hex[:8]}.", folder) as deployment:
        deployment.start("agent", "clickstream", "search-query")
        process = deployment.start("worker", "--http", "0", "--access", str(folder / "access.toml"))
        deployment.produce("clickstream", CLICKS)
        deployment.ask("clickstream", "count")
        yield SimpleNamespace(deployment=deployment, address=address_of(process))


@pytest.fixture
def proxy(worker):
    with proxied(worker.address) as proxy:
        yield proxy


def sign_in(page, proxy, token=TOKEN, **choices):
    visit(page, proxy.address, **choices)
    page.fill("#token", token)
    click(page, "Show the dashboard")


def refreshed(page):
    """As when the tab is shown again."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
    settled(page)


def search(worker, count, country="C0"):
    events = [{"ts": time.time(), "query": "tea", "country": country or f"C{number}"} for number in range(count)]
    worker.deployment.produce("search-query", events)
    return worker.deployment.ask("search-query", "count")["value"]


def test_a_pasted_token_is_accepted_and_sees_only_its_own(page, proxy):
    for token, refusal in (("wrong", "refused that token"), ("two words", "one word")):
        sign_in(page, proxy, token)
        assert refusal in page.inner_text("#refused")
    sign_in(page, proxy, f" Authorization: Bearer {TOKEN}", window="all")
    assert texts(page, "#streams a") == ["clickstream", "search-query"]
    assert (figure(page, "count"), figure(page, "lag")) == (count(), "0")
    assert "The range ends there" in page.text_content("#notices")
    assert page.locator(".panel[data-state=failed]").count() == 0
    assert TOKEN not in page.content() + page.url

    click(page, "Events", "link")
    assert "may not see single events" in panel(page, "examples").text_content()
    visit(page, proxy.address, stream="smart-meter")
    assert "There is no stream “smart-meter”" in page.text_content("#notices")


def test_a_stream_with_no_agent_says_so(page, proxy):
    sign_in(page, proxy, f"bearer {IDLE}")
    assert "No events yet" in page.text_content("#notices") and "Answers are incomplete" in page.text_content(
        "#notices"
    )
    assert panel(page, "lag").locator(".badge").text_content() == "Incomplete"


def test_another_stream_keeps_the_choices_and_names_those_that_it_cannot_use(page, proxy, worker):
    search(worker, 1)
    sign_in(page, proxy, window="3h", where=["country=C0", "status=404"])
    click(page, "search-query", "link")
    assert choices_of(page) == {"window": ["3h"], "where": ["country=C0", "status=404"], "stream": ["search-query"]}
    assert texts(page, "#notices p") == ["“where=status=404” is not applied: search-query has no field status."]
    assert texts(page, ".chip:not(.unapplied) bdi") == ["C0"]


def test_old_numbers_are_dimmed_at_once_while_the_worker_is_slow(page, proxy):
    sign_in(page, proxy)
    assert panel(page, "count").locator(".badge").text_content() == "Exact"
    proxy.holds = lambda path, body: True
    page.select_option("#window", "24h")
    assert set(texts(page, ".panel .foot .badge")) == {"Updating…"}
    page.wait_for_function(
        "() => [...document.querySelectorAll('.body')].every((b) => getComputedStyle(b).opacity < 0.5)"
    )
    proxy.released.set()
    settled(page)
    assert (figure(page, "count"), panel(page, "count").locator(".badge").text_content()) == (count(), "Exact")


def test_a_request_that_hangs_is_sent_again_by_itself(page, proxy):
    sign_in(page, proxy)
    proxy.holds = lambda path, body: not proxy.held and b'"top"' in body
    page.select_option("#window", "24h")
    page.wait_for_selector("#trouble:has-text('slow to answer')")
    settled(page)
    assert proxy.held and page.is_hidden("#trouble") and page.locator(".panel[data-state=loading]").count() == 0


def test_an_outage_stays_in_sight_and_ends_by_itself_or_with_retry(page, proxy):
    sign_in(page, proxy)
    page.evaluate("scrollTo(0, 9999)")
    proxy.is_down = True
    refreshed(page)
    assert "status 502" in page.inner_text("#trouble") and page.evaluate("scrollY") > 200
    assert page.locator("#trouble").bounding_box()["y"] == 0
    assert set(texts(page, ".panel .foot .badge")) == {"Out of date"}
    proxy.is_down = False
    page.wait_for_selector("#trouble", state="hidden")

    proxy.holds = lambda path, body: True
    page.select_option("#window", "24h")
    page.wait_for_selector("#trouble")
    proxy.holds = lambda path, body: False
    click(page, "Retry")
    assert figure(page, "count") == count() and page.is_hidden("#trouble")


def test_a_live_refresh_keeps_scrolling_focus_and_typing_and_a_pinned_view_stays(page, proxy, worker):
    search(worker, 40, country=None)
    sign_in(page, proxy, stream="search-query")
    page.fill("#add-filter input", "half typed")
    scroll = panel(page, "groups").locator(".scroll")
    panel(page, "groups").get_by_role("button", name="C30").focus()
    before = scroll.evaluate("list => list.scrollTop")
    total = search(worker, 5)
    page.wait_for_selector(f"[data-panel=count] strong:text-is('{total}')")
    settled(page)
    assert scroll.evaluate("list => list.scrollTop") == before > 0
    assert page.evaluate("document.activeElement.textContent") == "C30"
    assert page.input_value("#add-filter input") == "half typed"

    pick(page, "#window", "15m")
    click(page, "Pin")
    pinned = choices_of(page)
    assert pinned.keys() == {"stream", "from", "until"}
    click(page, "Go live")
    assert choices_of(page).keys() == {"stream", "window"}
    wait_for(lambda: figure(page, "count") == str(total), "the live count")

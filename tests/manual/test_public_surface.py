"""docs/public-surface.md lists every public name that the product has, and none that it lacks."""

from contextlib import suppress

import pytest

import sketchcore
import sketchstream
from tests.manual import surface
from tests.manual.surface_page import SECTIONS, listed
from tests.services.deployment import wait_for
from tests.services.monitor import fetch, scrape


def pairs(rows):
    return {(owner, name) for owner, names in rows.items() for name in [None, *names]}


def assert_listed(section, rows):
    gone, new = (sorted(names, key=str) for names in (listed(section) - pairs(rows), pairs(rows) - listed(section)))
    assert not gone, f"Promised under {section}, but gone or changed: {gone}. Not listed: {new}"
    assert not new, f"List these under {section} in docs/public-surface.md, or make them private: {new}"


@pytest.mark.parametrize("section", surface.SECTIONS)
def test_the_page_and_the_product_have_the_same_names(section):
    assert_listed(section, surface.SECTIONS[section]())


def test_the_metrics_are_those_that_an_agent_and_a_worker_serve(service):
    def served():
        return surface.metrics(scrape(service.addresses["agent"]).text + scrape(service.addresses["worker"]).text)

    # A metric shows its labels only once it has a series. If one never does, the comparison below names it.
    with suppress(AssertionError):
        wait_for(lambda: pairs(served()) >= listed("Metrics"), "every metric")
    assert_listed("Metrics", served())


def test_every_listed_route_is_served(service):
    for route, _ in listed("HTTP routes"):
        method, path = route.split()
        body = {"stream": "clickstream", "ask": "count"} if method == "POST" else None
        assert 200 in [fetch(service.addresses[port], path, body)[0] for port in ("http", "worker")], route


def test_every_section_is_checked():
    assert SECTIONS.keys() == {"The promise", "Metrics", *surface.SECTIONS}


@pytest.mark.parametrize("package", [sketchcore, sketchstream], ids=lambda package: package.__name__)
def test_a_package_offers_nothing_of_its_own_beside_its_list(package):
    own = {name for name, value in vars(package).items() if getattr(value, "__module__", "").startswith("sketch")}
    assert {name for name in own if not name.startswith("_")} <= set(package.__all__)

"""A server for some events, and ways to read and use the page."""

import json
import signal
from contextlib import contextmanager
from urllib.parse import parse_qs, urlencode, urlsplit

from sketchstream.stack import ChildProcess
from tests.services.deployment import SKETCHSTREAM
from tests.services.http.serving import address_of

MARKUP = "<img src=x onerror=alert(1)>'\"</td><script>alert(2)</script>"


@contextmanager
def scanned(folder, stream, events, *flags):
    (file := folder / "events.jsonl").write_text("\n".join(map(json.dumps, events)))
    with ChildProcess([*SKETCHSTREAM, "scan", stream, str(file), *flags, "--serve"], log=folder / "log") as process:
        yield address_of(process)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0


def settled(page):
    page.wait_for_selector("body[data-state=ready]")


def visit(page, address, **choices):
    page.goto(f"{address}?{urlencode({name.rstrip('_'): value for name, value in choices.items()}, doseq=True)}")
    settled(page)


def choices_of(page):
    return parse_qs(urlsplit(page.evaluate("location.href")).query)


def click(within, name, role="button"):
    within.get_by_role(role, name=name, exact=True).first.click()
    settled(getattr(within, "page", within))


def pick(within, selector, value):
    within.locator(selector).first.select_option(value)
    settled(getattr(within, "page", within))


def add_condition(page, form, field, test, value):
    form = page.locator(f"#{form}")
    form.get_by_label("Field").select_option(field)
    if test:
        form.get_by_label("Test").select_option(test)
    form.get_by_label("Value").fill(value)
    form.locator("button").click()
    settled(page)


def panel(page, name):
    return page.locator(f"[data-panel={name}]")


def rows(page, name):
    cells = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    return panel(page, name).locator("tbody tr").evaluate_all(cells)


def figure(page, name):
    return panel(page, name).locator("strong").first.text_content()


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def has_no_markup(page):
    return page.locator("main :is(img, script, b, i)").count() == 0

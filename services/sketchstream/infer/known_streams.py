"""Recognises page views, searches and meter readings, for which `guessing` extends a built-in topology."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from itertools import pairwise

from sketchstream.infer.columns import Column
from sketchstream.infer.draft import Draft
from sketchstream.infer.samples import KINDS_OF_EVENT
from sketchstream_topologies.decoding.values import as_number
from sketchstream_topologies.times.lengths import DAY, MINUTE, format_length

# Each is matched with the end of a column's name in lower case, with _ between its words. The best comes first.
_URL = ("page_(url)?path", "properties_path", "(request_|page_)?ur[il]", "request_path", "path", "page")
_USER = ("visitor(_id)?", "user_?id", "anonymous_id", "domain_userid", "(client|session)_id")
_ADDRESS = ("remote_addr", "(client_|remote_)?ip(_?address)?", "client", "^host", "^user")
_QUERY = ("(user_|search_)?query", "search(_?terms?|_text)?", "keywords?", "^q")
_RESULTS = ("(num_|total_)?(results|hits)(_count|_total)?", "(result|hit)_count", "hit_ids")
_METER = ("(meter|device|equipment|household)_?(id|serial|number)?", "lclid", "mpan", "ean", "serial(_number)?")
_ENERGY = (r"(electricity|energy)_delivered_(tariff_?)?\d", "kwh(_.*)?", "wh", "kw", "consumption", "energy", "usage")
_PAGE_VIEWS = ("page", "page_view", "pageview")
# Where Segment and Snowplow have the page, which they give with every kind of event.
_TRACKED_URL = ("context_page_path", "properties_path", "page_urlpath")


def _has_values(column: Column) -> bool:
    return bool(column.texts)


def _named(columns: list[Column], names: tuple[str, ...], fits: Callable[[Column], bool] = _has_values) -> list[Column]:
    for_each = (column for name in names for column in columns if column.is_named(name))
    return list({column.source: column for column in for_each if fits(column)}.values())


def _is_number(column: Column) -> bool:
    return column.is_number


def _is_url(column: Column) -> bool:
    return column.mostly("/|https?://") and not re.search("ref(err?er|r)|file", column.name, re.IGNORECASE)


def _is_query(column: Column) -> bool:
    """Neither a URL's query nor SQL."""
    return bool(column.texts) and not column.mostly(r"\?|[\w-]+=|(?i:select .* from )")


def recognise(columns: list[Column], times: list[int], draft: Draft) -> str | None:
    """The name of the built-in stream that fits, whose fields it adds to the draft."""
    meters, energies = _named(columns, _METER), _named(columns, _ENERGY, _is_number)
    if meters and energies:
        _meters(columns, meters[0], energies, times, draft)
        return "smart-meter"
    if _has_several_kinds(columns) and not _named(columns, _TRACKED_URL):
        return None
    if queries := _named(columns, _QUERY, lambda column: _is_query(column) and column.presence > 0.5):
        _main_field(draft, "query", queries[0])
        _optional(draft, "user_id", _users(columns))
        for column in _named(columns, _RESULTS, lambda column: column.is_number or column.is_list)[:1]:
            draft.read("results", [column], f"length({column.source})" if column.is_list else None)
        _optional(draft, "country", _named(columns, ("country(_code|_iso_code)?",))[:1])
        return "search-query"
    if urls := _named(columns, _URL, _is_url) or [c for c in columns if c.name.isdigit() and _is_url(c)]:
        _clicks(columns, urls[0], draft)
        return "clickstream"
    # With no names to go by, a log of searches is who asked, and a few words.
    phrases = [column for column in columns if column.name.isdigit() and column.mostly(r"[^A-Z]+ [^A-Z]+$")]
    if len(phrases) == 1 and len(columns) <= 2:
        _main_field(draft, "query", phrases[0])
        _optional(draft, "user_id", [column for column in columns if column not in phrases])
        return "search-query"
    return None


def _has_several_kinds(columns: list[Column]) -> bool:
    """Whether page views or searches are only one kind of event, as beside a shop's carts and orders."""
    return any(
        any(view in column.texts for view in _PAGE_VIEWS) or (column.distinct > 1 and not column.is_named("^type"))
        for column in _named(columns, KINDS_OF_EVENT[:3])
    )


def _main_field(draft: Draft, name: str, column: Column) -> None:
    """Reads the field that the built-in stream requires. If some events lack it, they are to count all the same."""
    if column.presence < 1:
        draft.read(name, [column], required=False)
    else:
        draft.read(name, [column])


def _optional(draft: Draft, name: str, columns: list[Column]) -> None:
    if columns:
        draft.read(name, columns)


def _users(columns: list[Column]) -> list[Column]:
    """The columns that identify a user: as many as it takes for every event to have one."""
    found = _named(columns, _USER) or _named(columns, _ADDRESS)
    complete = next((place for place, column in enumerate(found) if len(column.texts) == len(column.values)), 1)
    return found[: min(complete, 1) + 1]


def _clicks(columns: list[Column], url: Column, draft: Draft) -> None:
    _main_field(draft, "url", url)
    _optional(draft, "visitor_id", _users(columns))
    _optional(draft, "referrer", _named(columns, ("referr?er",), bool)[:1])
    _optional(draft, "country", _named(columns, ("country(_code|_iso_code)?",))[:1])
    _optional(draft, "status", _named(columns, ("status(_code)?", "response(_code)?"), _is_number)[:1])
    _optional(draft, "bytes", _named(columns, ("body_bytes_sent", "bytes(_sent)?", "size"), _is_number)[:1])
    _optional(draft, "latency_ms", _named(columns, ("(latency|duration|time|elapsed)_ms",), _is_number)[:1])
    for seconds in [] if draft.has("fields.latency_ms") else _named(columns, ("^request_time",), _is_number)[:1]:
        draft.read("latency_ms", [seconds], f"{seconds.source} * 1000")
    for column in _named(columns, ("^type", "^event", "^event_(type|name)")):
        if view := next((text for text in _PAGE_VIEWS if text in column.texts), None):
            draft.read(name := draft.free_name(column), [column], type="key")
            hint = f"""Every kind of event counts. For page views alone, add filter = "{name} == '{view}'"."""
            draft.guesses.append(f"{name}: {hint}")
            break


def _meters(columns: list[Column], meter: Column, energies: list[Column], times: list[int], draft: Draft) -> None:
    tariffs = _named(energies, _ENERGY[:1])
    energy, series = energies[0], defaultdict(list)
    for name, time, value in zip(meter.values, times, energy.values, strict=True):
        number = as_number(value.replace(",", ".") if isinstance(value, str) else value)
        series[str(name)].append((time, number))
    steps = [(b[0] - a[0], b[1] - a[1]) for readings in series.values() for a, b in pairwise(sorted(readings))]
    changes = [change for _, change in steps if math.isfinite(change) and change]
    only_rises = len(changes) >= 10 and sum(change > 0 for change in changes) > 0.95 * len(changes)
    is_total = only_rises or bool({"register", "total", "cumulative"}.intersection(energy.words))

    draft.read("meter_id", [meter])
    if tariffs:
        draft.read("register_kwh", tariffs, " + ".join(column.source for column in tariffs))
    else:
        name = "kw" if energy.words[-1] == "kw" else "register_kwh" if is_total else "kwh"
        draft.read(name, [energy], f"{energy.source} * 0.001" if energy.words[-1] == "wh" else None)
        if name != "kwh" and energy.name.strip().lower() == "kwh":
            draft.set("fields.kwh", {"from": "''"}, "That column only rises, so it was taken for a running total.")
    _optional(draft, "region", _named(columns, ("region", "area", "zone", "district", "feeder", "substation"))[:1])
    gaps = Counter(round(gap / MINUTE) * MINUTE for gap, _ in steps if gap > 0)
    usual = next((gap for gap, _ in gaps.most_common(1) if gap >= 5 * MINUTE and DAY % gap == 0), None)
    if usual:
        draft.set("interval", format_length(usual), f"A meter usually reports every {format_length(usual)}.")
    else:
        draft.set("interval", "30m", "The sample shows no interval of 5m or more. A meter has one reading in each.")

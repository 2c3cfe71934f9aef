"""Recognises page views, searches and meter readings, for which `guessing` extends a built-in topology."""

import re

from sketchstream.infer.columns import Column, named
from sketchstream.infer.draft import Draft
from sketchstream.infer.meters import add_meters
from sketchstream.infer.samples import KINDS_OF_EVENT
from sketchstream.infer.times import TimeGuess
from sketchstream_topologies.decoding.access_log import client_in

# Each is matched with the end of a column's name in lower case, with _ between its words. The best comes first.
_URL = ("page_(url)?path", "properties_path", "(request_|page_)?ur[il]", "request_path", "path", "page", "uri_stem")
_USER = ("visitor(_id)?", "user_?id", "anonymous_id", "domain_userid", "(client|session)_id")
_ADDRESS: tuple[str, ...] = (
    "remote_addr",
    "client_ip",
    "(client_|remote_)?ip(_?address)?",
    "client(_host|_addr)?",
    "downstream_remote_address",
)
_ADDRESS += ("^host", "^user")
_QUERY = ("(user_|search_)?query", "search(_?terms?|_text)?", "keywords?", "^q")
_RESULTS = ("(num_|total_)?(results|hits)(_count|_total)?", "(result|hit)_count", "hit_ids")
_STATUS = ("^status(_code)?", "(downstream|edge_response)_status", "status(_code)?", "response(_code)?")
_BYTES = ("body_bytes_sent", "(bytes_sent|sent_bytes)", "(response|downstream_content)_(bytes|size)", "bytes", "size")
# The name of a proxy's latency, a name that only its log has beside it, and the milliseconds in its unit.
_LATENCIES = (
    ("(latency|duration|time|elapsed)_ms", "", 1),
    ("(latency|duration|time|elapsed)_(s|secs?|seconds)", "", 1000),
    ("(latency|duration|time|elapsed)_(us|usec|micros)", "", 0.001),
    ("(latency|duration|time|elapsed)_(ns|nanos)", "", 0.000001),
    ("^request_time", "", 1000),  # nginx
    ("^upstream_response_time", "", 1000),
    ("^duration", "^request_(remote_ip|remote_addr|client_ip|uri)", 1000),  # Caddy
    ("^duration", "^downstream_status", 0.000001),  # Traefik
    ("^duration", "^(response_flags|upstream_host|upstream_cluster)", 1),  # Envoy and Istio
    ("^latencies_request", "", 1),  # Kong
    ("^http_request_latency", "", 1000),  # Google Cloud
    ("^edge_time_to_first_byte_ms", "", 1),  # Cloudflare
    ("^time_taken", "^x_edge_location", 1000),  # CloudFront
    ("^event_duration", "^url_(path|original)", 0.000001),  # Elastic Common Schema
)
_PAGE_VIEWS = ("page", "page_view", "pageview")
# Where Segment and Snowplow have the page, which they give with every kind of event.
_TRACKED_URL = ("context_page_path", "properties_path", "page_urlpath")


def _is_number(column: Column) -> bool:
    return column.is_number


def _is_url(column: Column) -> bool:
    return column.mostly("/|https?://") and not re.search("ref(err?er|r)|file", column.name, re.IGNORECASE)


def _is_request(column: Column) -> bool:
    return column.mostly(r"[A-Z]+ \S+ HTTP/")


def _is_query(column: Column) -> bool:
    """Neither a URL's query nor SQL."""
    return bool(column.texts) and not column.mostly(r"\?|[\w-]+=|(?i:select .* from )")


def recognise(columns: list[Column], time: TimeGuess | None, draft: Draft) -> str | None:
    """The name of the built-in stream that fits, whose fields it adds to the draft."""
    if add_meters(columns, time, draft):
        return "smart-meter"
    if _has_several_kinds(columns) and not named(columns, _TRACKED_URL):
        return None
    if queries := named(columns, _QUERY, lambda column: _is_query(column) and column.presence > 0.5):
        _main_field(draft, "query", queries[0])
        _optional(draft, "user_id", _users(columns))
        for column in named(columns, _RESULTS, lambda column: column.is_number or column.is_list)[:1]:
            draft.read("results", [column], f"length({column.source})" if column.is_list else None)
        _optional(draft, "country", named(columns, ("country(_code|_iso_code)?",))[:1])
        return "search-query"
    urls = named(columns, _URL, _is_url) or named(columns, ("request(_line)?",), _is_request)
    if urls := urls or [c for c in columns if c.name.isdigit() and _is_url(c)]:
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
        for column in named(columns, KINDS_OF_EVENT[:3])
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
    found = named(columns, _USER) or named(columns, _ADDRESS)
    complete = next((place for place, column in enumerate(found) if len(column.texts) == len(column.values)), 1)
    return found[: min(complete, 1) + 1]


def _visitors(columns: list[Column], draft: Draft) -> None:
    """Reads who made a request. An address may have a port, or be the first of those that a proxy passed on."""
    users = _users(columns)
    if not users or not any(each in named(columns, _ADDRESS) for each in users):
        _optional(draft, "visitor_id", users)
    else:
        users = named(columns, ("x_forwarded_for", "xff"))[:1] + users
        source = " | ".join(each.source for each in users)
        is_plain = len(users) == 1 and all(client_in(text) == text for text in users[0].texts)
        draft.read("visitor_id", users, source if is_plain else f"client({source})")
    for each in (each for each in columns if each.name.isdigit() and each.mostly(r"(\d+\.){3}\d+$")):
        if users and each.distinct > users[0].distinct:
            draft.unsure(
                f'{users[0].source} may be a proxy, and column {each.source} the client: from = "{each.source}"'
            )


def _latency(columns: list[Column], draft: Draft) -> None:
    for name, beside, factor in _LATENCIES:
        found = named(columns, (name,), lambda column: column.mostly(r"[\d.]"))
        if found and (not beside or named(columns, (beside,), bool)):
            source = f"extract({found[0].source}, '^(.*)s$')" if found[0].mostly(r"[\d.]+s$") else found[0].source
            draft.read(
                "latency_ms", found[:1], source if factor == 1 else f"{source} * {factor:f}".rstrip("0").rstrip(".")
            )
            return
    for each in named(columns, ("latency", "duration", "elapsed", "(response|request)_time", "time_taken"), _is_number)[
        :1
    ]:
        draft.unsure(
            f'{each.source} has no unit. If it is the latency in seconds, add latency_ms.from = "{each.source} * 1000"'
        )


def _clicks(columns: list[Column], url: Column, draft: Draft) -> None:
    if _is_request(url):
        draft.read("url", [url], f"extract({url.source}, '^[A-Z]+ ([^ ]+)') | '-'")
    else:
        _main_field(draft, "url", url)
    _visitors(columns, draft)
    _optional(draft, "referrer", named(columns, ("referr?er",), bool)[:1])
    _optional(draft, "country", named(columns, ("country(_code|_iso_code)?",))[:1])
    _optional(draft, "status", named(columns, _STATUS, _is_number)[:1])
    of_response = [column for column in columns if column.words[-2:-1] not in (["request"], ["received"], ["content"])]
    _optional(draft, "bytes", (named(columns, _BYTES[:3], _is_number) or named(of_response, _BYTES, _is_number))[:1])
    _latency(columns, draft)
    for column in named(columns, ("^type", "^event", "^event_(type|name)")):
        if view := next((text for text in _PAGE_VIEWS if text in column.texts), None):
            draft.read(name := draft.free_name(column), [column], type="key")
            hint = f"""Every kind of event counts. For page views alone, add filter = "{name} == '{view}'"."""
            draft.guesses.append(f"{name}: {hint}")
            break

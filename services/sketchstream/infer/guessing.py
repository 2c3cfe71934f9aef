"""Guesses a topology from a sample, for `init`.

`init` tries the topology on the sample before it writes it. If many rows are wider or narrower than the header, their
columns may be shifted, and it writes nothing. It finds:

- The format: The content, including a log line or JSON inside a member, and Snowplow's 131 columns.
- The time: Values that are times, preferring names such as `ts` and `timestamp`. It writes the `format` of dates such
  as `14/03/2026`. If day and month are ambiguous, it stops and asks for `--time-format`.
- Page views, searches, meter readings: Names and values, such as a `path` that begins with `/`. The topology then
  extends the built-in one. Where an `event` or `action` field has several kinds, such as a shop's pages, carts and
  orders, they are a stream of their own. Segment's and Snowplow's extend `clickstream`.
- A proxy's client, referrer and latency: The names in the JSON logs of nginx, Caddy, Traefik, Envoy, Kong, Cloudflare
  and Google Cloud.
- A meter's columns, interval and stamp, and running totals: Names, units and the steps between readings.
- Keys and numbers: Every other column, nested ones too. A number named like an id or a code, or with leading zeros or a
  unit, is a key. An HTTP status is a number. In a stream of your own, ten keys and ten numbers also get sketches.
- A group: A key with 2 to 50 values, preferring names such as `country` and `region`.

It leaves out these, and names each among its guesses:

- Columns named like a secret: `password`, `secret`, `authorization`, `cookie`, `api_key`, `access_token` and the like.
- Lists, and columns with no value in the first events.
- Columns beyond 64 fields. Those that the most events have are kept.

A meter stream has only the meter, the time, the energy and a group. The file's last comment lists the other columns.
"""

from dataclasses import replace
from typing import Any

from sketchstream.errors import SketchstreamError
from sketchstream.files.choices import Choices
from sketchstream.infer.columns import Column, Sample
from sketchstream.infer.draft import Draft
from sketchstream.infer.known_streams import recognise
from sketchstream.infer.samples import ENTITIES, add_samples, entity_of
from sketchstream.infer.times import TimeGuess, guess_time, is_time
from sketchstream_topologies.loading.files import load_topologies

_MOST_FIELDS = 64
# So many keys, and so many numbers, have sketches. The samples answer for the rest.
_MOST_OF_A_TYPE = 10
_MOST_GROUPS = 50
_MOST_NAMED = 10
_PANE_BYTES = 100_000
_CODES = {"id", "code", "key", "status", "zip", "postcode", "port", "phone", "number", "no", "year", "version", "sku"}
_SECRETS = ("passw(or)?d", "secret", "authorization", "cookies?", "api_?key", "(access|refresh|auth|bearer)_token")
_WITH_A_UNIT = r"[$€£] ?-?\d[\d.,]*$|-?\d[\d.,]* ?([$€£%]|[mµun]?s|[kKMG]?B|k?g|k?Wh?|EUR|USD|GBP)$"
_GROUPS = ("country", "region", "category", "type", "tariff", "service", "site", "device", "platform", "level")
_SNOWPLOW_WIDTH = 131
_SNOWPLOW = {1: "app_id", 2: "platform", 4: "collector_tstamp", 6: "event", 7: "event_id", 13: "user_id"}
_SNOWPLOW |= {14: "user_ipaddress", 16: "domain_userid", 19: "geo_country", 20: "geo_region", 21: "geo_city"}
_SNOWPLOW |= {30: "page_url", 31: "page_title", 32: "page_referrer", 36: "page_urlpath"}
_KINDS = {"clickstream": "page views", "search-query": "searches", "smart-meter": "meter readings"}


def guess(sample: Sample, stream: str, topic: str | None, choices: Choices) -> tuple[Draft, TimeGuess | None]:
    if sample.is_nameless and len(sample.columns) == _SNOWPLOW_WIDTH:
        named = [replace(column, name=_SNOWPLOW.get(n, column.name)) for n, column in enumerate(sample.columns, 1)]
        sample = replace(sample, columns=named)
    draft = Draft()
    draft.set("stream", stream)
    draft.set(
        "topic", topic or stream, "" if topic else "`send` produces to it, and the agent reads it.", is_guess=False
    )
    _format(sample, draft)
    time = guess_time(sample, choices.time_format)
    _time(sample, time, choices, draft)
    others = [column for column in sample.columns if not (time and column in (time.column, time.clock))]
    secrets = [column for column in others if column.texts and column.is_named(*_SECRETS)]
    _not_read(secrets, "it may be a secret", draft)
    others = [column for column in others if column not in secrets]
    timeless = [column for column in others if not is_time(column)]
    base = recognise(timeless, time, draft)
    if base:
        _extend(base, timeless, draft)
    else:
        _own_sketches(timeless, draft)
    if base == "smart-meter":
        return draft, time
    _remaining_fields(others, draft)
    for name, column in draft.fields.items():
        if name not in draft.numbers and column.mostly(_WITH_A_UNIT):
            draft.guesses.append(f"{name}: Its values have a unit, so it is a key. For a number, write them without.")
    entity = min({"visitor_id", "user_id"} & draft.reserved & draft.fields.keys(), default=None) or entity_of(draft)
    if entity and not base:
        draft.set("key", entity, "`send` keys its records by this.", is_guess=False)
    add_samples(draft, entity, has_base=bool(base))
    return draft, time


def _extend(base: str, columns: list[Column], draft: Draft) -> None:
    draft.set("extends", base, f"These look like {_KINDS[base]}, so all that is not set here is as in {base}.")
    built_in = load_topologies()[base]
    draft.reserved = frozenset([*built_in.fields, *built_in.derived])
    draft.numbers |= {name for name in built_in.fields if not built_in.is_key[name]}
    unused = [column for column in columns if column not in draft.used]
    if "route" in built_in.derived and (routes := [each for each in unused if each.words == ["route"] and each.texts]):
        draft.set("derived.route", False, "The events have a route of their own.", is_guess=False)
        draft.read("route", routes[:1], type="key")
    if not (draft.has("fields.country") or draft.has("fields.region")) and (group := _group(unused, named=True)):
        draft.read(name := draft.free_name(group), [group], type="key")
        _group_by(name, group, draft)
        if base == "smart-meter":
            draft.set("queries.load_by_region", False)


def _remaining_fields(columns: list[Column], draft: Draft) -> None:
    """Gives a field to each column that has none to itself, so that the samples hold the whole event."""
    read = {column.source for column in draft.fields.values()}
    unread = [column for column in columns if column.texts and column.source not in read]
    empty = [column for column in columns if not (column.texts or column.name.isdigit() or column in draft.used)]
    _not_read(empty, "the sample has no text or number there", draft)
    # A stream that has too many keeps those that most events have.
    kept = sorted(unread, key=lambda column: -column.presence)[: _MOST_FIELDS - len(draft.fields)]
    _not_read([column for column in unread if column not in kept], f"init stops at {_MOST_FIELDS} fields", draft)
    for column in (column for column in unread if column in kept):
        is_number = _is_measure(column) or _is_http_status(column)
        draft.read(draft.free_name(column), [column], type="number" if is_number else "key")


def _not_read(columns: list[Column], why: str, draft: Draft) -> None:
    if columns:
        names = ", ".join(column.source for column in columns[:_MOST_NAMED]) + ", ..." * (len(columns) > _MOST_NAMED)
        draft.guesses.append(f"Not read, since {why}: {names}.")


def _format(sample: Sample, draft: Draft) -> None:
    form = sample.format
    table: dict[str, Any] = {"type": form.name} | ({"inside": form.inside} if form.inside else {})
    if form.delimited and form.delimited.separator not in ",\t":
        table["separator"] = form.delimited.separator
    from_file = sample.is_file and form.name == "json"
    comment = "`send` writes a file's rows as JSON." if from_file else f"The records were read as {form.name}."
    draft.set("format", table if len(table) > 1 else form.name, comment, is_guess=not from_file)


def _time(sample: Sample, time: TimeGuess | None, choices: Choices, draft: Draft) -> None:
    if time is None:
        is_taken = any(column.words == ["ts"] for column in sample.columns)
        draft.set(
            "fields.ts",
            {"from": "''" if is_taken else "ts"},
            "No column has times, so an event has the time at which it is sent.",
        )
        return
    zone = choices.zone or sample.zone
    settings = ({"format": time.pattern} if time.pattern else {}) | {"timezone": str(zone or "UTC")}
    draft.read("ts", [time.column], **settings)
    if not (zone or time.column.is_number or time.column.mostly(r".*:\d\d(\.\d+)? ?(Z|UTC|GMT|[+-]\d\d)")):
        draft.unsure("the times have no offset, and were taken for UTC. --timezone changes that")
    if sample.zone:
        draft.set("timezone", str(zone), "Days begin at midnight there.")


def _is_measure(column: Column) -> bool:
    return column.is_number and not _CODES.intersection(column.words[-1:]) and not column.is_named(*ENTITIES)


def _is_http_status(column: Column) -> bool:
    """Such a code is a number, for `status >= 500`, though its sum means nothing."""
    return column.is_named("status(_code)?", "response_code") and column.mostly(r"[1-5]\d\d$")


def _group(columns: list[Column], *, named: bool = False) -> Column | None:
    """A key with few values, each of which many events have. With `named`, its name must suggest a group too."""

    def rank(column: Column) -> tuple[int, int]:
        return next(
            (place for place, name in enumerate(_GROUPS) if name in column.words), len(_GROUPS)
        ), column.distinct

    keys = (column for column in columns if not _is_measure(column) and len(column.texts) > len(column.values) / 2)
    few = (column for column in keys if 2 <= column.distinct <= min(_MOST_GROUPS, len(column.texts) / 2))
    best = min(few, key=rank, default=None)
    return best if best and (not named or rank(best)[0] < len(_GROUPS)) else None


def _group_by(name: str, column: Column, draft: Draft) -> None:
    draft.set("groups.by", name, f"{name} has {column.distinct} values in the sample. `by` and `where` can use it.")


def _own_sketches(columns: list[Column], draft: Draft) -> None:
    columns = [column for column in columns if column.texts]
    if not columns and not draft.used:
        raise SketchstreamError(
            "The sample has no values to make fields of. Check the file or the topic, and --format."
        )
    columns = [column for column in columns if not _is_http_status(column)]
    group = _group(columns)
    keys = [column for column in columns if not _is_measure(column)]
    numbers = [column for column in columns if _is_measure(column)][:_MOST_OF_A_TYPE]
    grouped = {"grouped": True} if group else {}
    draft.set(
        "pane_bytes", _PANE_BYTES, "Long keys shorten the lists of top keys, and not the history.", is_guess=False
    )
    keys.sort(key=lambda column: (column is not group, not column.is_named(*ENTITIES), column.distinct == 1))
    for column in keys[:_MOST_OF_A_TYPE]:
        draft.read(name := draft.free_name(column), [column], type="key")
        if group and column is group:
            _group_by(name, group, draft)
        each = {} if column is group else grouped
        draft.set(
            f"sketches.distinct_{name}",
            {"kind": "ultraloglog", "of": name} | each,
            f"distinct of {name}",
            is_guess=False,
        )
        draft.set(
            f"sketches.top_{name}",
            {"kind": "misra-gries", "of": name},
            f"top, heavy and frequency of {name}",
            is_guess=False,
        )
    for column in numbers:
        draft.read(name := draft.free_name(column), [column], type="number")
        draft.set(
            f"sketches.summary_{name}",
            {"kind": "summary", "of": name} | grouped,
            f"sum, mean, min and max of {name}",
            is_guess=False,
        )
        draft.set(
            f"sketches.quantiles_{name}",
            {"kind": "ddsketch", "of": name} | grouped,
            f"quantile of {name}",
            is_guess=False,
        )

"""Checks a parsed topology file and builds its `Topology`, for `load_topologies`."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

from sketchstream_topologies.decoding.formats import RecordFormat
from sketchstream_topologies.decoding.sources import Member, parse_source
from sketchstream_topologies.decoding.values import KeyRule, NumberRule, normalized
from sketchstream_topologies.decoding.written_numbers import unit_of
from sketchstream_topologies.definition import fields as derive
from sketchstream_topologies.definition.fields import Condition, Derived, Field, TimeField
from sketchstream_topologies.definition.grammar import Conditions, DerivedTable, FieldTable, MetersTable, TopologyTable
from sketchstream_topologies.definition.names import FieldNames, check_name, listed
from sketchstream_topologies.definition.schema import reading_of, schema_of
from sketchstream_topologies.definition.topology import TIME, MeterRules, Topology
from sketchstream_topologies.loading.record_format import build_format, check_columns
from sketchstream_topologies.loading.rollups import build_rollups, build_tiers
from sketchstream_topologies.stream_types import stream_type_of
from sketchstream_topologies.times.instants import zone_named
from sketchstream_topologies.validation import ValidationError, at, checked, refuse_unknown

_TOPIC = re.compile(r"[A-Za-z0-9_][A-Za-z0-9._-]{0,199}")
_KEYS_OF_TYPE = {"key": {"missing", "normalize"}, "number": {"missing", "decimals"}, "time": {"format", "timezone"}}


def build_topology(document: Mapping[str, Any], *, interval_is_assumed: bool = False) -> Topology:
    table = checked(document, TopologyTable)
    for key, name in (("stream", table.stream), ("topic", table.topic or table.stream)):
        if not _TOPIC.fullmatch(name):
            raise ValidationError(
                key, f"{name!r} cannot name a topic; use letters, digits, dots, hyphens and underscores"
            )
    with at("timezone"):
        zone = zone_named(table.timezone)
    with at("meters"):
        meter_table = None if table.meters is None else checked(table.meters, MetersTable)
    if table.interval is not None and meter_table is None:
        raise ValidationError(
            "interval", "only meter readings have an interval; add a [meters] table, or set [[tiers]]"
        )

    with at(f"fields.{TIME}"):
        time = _time_field(table.fields.get(TIME, {}))
    fields = {}
    for name, entry in table.fields.items():
        with at(f"fields.{name}"):
            if name != TIME:
                fields[check_name(name)] = _field(name, entry)
    with at("format"):
        record_format = build_format(table.format)
    _check_sources(record_format, time, fields)
    stream_type = stream_type_of(table)
    fields, derived = stream_type.fields(fields), dict(stream_type.derived)
    for name, entry in table.derived.items():
        with at(f"derived.{name}"):
            if name in fields or name in derived or name == TIME:
                raise ValueError("a field has this name already; choose another")
            derived[check_name(name)] = _derived(checked(entry, DerivedTable), fields)
    with at("descriptions"):
        refuse_unknown(table.descriptions, [TIME, *fields, *derived], "field")
    with at("filter"):
        filters = _conditions(table.filter, fields)
    with at("key"):
        if table.key is not None:
            FieldNames(fields, {}).require(table.key, "key")
        elif meter_table:
            raise ValueError("a meter topology needs the field that names the meter here")

    tiers = build_tiers(table, meter_table, zone)
    rollups = build_rollups(table, tiers, FieldNames(fields, derived))
    meters = None
    if meter_table and table.key:
        stamp = meter_table.stamp
        meters = MeterRules(
            table.key,
            rollups[0].tiers[0],
            meter_table.max_meters,
            meter_table.max_kw,
            at_end=stamp == "end",
            stamp_is_assumed=not stamp,
            interval_is_assumed=interval_is_assumed,
        )
    return Topology(
        stream=table.stream,
        topic=table.topic or table.stream,
        format=record_format,
        description=table.description,
        descriptions=table.descriptions,
        key=table.key,
        zone=zone,
        model=table.model,
        block=table.block,
        time=time,
        fields=fields,
        derived=derived,
        filters=filters,
        rollups=rollups,
        meters=meters,
        row_rules=stream_type.row_rules,
        queries=table.queries,
        dropped=frozenset(table.dropped),
        reading=reading_of(table),
        schema=schema_of(table, fields, rollups),
        document=document,
    )


def _check_sources(record_format: RecordFormat, time: TimeField, fields: Mapping[str, Field]) -> None:
    """An optional field with no `from` may be absent from the format, as many of a built-in stream's are."""
    read: dict[str, TimeField | Field] = {TIME: time, **fields}
    sources = {name: each.source for name, each in read.items() if each.required or each.source != Member(name)}
    check_columns(record_format, sources)


def _field_table(entry: Any, default_type: str) -> tuple[FieldTable, str]:
    """`name = "number"` is short for `name = { type = "number" }`."""
    entry = {"type": entry} if isinstance(entry, str) else entry
    table = checked(entry, FieldTable)
    kind = table.type or default_type
    if (kind == "time") != (default_type == "time"):
        raise ValidationError(
            "type", f"the event's time is the field {TIME}, and no other; say where it is with `from`"
        )
    for key in entry.keys() - _KEYS_OF_TYPE[kind] - {"type", "from", "required"}:
        owners = " or ".join(name for name, keys in _KEYS_OF_TYPE.items() if key in keys)
        raise ValidationError(key, f"this is for fields of type {owners}, and this field's type is {kind}")
    return table, kind


def _time_field(entry: Any) -> TimeField:
    table, _ = _field_table(entry, "time")
    with at("timezone"):
        zone = zone_named(table.timezone or "UTC")
    with at("from"):
        return TimeField(parse_source(table.source or TIME), zone, table.format, table.required)


def _field(name: str, entry: Any) -> Field:
    table, kind = _field_table(entry, "key")
    missing = frozenset(map(str.strip, table.missing))
    rule = KeyRule(table.normalize, missing) if kind == "key" else NumberRule(table.decimals, missing, unit_of(name))
    with at("from"):
        return Field(parse_source(table.source) if table.source else Member(name), rule, table.required)


def _conditions(texts: Conditions, fields: Mapping[str, Field]) -> tuple[Condition, ...]:
    return tuple(Condition.parse(text, fields) for text in listed(texts))


def _derived(table: DerivedTable, fields: Mapping[str, Field]) -> Derived:
    if sum(way is not None for way in (table.copy, table.join, table.words, table.flag)) != 1:
        raise ValueError("give exactly one of copy, join, words and flag")
    names = FieldNames(fields, {})
    with at("when"):
        when = _conditions(table.when, fields)
    if table.flag is not None:
        with at("flag"):
            flag = Condition.parse(table.flag, fields)
        return Derived(NumberRule(0), partial(derive.flagged, flag), (flag.field,), when)
    if table.join is not None:
        with at("join"):
            for name in table.join:
                names.require(name, "key")
        return Derived(KeyRule(), partial(derive.joined, table.join, table.separator), tuple(table.join), when)
    if table.words is not None:
        with at("words"):
            rule = names.require(table.words, "key")
        stop = frozenset(table.stop) | frozenset(map(normalized, table.stop))
        in_sql = None if when else derive.words_in_sql(table.words)
        return Derived(rule, partial(derive.words, table.words, stop), (table.words,), when, True, in_sql)
    assert table.copy is not None
    with at("copy"):
        return Derived(names.require(table.copy), partial(derive.copied, table.copy), (table.copy,), when)

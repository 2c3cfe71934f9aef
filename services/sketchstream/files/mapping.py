"""Maps a file's columns to the members that a topology reads from its topic, for `events` and `--field`."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from shlex import quote

from sketchstream.files.batches import Contents, Notes
from sketchstream.files.columns import column_named, lacking, nearest, source_in
from sketchstream.files.headers import folded
from sketchstream_topologies.decoding.records import Records
from sketchstream_topologies.decoding.sources import Applied, Constant, Member, Source, parse_source
from sketchstream_topologies.decoding.values import NumberRule, as_text
from sketchstream_topologies.definition.topology import TIME, Topology
from sketchstream_topologies.errors import choices, quoted

_TIMELY = re.compile("time|date|^ts$|_at$", re.IGNORECASE)


def _sources_by_field(topology: Topology) -> dict[str, Source]:
    return {TIME: topology.time.source} | {name: field.source for name, field in topology.fields.items()}


def overlay(topology: Topology, fields: Mapping[str, str]) -> dict[str, str | Constant]:
    """For each member that `--field` changes, the user's source, or a constant that blanks it. Raises ValueError."""
    sources = _sources_by_field(topology)
    laid: dict[str, str | Constant] = {}
    for name, text in fields.items():
        if name not in sources:
            if name not in topology.sources:
                raise ValueError(f"{topology.stream} has no field {quoted(name)}. {choices(name, sources)}")
            laid[name] = text
            continue
        members = list(dict.fromkeys(sources[name].members))
        if not members:
            raise ValueError(f"the topology gives {name} a constant. Change its `from` there.")
        for other, source in sources.items():
            shared = [member for member in members if member in source.members]
            if shared and fields.get(other) != text:
                raise ValueError(
                    f"the topology reads both {name} and {other} from {quoted(shared[0])}, so one cannot change alone. "
                    "Give both the same source, or change `from` in the topology."
                )
        # A sum is absent unless all its parts are there.
        laid |= {members[0]: text} | dict.fromkeys(members[1:], Constant("0" if _is_sum(sources[name]) else ""))
    return laid


def wanted_names(topology: Topology, fields: Mapping[str, str]) -> set[str]:
    names = {*topology.sources, *fields.values()}
    for text in fields.values():
        with suppress(ValueError):
            names.update(parse_source(text).members)
    return names


def found_as(member: str, contents: Contents) -> str | None:
    """The column that has one of the topology's members. JSON's match exactly, and may first appear anywhere."""
    if contents.headings is not None:
        return column_named(member, contents)
    if contents.has_fixed_columns and member not in contents.columns:
        return next((column for column in contents.columns if folded(column) == folded(member)), member)
    return member


class Mapped:
    """The mapping of one file: where it has each of the topology's members."""

    def __init__(self, topology: Topology, fields: Mapping[str, str], contents: Contents, notes: Notes) -> None:
        self._contents = contents
        laid, is_table = overlay(topology, fields), contents.headings is not None
        self._sources: dict[str, Source] = {}
        for member in topology.sources:
            if (given := laid.get(member)) is not None:
                self._sources[member] = given if isinstance(given, Constant) else source_in(given, contents)
            elif (column := found_as(member, contents)) is not None:
                self._sources[member] = Member(column)
        for member in topology.time.source.members:
            source = self._sources.get(member)
            if isinstance(source, Applied) and source.parts[1:] and _is_sum(source):
                self._sources[member] = Applied(_spaced, source.parts)

        self.columns = self.columns_of(topology.sources)
        self.changed = [name for name in topology.sources if is_table or self._sources[name] != Member(name)]
        self.number_units = {
            column: field.rule.unit
            for field in topology.fields.values()
            if is_table and isinstance(field.rule, NumberRule)
            for column in self.columns_of(field.source.members)
        }
        # A JSON member may first appear anywhere. For each --field, those of which none has appeared yet.
        named = (self.columns_of([member]) for member in laid)
        self._unseen = [names for names in named if names and not set(names) & set(contents.columns)]

        unused = [column for column in contents.columns if column not in self.columns]
        for name, source in _sources_by_field(topology).items():
            is_absent = source == Member(name) and name not in laid
            if is_absent and not set(self.columns_of([name])) & set(contents.columns):
                like = nearest(name, unused, 0.8) or (name == TIME and next(filter(_TIMELY.search, unused), None))
                if like:
                    notes[name] = f"{name} was not found; if it is {quoted(like)}, add --field {name}={quote(like)}"

    def records(self, raw: Records, members: Iterable[str]) -> Records:
        columns = {member: self._sources[member].values(raw) for member in members if member in self._sources}
        return replace(raw, columns=columns)

    def settle(self, raw: Records) -> bool:
        """Whether every --field has been found by now."""
        self._unseen = [names for names in self._unseen if all(raw.column(n).count(None) == raw.count for n in names)]
        return not self._unseen

    def require_settled(self) -> None:
        if self._unseen:
            raise lacking(self._unseen[0][0], self._contents)

    def columns_of(self, members: Iterable[str]) -> list[str]:
        sources = (self._sources[member] for member in members if member in self._sources)
        return list(dict.fromkeys(name for source in sources for name in source.members))


def _is_sum(source: Source) -> bool:
    """Only a sum or a multiple gives a number for texts."""
    return isinstance(source.values(Records(1, {name: ["1"] for name in source.members}, {}))[0], float)


def _spaced(*parts: object) -> str:
    """For a time, `Date + Time` joins the two."""
    return " ".join(filter(None, map(as_text, parts)))

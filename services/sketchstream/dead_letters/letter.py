"""Reads the dead-letter topic and its topic of settled records, for listing, replaying and dismissing."""

from collections.abc import AsyncGenerator, Collection
from contextlib import aclosing
from dataclasses import dataclass
from typing import Any

from aiokafka import ConsumerRecord

from sketchstream.config.settings import Settings
from sketchstream.kafka.reading import read_topic
from sketchstream_topologies.decoding.wire_records import id_header


@dataclass(frozen=True, slots=True)
class Letter:
    """A dead letter: one rejected record, with where it came from and why it was rejected."""

    stream: str
    topic: str
    partition: int
    offset: int
    timestamp: int
    reason: str
    detail: str
    key: bytes | None
    value: bytes | None
    is_cut: bool
    # Of the original's headers, only the one with its schema's id.
    headers: tuple[tuple[str, bytes], ...] = ()

    @classmethod
    def of(cls, record: ConsumerRecord) -> "Letter | None":
        """The dead letter in a record of the dead-letter topic, or None for a record that no agent wrote."""
        facts = {name: (value or b"").decode(errors="replace") for name, value in record.headers}
        try:
            timestamp = -1 if facts["timestamp"] == "None" else int(facts["timestamp"])
            place = facts["stream"], facts["topic"], int(facts["partition"]), int(facts["offset"])
            why = facts["reason"], facts["detail"]
        except (KeyError, ValueError):
            return None
        return cls(*place, timestamp, *why, record.key, record.value, "cut_from" in facts, tuple(id_header(record)))

    @property
    def source(self) -> bytes:
        """Names the original record. The timestamp tells it from one at the same offset of a topic made anew."""
        return f"{self.topic}|{self.partition}|{self.offset}|{self.timestamp}".encode()

    def as_json(self) -> dict[str, Any]:
        names = "stream", "topic", "partition", "offset", "timestamp", "reason", "detail"
        found = {name: getattr(self, name) for name in names} | {"cut": self.is_cut}
        for name, data in (("key", self.key), ("value", self.value)):
            try:
                found[name] = None if data is None else data.decode()
            except UnicodeError:
                found[f"{name}_hex"] = (data or b"").hex()
        return found | ({"schema_id_hex": self.headers[0][1].hex()} if self.headers else {})


def settled_topic(settings: Settings) -> str:
    """The topic with a record, keyed by `Letter.source`, for each dead letter that was replayed or dismissed."""
    return f"{settings.dead_letters_topic}.settled"


async def read_settled(settings: Settings) -> dict[bytes, str]:
    settled: dict[bytes, str] = {}
    async for records in read_topic(settings, settled_topic(settings)):
        settled |= {record.key: (record.value or b"").decode(errors="replace") for record in records}
    return settled


async def read_letters(settings: Settings, streams: Collection[str] = ()) -> AsyncGenerator[list[Letter], None]:
    """The dead letters of `streams`, or of all, in batches.

    An agent that crashed sends some again, and each comes only once here.
    """
    seen: set[tuple[str, bytes]] = set()
    async with aclosing(read_topic(settings, settings.dead_letters_topic)) as batches:
        async for records in batches:
            letters = []
            for letter in filter(None, map(Letter.of, records)):
                if (not streams or letter.stream in streams) and (name := (letter.stream, letter.source)) not in seen:
                    seen.add(name)
                    letters.append(letter)
            yield letters

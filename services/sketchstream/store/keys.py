"""Finds what Redis holds by scanning its keys, for the commands. Agents and workers know their keys."""

import re
from collections.abc import Container
from typing import Any

from sketchstream.store.checkpoints import Checkpoints

# A stream, and the number of a partition or a backfill.
Place = tuple[str, int]


def stored_partitions(checkpoints: Checkpoints, ending: str = "state") -> list[Place]:
    """Those of the topics, and the backfills."""
    return sorted((stream, int(number)) for stream, number in _tags(checkpoints, "sketch:", r"-?\d+", ending))


def stored_streams(checkpoints: Checkpoints) -> list[str]:
    """Those that have a checkpoint, or only a list of erased values."""
    return sorted({stream for ending in ("state", "stream") for stream, _ in stored_partitions(checkpoints, ending)})


def stored_ledgers(checkpoints: Checkpoints, streams: Container[str]) -> dict[tuple[str, str], dict[bytes, bytes]]:
    """The ledger of each standing query of some streams, by stream and name."""
    client: Any = checkpoints.redis
    queries = sorted(tag for tag in _tags(checkpoints, "sketch.results:", "[^:]+", "ledger") if tag[0] in streams)
    return {query: client.hgetall(ledger_key(checkpoints, *query)) for query in queries}


def ledger_key(checkpoints: Checkpoints, stream: str, query: str) -> str:
    return f"{checkpoints.results_tag(stream, query)}:ledger"


def _tags(checkpoints: Checkpoints, family: str, second: str, ending: str) -> set[tuple[str, str]]:
    """The two halves of the hash tag of each key `FAMILY{STREAM:SECOND}:ENDING`."""
    start = checkpoints.settings.named(f"{family}{{")
    keys = (key.decode(errors="replace") for key in checkpoints.redis.scan_iter(f"{start}*}}:{ending}", 1000))
    found = (re.fullmatch(rf"(.+):({second})}}:{ending}", key.removeprefix(start)) for key in keys)
    return {(match[1], match[2]) for match in found if match}

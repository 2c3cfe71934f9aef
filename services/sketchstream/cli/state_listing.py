"""What `state list` says of partitions, backfills, erased values and standing queries."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from redis import ResponseError
from rich import box
from rich.table import Table

from sketchcore.encoding import UNREADABLE, unpack
from sketchstream.errors import without_advice
from sketchstream.store.checkpoints import Checkpoints, PartitionStore
from sketchstream.store.erasures import Erasures
from sketchstream.store.keys import Place
from sketchstream.terminal.text import console, literal, number, size
from sketchstream_topologies.errors import StateMovedError
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.manifest import Manifest
from sketchstream_topologies.state.progress import Progress, is_backfill
from sketchstream_topologies.times.instants import format_instant


def facts_of(checkpoints: Checkpoints, place: Place) -> dict[str, Any] | None:
    """One line of `state list --json`, or None for a backfill that has just been removed."""
    now, [snapshot] = checkpoints.snapshots(place[0], [place[1]])
    status, store = snapshot.status, checkpoints.partition(*place)
    sizes = {"blobs": checkpoints.redis.hlen(store.state_key), "bytes": _size(checkpoints.redis, store.state_key)}
    if is_backfill(place[1]):
        return (
            {"stream": place[0], **_backfill(store, place[0], snapshot.progress), **sizes}
            if snapshot.progress
            else None
        )
    position = {"stream": place[0], "partition": place[1], "offset": status.offset, "lag": status.lag}
    return position | sizes | {"live": status.is_live(now), "problem": status.problem}


def erased_facts(checkpoints: Checkpoints, stream: str) -> list[dict[str, Any]]:
    """A line of `state list --json` for each field that has erased values."""
    erased = Erasures(checkpoints, stream).current()
    unfinished = (
        f"An erasure in {stream} has not finished. No answer has its values, but Redis may. Unless `state forget` is "
        "still running, run it again."
    )
    problem = unfinished if erased.is_pending else None
    return [
        {"stream": stream, "field": name, "erased": count, "problem": problem} for name, count in erased.counts.items()
    ]


def _backfill(store: PartitionStore, stream: str, data: bytes) -> dict[str, Any]:
    name = events = first = last = problem = fills = None
    try:
        progress = Progress.from_bytes(data)
        name, events, last = progress.backfill, progress.rows, format_instant(progress.newest)
        if progress.fills is not None:
            fills, stored = sorted(progress.fills), store.checkpoints.counted(stream)[1]
            if progress.is_void({each.status.partition: Progress.from_bytes(each.progress or b"") for each in stored}):
                problem = f"The backfill {name} is unused since {stream} was counted again. Remove it, or run it again."
        # An agent may just have replaced the manifest.
        with suppress(StateMovedError):
            manifest = BlobReader(store).load(str(progress.manifest_name), Manifest.from_bytes)
            events -= manifest.meters.counts["duplicates"] + manifest.meters.counts["corrections"]
            panes = [meta for each in manifest.rollups.values() for _, _, meta, _ in each.every_pane()]
            # Meter readings are in pages until they expire, and the topic may have taken the place of them all.
            if metas := [*panes, *manifest.meters.pages.values()]:
                first = format_instant(min(meta.first for meta in metas))
    except UNREADABLE as error:
        problem = f"A backfill cannot be read: {without_advice(error)}. Run it again, or remove it."
    return {"backfill": name, "events": events, "first": first, "last": last, "fills": fills, "problem": problem}


def _size(client: Any, key: str) -> int:
    """What Redis spends on a hash. Some managed services refuse to say, and then it is the length of its values."""
    try:
        return int(client.memory_usage(key, samples=0) or 0)
    except ResponseError:
        lengths = client.pipeline(transaction=False)
        for name in client.hkeys(key):
            lengths.hstrlen(key, name)
        return sum(lengths.execute())


def print_state(rows: list[dict[str, Any]], ledgers: Mapping[tuple[str, str], Mapping[bytes, bytes]]) -> None:
    if not rows:
        console().print("There are no checkpoints yet. Start `sketchstream agent`.")
    _print_table(
        ["stream", "partition", "offset", "lag", "blobs", "size", "agent"],
        (
            [
                row["stream"],
                *(number(row[name]) for name in ("partition", "offset", "lag", "blobs")),
                size(row["bytes"]),
                "halted" if row["problem"] else "live" if row["live"] else "none",
            ]
            for row in rows
            if "partition" in row
        ),
    )
    _print_table(
        ["stream", "backfill", "events", "first", "last", "size"],
        (
            [row["stream"], _title(row), number(row["events"]), row["first"], row["last"], size(row["bytes"])]
            for row in rows
            if "backfill" in row
        ),
    )
    _print_table(
        ["stream", "field", "erased values"],
        ([row["stream"], row["field"], number(row["erased"])] for row in rows if "erased" in row),
    )
    _print_table(
        ["stream", "standing query", "final until"], ([*query, _cursor(each)] for query, each in ledgers.items())
    )
    for problem in filter(None, dict.fromkeys(row["problem"] for row in rows)):
        console().print(literal(problem, "yellow"))


def _title(backfill: Mapping[str, Any]) -> str | None:
    filled = dict.fromkeys(name.rpartition("/")[2] for name in backfill["fills"] or ())
    return f"{backfill['backfill']}, for {next(iter(filled))}" if filled else backfill["backfill"]


def _cursor(ledger: Mapping[bytes, bytes]) -> str | None:
    try:
        return format_instant(unpack(ledger[b"step"], "step")[1][0])
    except (KeyError, *UNREADABLE):
        # Its worker repairs it.
        return None


def _print_table(headings: list[str], rows: Iterable[list[Any]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*(literal(cell or "?") if isinstance(cell, str | None) else cell for cell in row))
    if table.row_count:
        console().print(table, "", sep="\n")

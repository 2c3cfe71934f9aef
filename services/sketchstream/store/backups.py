"""Lists, exports, imports and clears checkpoints, for `sketchstream state`.

All of it is safe while agents run: they lose their lease and reload.

An export is a run of msgpack records, each with a checksum: a partition's blobs, then the list of those that make up
its checkpoint. A backfill is one more partition. Then come the streams' erased values, the ledgers of the standing
queries, and an end mark.
"""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from typing import Any, BinaryIO

import msgpack

from sketchcore import DamagedError, NewerFormatError
from sketchcore.encoding import UNREADABLE, pack, unpack
from sketchstream.errors import SketchstreamError
from sketchstream.store.backfills import Backfills
from sketchstream.store.checkpoints import Checkpoints
from sketchstream.store.erasures import Erasures
from sketchstream.store.keys import Place, ledger_key, stored_ledgers, stored_partitions
from sketchstream.store.staging import Staging
from sketchstream_topologies.state.blobs import expanded
from sketchstream_topologies.state.erasure import NOTHING_ERASED, ErasedList
from sketchstream_topologies.state.progress import PROGRESS, is_backfill

_BATCH = 100
_TRIES = 100

# The lease is left alone. Its holder finds another number of steps, and loads the ledger again.
_SET_LEDGER = """
if ARGV[1] == '0' and redis.call('EXISTS', KEYS[1]) == 1 then return end
redis.call('DEL', KEYS[1])
for place = 2, #ARGV, 2 do redis.call('HSET', KEYS[1], ARGV[place], ARGV[place + 1]) end
"""


def clear(checkpoints: Checkpoints, place: Place) -> None:
    Staging(checkpoints, checkpoints.partition(*place)).put_in_place()


def export(checkpoints: Checkpoints, streams: list[str], places: list[Place], file: BinaryIO) -> None:
    # Read first, so that no window is noted as published whose events the checkpoints lack.
    ledgers = stored_ledgers(checkpoints, streams)
    for place in places:
        for record in _records(checkpoints, place):
            file.write(record)
    for stream in streams:
        if erased := Erasures(checkpoints, stream).current():
            file.write(pack("export erased", [stream, erased.to_bytes()]))
    for query, ledger in ledgers.items():
        file.write(pack("export ledger", [*query, sorted(ledger.items())]))
    file.write(pack("export end", len(places)))


def _records(checkpoints: Checkpoints, place: Place) -> Iterator[bytes]:
    """The export records of one partition's checkpoint.

    A blob's name stands for its bytes, so only those that a newer checkpoint has replaced are fetched again.
    """
    store, have = checkpoints.partition(*place), set[str]()
    client: Any = checkpoints.redis
    for _ in range(_TRIES):
        listing, position = client.pipeline(transaction=False), (store.state_key, ["offset", PROGRESS])
        before, keys, (offset, progress) = listing.hmget(*position).hkeys(store.state_key).hmget(*position).execute()
        if before != [offset, progress]:
            continue
        names = sorted({key.decode() for key in keys} - {"offset", PROGRESS}, reverse=True)
        wanted = [name for name in names if name not in have]
        for first in range(0, len(wanted), _BATCH):
            batch = wanted[first : first + _BATCH]
            blobs = {name: blob for name, blob in zip(batch, store.get(batch), strict=True) if blob is not None}
            _check(place, blobs)
            have.update(blobs)
            yield pack("export blobs", [*place, blobs])
        if have.issuperset(names):
            if progress is not None:
                _check(place, {PROGRESS: progress})
                yield pack("export partition", [*place, names, offset, progress])
            return
    raise SketchstreamError(f"The checkpoint of {place[0]} changes too fast to copy. Export when it has caught up.")


def _check(place: Place, blobs: Mapping[str, bytes]) -> None:
    for name, blob in blobs.items():
        try:
            unpack(expanded(blob))
        except UNREADABLE as error:
            raise SketchstreamError(
                f"Partition {place[1]} of {place[0]} cannot be exported. {name}: {error}."
            ) from None


def restore(checkpoints: Checkpoints, file: BinaryIO, *, replace: bool) -> list[Place]:
    """Imports an export, and returns its partitions. Changes nothing until the whole file is read and found sound."""
    staged, whole, ledgers = dict[Place, Staging](), list[Place](), dict[str, list[bytes]]()
    existing = set() if replace else set(stored_partitions(checkpoints))
    erased: dict[str, ErasedList] = {}
    with ExitStack() as cleanup:
        for kind, (stream, part, *content) in _read(file):
            if kind == "export erased":
                erased[stream] = ErasedList.from_bytes(part)
                continue
            if kind == "export ledger":
                ledgers[ledger_key(checkpoints, stream, part)] = [each for pair in content[0] for each in pair]
                continue
            if (place := (stream, part)) in existing:
                raise SketchstreamError(f"Redis already has a checkpoint of {stream}. Add --replace to overwrite it.")
            if place not in staged:
                staged[place] = cleanup.enter_context(closing(Staging(checkpoints, checkpoints.partition(*place))))
            if kind == "export partition":
                names, offset, progress = content
                staged[place].keep_only(names)
                staged[place].write({"offset": offset, PROGRESS: progress})
                whole.append(place)
            else:
                staged[place].write(content[0])
        for stream in sorted({*erased, *(stream for stream, _ in whole)}):
            erasures = Erasures(checkpoints, stream)
            if stream in erased:
                erasures.add(erased[stream])
            # The export may be older than the list, or from the middle of a sweep.
            cleanup.enter_context(erasures.covering(NOTHING_ERASED))
        for stream, number in whole:
            if is_backfill(number):
                Backfills(checkpoints, stream).enter(number)
            staged[stream, number].put_in_place()
        for key, fields in ledgers.items():
            checkpoints.redis.register_script(_SET_LEDGER)([key], [int(replace), *fields])
    return whole


def _read(file: BinaryIO) -> Iterator[tuple[str, Any]]:
    try:
        for record in msgpack.Unpacker(file, max_buffer_size=0):
            kind, content = unpack(msgpack.packb(record))
            if kind == "export end":
                return
            if kind not in ("export blobs", "export partition", "export erased", "export ledger"):
                raise DamagedError(f"it holds a {kind}")
            yield kind, content
        raise DamagedError("it is cut short")
    except NewerFormatError as error:
        raise SketchstreamError(f"This export is from a later release: {error}. Nothing was imported.") from None
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        cause = str(error).partition("; restore")[0]
        raise SketchstreamError(
            f"This is not a whole file from `state export`: {cause}. Nothing was imported."
        ) from None

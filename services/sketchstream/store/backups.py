"""Lists, exports, imports and clears checkpoints, for `sketchstream state`.

All of it is safe while agents run: they lose their lease and reload.

An export is a run of msgpack records, each with a checksum: a partition's blobs, then the list of those that make up
its checkpoint, and after the last partition an end mark.
"""

import re
import secrets
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

import msgpack

from sketchcore import DamagedError, NewerFormatError
from sketchcore.encoding import UNREADABLE, pack, unpack
from sketchstream.errors import SketchstreamError
from sketchstream.store.checkpoints import Checkpoints, PartitionStore
from sketchstream_topologies.state.blobs import expanded
from sketchstream_topologies.state.progress import PROGRESS

_BATCH = 100
_TRIES = 100
_STAGING_SECONDS = 3600

# Without a fence the owner's next checkpoint fails, and without a generation the workers' caches miss.
# The first check is for a script that is sent again because its reply was lost.
_REPLACE = """
local state, lease, staged = KEYS[1], KEYS[2], KEYS[3]
if redis.call('HGET', lease, 'generation') == ARGV[1] then return 1 end
if staged and redis.call('HLEN', staged) ~= tonumber(ARGV[2]) then return 0 end
redis.call('UNLINK', state)
if staged then
    redis.call('RENAME', staged, state)
    redis.call('PERSIST', state)
end
redis.call('HDEL', lease, 'fence', 'seen_at', 'caught_up_at', 'problem')
redis.call('HSET', lease, 'generation', ARGV[1])
return 1
"""

# A script and not a transaction, which a cluster cannot follow to another shard.
_STAGE = """
for place = 2, #ARGV, 2 do redis.call('HSET', KEYS[1], ARGV[place], ARGV[place + 1]) end
redis.call('EXPIRE', KEYS[1], ARGV[1])
"""

Place = tuple[str, int]


def stored_partitions(checkpoints: Checkpoints) -> list[Place]:
    start = checkpoints.settings.named("sketch:{")
    keys = (key.decode(errors="replace") for key in checkpoints.redis.scan_iter(f"{start}*}}:state", 1000))
    found = (re.fullmatch(r"(.+):(\d+)}:state", key.removeprefix(start)) for key in keys)
    return sorted({(match[1], int(match[2])) for match in found if match})


def clear(checkpoints: Checkpoints, place: Place) -> None:
    _replace(checkpoints, checkpoints.partition(*place))


def _replace(checkpoints: Checkpoints, store: PartitionStore, staged: str | None = None, fields: int = 0) -> None:
    keys = [store.state_key, store.lease_key, *filter(None, [staged])]
    if not checkpoints.redis.register_script(_REPLACE)(keys, [secrets.token_hex(8), fields]):
        raise SketchstreamError(
            f"Redis lost part of the import of {store.state_key}, which is as it was. Import again."
        )


def export(checkpoints: Checkpoints, places: list[Place], file: BinaryIO) -> None:
    for place in places:
        for record in _records(checkpoints, place):
            file.write(record)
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
    client: Any = checkpoints.redis
    suffix, staged, whole = secrets.token_hex(4), dict[Place, str](), dict[Place, int]()
    stage = client.register_script(_STAGE)
    existing = set() if replace else set(stored_partitions(checkpoints))
    try:
        for kind, (stream, number, *content) in _read(file):
            if (stream, number) in existing:
                raise SketchstreamError(f"Redis already has a checkpoint of {stream}. Add --replace to overwrite it.")
            key = staged.setdefault((stream, number), f"{checkpoints.partition(stream, number).state_key}:{suffix}")
            if kind == "export partition":
                names, offset, progress = content
                for outdated in {name.decode() for name in client.hkeys(key)} - set(names):
                    client.hdel(key, outdated)
                content = [{"offset": offset, PROGRESS: progress}]
                whole[stream, number] = len(names) + len(content[0])
            if content[0]:
                stage([key], [_STAGING_SECONDS, *(part for pair in content[0].items() for part in pair)])
        for place, fields in whole.items():
            _replace(checkpoints, checkpoints.partition(*place), staged[place], fields)
    finally:
        for key in staged.values():
            client.unlink(key)
    return list(whole)


def _read(file: BinaryIO) -> Iterator[tuple[str, Any]]:
    try:
        for record in msgpack.Unpacker(file, max_buffer_size=0):
            kind, content = unpack(msgpack.packb(record))
            if kind == "export end":
                return
            if kind not in ("export blobs", "export partition"):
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

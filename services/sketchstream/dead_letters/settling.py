"""Replays or dismisses dead letters, each at most once, for `sketchstream dead-letters`.

A record's copy and the note that it is settled are written in one Kafka transaction, and agents read only what is
committed. Every run has the same transactional id, so a second run fences out the first before it reads those notes.
"""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError
from redis import RedisError

from sketchstream.config.settings import Settings
from sketchstream.dead_letters.copies import ORIGINAL_OFFSET, ORIGINAL_REASON
from sketchstream.dead_letters.judging import Judge, Verdict
from sketchstream.dead_letters.letter import Letter, read_letters, read_settled, settled_topic
from sketchstream.errors import SketchstreamError
from sketchstream.kafka.clients import TOO_LARGE, producer
from sketchstream.kafka.offsets import logs
from sketchstream.registry.address import RegistryAddress
from sketchstream.registry.client import connected
from sketchstream.store.checkpoints import Checkpoints
from sketchstream_topologies.definition.topology import Topology

_SECONDS = 60


async def replay(
    settings: Settings,
    address: RegistryAddress | None,
    topologies: Mapping[str, Topology],
    streams: Collection[str],
    reasons: Collection[str],
    *,
    dry_run: bool,
) -> Counter[tuple[str, Verdict]]:
    """Produces again the dead letters that can be replayed. Returns how many of each stream got each verdict."""
    checkpoints = Checkpoints(settings)
    checkpoints.check_server()
    outcomes: Counter[tuple[str, Verdict]] = Counter()
    async with AsyncExitStack() as resources:
        client = None if dry_run else await resources.enter_async_context(_only_writer(settings))
        judge = Judge(
            topologies, checkpoints, await resources.enter_async_context(connected(address)) if address else None
        )
        settled = await read_settled(settings)
        try:
            async for letters in read_letters(settings):
                for letter in (letter for letter in letters if letter.source not in settled):
                    judge.note(letter)
            async for letters in read_letters(settings, streams):
                verdicts = await judge.verdicts(_waiting(letters, settled, reasons))
                # Two streams on one topic have a letter each for the same record.
                good = {letter.source: letter for letter, verdict in verdicts if verdict is Verdict.GOOD}
                if client:
                    await _settle(settings, client, list(good.values()), "replayed")
                    settled |= dict.fromkeys(good, "replayed")
                outcomes.update((letter.stream, verdict) for letter, verdict in verdicts)
        except RedisError as error:
            raise SketchstreamError(f"Redis failed: {error}. Run this again; nothing is replayed twice.") from None
    return outcomes


async def dismiss(settings: Settings, streams: Collection[str], reasons: Collection[str], *, dry_run: bool) -> int:
    count = 0
    async with AsyncExitStack() as resources:
        client = None if dry_run else await resources.enter_async_context(_only_writer(settings))
        settled = await read_settled(settings)
        async for letters in read_letters(settings, streams):
            waiting = _waiting(letters, settled, reasons)
            if client:
                await _settle(settings, client, waiting, "dismissed")
            count += len(waiting)
    return count


def _waiting(letters: Sequence[Letter], settled: Collection[bytes], reasons: Collection[str]) -> list[Letter]:
    return [letter for letter in letters if letter.source not in settled and (not reasons or letter.reason in reasons)]


@asynccontextmanager
async def _only_writer(settings: Settings) -> AsyncIterator[AIOKafkaProducer]:
    async with logs(settings) as kafka_logs:
        await kafka_logs.ensure([settled_topic(settings)], {"cleanup.policy": "compact"})
    async with producer(settings, transactional_id=settled_topic(settings), compression_type="gzip") as client:
        yield client


async def _settle(settings: Settings, client: AIOKafkaProducer, letters: Sequence[Letter], how: str) -> None:
    if not letters:
        return
    try:
        async with asyncio.timeout(_SECONDS), client.transaction():
            receipts = [await client.send(settled_topic(settings), how.encode(), letter.source) for letter in letters]
            for letter in letters if how == "replayed" else ():
                timestamp = letter.timestamp if letter.timestamp >= 0 else None
                headers = [(ORIGINAL_OFFSET, str(letter.offset).encode()), (ORIGINAL_REASON, letter.reason.encode())]
                headers += letter.headers
                receipts.append(
                    await client.send(letter.topic, letter.value, letter.key, letter.partition, timestamp, headers)
                )
            await asyncio.gather(*receipts)
    except TOO_LARGE:
        raise SketchstreamError(
            "A letter is larger than its own topic now takes. Raise that topic's max.message.bytes and run this again; "
            f"nothing is {how} twice."
        ) from None
    except (KafkaError, OSError) as error:
        raise SketchstreamError(
            f"Kafka did not take a batch ({type(error).__name__}), perhaps because another run has taken over. "
            f"Run this again; nothing is {how} twice."
        ) from None

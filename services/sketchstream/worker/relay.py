"""Passes a request to a worker that has its stream, through Redis.

Kafka deals out the requests whatever their stream, and a worker may not write them back. The worker that read a request
keeps its offset, and offers it again and again until another has replied. So either may crash, and Redis may lose it.

If no running worker has the stream, the answer is `unknown_stream`: at once, or within about 8 seconds of the last
one's crash. While Redis is down it is `unavailable`. Where workers have different topologies of one stream, that of the
worker that gets the request holds.
"""

import asyncio
import logging
import random
import re
import secrets
import time
from collections.abc import Callable, Collection, Coroutine, Iterable
from contextlib import suppress
from typing import Any

import msgspec
from redis import RedisError

from sketchstream.process.running import Outage
from sketchstream.store.checkpoints import Checkpoints
from sketchstream.worker.presence import Presence
from sketchstream_topologies.adhoc.sql_requests import streams_in
from sketchstream_topologies.errors import RequestError

log = logging.getLogger(__name__)

# A request as Kafka delivered it: key, value and timestamp.
Delivery = tuple[bytes | None, bytes | None, int | None]
Serve = Callable[[bytes | None, bytes | None, int | None], Coroutine[Any, Any, None]]

_ATTEND_SECONDS = 1
# Only while some worker lacks one of this worker's streams.
_COLLECT_SECONDS = 0.02
# After an outage of Redis, the workers do not all come back in the same instant.
_ROUNDS_MISSED = 3
_OFFER_MILLISECONDS = 10_000
_OUTAGE_SECONDS = 5
_TABLE = re.compile(r"\b(?:from|join)\s+(\S+)", re.IGNORECASE)

# An offer is emptied once it is answered. The first expiry lets an inbox of the wrong type run out.
_OFFER = """
local inbox, offer, ticket, delivery, kept = KEYS[1], KEYS[2], ARGV[1], ARGV[2], ARGV[3]
if redis.call('GET', offer) == '' then return redis.call('DEL', offer) end
redis.call('PEXPIRE', inbox, kept, 'NX')
redis.call('ZADD', inbox, 0, ticket)
redis.call('PEXPIRE', inbox, kept)
redis.call('SET', offer, delivery, 'PX', kept)
return 0
"""


class Relay:
    """One worker's end of the relay, which its `RequestServer` uses.

    `pass_on` is for what this worker cannot answer, and `run` for what the others pass to it.
    """

    def __init__(self, checkpoints: Checkpoints, streams: Iterable[str]) -> None:
        self._redis: Any = checkpoints.redis
        self._settings, self._worker, self._streams = checkpoints.settings, secrets.token_hex(8), frozenset(streams)
        self._presence = Presence(checkpoints, "streams", " ".join([self._worker, *sorted(self._streams)]))
        self._offer = self._redis.register_script(_OFFER)
        self._outage = Outage(log, "share requests with the other workers")
        # The other workers' streams, and for how many rounds each has been absent.
        self._peers: dict[str, frozenset[str]] = {}
        self._missed: dict[str, int] = {}
        self._taken: dict[bytes, asyncio.Task[None]] = {}

    @property
    def in_flight(self) -> Collection[asyncio.Task[None]]:
        return self._taken.values()

    async def announce(self) -> None:
        """Tells the others of this worker's streams, and learns theirs."""
        with suppress(RedisError):
            await self._attend()

    async def run(self, serve: Serve) -> None:
        attend_at = 0.0
        while True:
            try:
                if time.monotonic() >= attend_at:
                    present = await self._attend()
                    attend_at = time.monotonic() + _ATTEND_SECONDS
                    self._forget(self._peers.keys() - present)
                if is_needed := bool(self._taken) or any(self._streams - each for each in self._peers.values()):
                    await self._collect(serve)
                self._outage.ended()
            except RedisError as error:
                self._outage.failed(error)
                is_needed = False
            await asyncio.sleep(_COLLECT_SECONDS if is_needed else _ATTEND_SECONDS)

    async def leave(self) -> None:
        """Withdraws this worker. What it has not answered is offered to another."""
        with suppress(RedisError):
            await asyncio.to_thread(self._presence.leave)
            await asyncio.to_thread(self._exchange, self._answered(), set(self._taken))

    async def pass_on(self, request: Any, delivery: Delivery) -> bool:
        """Offers a request to a worker that has its streams.

        Returns True once another worker has replied, and False if none is better placed than this one.
        """
        streams = self._streams_of(request)
        # SQL that names no known stream may name one of a worker that is not known yet.
        if self._streams.issuperset(streams) and (streams or _sql_of(request) is None):
            return False
        if not self._able(streams) and not self._outage.failures:
            # One may have started since the last round.
            await self.announce()
            streams = self._streams_of(request)
        ticket, packed = secrets.token_hex(8), msgspec.msgpack.encode(delivery)
        peer, pause, offered_at = "", 2 * _COLLECT_SECONDS, time.monotonic()
        while able := self._able(streams):
            if peer not in able:
                peer = random.choice(able)
            keys = [self._inbox(peer), self._offer_key(peer, ticket)]
            try:
                if await asyncio.to_thread(self._offer, keys, [ticket, packed, _OFFER_MILLISECONDS]):
                    return True
                offered_at = time.monotonic()
            except RedisError as error:
                if time.monotonic() > offered_at + _OUTAGE_SECONDS:
                    problem = f"Redis failed to pass the request to a worker that has its stream: {error}"
                    raise RequestError("unavailable", f"{problem.rstrip('.')}. Ask again when it is back.") from None
            await asyncio.sleep(pause)
            pause = min(2 * pause, _ATTEND_SECONDS)
        return False

    def _streams_of(self, request: Any) -> list[str]:
        """The request's stream, and then that of its `with`. Any worker can refuse a request that names none.

        For SQL they are the workers' streams that it names. Those after FROM or JOIN come first, since the others may
        only be names of columns.
        """
        if (sql := _sql_of(request)) is not None:
            known = sorted(self._streams.union(*self._peers.values()))
            return list(dict.fromkeys([*streams_in(" ".join(_TABLE.findall(sql)), known), *streams_in(sql, known)]))
        if not isinstance(request, dict) or not isinstance(request.get("stream"), str):
            return []
        parts = (request, request.get("with"))
        return [part["stream"] for part in parts if isinstance(part, dict) and isinstance(part.get("stream"), str)]

    def _able(self, streams: list[str]) -> list[str]:
        """The other workers that can answer about these streams.

        Where no worker has them all, one that has the first can say what is missing.
        """
        for wanted in (streams, streams[:1]):
            if self._streams.issuperset(wanted):
                break
            if able := [peer for peer, theirs in self._peers.items() if theirs.issuperset(wanted)]:
                return [peer for peer in able if not self._missed[peer]] or able
        return []

    async def _attend(self) -> set[str]:
        present = set()
        for member in await asyncio.to_thread(self._presence.attend):
            worker, *streams = member.split(" ")
            if worker != self._worker:
                self._peers[worker], self._missed[worker] = frozenset(streams), 0
                present.add(worker)
        return present

    def _forget(self, absent: set[str]) -> None:
        for worker in absent:
            self._missed[worker] += 1
            if self._missed[worker] >= _ROUNDS_MISSED:
                del self._peers[worker], self._missed[worker]

    def _answered(self) -> list[bytes]:
        return [ticket for ticket, task in self._taken.items() if task.done()]

    async def _collect(self, serve: Serve) -> None:
        answered = self._answered()
        new = await asyncio.to_thread(self._exchange, answered, set(self._taken))
        for ticket in answered:
            del self._taken[ticket]
        for ticket, delivery in new.items():
            self._taken[ticket] = asyncio.create_task(serve(*delivery))

    def _exchange(self, answered: list[bytes], taken: set[bytes]) -> dict[bytes, Delivery]:
        """Marks the offers that have been answered, and returns the new ones."""
        inbox, pipeline = self._inbox(self._worker), self._redis.pipeline(transaction=False)
        for ticket in answered:
            pipeline.set(self._offer_key(self._worker, ticket), "", px=_OFFER_MILLISECONDS).zrem(inbox, ticket)
        tickets = [ticket for ticket in pipeline.zrange(inbox, 0, -1).execute()[-1] if ticket not in taken]
        for ticket in tickets:
            pipeline.get(self._offer_key(self._worker, ticket))
        new = {}
        for ticket, packed in zip(tickets, pipeline.execute(), strict=True):
            try:
                new[ticket] = msgspec.msgpack.decode(packed or b"", type=Delivery)
            except msgspec.DecodeError:
                # It has run out. A worker that still waits offers it again.
                self._redis.zrem(inbox, ticket)
        return new

    def _inbox(self, worker: str) -> str:
        """The tickets of a worker's offers. They share its hash tag, so that one script can write both."""
        return self._settings.named(f"sketch.results:relay:{{{worker}}}")

    def _offer_key(self, worker: str, ticket: str | bytes) -> str:
        return f"{self._inbox(worker)}:{ticket if isinstance(ticket, str) else ticket.decode(errors='replace')}"


def _sql_of(request: Any) -> str | None:
    sql = request.get("sql") if isinstance(request, dict) else None
    return sql if isinstance(sql, str) else None

"""Publishes the results of standing queries. Each query has one owner among the workers."""

import asyncio
import json
import logging
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError, MessageSizeTooLargeError, RecordListTooLargeError
from redis import RedisError
from xxhash import xxh3_64_intdigest

from sketchcore.encoding import UNREADABLE
from sketchstream.checkpoints import Checkpoints, LeaseLostError
from sketchstream.running import Outage, first_of
from sketchstream.worker.answerer import Answerer, State
from sketchstream.worker.ledger import Ledger, present_workers
from sketchstream_topologies.asks.answering import failure
from sketchstream_topologies.errors import RequestError, StateMismatchError
from sketchstream_topologies.standing.query import StandingQuery, standing_queries
from sketchstream_topologies.standing.schedule import Message, Schedule, Step

log = logging.getLogger(__name__)

_STEP_SECONDS = 0.5
# So that catching up on one query after an outage leaves the others their turn.
_PLAN_SECONDS = 0.5
_PASSING = (RedisError, KafkaError, OSError, LeaseLostError, RequestError, StateMismatchError, *UNREADABLE)


class Results:
    def __init__(self, answerer: Answerer, checkpoints: Checkpoints, producer: AIOKafkaProducer) -> None:
        self._checkpoints, self._worker = checkpoints, secrets.token_hex(8)
        topologies = answerer.topologies
        self._publishers = [
            _Publisher(query, answerer, checkpoints, producer, self._worker)
            for topology in topologies.values()
            for query in standing_queries(topology, topologies)
        ]
        # Workers with other topologies, as during a roll-out, must not be counted on for a query that they lack.
        names = xxh3_64_intdigest(" ".join(sorted(publisher.name for publisher in self._publishers)).encode())
        self._workers_key = checkpoints.settings.named(f"sketch.results:workers:{names:x}")
        self._workers: list[str] = []

    async def run(self) -> None:
        await first_of(self._stay_present(), self._publish())

    async def leave(self) -> None:
        """Lets another worker take over at once."""

        def release() -> None:
            with suppress(RedisError):
                self._checkpoints.redis.zrem(self._workers_key, self._worker)
                for publisher in self._publishers:
                    publisher.release()

        await asyncio.to_thread(release)

    async def _stay_present(self) -> None:
        while True:
            with suppress(RedisError):
                self._workers = await asyncio.to_thread(
                    present_workers, self._checkpoints, self._workers_key, self._worker
                )
            await asyncio.sleep(2 * _STEP_SECONDS)

    async def _publish(self) -> None:
        """One query at a time, which leaves the other threads to requests."""
        outage = Outage(log, "publish results")
        while True:
            more, errors = False, []
            workers = sorted(self._workers)
            for number, publisher in enumerate(self._publishers):
                try:
                    if workers and workers[number % len(workers)] == self._worker:
                        more |= await publisher.step()
                    elif publisher.is_held:
                        await asyncio.to_thread(publisher.release)
                except _PASSING as error:
                    errors.append(error)
            outage.failed(errors[0]) if errors else outage.ended()
            await asyncio.sleep(max(outage.pause, 0 if more else _STEP_SECONDS))


class _Publisher:
    def __init__(
        self,
        query: StandingQuery,
        answerer: Answerer,
        checkpoints: Checkpoints,
        producer: AIOKafkaProducer,
        worker: str,
    ) -> None:
        stream = query.question.topology.stream
        self._query, self._answerer, self._producer = query, answerer, producer
        self.name, self._topic = f"{query.name} of {stream}", checkpoints.settings.results_topic(stream)
        self._ledger = Ledger(checkpoints, stream, query.name, worker)
        self._schedule: Schedule | None = None
        self._cursor: int | None = None
        self.is_held = False

    def release(self) -> None:
        self._schedule, self.is_held = None, False
        self._ledger.release()

    async def step(self) -> bool:
        """Stores what is due, publishes it, and notes that it has. Returns whether more is due."""
        schedule, self._schedule = self._schedule, None
        if not await asyncio.to_thread(self._ledger.hold):
            return False
        if not self.is_held:
            self.is_held = True
            log.info("Publishing %s.", self.name)
        if schedule is None:
            self._cursor, windows, outbox = await asyncio.to_thread(self._ledger.load)
            schedule = Schedule(self._query, self._cursor, windows)
            await self._send(outbox)
        step, now = await self._answerer.with_state(self._query.question, partial(self._plan, schedule))
        if step.windows or step.cursor != self._cursor:
            await asyncio.to_thread(self._ledger.store, step)
            self._cursor = step.cursor
            await self._send(step.messages)
        schedule.apply(step, now)
        # After a failure anywhere above there is no schedule, and the next step starts from the ledger.
        self._schedule = schedule
        return step.unfinished

    def _plan(self, schedule: Schedule, state: State) -> tuple[Step, int]:
        deadline, ask = time.monotonic() + _PLAN_SECONDS, partial(self._answerer.answer_from, state)
        return schedule.plan(*state, ask, lambda: time.monotonic() < deadline), state.now

    async def _send(self, messages: Sequence[Message]) -> None:
        if messages and self._cursor is not None:
            await asyncio.gather(*map(self._send_one, messages))
            await asyncio.to_thread(self._ledger.store, Step(self._cursor))

    async def _send_one(self, message: Message) -> None:
        try:
            await self._producer.send_and_wait(self._topic, message.value.encode(), message.key.encode())
        except (MessageSizeTooLargeError, RecordListTooLargeError):
            body = json.loads(message.value)
            kept = {name: body[name] for name in ("name", "final", "from", "until", "revision")}
            error = RequestError("too_large", f"the result is larger than {self._topic} takes; ask for fewer items")
            await self._producer.send_and_wait(
                self._topic, json.dumps(kept | failure(error)).encode(), message.key.encode()
            )

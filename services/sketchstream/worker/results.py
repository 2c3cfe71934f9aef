"""Publishes the results of standing queries. Each query has one owner among the workers."""

import asyncio
import json
import logging
import secrets
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError, MessageSizeTooLargeError, RecordListTooLargeError
from redis import RedisError
from xxhash import xxh3_64_intdigest

from sketchcore import NewerFormatError
from sketchcore.encoding import UNREADABLE
from sketchstream.errors import AccessError, UnreachableError
from sketchstream.process.running import Outage, first_of
from sketchstream.store.checkpoints import Checkpoints, LeaseLostError
from sketchstream.worker.answerer import Answerer
from sketchstream.worker.outbox import Outbox
from sketchstream.worker.presence import Presence
from sketchstream_topologies.answers.answering import failure
from sketchstream_topologies.errors import RequestError, StateMismatchError
from sketchstream_topologies.reading.reader import ReadSession
from sketchstream_topologies.standing.query import StandingQuery, standing_queries
from sketchstream_topologies.standing.schedule import Message, Schedule, Step
from sketchstream_topologies.times.instants import format_instant
from sketchstream_topologies.times.lengths import SECOND

log = logging.getLogger(__name__)

_STEP_SECONDS = 0.5
# So that catching up on one query after an outage leaves the others their turn.
_PLAN_SECONDS = 0.5
# A window that is this late is more than a rebalance explains.
_STALLED_SECONDS = 30
_OUTAGES = (RedisError, KafkaError, OSError, UnreachableError)
_FORESEEN = (*_OUTAGES, LeaseLostError, RequestError, StateMismatchError, *UNREADABLE)


class _StalledError(Exception):
    """Why a query makes no progress although nothing fails. `codes` are those of its window's warnings."""

    def __init__(self, message: str, codes: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.codes = frozenset(codes)


class Results:
    """Runs a worker's publishers, one for each standing query, and shares the queries out among the workers.

    `run_worker` makes it.
    """

    def __init__(self, answerer: Answerer, checkpoints: Checkpoints, producer: AIOKafkaProducer) -> None:
        self._worker = secrets.token_hex(8)
        topologies = answerer.topologies
        self._publishers = [
            _Publisher(query, answerer, checkpoints, producer, self._worker)
            for topology in topologies.values()
            for query in standing_queries(topology, topologies)
        ]
        # Workers with other topologies, as during a roll-out, must not be counted on for a query that they lack.
        names = xxh3_64_intdigest(" ".join(sorted(publisher.name for publisher in self._publishers)).encode())
        self._presence = Presence(checkpoints, f"workers:{names:x}", self._worker)

    async def run(self) -> None:
        await first_of(self._stay_present(), *(publisher.run() for publisher in self._publishers))

    async def leave(self) -> None:
        """Gives up this worker's queries, so that another can take over at once."""

        def release() -> None:
            with suppress(RedisError):
                self._presence.leave()
                for publisher in self._publishers:
                    publisher.release()

        await asyncio.to_thread(release)

    async def _stay_present(self) -> None:
        outage = Outage(log, "share the standing queries with the other workers")
        while True:
            try:
                workers = await asyncio.to_thread(self._presence.attend)
                outage.ended()
                for number, publisher in enumerate(self._publishers):
                    publisher.is_ours = workers[number % len(workers)] == self._worker
            except RedisError as error:
                outage.failed(error)
            await asyncio.sleep(2 * _STEP_SECONDS)


class _Publisher:
    """The task that publishes one standing query's results.

    Each query has its own, so that its trouble holds up no other. Their answers take turns in one thread, and
    those on rows in another.
    """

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
        self._outbox = Outbox(checkpoints, stream, query.name, worker)
        self._schedule: Schedule | None = None
        self._cursor: int | None = None
        self.is_ours = self._is_held = False
        self._outage = Outage(log, f"publish {self.name}")
        self._trouble: object = None
        self._moved_at = self._explained_at = time.monotonic()

    async def run(self) -> None:
        while True:
            more = False
            try:
                if self.is_ours:
                    more = await self._step()
                elif self._is_held:
                    await asyncio.to_thread(self.release)
            except AccessError:
                raise
            except Exception as error:
                self._report(error)
                if isinstance(error, NewerFormatError):
                    # A worker of that release may be waiting for the lease.
                    await asyncio.to_thread(self._outbox.release)
            await asyncio.sleep(0 if more else max(self._outage.pause, _STEP_SECONDS))

    def release(self) -> None:
        self._schedule, self._is_held = None, False
        self._outbox.release()

    def _report(self, error: Exception) -> None:
        """Logs each kind of trouble when it begins, even if another has not ended."""
        trouble = error.codes if isinstance(error, _StalledError) else type(error)
        if trouble != self._trouble:
            self._outage.failures, self._trouble = 0, trouble
        if not self._outage.failures and not isinstance(error, (*_FORESEEN, _StalledError)):
            log.error("Failed on %s.", self.name, exc_info=error)
        self._outage.failed(error)

    async def _step(self) -> bool:
        """Stores what is due, publishes it, and notes that it has. Returns whether more is due."""
        schedule, self._schedule = self._schedule, None
        if not await asyncio.to_thread(self._outbox.hold):
            return False
        if not self._is_held:
            self._is_held, self._moved_at = True, time.monotonic()
            log.info("Publishing %s.", self.name)
        if schedule is None:
            self._cursor, windows, unsent = await asyncio.to_thread(self._outbox.load, self._rewind)
            schedule = Schedule(self._query, self._cursor, windows)
            await self._send(unsent)
        step, now = await self._answerer.with_session(self._query.question, partial(self._plan, schedule))
        if step.cursor != self._cursor:
            self._moved_at = time.monotonic()
        if step.windows or step.cursor != self._cursor:
            await asyncio.to_thread(self._outbox.store, step)
            self._cursor = step.cursor
            await self._send(step.messages)
        schedule.apply(step, now)
        # After a failure anywhere above there is no schedule, and the next step starts from the outbox.
        self._schedule = schedule
        if not self._is_stalled(step.cursor, now):
            self._outage.ended()
        elif time.monotonic() > self._explained_at + _STALLED_SECONDS:
            self._explained_at = time.monotonic()
            self._report(
                await self._answerer.with_session(self._query.question, partial(self._why_stalled, step.cursor))
            )
        return step.unfinished

    def _rewind(self, period: int) -> int:
        """The first period that may still have been open when this one was published."""
        return self._query.period_start(period - self._query.grace - 1)

    def _is_stalled(self, cursor: int, now: int) -> bool:
        due = self._query.every.after(cursor) + self._query.grace
        is_on_time = cursor <= now <= due + _STALLED_SECONDS * SECOND
        return not is_on_time and time.monotonic() > self._moved_at + _STALLED_SECONDS

    def _why_stalled(self, cursor: int, session: ReadSession) -> _StalledError:
        window = self._query.window(cursor)
        end = format_instant(window[1])
        if cursor > session.snapshot.now:
            return _StalledError(
                f"its next window ends at {end}, and Redis's clock says {format_instant(session.snapshot.now)}"
            )
        result = self._answerer.answer_from(session, self._query.question.over(*window))
        causes = {each["code"]: each["message"] for each in (result["warnings"] if result["ok"] else [result["error"]])}
        cause = " ".join(causes.values()) or "The agents have not read that far"
        return _StalledError(f"its window until {end} cannot close. {cause}", causes)

    def _plan(self, schedule: Schedule, session: ReadSession) -> tuple[Step, int]:
        deadline, ask = time.monotonic() + _PLAN_SECONDS, partial(self._answerer.answer_from, session)
        return schedule.plan(session, ask, lambda: time.monotonic() < deadline), session.snapshot.now

    async def _send(self, messages: Sequence[Message]) -> None:
        if messages and self._cursor is not None:
            # The producer may try for ever, as while a partition has no leader.
            silence = TimeoutError(f"Kafka has not taken its results on {self._topic} in {_STALLED_SECONDS} s")
            alarm = asyncio.get_running_loop().call_later(_STALLED_SECONDS, self._report, silence)
            try:
                await asyncio.gather(*map(self._send_one, messages))
            finally:
                alarm.cancel()
            await asyncio.to_thread(self._outbox.store, Step(self._cursor))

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

"""Answers requests from the checkpoints, however the requests arrived."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from aiokafka.errors import KafkaError
from redis import RedisError

from sketchcore import DamagedError, NewerFormatError
from sketchstream.config.access import EVERYTHING, Grant
from sketchstream.errors import AccessError, UnreachableError, without_advice
from sketchstream.kafka.offsets import Logs
from sketchstream.process.health import health
from sketchstream.store.backfills import Backfills
from sketchstream.store.checkpoints import Checkpoints, StoredPartition
from sketchstream.store.connection import without_secrets
from sketchstream.store.streams import StreamStore, checkpoint_of
from sketchstream.worker.metrics.queries import note_answer
from sketchstream.worker.scheduler import Pace, QueryScheduler
from sketchstream_topologies.answers.answering import answer, failure, is_on_rows
from sketchstream_topologies.answers.matching import parse_question
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.errors import RequestError, StateMismatchError, StateMovedError
from sketchstream_topologies.kinds.status import STATUS
from sketchstream_topologies.query.ask import Result
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.reading.reader import ReadSession
from sketchstream_topologies.reading.spans import Caches
from sketchstream_topologies.stream_types import stream_reader

log = logging.getLogger(__name__)
T = TypeVar("T")

_CONFIRM_SECONDS = 5
_FRESH_POLL_SECONDS = 0.05
# Fewer than a worker takes in at once, so that requests that wait leave room for those that do not.
_MOST_WAITING = 256
# Standing queries each look twice a second, and can share what was seen this recently.
_RECENT_SECONDS = 0.25


class Answerer:
    """Answers requests from the checkpoints in Redis, with a cached reader for each stream.

    A worker has one, which the request topic, HTTP, MySQL and the standing queries share.
    """

    def __init__(self, topologies: Mapping[str, Topology], checkpoints: Checkpoints, logs: Logs, cache_bytes: int):
        self.topologies, self._checkpoints, self._logs = topologies, checkpoints, logs
        caches = Caches.within(cache_bytes)
        self._stores = {stream: StreamStore(checkpoints, stream) for stream in topologies}
        self._readers = {
            stream: stream_reader(topologies[stream], store, caches) for stream, store in self._stores.items()
        }
        # By stream, and by whether it is for rows: each background lane has its own sessions.
        self._recent: dict[tuple[str, bool], tuple[float, ReadSession]] = {}
        self._scheduler, self._waiting = QueryScheduler(), 0
        self._loop = asyncio.get_running_loop()

    def close(self) -> None:
        self._scheduler.close()

    async def answer(self, request: Any, grant: Grant = EVERYTHING) -> Result:
        """The answer, or a failure that says why there is none. It never raises."""
        began = time.monotonic()
        result = await self._answer_or_failure(request, grant)
        note_answer(request, self.topologies, result, time.monotonic() - began)
        return result

    async def _answer_or_failure(self, request: Any, grant: Grant) -> Result:
        try:
            return await self._answer(parse_question(request, grant.visible(self.topologies), allows_rows=grant.rows))
        except RequestError as error:
            return failure(error)
        except AccessError as error:
            log.error("%s", error)
            return failure(RequestError("unavailable", "the worker was denied access; its log has the cause"))
        except RedisError as error:
            return _unavailable(f"Redis at {without_secrets(self._checkpoints.settings.redis)} failed: {error}")
        except (KafkaError, OSError, UnreachableError):
            return _unavailable(f"Kafka at {self._checkpoints.settings.kafka} did not answer")
        except StateMismatchError as error:
            return failure(RequestError("unavailable", str(error)))
        except Exception:
            log.exception("Failed to answer %.500r", request)
            return failure(RequestError("internal", "the worker failed on this request; its log has the cause"))

    async def partitions(self, topic: str, *, current: bool = False) -> list[int]:
        """A topic's partitions.

        They come from Kafka and not from Redis, so that one that no agent has ever read is not overlooked.
        """
        return await self._logs.partitions(topic, current=current)

    async def _answer(self, question: Question) -> Result:
        sides = [question, *question.other_streams]
        deadline = time.monotonic() + (question.request.wait if self._waiting < _MOST_WAITING else 0)
        self._waiting += 1
        try:
            # Both logs' ends are taken before any waiting, so that `fresh` means the same moment for each.
            extents = [await self._extent(side, deadline) for side in sides]
            for side, (_, ends) in zip(sides, extents, strict=True) if question.request.fresh else ():
                while time.monotonic() < deadline:
                    if await asyncio.to_thread(self._has_reached, side.topology, ends):
                        break
                    await asyncio.sleep(_FRESH_POLL_SECONDS * (1 + self._waiting / 16))
        finally:
            self._waiting -= 1

        def work(pace: Pace) -> Result:
            return answer(
                question, *(self._open(side, *extent, pace) for side, extent in zip(sides, extents, strict=True))
            )

        run = self._scheduler.run_on_rows if is_on_rows(question) else self._scheduler.run
        return await run(partial(self._read, question.topology.stream, work))

    async def _extent(self, question: Question, deadline: float) -> tuple[list[int], Mapping[int, int]]:
        """The stream's partitions, and where the answer needs them, the ends of their logs."""
        fresh, topic = question.request.fresh, self._checkpoints.settings.named(question.topology.topic)
        # An agent that is just starting has yet to create the topic.
        while not (partitions := await self.partitions(topic, current=fresh)) and fresh and time.monotonic() < deadline:
            await asyncio.sleep(_FRESH_POLL_SECONDS)
        if not partitions:
            await self._logs.require_visible([topic])
        return partitions, await self._logs.ends(topic, partitions) if fresh or question.ask is STATUS else {}

    async def with_session(self, question: Question, work: Callable[[ReadSession], T]) -> T:
        """Runs `work` on the latest checkpoints, in a thread of the topology's own queries."""
        stream, on_rows = question.topology.stream, is_on_rows(question)
        partitions = await self.partitions(self._checkpoints.settings.named(question.topology.topic))

        def on_recent(pace: Pace) -> T:
            opened_at, session = self._recent.get((stream, on_rows), (0, None))
            if session is None or time.monotonic() - opened_at > _RECENT_SECONDS:
                opened_at, session = time.monotonic(), self._open(question, partitions, {}, pace)
                self._recent[stream, on_rows] = opened_at, session
            session.pace = pace
            return work(session)

        return await self._scheduler.run_in_background(partial(self._read, stream, on_recent), on_rows=on_rows)

    def answer_from(self, session: ReadSession, question: Question) -> Result:
        """The answer or the failure for a question, from the session that `with_session` gives its work."""
        try:
            return answer(question, session)
        except RequestError as error:
            return failure(error)

    def _has_reached(self, topology: Topology, ends: Mapping[int, int]) -> bool:
        """Whether a `fresh` request can stop waiting for the checkpoints to reach `ends`.

        Waits for a live agent too, which an empty partition may still lack just after a start or a rebalance.
        """
        now, snapshots = self._checkpoints.snapshots(topology.stream, list(ends))
        return all(
            _other_topic(topology, snapshot)
            or snapshot.awaits_operator
            or (((each := snapshot.status).offset or 0) >= ends[each.partition] and each.is_live(now))
            for snapshot in snapshots
        )

    def _open(self, question: Question, partitions: list[int], ends: Mapping[int, int], pace: Pace) -> ReadSession:
        """Begins to read the stream at its latest checkpoints."""
        stream = question.topology.stream
        in_kafka = len(partitions)
        # A topic that was deleted, or made anew with fewer partitions, leaves checkpoints beyond its last.
        while True:
            now, snapshots = self._checkpoints.snapshots(stream, [*partitions, len(partitions)])
            if snapshots.pop().progress is None:
                break
            partitions = [*partitions, len(partitions)]
        if len(partitions) > in_kafka:
            in_kafka = self._partitions_now(question.topology, otherwise=len(partitions))
        orphaned = (
            f"The topic of {stream} has {in_kafka} partitions, and there are checkpoints of {len(partitions)}. Give it "
            f"that many again, or delete the others' counts with `sketchstream state rebuild {stream} --partition N`."
        )
        statuses = []
        for place, (number, snapshot) in enumerate(zip(partitions, snapshots, strict=True)):
            each = snapshot.status
            problem = _other_topic(question.topology, snapshot) or (each.problem if place < in_kafka else orphaned)
            end = ends.get(number, each.end_offset)
            statuses.append(replace(each, end_offset=end, awaited=question.request.fresh, problem=problem))
        backfills, erased = self._stores[stream].history()
        return self._readers[stream].open(list(map(checkpoint_of, snapshots + backfills)), now, statuses, pace, erased)

    def _partitions_now(self, topology: Topology, otherwise: int) -> int:
        """How many Kafka lists, asked from a thread. Agents may know of new partitions before this worker does."""
        asking = self.partitions(self._checkpoints.settings.named(topology.topic), current=True)
        try:
            return len(asyncio.run_coroutine_threadsafe(asking, self._loop).result(_CONFIRM_SECONDS))
        except (KafkaError, OSError):
            return otherwise

    def _read(self, stream: str, work: Callable[[Pace], T], pace: Pace) -> T:
        try:
            with health.working(f"an answer about {stream}"):
                return work(pace)
        except StateMovedError:
            problem = f"The checkpoints of {stream} change faster than this worker can read them. Ask again."
        except NewerFormatError as error:
            problem = f"A checkpoint of {stream} is from a later release: {error}."
        except DamagedError as error:
            advice = f"restore it with `sketchstream state import`, or run `sketchstream state rebuild {stream}`"
            if Backfills(self._checkpoints, stream).stored():
                advice += ". If that blob is a backfill's, run the backfill again or remove it"
            problem = f"A checkpoint of {stream} is damaged ({without_advice(error)}): {advice}."
        raise RequestError("unavailable", problem)


def _other_topic(topology: Topology, snapshot: StoredPartition) -> str | None:
    """The problem, if the agents read another topic than this worker's topology names."""
    if snapshot.topic in (None, topology.topic):
        return None
    return (
        f"The agents of {topology.stream} read the topic {snapshot.topic}, and this worker expects {topology.topic}. "
        "Start both with the same --topology."
    )


def _unavailable(cause: str) -> Result:
    return failure(RequestError("unavailable", f"{cause.rstrip('.')}. Ask again when it is back."))

"""The worker's server of the request topic."""

import asyncio
import json
import logging
import time
from collections import defaultdict
from contextlib import suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.errors import KafkaError, MessageSizeTooLargeError, RecordListTooLargeError

from sketchstream.config.settings import Settings
from sketchstream.errors import AccessError
from sketchstream.process.running import Outage, first_of
from sketchstream.worker.answerer import Answerer
from sketchstream.worker.relay import Relay
from sketchstream_topologies.answers.answering import failure
from sketchstream_topologies.errors import RequestError, quoted
from sketchstream_topologies.query.ask import Result
from sketchstream_topologies.query.request import decode_request, id_of

log = logging.getLogger(__name__)

_MOST_IN_FLIGHT = 512
# Nobody is still waiting for a request this old, and answering a backlog of them would hold up those who are.
_EXPIRES_SECONDS = 600
_COMMIT_SECONDS = 1


class RequestServer:
    """Reads requests from Kafka, has them answered or relayed, and sends the replies. `run_worker` makes it.

    A request's offset is committed only once it is answered, so another worker answers it if this one dies.
    """

    def __init__(
        self,
        settings: Settings,
        answerer: Answerer,
        relay: Relay,
        consumer: AIOKafkaConsumer,
        producer: AIOKafkaProducer,
    ) -> None:
        self._relay = relay
        self._settings, self._answerer, self._consumer, self._producer = settings, answerer, consumer, producer
        self._in_flight: dict[TopicPartition, dict[asyncio.Task[None], int]] = defaultdict(dict)
        self._next: dict[TopicPartition, int] = {}
        self._committed: dict[TopicPartition, int] = {}
        self._room = asyncio.Semaphore(_MOST_IN_FLIGHT)

    async def run(self) -> None:
        self._consumer.subscribe([self._settings.requests_topic])
        await first_of(self._read(), self._commit_regularly(), self._relay.run(self._serve))

    async def finish(self, seconds: float) -> None:
        """Gives the requests in flight a moment, and leaves the rest to the next worker."""
        if tasks := [*self._relay.in_flight, *(task for tasks in self._in_flight.values() for task in tasks)]:
            await asyncio.wait(tasks, timeout=seconds)
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(self._commit(), self._relay.leave()), 1)
        for task in tasks:
            task.cancel()

    async def _read(self) -> None:
        reading = Outage(log, f"read {self._settings.requests_topic}")
        while True:
            try:
                record = await self._consumer.getone()
                reading.ended()
            except KafkaError as error:
                reading.failed(error)
                await asyncio.sleep(reading.pause)
                continue
            await self._room.acquire()
            place = TopicPartition(record.topic, record.partition)
            task = asyncio.create_task(self._serve(record.key, record.value, record.timestamp))
            self._in_flight[place][task], self._next[place] = record.offset, record.offset + 1
            task.add_done_callback(self._in_flight[place].pop)
            task.add_done_callback(lambda _: self._room.release())

    async def _commit_regularly(self) -> None:
        while True:
            await asyncio.sleep(_COMMIT_SECONDS)
            await self._commit()

    async def _commit(self) -> None:
        mine = self._consumer.assignment() & self._next.keys()
        offsets = {place: min(self._in_flight[place].values(), default=self._next[place]) for place in mine}
        if moved := {place: offset for place, offset in offsets.items() if offset != self._committed.get(place)}:
            # A failure only means that some requests may be answered twice.
            with suppress(KafkaError):
                await self._consumer.commit(moved)
                self._committed |= moved

    async def _serve(self, key: bytes | None, value: bytes | None, timestamp: int | None) -> None:
        topic, identity = self._settings.replies_topic, None
        try:
            request = decode_request(value)
            identity = id_of(request)
            topic = await self._reply_topic(request)
            if 0 <= (timestamp or -1) < 1000 * (time.time() - _EXPIRES_SECONDS):
                raise RequestError("unavailable", "the request is over ten minutes old by its timestamp; ask again")
            if await self._relay.pass_on(request, (key, value, timestamp)):
                return
            result = await self._answerer.answer(request)
        except RequestError as error:
            result = failure(error)
        key = key if identity is None else str(identity).encode(errors="backslashreplace")
        try:
            try:
                await self._reply(topic, key, {"id": identity} | result)
            except (MessageSizeTooLargeError, RecordListTooLargeError):
                problem = f"the answer is larger than {topic} takes; ask for fewer points, groups or items"
                await self._reply(topic, key, {"id": identity} | failure(RequestError("too_large", problem)))
        # A denial does not end the worker here, since the request chose the topic.
        except (KafkaError, AccessError) as error:
            log.warning("Cannot send the answer to %s on %s: %s", quoted(identity), topic, error)

    async def _reply(self, topic: str, key: bytes | None, result: Result) -> None:
        await self._producer.send_and_wait(topic, json.dumps(result, allow_nan=False).encode(), key)

    async def _reply_topic(self, request: Any) -> str:
        """The topic to reply on.

        It is held to the reply topics, or a request could make a worker write to any topic, or create one.
        """
        default = self._settings.replies_topic
        topic = request.get("reply_to") if isinstance(request, dict) else None
        if topic in (None, default):
            return default
        if not isinstance(topic, str) or not topic.startswith(default):
            raise RequestError("bad_request", f"reply_to: {quoted(topic)} must begin with {default}")
        try:
            exists = await self._answerer.partitions(topic)
        except (KafkaError, OSError):
            raise RequestError("unavailable", "Kafka did not list its topics. Ask again.") from None
        if not exists:
            raise RequestError("bad_request", f"reply_to: there is no topic {quoted(topic)}; create it first")
        return topic

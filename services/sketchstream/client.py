"""The async client, with which applications, `sketchstream query` and the demo ask over Kafka."""

import asyncio
import json
import uuid
from collections.abc import Mapping
from contextlib import AsyncExitStack
from types import TracebackType
from typing import Any, Self

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.errors import KafkaError

from sketchstream.asking import Answer, accepted, ask_request, encoded, fresh_seconds
from sketchstream.config.security import KafkaSecurity
from sketchstream.config.settings import Settings
from sketchstream.errors import AccessError, SketchstreamError, UnreachableError
from sketchstream.kafka import clients
from sketchstream.kafka.offsets import logs
from sketchstream.kafka.topics import SHORT_LIVED


class Client:
    """An async client that asks a Sketchstream worker over Kafka. It can have many questions in flight.

        async with Client("localhost:9092") as client:
            answer = await client.ask("clickstream", "distinct", of="visitor_id", window="15m")
            print(answer["value"], answer["lower"], answer["upper"])

    `kafka` and `prefix` default to SKETCHSTREAM_KAFKA and SKETCHSTREAM_PREFIX. `reply_timeout` is how many seconds to
    wait for a worker, on top of the `timeout` of a `fresh` request. With many busy clients, give each a `reply_to`
    topic of its own, whose name begins with `sketch.replies`, so that none has to read the others' answers.

    `security` defaults to the SKETCHSTREAM_KAFKA_* settings, none of which is read if it is given. A wrong password,
    certificate or ACL raises AccessError.
    """

    def __init__(
        self,
        kafka: str | None = None,
        *,
        prefix: str | None = None,
        security: KafkaSecurity | None = None,
        reply_timeout: float = 30,
        reply_to: str | None = None,
    ) -> None:
        self._settings = Settings.resolve(kafka=kafka, prefix=prefix, kafka_security=security)
        self._reply_timeout = reply_timeout
        self._reply_to = reply_to or self._settings.replies_topic
        if not self._reply_to.startswith(self._settings.replies_topic):
            raise SketchstreamError(f"reply_to must begin with {self._settings.replies_topic}; rename {reply_to!r}")
        self._resources = AsyncExitStack()
        self._producer: AIOKafkaProducer | None = None
        self._waiting: dict[bytes, asyncio.Future[bytes | AccessError]] = {}

    async def __aenter__(self) -> Self:
        settings = self._settings
        async with AsyncExitStack() as resources:
            async with logs(settings) as kafka_logs:
                partitions = await kafka_logs.ensure([settings.requests_topic, self._reply_to], SHORT_LIVED)
                try:
                    ends = await kafka_logs.ends(self._reply_to, partitions[self._reply_to])
                except (KafkaError, OSError) as error:
                    raise clients.unreachable(settings, error) from None
            consumer = await resources.enter_async_context(clients.consumer(settings, auto_offset_reset="earliest"))
            consumer.assign([TopicPartition(self._reply_to, number) for number in ends])
            for number, offset in ends.items():
                consumer.seek(TopicPartition(self._reply_to, number), offset)
            # Asking twice does no harm, and an idempotent producer takes longer to start.
            producer = clients.producer(settings, enable_idempotence=False)
            self._producer = await resources.enter_async_context(producer)
            resources.callback(asyncio.create_task(self._listen(consumer)).cancel)
            self._resources = resources.pop_all()
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._producer = None
        await self._resources.aclose()

    async def ask(self, stream: str, ask: str, **members: Any) -> Answer:
        """The answer. Raises QueryError if the worker refuses. Write `from` and `with` as `from_` and `with_`."""
        return accepted(await self.request(ask_request(stream, ask, members)))

    async def sql(self, sql: str, **members: Any) -> Answer:
        """The answer to one SELECT: `columns`, `rows`, and their bounds. Raises QueryError if the worker refuses.

        `members` are `fresh`, `timeout`, `confidence`, `timezone` and `id`.
        """
        return accepted(await self.request({"sql": sql} | members))

    async def request(self, request: Mapping[str, Any]) -> Answer:
        """The answer to a whole request, which has `ok: false` if the worker refuses."""
        if self._producer is None:
            raise SketchstreamError("The client is not connected. Use it inside `async with Client(...) as client:`.")
        if request.get("reply_to") not in (None, self._reply_to):
            raise SketchstreamError(f"This client listens on {self._reply_to}; give `reply_to` to Client instead.")
        # The caller's own id may be another client's too.
        identity = uuid.uuid4().hex
        message = encoded({**request, "id": identity, "reply_to": self._reply_to})
        key, seconds = identity.encode(), self._reply_timeout + fresh_seconds(request)
        self._waiting[key] = asyncio.get_running_loop().create_future()
        sent = False
        try:
            async with asyncio.timeout(seconds):
                await self._producer.send_and_wait(self._settings.requests_topic, message, key)
                sent = True
                reply = await self._waiting[key]
        except clients.TOO_LARGE:
            problem = f"The request has {len(message):,} bytes, more than {self._settings.requests_topic} takes."
            raise UnreachableError(f"{problem} Ask about fewer keys at a time.") from None
        except (KafkaError, TimeoutError) as error:
            if not sent:
                raise clients.unreachable(self._settings, error) from None
            raise UnreachableError(
                f"No worker answered on {self._settings.requests_topic} at {self._settings.kafka} in {seconds:g} s. "
                "Start `sketchstream worker` with the same SKETCHSTREAM_KAFKA and SKETCHSTREAM_PREFIX."
            ) from None
        finally:
            del self._waiting[key]
        if isinstance(reply, AccessError):
            raise reply
        return Answer(json.loads(reply) | {"id": request.get("id", identity)}, request)

    async def _listen(self, consumer: AIOKafkaConsumer) -> None:
        while True:
            try:
                record = await consumer.getone()
            except (KafkaError, AccessError) as error:
                for unanswered in self._waiting.values() if isinstance(error, AccessError) else ():
                    if not unanswered.done():
                        unanswered.set_result(error)
                await asyncio.sleep(0.1)
                continue
            if (waiting := self._waiting.get(record.key)) and not waiting.done():
                waiting.set_result(record.value)

"""How a client finds its brokers: past any that stays silent, and without fetching the whole cluster's metadata."""

import asyncio
import random
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable
from contextlib import nullcontext
from functools import partial
from typing import Any, TypeVar

from aiokafka import AIOKafkaClient, AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.client import ConnectionGroup
from aiokafka.errors import KafkaConnectionError, KafkaError
from aiokafka.protocol.metadata import MetadataRequest

from sketchstream.kafka.internals import sessions

T = TypeVar("T")

# How long a server has to answer before the next is asked as well.
_HEAD_START_SECONDS = 0.5


def client_of(owner: Any) -> AIOKafkaClient:
    """The connections of a producer, a consumer or an admin client."""
    return owner.client if isinstance(owner, AIOKafkaProducer) else owner._client


def forbidden_topics(consumer: AIOKafkaConsumer) -> set[str]:
    """The topics that the consumer subscribes to and may no longer see.

    aiokafka treats them as having no partitions.
    """
    forbidden: set[str] = client_of(consumer).cluster.unauthorized_topics & consumer.subscription()
    return forbidden


def has_leader(consumer: AIOKafkaConsumer, place: Any) -> bool:
    return client_of(consumer).cluster.leader_for_partition(place) not in (None, -1)


def lacks_token(consumer: AIOKafkaConsumer) -> bool:
    """Whether it logs in with a token, and none can be had."""
    return bool((tokens := client_of(consumer)._sasl_oauth_token_provider) and tokens.is_lacking)


async def metadata(client: AIOKafkaClient, topics: Iterable[str], *, create: bool = False) -> Any:
    """A broker's response about the cluster's brokers and these topics, and no others."""
    request = MetadataRequest(sorted(topics), allow_auto_topic_creation=create)

    async def ask(node: int) -> tuple[int, Any]:
        return node, await client.send(node, request)

    client.answering_node, response = await _first_answer([partial(ask, node) for node in _nodes(client)])
    return response


def manage(client: AIOKafkaClient, *, create_topics: bool, on_failure: Callable[[str, int], None]) -> None:
    """Replaces how a client bootstraps, connects and refreshes its metadata. Call it before the client starts.

    `on_failure` is given the host and port of a broker that cannot be connected to.

    By itself aiokafka tries servers one at a time, each for 40 s, and opens no other connection meanwhile. While it has
    been given no topic, it refreshes its metadata by fetching that of every topic.
    """
    sessions.install()
    bootstrap, connect = client.bootstrap, client._get_conn
    locks: dict[tuple[int, int], asyncio.Lock] = defaultdict(asyncio.Lock)

    async def bootstrap_from(host: str, port: int) -> None:
        # It reads this before it first waits.
        client._bootstrap_servers = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        await bootstrap()

    async def bootstrap_from_any() -> None:
        await _first_answer([partial(bootstrap_from, host, port) for host, port, _ in client.hosts])
        if len(client.cluster.brokers()) > 1:
            await metadata(client, [])

    async def connect_to(node: int, *, group: int = ConnectionGroup.DEFAULT, **options: Any) -> Any:
        async with locks[node, group]:
            await sessions.renew(client, node, group, connect)
            connection = await connect(node, group=group, **options)
        if connection is None and (broker := client.cluster.broker_metadata(node)):
            on_failure(broker.host, broker.port)
        return connection

    async def update(cluster: Any, topics: Iterable[str]) -> bool:
        try:
            response = await metadata(client, topics, create=create_topics)
        except KafkaError as error:
            cluster.failed_update(error)
            return False
        cluster.update_metadata(response)
        return bool(response.brokers)

    client.answering_node, client.get_random_node = None, lambda: next(iter(_nodes(client)), None)
    client._get_conn, client._get_conn_lock_value = connect_to, nullcontext()
    client.bootstrap, client._metadata_update = bootstrap_from_any, update


def _nodes(client: AIOKafkaClient) -> list[int]:
    """The broker that answered last, and then the others at random."""
    nodes = [broker.nodeId for broker in client.cluster.brokers()]
    return sorted(nodes, key=lambda node: (node != client.answering_node, random.random()))


async def _first_answer(questions: list[Callable[[], Awaitable[T]]]) -> T:
    """Asks each once the one before it has failed or has had its head start."""
    asking: set[asyncio.Future[T]] = set()
    try:
        while questions or asking:
            if questions:
                asking.add(asyncio.ensure_future(questions.pop(0)()))
            patience = _HEAD_START_SECONDS if questions else None
            done, asking = await asyncio.wait(asking, timeout=patience, return_when=asyncio.FIRST_COMPLETED)
            for answer in [each for each in done if not isinstance(each.exception(), KafkaError)]:
                return answer.result()
    finally:
        for each in asking:
            each.cancel()
    raise KafkaConnectionError("no broker answered")

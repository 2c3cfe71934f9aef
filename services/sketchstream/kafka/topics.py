"""Finds and creates topics. Naming a topic to a producer or consumer lets the broker create it with one partition."""

import asyncio
from collections.abc import Iterable, Mapping

from aiokafka import AIOKafkaClient
from aiokafka.admin import NewTopic
from aiokafka.errors import KafkaError, TopicAlreadyExistsError, TopicAuthorizationFailedError, for_code

from sketchstream.errors import SketchstreamError
from sketchstream.kafka.clients import CONNECT_SECONDS, admin, unreachable
from sketchstream.kafka.internals import MetadataRequest
from sketchstream.kafka.permissions import denied
from sketchstream.settings import Settings

PARTITIONS = 4
# For requests and replies, which are of no use an hour later.
SHORT_LIVED = {"retention.ms": "3600000", "segment.ms": "3600000"}
# Asks the broker for its own default.
_DEFAULT_REPLICAS = -1


async def partitions_by_topic(client: AIOKafkaClient) -> dict[str, list[int]]:
    """Every topic that exists now. Asking for all of them creates none."""
    cluster = await client.fetch_all_metadata()
    return {topic: sorted(cluster.partitions_for_topic(topic) or ()) for topic in cluster.topics()}


async def ensure_topics(
    settings: Settings, client: AIOKafkaClient, names: Iterable[str], config: Mapping[str, str] | None = None
) -> None:
    """Creates those that are missing, and waits until the brokers list them."""
    wanted = set(names)
    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            if missing := wanted - (await partitions_by_topic(client)).keys():
                await require_visible(settings, client, missing)
                await _create(settings, sorted(missing), dict(config or {}))
                while wanted - (await partitions_by_topic(client)).keys():
                    await asyncio.sleep(0.05)
    except (KafkaError, OSError) as error:
        raise unreachable(settings, error) from None


async def require_visible(settings: Settings, client: AIOKafkaClient, names: Iterable[str]) -> None:
    """The list of all topics leaves out those that we may not describe, which would pass for missing or empty."""
    request = MetadataRequest(sorted(names), allow_auto_topic_creation=False)
    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            while not await client.ready(node := client.get_random_node()):
                await asyncio.sleep(0.05)
            response = await client.send(node, request)
    except (KafkaError, OSError) as error:
        raise unreachable(settings, error) from None
    if hidden := sorted(name for code, name, *_ in response.topics if for_code(code) is TopicAuthorizationFailedError):
        raise denied(settings, "Describe", f"the topic {', '.join(hidden)}")


async def _create(settings: Settings, names: list[str], config: dict[str, str]) -> None:
    topics = [NewTopic(name, PARTITIONS, 1, topic_configs=config) for name in names]
    for topic in topics:
        # The constructor refuses this value, which Kafka has accepted since 2.4.
        topic.replication_factor = _DEFAULT_REPLICAS
    async with admin(settings) as client:
        response = await client.create_topics(topics)
    for name, code, *detail in sorted(response.topic_errors):
        if for_code(code) is TopicAuthorizationFailedError:
            raise denied(settings, "Create", f"the topic {name}, which does not exist yet")
        if code and for_code(code) is not TopicAlreadyExistsError:
            raise SketchstreamError(
                f"Kafka refused to create the topic {name}: {detail[0] if detail else for_code(code).__name__} "
                "Create it yourself, or allow this client to."
            )

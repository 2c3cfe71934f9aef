"""Finds and creates topics. Naming a topic to a producer lets the broker create it with one partition."""

import asyncio
import re
from collections.abc import Iterable, Mapping

from aiokafka import AIOKafkaClient
from aiokafka.admin import NewTopic
from aiokafka.errors import KafkaError, TopicAlreadyExistsError, TopicAuthorizationFailedError, for_code

from sketchstream.errors import SketchstreamError
from sketchstream.kafka.clients import CONNECT_SECONDS, admin, unreachable
from sketchstream.kafka.internals import metadata
from sketchstream.kafka.permissions import denied
from sketchstream.settings import Settings

PARTITIONS = 4
# For requests and replies, which are of no use an hour later.
SHORT_LIVED = {"retention.ms": "3600000", "segment.ms": "3600000"}
# Asks the broker for its own default.
_DEFAULT_REPLICAS = -1
_LEGAL_NAME = re.compile(r"[A-Za-z0-9._-]{1,249}")


async def partitions_by_topic(client: AIOKafkaClient, names: Iterable[str]) -> dict[str, list[int]]:
    """Of those topics that exist now and that we may describe. Asking creates none."""
    response = await metadata(client, filter(_LEGAL_NAME.fullmatch, names))
    return {
        name: sorted(number for _, number, *_ in partitions)
        for code, name, *_, partitions in response.topics
        if partitions and not code
    }


async def ensure_topics(
    settings: Settings, client: AIOKafkaClient, names: Iterable[str], config: Mapping[str, str] | None = None
) -> dict[str, list[int]]:
    """Creates those that are missing, waits until a broker lists them, and returns the partitions of each."""
    wanted = set(names)
    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            found = await partitions_by_topic(client, wanted)
            if missing := wanted - found.keys():
                await require_visible(settings, client, missing)
                await _create(settings, sorted(missing), dict(config or {}))
                while wanted - (found := await partitions_by_topic(client, wanted)).keys():
                    await asyncio.sleep(0.05)
            return found
    except (KafkaError, OSError) as error:
        raise unreachable(settings, error) from None


async def require_visible(settings: Settings, client: AIOKafkaClient, names: Iterable[str]) -> None:
    """A topic that we may not describe would otherwise pass for missing or empty."""
    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            response = await metadata(client, names)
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

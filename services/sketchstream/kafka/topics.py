"""Finds and creates topics. Naming a topic to a producer lets the broker create it with one partition."""

import asyncio
import logging
import re
from collections.abc import Iterable, Mapping
from itertools import product

from aiokafka import AIOKafkaClient
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import (
    InvalidConfigurationError,
    InvalidPartitionsError,
    KafkaError,
    PolicyViolationError,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
    for_code,
)

from sketchstream.config.settings import Settings
from sketchstream.errors import SketchstreamError
from sketchstream.kafka.clients import CONNECT_SECONDS, admin, unreachable
from sketchstream.kafka.internals.connections import metadata
from sketchstream.kafka.permissions import denied

log = logging.getLogger(__name__)

PARTITIONS = 4
# For requests and replies, which are of no use an hour later.
SHORT_LIVED = {"retention.ms": "3600000", "segment.ms": "3600000"}
# Asks the broker for its own default.
_BROKERS_DEFAULT = -1
# Without compaction, what has been noted in a topic would expire.
_ESSENTIAL = "cleanup.policy"
_REFUSED_SETTINGS = (PolicyViolationError, InvalidConfigurationError, InvalidPartitionsError)
_LEGAL_NAME = re.compile(r"[A-Za-z0-9._-]{1,249}")


async def partitions_by_topic(client: AIOKafkaClient, names: Iterable[str]) -> dict[str, list[int]]:
    """The partitions of those topics that exist and that we may describe. Asking creates none."""
    response = await metadata(client, filter(_LEGAL_NAME.fullmatch, names))
    return {
        name: sorted(number for _, number, *_ in partitions)
        for code, name, *_, partitions in response.topics
        if partitions and not code
    }


async def ensure_topics(
    settings: Settings, client: AIOKafkaClient, names: Iterable[str], config: Mapping[str, str] | None = None
) -> dict[str, list[int]]:
    """Creates the topics that are missing, waits until a broker lists them, and returns the partitions of each."""
    wanted = set(names)
    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            found = await partitions_by_topic(client, wanted)
            if missing := wanted - found.keys():
                await require_visible(settings, client, missing)
                async with admin(settings) as creator:
                    for name in sorted(missing):
                        await _create(settings, creator, name, dict(config or {}))
                while wanted - (found := await partitions_by_topic(client, wanted)).keys():
                    await asyncio.sleep(0.05)
            return found
    except (KafkaError, OSError) as error:
        raise unreachable(settings, error) from None


async def require_visible(settings: Settings, client: AIOKafkaClient, names: Iterable[str]) -> None:
    """Raises AccessError for a topic that we may not describe, which would otherwise pass for missing or empty."""
    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            response = await metadata(client, names)
    except (KafkaError, OSError) as error:
        raise unreachable(settings, error) from None
    if hidden := sorted(name for code, name, *_ in response.topics if for_code(code) is TopicAuthorizationFailedError):
        raise denied(settings, "Describe", f"the topic {', '.join(hidden)}")


async def _create(settings: Settings, client: AIOKafkaAdminClient, name: str, config: dict[str, str]) -> None:
    """Creates a topic.

    Where a policy refuses our settings, it leaves them to the broker one by one, the last first.
    """
    optional = [key for key in config if key != _ESSENTIAL]
    first_refusal = None
    for partitions, kept in product((PARTITIONS, _BROKERS_DEFAULT), range(len(optional), -1, -1)):
        topic = NewTopic(name, 1, 1, topic_configs={key: config[key] for key in config if key not in optional[kept:]})
        # The constructor refuses the broker's default, which Kafka has accepted since 2.4.
        topic.num_partitions, topic.replication_factor = partitions, _BROKERS_DEFAULT
        [(_, code, *detail)] = (await client.create_topics([topic])).topic_errors
        if for_code(code) is TopicAuthorizationFailedError:
            raise denied(settings, "Create", f"the topic {name}, which does not exist yet")
        if not code and first_refusal:
            left = ", ".join(optional[kept:] + ["partitions"] * (partitions != PARTITIONS))
            log.warning("Created %s with the broker's own %s, since Kafka refused ours: %s.", name, left, first_refusal)
        if not code or for_code(code) is TopicAlreadyExistsError:
            return
        first_refusal = first_refusal or (next(iter(detail), None) or for_code(code).__name__).rstrip(".")
        if for_code(code) not in _REFUSED_SETTINGS:
            break
    raise SketchstreamError(
        f"Kafka refused to create the topic {name}: {first_refusal}. Create it yourself (docs/operations.md says with "
        "which settings), or allow this client to."
    )

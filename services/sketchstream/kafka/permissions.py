"""Turns Kafka's authorisation failures into AccessError. That is no KafkaError, so nobody retries it as an outage."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.errors import (
    ClusterAuthorizationFailedError,
    GroupAuthorizationFailedError,
    TopicAuthorizationFailedError,
)

from sketchstream.config.security import MSK_IAM, setting
from sketchstream.config.settings import Settings
from sketchstream.errors import AccessError
from sketchstream.kafka.internals.connections import forbidden_topics

DENIALS = (TopicAuthorizationFailedError, GroupAuthorizationFailedError, ClusterAuthorizationFailedError)
Call = Callable[..., Awaitable[Any]]


def denied(settings: Settings, operation: str, resource: str) -> AccessError:
    security = settings.kafka_security
    if security.mechanism == MSK_IAM:
        return AccessError(
            f"Kafka at {settings.kafka} denied this AWS identity {operation} on {resource}. Allow that in its IAM "
            "policy (docs/security.md), or check SKETCHSTREAM_PREFIX."
        )
    who, field = "an anonymous client", "protocol"
    if security.user:
        who, field = f"the user {security.user}", "user"
    elif security.cert_file:
        who, field = "this client certificate", "cert_file"
    return AccessError(
        f"Kafka at {settings.kafka} denied {who} {operation} on {resource}. Grant the ACLs of its role "
        f"(docs/security.md), or check {setting(security, field)} and SKETCHSTREAM_PREFIX."
    )


def explained(settings: Settings, error: BaseException, operation: str) -> BaseException:
    """The AccessError for a denial, and any other error as it is."""
    if not isinstance(error, DENIALS):
        return error
    if isinstance(error, ClusterAuthorizationFailedError):
        # An idempotent producer gets its id only if it may write somewhere.
        return denied(settings, "Write", "every topic")
    kind = "group" if isinstance(error, GroupAuthorizationFailedError) else "topic"
    named = error.args[0] if error.args else "that it needs"
    return denied(settings, operation, f"the {kind} {named if isinstance(named, str) else ', '.join(sorted(named))}")


def guard_consumer(settings: Settings, consumer: AIOKafkaConsumer) -> None:
    def guarded(call: Call, operation: str) -> Call:
        async def wrapper(*arguments: Any, **options: Any) -> Any:
            if hidden := forbidden_topics(consumer):
                raise explained(settings, TopicAuthorizationFailedError(hidden), operation)
            try:
                return await call(*arguments, **options)
            except DENIALS as error:
                raise explained(settings, error, operation) from None

        return wrapper

    for name in ("getone", "getmany", "position", "commit"):
        setattr(consumer, name, guarded(getattr(consumer, name), "Read"))
    for name in ("beginning_offsets", "end_offsets"):
        setattr(consumer, name, guarded(getattr(consumer, name), "Describe"))


def guard_producer(settings: Settings, producer: AIOKafkaProducer) -> None:
    def guarded(call: Call) -> Call:
        async def wrapper(*arguments: Any, **options: Any) -> "asyncio.Future[Any]":
            try:
                receipt = await call(*arguments, **options)
            except DENIALS as error:
                raise explained(settings, error, "Write") from None
            outcome = asyncio.get_running_loop().create_future()

            def settle(receipt: "asyncio.Future[Any]") -> None:
                if receipt.cancelled():
                    outcome.cancel()
                elif (failure := receipt.exception()) and not outcome.done():
                    outcome.set_exception(explained(settings, failure, "Write"))
                elif not outcome.done():
                    outcome.set_result(receipt.result())

            receipt.add_done_callback(settle)
            return outcome

        return wrapper

    producer.send, producer.send_batch = guarded(producer.send), guarded(producer.send_batch)

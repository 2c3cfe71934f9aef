"""Answers about endless Kafka streams, with error bounds, in fixed memory. This package exports the async client."""

from typing import TYPE_CHECKING, Any

from sketchstream.config.security import KafkaSecurity
from sketchstream.errors import AccessError, QueryError, SketchstreamError, UnreachableError

if TYPE_CHECKING:
    from sketchstream.client import Client

__all__ = ["AccessError", "Client", "KafkaSecurity", "QueryError", "SketchstreamError", "UnreachableError"]


def __getattr__(name: str) -> Any:
    # Every command imports this package, and most have no use for Kafka's client.
    if name == "Client":
        from sketchstream.client import Client

        return Client
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

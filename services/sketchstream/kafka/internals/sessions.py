"""SASL sessions, of which aiokafka knows nothing.

- A broker may limit a session, to a token's life for one, and then closes the connection at its next request (KIP-368).
  A connection is therefore replaced before that. Logging in again on the same one would fail on MSK whenever the
  principal's name has changed with its credentials.
- A broker rejects a token with a challenge and no error code (RFC 7628), which aiokafka takes for success.
"""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from typing import Any

from aiokafka import AIOKafkaClient, conn
from aiokafka.errors import SaslAuthenticationFailed
from aiokafka.protocol.admin import SaslAuthenticateRequest

from sketchstream.kafka.internals import responses

_REPLACED_AFTER = 0.75
_RETRY_SECONDS = 1
_LOOK_SECONDS = 0.2


class _Connection(conn.AIOKafkaConnection):  # type: ignore[misc]
    """A connection that notes when its session ends, and notices a rejected token."""

    replace_at = math.inf
    _read = staticmethod(responses.read)

    def send(self, request: Any, expect_response: bool = True) -> Any:
        response = super().send(request, expect_response)
        return self._authenticated(response) if isinstance(request, SaslAuthenticateRequest) else response

    async def _authenticated(self, pending: Awaitable[Any]) -> Any:
        began = time.monotonic()
        response = await pending
        if self._sasl_mechanism == "OAUTHBEARER" and response.sasl_auth_bytes and not response.error_code:
            raise SaslAuthenticationFailed(response.sasl_auth_bytes.decode(errors="replace"))
        if (seconds := getattr(response, "session_lifetime_ms", 0) / 1000) > 0:
            self.replace_at = began + _REPLACED_AFTER * seconds
        return response


def install() -> None:
    """Has every connection of this process log in as above, and receive as `responses` says."""
    conn.AIOKafkaConnection, conn.AIOKafkaProtocol = _Connection, responses.Receiver


async def renew(client: AIOKafkaClient, node: int, group: int, connect: Callable[..., Awaitable[Any]]) -> None:
    """Replaces a connection whose session is about to end. If no new one can be made, the old serves to its end."""
    connections, old = client._conns, client._conns.get((node, group))
    if not (isinstance(old, _Connection) and time.monotonic() >= old.replace_at and old.connected()):
        return
    # Under this key the client closes either of them, should it stop meanwhile.
    aside = node, object()
    if not (new := await connect(node, group=aside[1])):
        old.replace_at = time.monotonic() + _RETRY_SECONDS
        return
    connections[node, group], connections[aside] = new, old

    def close_once_answered() -> None:
        if old._requests:
            asyncio.get_running_loop().call_later(_LOOK_SECONDS, close_once_answered)
        else:
            connections.pop(aside).close()

    close_once_answered()

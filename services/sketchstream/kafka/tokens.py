"""The bearer token with which all of a process's Kafka clients log in, renewed as it ages."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import lru_cache

from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaConnectionError

from sketchstream.config.security import MSK_IAM, KafkaSecurity, oauth_extensions
from sketchstream.errors import SketchstreamError, UnreachableError
from sketchstream.kafka.token_sources import PATIENCE_SECONDS, Token, issued_token, signed_token
from sketchstream.process.running import Outage

log = logging.getLogger(__name__)

# aiokafka reconnects ten times a second, and the issuer is not to be asked that often.
_RETRY_SECONDS = 1
# How long a connection waits for a new token while the old one is still good.
_SHORT_WAIT_SECONDS = 1


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """One login's token, which aiokafka asks for at each new connection. Any event loop may use it."""

    def __init__(self, security: KafkaSecurity, fetch: Callable[[KafkaSecurity], Token]) -> None:
        self._security, self._fetch = security, fetch
        self._token: Token | None = None
        self._lock, self._attempt, self._retry_at = threading.Lock(), Future[Token](), 0.0
        self._attempt.cancel()
        self._outage = Outage(log, "renew the token for Kafka")

    @property
    def is_lacking(self) -> bool:
        """Whether the last attempt failed and no token is left, so that no connection to Kafka can be made."""
        return bool(self._outage.failures) and not (self._token and time.time() < self._token.expires_at)

    async def current(self) -> str:
        """A token that has not expired. Raises AccessError or UnreachableError if none can be had."""
        held = self._token
        if held and time.time() < held.renew_at:
            return held.text
        if held and time.time() < held.expires_at:
            with suppress(SketchstreamError):
                return await self._new(_SHORT_WAIT_SECONDS)
            return held.text
        return await self._new(PATIENCE_SECONDS + 1)

    async def token(self) -> str:
        """As `current`, with the kind of error after which aiokafka tries again."""
        try:
            return await self.current()
        except SketchstreamError as error:
            self._outage.failed(error)
            raise KafkaConnectionError(str(error)) from None

    def extensions(self) -> dict[str, str]:
        return oauth_extensions(self._security)

    def discard(self) -> None:
        """Forgets a token that a broker has rejected, as it does once the issuer's key has been withdrawn."""
        self._token = None

    async def _new(self, seconds: float) -> str:
        with self._lock:
            if self._attempt.done() and time.monotonic() >= self._retry_at:
                self._attempt = Future()
                # Now no waiter that gives up can cancel it for the others.
                self._attempt.set_running_or_notify_cancel()
                # The libraries block, and a process that is told to stop must not wait for them.
                threading.Thread(target=self._run, args=[self._attempt], daemon=True).start()
            attempt = self._attempt
        try:
            return (await asyncio.wait_for(asyncio.wrap_future(attempt), seconds)).text
        except TimeoutError:
            source = self._security.oauth_token_url or "AWS's sources of credentials"
            raise UnreachableError(f"No token for Kafka came in time from {source}. Check the network.") from None

    def _run(self, attempt: Future[Token]) -> None:
        try:
            self._token = token = self._fetch(self._security)
        except Exception as error:
            self._retry_at = time.monotonic() + _RETRY_SECONDS
            # At the start, the command itself reports it.
            if self._token:
                self._outage.failed(error)
            attempt.set_exception(error)
        else:
            self._outage.ended()
            attempt.set_result(token)


@lru_cache(maxsize=64)
def tokens_of(security: KafkaSecurity) -> Tokens:
    return Tokens(security, signed_token if security.mechanism == MSK_IAM else issued_token)

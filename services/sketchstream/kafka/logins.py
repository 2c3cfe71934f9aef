"""Logs in to Kafka, and finds out why that fails. aiokafka reports every cause as "unable to bootstrap"."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from aiokafka.errors import KafkaError, SaslAuthenticationFailed

from sketchstream.config.security import (
    MSK_IAM,
    OAUTH,
    KafkaSecurity,
    aws_region,
    has_sasl,
    has_tls,
    has_token,
    read_password,
    setting,
)
from sketchstream.config.tls import PROBE_SECONDS, certificate_problem, speaks_tls, tls_context
from sketchstream.errors import AccessError
from sketchstream.kafka.internals import AIOKafkaConnection, SaslHandShakeRequest, create_conn
from sketchstream.kafka.tokens import tokens_of

_PROTOCOL = setting(KafkaSecurity, "protocol")

# At debug level it prints each request, and one of them holds the password or the token.
logging.getLogger("aiokafka.conn").addFilter(lambda record: "SaslAuthenticate" not in repr(record.args))


async def login_options(security: KafkaSecurity) -> dict[str, Any]:
    """aiokafka's arguments for a login. Fetches a token if one is needed, since aiokafka would hide why that fails."""
    options: dict[str, Any] = {"security_protocol": security.protocol}
    if has_tls(security):
        options["ssl_context"] = tls_context(security)
    if has_token(security):
        await (tokens := tokens_of(security)).current()
        options["sasl_mechanism"], options["sasl_oauth_token_provider"] = OAUTH, tokens
    elif has_sasl(security):
        options["sasl_mechanism"] = security.mechanism
        options["sasl_plain_username"], options["sasl_plain_password"] = security.user, read_password(security)
    return options


async def login_refusal(host: str, port: int, security: KafkaSecurity, options: dict[str, Any]) -> AccessError | None:
    """The error that says why a broker refuses the login, or None.

    Only what the broker proves. A connection that merely closes may be a proxy whose broker is still starting.
    """
    problem = await _problem(host, port, security, options)
    return AccessError(f"Cannot connect to Kafka at {host}:{port}: {problem}") if problem else None


async def _problem(host: str, port: int, security: KafkaSecurity, options: dict[str, Any]) -> str | None:
    transport = {"security_protocol": "SSL", "ssl_context": options["ssl_context"]} if has_tls(security) else {}
    try:
        async with _connection(host, port, transport) as connection:
            # A listener lists its mechanisms to whoever asks for one that it lacks, and none if it has no SASL.
            offered = (await connection.send(SaslHandShakeRequest("NONE"))).enabled_mechanisms
    except (TimeoutError, ConnectionRefusedError):
        return None
    except (KafkaError, OSError):
        return await _tls_problem(host, port, security)
    if not has_sasl(security):
        protocol = "SASL_SSL" if has_tls(security) else "SASL_PLAINTEXT"
        return f"that port needs SASL. Set {_PROTOCOL} to {protocol}, with a user." if offered else None
    if not offered:
        plain = "SSL" if has_tls(security) else "PLAINTEXT"
        return f"that port has no SASL. Use the SASL port, or set {_PROTOCOL} to {plain}."
    if options["sasl_mechanism"] not in offered:
        return f"it offers {', '.join(offered)}, not {security.mechanism}. Change {setting(security, 'mechanism')}."
    try:
        async with _connection(host, port, options):
            return None
    except SaslAuthenticationFailed as error:
        if has_token(security):
            options["sasl_oauth_token_provider"].discard()
            return _token_problem(security, error)
        user, password = setting(security, "user"), setting(security, "password")
        return (
            f"it rejected the password of the user {security.user} ({security.mechanism}). "
            f"Check {user} and {password} or {password}_FILE."
        )
    except (KafkaError, OSError):
        return None


def _token_problem(security: KafkaSecurity, error: Exception) -> str:
    said = "".join(filter(str.isprintable, str(error.args[0] if error.args else "")))[:200]
    if security.mechanism == MSK_IAM:
        return (
            f"it rejected the AWS identity ({said}). Check that its policy allows kafka-cluster:Connect, and that the "
            f"cluster is in {aws_region(security)} ({setting(security, 'aws_region')})."
        )
    return (
        f"it rejected the token of the client {security.user} ({said}). Check the issuer and audience that the broker "
        f"expects, {setting(security, 'oauth_scope')} and {setting(security, 'oauth_extensions')}."
    )


async def _tls_problem(host: str, port: int, security: KafkaSecurity) -> str | None:
    if not has_tls(security):
        if await asyncio.to_thread(speaks_tls, host, port):
            return f"that port needs TLS. Set {_PROTOCOL} to SSL or SASL_SSL."
        return None
    if problem := await asyncio.to_thread(certificate_problem, host, port, security):
        return problem
    with suppress(KafkaError, OSError):
        async with _connection(host, port, {}):
            return f"that port has no TLS. Use the TLS port, or set {_PROTOCOL} to PLAINTEXT or SASL_PLAINTEXT."
    return None


@asynccontextmanager
async def _connection(host: str, port: int, options: dict[str, Any]) -> AsyncIterator[AIOKafkaConnection]:
    connection = await create_conn(host, port, request_timeout_ms=1000 * PROBE_SECONDS, **options)
    try:
        yield connection
    finally:
        connection.close()

"""Each way to log in works, and each way to get it wrong says which."""

import asyncio
import logging
from urllib.parse import quote

import pytest

from sketchstream import AccessError, KafkaSecurity
from sketchstream.config.security import RedisSecurity
from sketchstream.config.settings import Settings
from sketchstream.kafka.offsets import logs
from sketchstream.store.connection import check_server, connect
from tests.services.security.servers import PASSWORD, STREAM, SecuredRedis


@pytest.fixture
def kafka_logins(secured_kafka, certificates):
    def tls(**files):
        return KafkaSecurity(protocol="SSL", ca_file=certificates.ca, **files)

    def login(**changes):
        return secured_kafka.login("client", **changes)

    return {
        "PLAIN": login(mechanism="PLAIN"),
        "SCRAM-SHA-256": login(mechanism="SCRAM-SHA-256"),
        "SCRAM-SHA-512": login(),
        "SCRAM-SHA-256 without TLS": login(protocol="SASL_PLAINTEXT", mechanism="SCRAM-SHA-256", ca_file=None),
        "PLAIN without TLS": login(protocol="SASL_PLAINTEXT", mechanism="PLAIN", ca_file=None),
        "wrong PLAIN": login(mechanism="PLAIN", password="hunter3"),
        "wrong SCRAM": login(password="hunter3"),
        "other authority": login(ca_file=certificates.other_ca),
        "system's authorities": login(ca_file=None),
        "certificate": tls(**certificates.client),
        "stranger's certificate": tls(**certificates.stranger),
        "no certificate": tls(),
        "nothing": KafkaSecurity(),
    }


async def test_each_kafka_login_is_known_as_its_user(secured_kafka, kafka_logins, prefix, caplog):
    caplog.set_level(logging.DEBUG, "aiokafka")
    secured_kafka.create(prefix, [STREAM, "hidden"])
    secured_kafka.grant(prefix, [("client", "Describe", "topic", STREAM)])
    for name in ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "SCRAM-SHA-256 without TLS", "certificate"):
        login = kafka_logins[name]
        async with logs(Settings(secured_kafka.addresses[login.protocol], kafka_security=login)) as kafka_logs:
            assert await kafka_logs.partitions(prefix + STREAM) == [0, 1]
            assert await kafka_logs.partitions(prefix + "hidden") == []
    assert "MetadataRequest" in caplog.text
    assert "hunter" not in caplog.text


@pytest.mark.parametrize(
    ("login", "listener", "expected"),
    [
        ("wrong PLAIN", "SASL_SSL", "rejected the password of the user client.*KAFKA_PASSWORD"),
        ("wrong SCRAM", "SASL_SSL", "rejected the password of the user client.*KAFKA_PASSWORD"),
        ("PLAIN without TLS", "SASL_PLAINTEXT", "offers SCRAM-SHA-256, not PLAIN.*KAFKA_MECHANISM"),
        ("other authority", "SASL_SSL", "not trusted.*KAFKA_CA_FILE"),
        ("system's authorities", "SASL_SSL", "not trusted.*KAFKA_CA_FILE"),
        ("no certificate", "SSL", "requires a client certificate.*KAFKA_CERT_FILE"),
        ("stranger's certificate", "SSL", "rejected the client certificate.*KAFKA_CERT_FILE"),
        ("SCRAM-SHA-512", "PLAINTEXT", "has no TLS.*KAFKA_PROTOCOL"),
        ("nothing", "SASL_SSL", "needs TLS.*KAFKA_PROTOCOL"),
        ("nothing", "SASL_PLAINTEXT", "needs SASL.*KAFKA_PROTOCOL to SASL_PLAINTEXT"),
        ("no certificate", "SASL_SSL", "needs SASL.*KAFKA_PROTOCOL to SASL_SSL"),
        ("SCRAM-SHA-256 without TLS", "PLAINTEXT", "has no SASL.*KAFKA_PROTOCOL"),
    ],
)
async def test_a_refused_kafka_login(secured_kafka, kafka_logins, login, listener, expected):
    with pytest.raises(AccessError, match=expected) as caught:
        async with logs(Settings(secured_kafka.addresses[listener], kafka_security=kafka_logins[login])):
            pass
    assert "hunter" not in str(caught.value)


async def test_host_names_are_verified(secured_kafka, secured_redis):
    kafka, url = (
        text.replace("127.0.0.1", "localhost") for text in (secured_kafka.addresses["SASL_SSL"], secured_redis.url)
    )
    settings = Settings(kafka, url, "", secured_kafka.login("agent"), secured_redis.login("agent"))
    with pytest.raises(AccessError, match="certificate is not for localhost"):
        async with logs(settings):
            pass
    with pytest.raises(AccessError, match="certificate is not for localhost"):
        check_server(settings, connect(settings))


async def test_a_kafka_password_that_changes_while_running_is_logged(secured_kafka, prefix, caplog):
    user, address = prefix + "user", secured_kafka.addresses["SASL_SSL"]
    secured_kafka.set_password([user], PASSWORD)
    secured_kafka.grant(prefix, [(user, "Describe", "topic", "before")])
    async with logs(Settings(address, kafka_security=secured_kafka.login(user))) as kafka_logs:
        secured_kafka.set_password([user], "hunter3")
        secured_kafka.grant(prefix, [(user, "Describe", "topic", "after")])
        client = kafka_logs._client._client
        for connection in client._conns.values():
            connection.close()
        assert not await client.ready(client.get_random_node())
        async with asyncio.timeout(30):
            while f"rejected the password of the user {user}" not in caplog.text:
                await asyncio.sleep(0.02)
    assert "hunter" not in caplog.text


def test_refused_redis_logins(secured_redis, certificates):
    url, login = secured_redis.url, secured_redis.login
    anonymous = {"cert_file": None, "key_file": None}
    cases = [
        (url, login("agent", password="hunter3"), "rejected the password of the user agent.*REDIS_PASSWORD"),
        (url, login(None, password=None), "needs a password.*REDIS_PASSWORD"),
        (url, login("agent", ca_file=certificates.other_ca), "not trusted.*REDIS_CA_FILE"),
        (url, login("agent", **anonymous), "requires a client certificate.*REDIS_CERT_FILE"),
        (url, login("agent", **certificates.stranger), "rejected the client certificate.*REDIS_CERT_FILE"),
        (f"rediss://127.0.0.1:{secured_redis.plain_port}", login("agent"), "has no TLS.*SKETCHSTREAM_REDIS"),
        (url.replace("rediss", "redis"), RedisSecurity(), "needs TLS.*SKETCHSTREAM_REDIS"),
    ]
    for address, security, expected in cases:
        settings = Settings(redis=address, redis_security=security)
        with pytest.raises(AccessError, match=expected) as caught:
            check_server(settings, connect(settings))
        assert "hunter" not in str(caught.value)


def test_a_redis_login_and_database_in_the_url(certificates, prefix, tmp_path_factory):
    # A socket's path has to be short.
    folder = tmp_path_factory.mktemp("r")
    with SecuredRedis(folder, certificates, "unixsocket redis.sock") as server:
        server.grant(prefix)
        server.set_user("worker", "+select", "+client|info")
        login = f"worker:{quote(PASSWORD, safe='')}@"
        for url in (f"redis://{login}127.0.0.1:{server.plain_port}/3", f"unix://{login}{folder}/redis.sock?db=3"):
            info = connect(Settings(redis=url)).client_info()
            assert (info["user"], info["db"]) == ("worker", 3)

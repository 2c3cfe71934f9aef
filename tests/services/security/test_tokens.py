"""OAUTHBEARER against a broker that checks tokens and ends their sessions, and the tokens for Amazon MSK."""

import asyncio
import hashlib
import hmac
import json
import logging
import os
import sys
import time
from base64 import urlsafe_b64decode
from pathlib import Path
from urllib.parse import parse_qsl, quote, urlsplit

import pytest

from sketchstream import AccessError, Client, KafkaSecurity, SketchstreamError, UnreachableError
from sketchstream.config.settings import Settings
from sketchstream.kafka import token_sources
from sketchstream.kafka.clients import producer
from sketchstream.kafka.offsets import logs
from sketchstream.kafka.tokens import tokens_of
from tests.services.deployment import Deployment, wait_for
from tests.services.security.issuer import AUDIENCE, Issuer
from tests.services.security.servers import KAFKA_ACLS, PASSWORD, STREAM, environment
from tests.services.security.test_roles import TOPOLOGY, clicks

IAM = {"protocol": "SASL_SSL", "mechanism": "AWS_MSK_IAM", "aws_region": "eu-west-1"}


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    """AWS's chain finds made-up credentials first, and may not ask an instance's metadata."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    settings = {"EC2_METADATA_DISABLED": "true", "CONFIG_FILE": os.devnull, "SHARED_CREDENTIALS_FILE": os.devnull}
    for name, value in (settings | {"ACCESS_KEY_ID": "AKIDMADEUP", "SECRET_ACCESS_KEY": "hunter2"}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setenv("no_proxy", "*")
    tokens_of.cache_clear()


@pytest.fixture
def issuer(certificates):
    with Issuer(certificates, PASSWORD) as server:
        yield server


@pytest.fixture
def settings_of(secured_kafka, issuer, certificates, prefix):
    def settings(role, **changes):
        usual = {"mechanism": "OAUTHBEARER", "oauth_token_url": issuer.url, "oauth_ca_file": certificates.ca}
        login = secured_kafka.login(role, **usual | changes)
        return Settings(secured_kafka.addresses["SASL_SSL"], prefix=prefix, kafka_security=login)

    return settings


async def connect(settings):
    async with logs(settings) as kafka_logs:
        return await kafka_logs.partitions(settings.named(STREAM))


async def test_every_role_outlives_its_tokens(secured_kafka, issuer, settings_of, redis_url, prefix, tmp_path, caplog):
    issuer.seconds = 2
    secured_kafka.create(prefix)
    secured_kafka.grant(prefix, KAFKA_ACLS)

    def login(role):
        return environment(settings_of(role).kafka_security) | {"SKETCHSTREAM_KAFKA": settings_of(role).kafka}

    def renewals(role):
        return sum(form["client"] == role for form in issuer.granted) - 1

    topology = "--topology", Path(__file__).parents[3] / TOPOLOGY
    with Deployment(secured_kafka.broker.address, redis_url, prefix, tmp_path, topology) as deployment:
        processes = [
            deployment.start("agent", "--stuck-after", "3", **login("agent")),
            deployment.start("worker", **login("worker")),
        ]
        deployment.env |= login("send")
        sent = deployment.run("send", STREAM, "-", input="\n".join(map(json.dumps, clicks(100))))
        assert sent.returncode == 0, sent.stderr
        settings, count = settings_of("client"), 100
        async with (
            asyncio.timeout(90),
            Client(settings.kafka, prefix=prefix, security=settings.kafka_security) as client,
        ):
            while min(map(renewals, ("agent", "worker", "client"))) < 3:
                await asyncio.to_thread(deployment.produce, STREAM, clicks(10))
                count += 10
                assert (await client.ask(STREAM, "count", fresh=True, timeout="60s"))["value"] == count
        output = "".join(process.output() for process in processes) + caplog.text
        assert not [word for word in ("ERROR", "hunter", "Cannot", *issuer.tokens) if word in output]

        issuer.failure = (503, {})
        wait_for(lambda: "stands still" in processes[0].output(), "the agent to say why it stands still")
        assert "can get no token" in processes[0].output() and "Check the partition" not in processes[0].output()


async def test_a_connection_is_replaced_before_the_broker_ends_it(secured_kafka, issuer, settings_of, prefix, caplog):
    caplog.set_level(logging.DEBUG, "aiokafka")
    issuer.seconds, issuer.says_lifetime = 1, False
    secured_kafka.create(prefix, [STREAM])
    secured_kafka.grant(prefix, KAFKA_ACLS)
    async with asyncio.timeout(60), producer(settings_of("send")) as client:
        offsets = []
        while len(issuer.tokens) < 3:
            offsets.append((await client.send_and_wait(prefix + STREAM, b"x", partition=0)).offset)
    assert offsets == list(range(len(offsets)))
    # A request that has to be sent again is a warning.
    assert [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING] == []
    assert not any(token in caplog.text for token in issuer.tokens)


async def test_an_outage_of_the_issuer_and_a_new_secret(secured_kafka, issuer, settings_of, prefix, tmp_path, caplog):
    # A command that another test ran in this process has silenced it.
    caplog.set_level(logging.ERROR, "aiokafka")
    caplog.set_level(logging.WARNING)
    issuer.seconds = 1
    secured_kafka.create(prefix, [STREAM])
    secured_kafka.grant(prefix, KAFKA_ACLS)
    (secret := tmp_path / "secret").write_text(PASSWORD)
    async with asyncio.timeout(60), producer(settings_of("send", password=None, password_file=secret)) as client:
        issuer.failure, began, count = (503, {}), time.monotonic(), 0
        # It goes on until the token has expired and the broker has closed the connection.
        while "Unable connect to node" not in caplog.text:
            receipt, count = await client.send(prefix + STREAM, b"x", partition=0), count + 1
            await asyncio.wait([receipt], timeout=0.2)
        assert caplog.text.count("Cannot renew the token for Kafka") == 1 and "status 503" in caplog.text
        assert issuer.requests <= 2 + time.monotonic() - began
        secret.write_text("hunter4")
        issuer.secret, issuer.failure = "hunter4", None
        assert (await client.send_and_wait(prefix + STREAM, b"x", partition=0)).offset == count


async def test_clients_share_a_token_and_pass_on_scope_and_extensions(secured_kafka, issuer, settings_of, prefix):
    secured_kafka.create(prefix, [STREAM])
    secured_kafka.grant(prefix, KAFKA_ACLS)
    settings = settings_of("send", oauth_scope="read write", oauth_extensions="logicalCluster=lkc-1, pool=a=b")
    assert await asyncio.gather(*(connect(settings) for _ in range(3))) == [[0, 1]] * 3
    assert issuer.granted == [{"grant_type": "client_credentials", "scope": "read write", "client": "send"}]
    assert tokens_of(settings.kafka_security).extensions() == {"logicalCluster": "lkc-1", "pool": "a=b"}


async def test_a_token_that_the_broker_rejects_is_not_kept(issuer, settings_of):
    issuer.audience = "another"
    with pytest.raises(AccessError, match=r"rejected the token of the client send .*invalid_token.*audience"):
        await connect(settings_of("send"))
    issuer.audience = AUDIENCE
    assert await connect(settings_of("send")) == []


@pytest.mark.parametrize(
    ("changes", "failure", "kind", "expected"),
    [
        ({"password": "hunter3"}, None, AccessError, r"refused the client send \(invalid_client\).*KAFKA_PASSWORD"),
        ({"oauth_ca_file": None}, None, AccessError, "not trusted.*KAFKA_OAUTH_CA_FILE"),
        ({"oauth_ca_file": "absent.pem"}, None, SketchstreamError, "KAFKA_OAUTH_CA_FILE names: No such file"),
        ({}, (400, {"error": "invalid_scope"}), AccessError, "invalid_scope.*KAFKA_OAUTH_SCOPE"),
        ({}, (302, {}), AccessError, "status 302 and no token.*KAFKA_OAUTH_TOKEN_URL"),
        ({}, (200, {"access_token": "hunter\1x=y"}), AccessError, "status 200 and no token"),
        ({}, (404, "<html>"), AccessError, "status 404 and no token"),
        ({}, (429, {}), UnreachableError, "status 429"),
    ],
)
async def test_no_token_from_the_issuer(issuer, settings_of, changes, failure, kind, expected):
    issuer.failure = failure
    with pytest.raises(kind, match=expected) as caught:
        await connect(settings_of("send", **changes))
    assert "hunter" not in str(caught.value)


async def test_an_issuer_that_is_silent_or_down(issuer, settings_of, monkeypatch):
    monkeypatch.setattr(token_sources, "PATIENCE_SECONDS", 0.05)
    issuer.shutdown()
    with pytest.raises(UnreachableError, match="did not answer in time"):
        await connect(settings_of("agent"))
    issuer.server_close()
    with pytest.raises(UnreachableError, match=r"cannot be reached.*KAFKA_OAUTH_TOKEN_URL"):
        await connect(settings_of("send"))


def signature(query, region, secret):
    """Signature Version 4 of a presigned GET, as AWS's reference defines it."""
    canonical = "&".join(f"{name}={quote(value, '')}" for name, value in sorted(query.items()))
    request = f"GET\n/\n{canonical}\nhost:kafka.{region}.amazonaws.com\n\nhost\n{hashlib.sha256().hexdigest()}"
    scope, key = [query["X-Amz-Date"][:8], region, "kafka-cluster", "aws4_request"], f"AWS4{secret}".encode()
    text = ["AWS4-HMAC-SHA256", query["X-Amz-Date"], "/".join(scope), hashlib.sha256(request.encode()).hexdigest()]
    for part in (*scope, "\n".join(text)):
        key = hmac.digest(key, part.encode(), "sha256")
    return key.hex()


async def test_an_msk_token_is_signed_and_renewed_with_the_present_credentials(monkeypatch):
    monkeypatch.setattr(token_sources, "_SIGNATURE_SECONDS", 0)
    monkeypatch.setenv("AWS_REGION", "us-gov-west-1")
    for region, given in (("eu-west-1", "eu-west-1"), ("us-gov-west-1", None)):
        for secret in ("hunter2", "hunter3"):
            monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", secret)
            token = await tokens_of(KafkaSecurity(**IAM | {"aws_region": given})).token()
            query = dict(parse_qsl(urlsplit(urlsafe_b64decode(token + "==").decode()).query))
            signed, _ = query.pop("X-Amz-Signature"), query.pop("User-Agent")
            assert (query["Action"], signed) == ("kafka-cluster:Connect", signature(query, region, secret))


async def test_an_msk_token_reaches_the_broker_which_is_not_amazons(secured_kafka, certificates):
    login = KafkaSecurity(**IAM, ca_file=certificates.ca)
    with pytest.raises(
        AccessError, match=r"rejected the AWS identity .*invalid_token.*kafka-cluster:Connect.*eu-west-1"
    ):
        await connect(Settings(secured_kafka.addresses["SASL_SSL"], kafka_security=login))


def test_msk_without_what_it_needs(monkeypatch):
    with pytest.raises(SketchstreamError, match="KAFKA_AWS_REGION"):
        KafkaSecurity(**IAM | {"aws_region": None})
    # What the chain returns when it has tried everything, without the trying.
    monkeypatch.setattr("botocore.session.Session.get_credentials", lambda _: None)
    with pytest.raises(AccessError, match=r"none were found.*AWS_PROFILE"):
        token_sources.signed_token(KafkaSecurity(**IAM))
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer", None)
    with pytest.raises(SketchstreamError, match="Install the extra msk"):
        token_sources.signed_token(KafkaSecurity(**IAM))

"""Settings that make no sense are refused before any connection, and no secret is ever repeated."""

import asyncio
import os

import pytest
from click.testing import CliRunner
from cryptography.hazmat.primitives import serialization

from sketchstream import KafkaSecurity, SketchstreamError, UnreachableError
from sketchstream.cli import main
from sketchstream.client import Client
from sketchstream.config.security import read_password
from sketchstream.config.settings import Settings
from sketchstream.kafka.logins import login_options
from sketchstream.store.connection import connect
from sketchstream.store.url import parse_url

SASL = {"KAFKA_PROTOCOL": "SASL_SSL", "KAFKA_MECHANISM": "PLAIN", "KAFKA_USER": "me", "KAFKA_PASSWORD": "hunter2"}
OAUTH = SASL | {"KAFKA_MECHANISM": "OAUTHBEARER", "KAFKA_OAUTH_TOKEN_URL": "http://127.0.0.1/token"}


@pytest.fixture
def set_environment(monkeypatch):
    for name in [name for name in os.environ if name.startswith(("SKETCHSTREAM_KAFKA", "SKETCHSTREAM_REDIS"))]:
        monkeypatch.delenv(name)
    return lambda values: [monkeypatch.setenv(f"SKETCHSTREAM_{name}", str(value)) for name, value in values.items()]


def refusal():
    with pytest.raises(SketchstreamError) as caught:
        settings = Settings.resolve()
        asyncio.run(login_options(settings.kafka_security))
        connect(settings)
    assert not isinstance(caught.value, UnreachableError)
    assert "hunter" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"KAFKA_PROTOCOL": "TLS"}, "KAFKA_PROTOCOL"),
        ({"KAFKA_CA_FILE": "ca.pem"}, "KAFKA_CA_FILE is set, but PLAINTEXT has no TLS"),
        ({"KAFKA_USER": "me"}, "KAFKA_USER is set, but PLAINTEXT has no SASL"),
        ({"KAFKA_PROTOCOL": "SSL", "KAFKA_PASSWORD": "hunter2"}, "KAFKA_PASSWORD is set"),
        ({"KAFKA_PROTOCOL": "SSL", "KAFKA_MECHANISM": "PLAIN"}, "KAFKA_MECHANISM is set"),
        ({"KAFKA_PROTOCOL": "SSL", "KAFKA_KEY_FILE": "hunter2"}, "KAFKA_CERT_FILE"),
        ({"KAFKA_PROTOCOL": "SSL", "KAFKA_CA_FILE": __file__}, "KAFKA_CA_FILE names: it holds no certificate"),
        ({"KAFKA_PROTOCOL": "SSL", "KAFKA_CERT_FILE": "absent.pem"}, "KAFKA_CERT_FILE"),
        (SASL | {"KAFKA_MECHANISM": "GSSAPI"}, "KAFKA_MECHANISM"),
        (SASL | {"KAFKA_USER": ""}, "KAFKA_USER"),
        (SASL | {"KAFKA_OAUTH_SCOPE": "kafka"}, "KAFKA_OAUTH_SCOPE is set, but it is only for OAUTHBEARER"),
        ({"KAFKA_AWS_REGION": "eu-west-1"}, "KAFKA_AWS_REGION is set, but it is only for AWS_MSK_IAM"),
        (SASL | {"KAFKA_MECHANISM": "AWS_MSK_IAM"}, "KAFKA_USER is set, but AWS_MSK_IAM"),
        ({"KAFKA_PROTOCOL": "SASL_PLAINTEXT", "KAFKA_MECHANISM": "AWS_MSK_IAM"}, "KAFKA_PROTOCOL to SASL_SSL"),
        (OAUTH | {"KAFKA_OAUTH_TOKEN_URL": ""}, "KAFKA_OAUTH_TOKEN_URL"),
        (OAUTH | {"KAFKA_OAUTH_TOKEN_URL": "https://me:hunter2@127.0.0.1/token"}, "KAFKA_OAUTH_TOKEN_URL to a URL"),
        (OAUTH | {"KAFKA_OAUTH_CA_FILE": "ca.pem"}, "KAFKA_OAUTH_TOKEN_URL with https://"),
        (OAUTH | {"KAFKA_OAUTH_EXTENSIONS": "pool_id=1"}, "KAFKA_OAUTH_EXTENSIONS"),
        (SASL | {"KAFKA_PASSWORD": ""}, "KAFKA_PASSWORD"),
        (SASL | {"KAFKA_PASSWORD_FILE": __file__}, "KAFKA_PASSWORD_FILE are both set"),
        (SASL | {"KAFKA_PASSWORD": "", "KAFKA_PASSWORD_FILE": "hunter2"}, "KAFKA_PASSWORD_FILE names: No such file"),
        (SASL | {"KAFKA_PASSWORD": "", "KAFKA_PASSWORD_FILE": os.devnull}, "KAFKA_PASSWORD_FILE names is empty"),
        ({"KAFKA": "me:hunter2@127.0.0.1:9092"}, "KAFKA or --kafka"),
        ({"REDIS_CA_FILE": "ca.pem"}, "REDIS_CA_FILE is set, but the URL has no TLS"),
        ({"REDIS_USER": "me"}, "REDIS_PASSWORD"),
        ({"REDIS": "redis://hunter2@h"}, "REDIS_PASSWORD"),
        ({"REDIS": "redis://:hunter2@h", "REDIS_PASSWORD": "hunter3"}, "REDIS_PASSWORD is set"),
        ({"REDIS": "redis://me:hunter2@h", "REDIS_USER": "you"}, "REDIS_USER is set"),
        ({"REDIS": "rediss://h?ssl_cert_reqs=none"}, "REDIS or --redis has an unknown"),
        ({"REDIS": "redis://h?sentinel_password=hunter2"}, "REDIS or --redis has an unknown"),
    ],
)
def test_a_contradiction_names_its_setting(set_environment, values, named):
    set_environment(values)
    assert f"SKETCHSTREAM_{named}" in refusal()


@pytest.mark.parametrize(
    "url",
    [
        "hunter2",
        "me:hunter2@h:6379",
        "redis:/me:hunter2@h",
        "redis://me:hunter2",
        "redis://me:hunter2/h",
        "redis://me:hunter/2@h",
        "redis://me:12/hunter2@h",
        "redis://me:12?hunter2@h",
        "redis://me:hunter#2@h",
        "redis://h?password=a@hunter2",
        "redis://:hunter2@h:99999",
        "redis://:hunter2@[::1",
        "redis://:hunter2@h/zero",
        "redis://:hunter2@h/1?db=2",
        "redis+sentinel://:hunter2@h:26379",
        "redis+sentinel://me:12/hunter2@h/main",
    ],
)
def test_a_malformed_url_is_not_repeated(set_environment, url):
    set_environment({"REDIS": url})
    assert "SKETCHSTREAM_REDIS or --redis" in refusal()


def test_a_key_with_a_passphrase_is_refused_without_a_prompt(set_environment, certificates, tmp_path):
    key = serialization.load_pem_private_key(certificates.client["key_file"].read_bytes(), None)
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.BestAvailableEncryption(b"x")
    (tmp_path / "key").write_bytes(key.private_bytes(*form))
    files = {"KAFKA_CERT_FILE": certificates.client["cert_file"], "KAFKA_KEY_FILE": tmp_path / "key"}
    set_environment({"KAFKA_PROTOCOL": "SSL"} | files)
    assert "SKETCHSTREAM_KAFKA_KEY_FILE has a passphrase" in refusal()


def test_a_sentinel_url():
    url = parse_url("rediss+sentinel://me:hunter%2F2@a,[::1]:7/main/3?sentinel_password=hunter+%263")
    assert (url.addresses, url.master, url.db, url.has_tls) == ([("a", 26379), ("::1", 7)], "main", 3, True)
    assert (url.user, url.password, url.options) == ("me", "hunter/2", {"sentinel_password": "hunter+&3"})
    assert url.shown == "rediss+sentinel://a,[::1]:7/main/3"
    assert "hunter" not in repr(url)


def test_a_password_files_flag_beats_the_environment(set_environment, tmp_path):
    set_environment(SASL)
    (tmp_path / "password").write_text(" two words \r\n")
    settings = Settings.resolve(kafka_password_file=str(tmp_path / "password"))
    assert read_password(settings.kafka_security) == " two words "


def test_a_client_with_its_own_security_reads_none_from_the_environment(set_environment):
    set_environment({"KAFKA_USER": "me", "REDIS_PASSWORD_FILE": "absent"})
    Client(security=KafkaSecurity())
    with pytest.raises(SketchstreamError, match="SKETCHSTREAM_KAFKA_USER"):
        Client()


@pytest.mark.parametrize("command", ["agent", "worker", "query", "send", "demo"])
def test_help_and_reprs_hold_no_secret(set_environment, command):
    set_environment(SASL | {"REDIS": "redis://:hunter2@h", "REDIS_PASSWORD": "hunter3"})
    text = CliRunner().invoke(main, [command, "--help"]).output
    assert "--kafka-password-file" in text
    assert "--kafka-password " not in text
    assert "hunter" not in text + repr(Settings.resolve())


@pytest.mark.parametrize(
    "command", ["query", "send", "init", "check", "demo", "agent", "worker", "dead-letters", "backfill"]
)
def test_only_a_command_that_connects_to_redis_has_flags_for_its_login(command):
    text = CliRunner().invoke(main, [command, "--help"]).output
    assert "--redis URL" in text
    assert ("--redis-user" in text) == (command in ("check", "agent", "worker", "dead-letters", "backfill"))

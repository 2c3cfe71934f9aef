"""The examples of docs/security.md, against a Kafka with TLS, SASL and ACLs, and a Redis."""

import ast
import shutil

import redis
from confluent_kafka import admin

from sketchstream.stack import RedisServer
from tests.manual.blocks import BLOCKS
from tests.manual.reader import Reader
from tests.services.deployment import Deployment, wait_for
from tests.services.security.servers import KAFKA_ACLS, PASSWORD, REDIS_RULES, TOPICS

PYTHON, ACLS, REDIS_USER = (block for block in BLOCKS if block.why == "tests/services/security/test_manual.py")


def local(block):
    return block._replace(text=block.text.replace("kafka.example.com:9093", "localhost:9092"))


def test_the_client_logs_in_and_is_answered(secured_kafka, certificates, redis_url, prefix, tmp_path):
    secured_kafka.set_password(["reports"], PASSWORD)
    secured_kafka.create(prefix, {*TOPICS, "clickstream"})
    secured_kafka.grant(prefix, [("reports", *rest) for role, *rest in KAFKA_ACLS if role == "client"])
    (tmp_path / "password.txt").write_text(f"{PASSWORD}\n")
    shutil.copy(certificates.ca, tmp_path / "ca.pem")
    settings = {"SKETCHSTREAM_KAFKA": secured_kafka.addresses["SASL_SSL"], "SKETCHSTREAM_PREFIX": prefix}
    with Deployment(secured_kafka.addresses["PLAINTEXT"], redis_url, prefix, tmp_path) as deployment:
        deployment.start("worker")
        printed = Reader(tmp_path, settings).run(local(PYTHON))
    answer = ast.literal_eval(printed.splitlines()[-1])
    assert (answer["ok"], answer["value"]) == (True, 0)


def test_kafka_acls_adds_the_rule(secured_kafka, tmp_path):
    # The listener without TLS may do anything, so the administrator needs no settings.
    (tmp_path / "admin.properties").touch()
    reader = Reader(tmp_path, {"SKETCHSTREAM_KAFKA": secured_kafka.addresses["PLAINTEXT"]})
    reader.install_console_tools()
    reader.run(local(ACLS))
    groups = admin.ResourceType.GROUP, "sketch.agent.", admin.ResourcePatternType.PREFIXED
    rule = admin.AclBindingFilter(*groups, "User:agent", "*", admin.AclOperation.READ, admin.AclPermissionType.ALLOW)
    assert len(wait_for(lambda: secured_kafka.admin.describe_acls(rule).result(60), "the ACL")) == 1


def test_the_redis_user_has_the_rules_of_the_table(tmp_path):
    keys, commands = REDIS_RULES["worker"]
    with RedisServer(tmp_path) as server, redis.Redis.from_url(server.url) as client:
        client.execute_command(*REDIS_USER.text.split())
        client.execute_command("ACL", "SETUSER", "table", "on", ">PASSWORD", *keys, *commands)
        assert client.acl_getuser("worker") == client.acl_getuser("table")

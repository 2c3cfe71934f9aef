"""A Kafka and a Redis with TLS, users and ACLs, and the ACLs that docs/security.md gives each role."""

import os
import re
import subprocess
from pathlib import Path
from unittest.mock import patch

import redis
import trustme
from confluent_kafka import admin
from cryptography.hazmat.primitives import serialization

from sketchstream import KafkaSecurity
from sketchstream.config.security import RedisSecurity, setting
from sketchstream.stack import ChildProcess, KafkaBroker
from sketchstream.stack.ports import HOST, choose_port, is_listening
from sketchstream.stack.programs import find_redis
from tests.services.deployment import wait_for
from tests.services.security.issuer import AUDIENCE, NAME, key_set

ROLES = ("agent", "worker", "client", "send")
STREAM = "clickstream"
TOPICS = (STREAM, "sketch.dead-letters", "sketch.requests", "sketch.replies", f"sketch.results.{STREAM}")
# It needs escaping in a URL, and no output may ever hold its first word.
PASSWORD = "hunter2 @/#%ü"

_MANUAL = (Path(__file__).parents[3] / "docs" / "security.md").read_text()
KAFKA_ACLS = re.findall(r"^\| (\w+) \| (\w+) \| (topic|group) \| `(.+)` \|$", _MANUAL, re.MULTILINE)
REDIS_RULES = {
    role: (keys.split(), commands.replace("\\|", "|").split())
    for role, keys, commands in re.findall(r"^\| (\w+) \| `(.*~.*)` \| `(\+.*)` \|$", _MANUAL, re.MULTILINE)
}
CLUSTER_RULES = re.search(r"On a cluster, add `(.+?)`", _MANUAL)[1].split()


class Certificates:
    """`server` is for 127.0.0.1 alone. A stranger's certificate comes from an authority that nobody trusts."""

    def __init__(self, folder):
        self.ca, self.other_ca, key = folder / "ca.pem", folder / "other-ca.pem", folder / "ca.key"
        # As most guides make one. It has no keyUsage, which Python 3.13 demands by default.
        plain = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=Test CA"]
        subprocess.run([*plain, "-keyout", key, "-out", self.ca], check=True, capture_output=True)
        authority, other = trustme.CA.from_pem(self.ca.read_bytes(), key.read_bytes()), trustme.CA()
        other.cert_pem.write_to_path(self.other_ca)
        self.server = self._write(folder, "server", authority.issue_cert(HOST))
        self.client = self._write(folder, "client", authority.issue_cert("client.test", common_name="client"))
        self.stranger = self._write(folder, "stranger", other.issue_cert("client.test", common_name="client"))

    @staticmethod
    def _write(folder, name, issued):
        files = {"cert_file": folder / f"{name}.pem", "key_file": folder / f"{name}.key"}
        issued.cert_chain_pems[0].write_to_path(files["cert_file"])
        # Java reads no other form.
        key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None)
        form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        files["key_file"].write_bytes(key.private_bytes(*form))
        return files


def _ports(folder, records):
    ports = []
    for record in records:
        while (port := choose_port(folder / record)) in ports:
            (folder / record).unlink()
        ports.append(port)
    return ports


def _done(futures):
    for future in futures.values():
        future.result(60)


class SecuredKafka:
    """`addresses` has a listener for each protocol. PLAINTEXT's may do anything, and SSL's needs a certificate."""

    def __init__(self, folder, certificates):
        self._certificates = certificates
        protocols = "PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL", "CONTROLLER"
        ports = _ports(folder, ["port", *protocols[1:4], "controller-port"])
        self.addresses = {name: f"{HOST}:{port}" for name, port in zip(protocols, ports, strict=True)}
        (folder / "keystore.pem").write_text("".join(file.read_text() for file in certificates.server.values()))
        users = " ".join(f'user_{role}="{PASSWORD}"' for role in ROLES).replace("ü", "\\u00fc")
        plain = f"org.apache.kafka.common.security.plain.PlainLoginModule required {users};"
        scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        (folder / "keys.json").write_text(key_set())
        self._keys = (folder / "keys.json").as_uri()
        bearer, oauth = "org.apache.kafka.common.security.oauthbearer.OAuthBearer", "listener.name.sasl_ssl.oauthbearer"
        settings = {
            "listeners": ",".join(f"{name}://{address}" for name, address in self.addresses.items()),
            "listener.security.protocol.map": ",".join(f"{p}:{p}" for p in protocols[:4]) + ",CONTROLLER:PLAINTEXT",
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": "keystore.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": str(certificates.ca),
            "ssl.principal.mapping.rules": "RULE:^.*CN=([a-z]+).*$/$1/",
            "listener.name.ssl.ssl.client.auth": "required",
            "num.network.threads": "1",
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
            "sasl.oauthbearer.jwks.endpoint.url": self._keys,
            "sasl.oauthbearer.expected.audience": AUDIENCE,
            "sasl.oauthbearer.expected.issuer": NAME,
            f"{oauth}.sasl.jaas.config": f"{bearer}LoginModule required;",
            f"{oauth}.sasl.server.callback.handler.class": f"{bearer}ValidatorCallbackHandler",
            # With any limit, a session also ends when its token does.
            f"{oauth}.connections.max.reauth.ms": "3600000",
            "listener.name.sasl_plaintext.sasl.enabled.mechanisms": "SCRAM-SHA-256",
            "listener.name.sasl_plaintext.scram-sha-256.sasl.jaas.config": scram,
            "listener.name.sasl_ssl.plain.sasl.jaas.config": plain,
            "listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config": scram,
            "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scram,
        }
        self.broker = KafkaBroker(folder, settings)

    def start(self):
        # Kafka takes this only as a property of the JVM.
        with patch.dict(os.environ, JDK_JAVA_OPTIONS=f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={self._keys}"):
            self.broker.start()
        self.admin = admin.AdminClient({"bootstrap.servers": self.broker.address})
        for mechanism in (admin.ScramMechanism.SCRAM_SHA_256, admin.ScramMechanism.SCRAM_SHA_512):
            self.set_password(ROLES, PASSWORD, mechanism)

    def set_password(self, users, password, mechanism=admin.ScramMechanism.SCRAM_SHA_512):
        kind = admin.ScramCredentialInfo(mechanism, 4096)
        changes = [admin.UserScramCredentialUpsertion(user, kind, password.encode()) for user in users]
        _done(self.admin.alter_user_scram_credentials(changes))

    def login(self, role, **changes):
        usual = {"protocol": "SASL_SSL", "mechanism": "SCRAM-SHA-512", "ca_file": self._certificates.ca}
        return KafkaSecurity(**usual | {"user": role, "password": PASSWORD} | changes)

    def create(self, prefix, topics=TOPICS):
        _done(self.admin.create_topics([admin.NewTopic(prefix + name, 2) for name in topics]))

    def grant(self, prefix, rows):
        """Returns once the broker has them, and so also every earlier topic and password."""
        bindings = [admin.AclBinding(*_acl(prefix, *row)) for row in rows]
        _done(self.admin.create_acls(bindings))
        last = admin.AclBindingFilter(*_acl(prefix, *rows[-1]))
        wait_for(lambda: self.admin.describe_acls(last).result(60), "the ACLs")

    def revoke(self, prefix, row):
        _done(self.admin.delete_acls([admin.AclBindingFilter(*_acl(prefix, *row))]))


def _acl(prefix, role, operation, resource, name):
    pattern = "PREFIXED" if name.endswith("*") else "LITERAL"
    name = prefix + name.removesuffix("*").replace("STREAM", STREAM)
    return resource.upper(), name, pattern, f"User:{role}", "*", operation.upper(), "ALLOW"


class SecuredRedis:
    """Has a port with mutual TLS and a plain one. `admin` is the default user's client."""

    ADMIN_PASSWORD = "hunter2-admin"

    def __init__(self, folder, certificates, *lines, sentinel=False):
        folder.mkdir(exist_ok=True)
        self._certificates = certificates
        self.plain_port, self.port = _ports(folder, ["port", "tls-port"])
        config = [
            f"bind {HOST}",
            f"port {self.plain_port}",
            f"tls-port {self.port}",
            f'tls-cert-file "{certificates.server["cert_file"]}"',
            f'tls-key-file "{certificates.server["key_file"]}"',
            f'tls-ca-cert-file "{certificates.ca}"',
            "tls-replication yes",
            f"requirepass {self.ADMIN_PASSWORD}",
            *lines,
        ]
        (folder / "redis.conf").write_text("\n".join(config) + "\n")
        argv = [find_redis(), folder / "redis.conf", *["--sentinel"] * sentinel]
        self.process = ChildProcess(argv, log=folder / "redis.log", env={"LC_ALL": "C"}, cwd=folder)
        self.url = f"rediss://{HOST}:{self.port}/0"
        self.admin_url = f"redis://:{self.ADMIN_PASSWORD}@{HOST}:{self.plain_port}/0"
        self.admin = redis.Redis.from_url(self.admin_url)

    def __enter__(self):
        self.process.start()
        self.process.wait_until(lambda: is_listening(self.plain_port))
        return self

    def __exit__(self, *failure):
        self.admin.close()
        self.process.kill()

    def grant(self, prefix):
        for role, (keys, commands) in REDIS_RULES.items():
            self.set_user(role, "reset", "on", f">{PASSWORD}", *(k.replace("~", f"~{prefix}") for k in keys), *commands)

    def set_user(self, *rules):
        self.admin.execute_command("ACL", "SETUSER", *rules)

    def login(self, role, **changes):
        usual = {"user": role, "password": PASSWORD, "ca_file": self._certificates.ca, **self._certificates.client}
        return RedisSecurity(**usual | changes)


def environment(*logins):
    return {setting(login, name): str(value) for login in logins for name, value in vars(login).items() if value}

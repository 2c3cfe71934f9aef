"""The servers and Secrets that every-option.yaml expects: TLS with client certificates, and a user for each role."""

import secrets
import ssl
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import redis

from sketchstream.stack import ChildProcess, KafkaBroker
from sketchstream.stack.ports import HOST, choose_port, is_listening
from sketchstream.stack.programs import find_redis
from tests.deploy.certificates import self_signed
from tests.services.formats.registry import Registry

_USERS = ("counter", "answerer")


@contextmanager
def secured_servers(folder):
    certificate, key = self_signed(folder)
    passwords = {f"{server}-{user}": secrets.token_hex(8) for server in ("kafka", "redis") for user in _USERS}
    passwords |= {name: secrets.token_hex(8) for name in ("sentinel", "registry")}
    broker, kafka_port = _kafka(folder, certificate, key, passwords)
    server, plain_port, tls_port = _redis(folder, certificate, key, passwords)
    sentinel, sentinel_port = _sentinel(folder, certificate, key, passwords["sentinel"], tls_port)

    def redis_users():
        with redis.Redis(HOST, plain_port) as client:
            return {each["user"] for each in client.client_list()}

    with ExitStack() as cleanup:
        for process in (server, sentinel, broker):
            cleanup.callback(process.kill)
        registry = cleanup.enter_context(_registry(certificate, key, passwords["registry"]))
        server.start()
        server.wait_until(lambda: is_listening(tls_port))
        sentinel.start()
        broker.start()
        sentinel.wait_until(lambda: is_listening(sentinel_port))
        yield SimpleNamespace(
            kafka=f"{HOST}:{kafka_port}",
            plain_kafka=broker.address,
            sentinel=f"{HOST}:{sentinel_port}",
            registry=registry,
            redis_users=redis_users,
            secrets={
                "authority": {"ca.crt": certificate.read_text()},
                "client": {"tls.crt": certificate.read_text(), "tls.key": key.read_text()},
                "passwords": passwords,
                "api": {"bearer": secrets.token_hex(16)},
                "teams": {"teams.toml": f'[growth]\ntoken = "{secrets.token_hex(16)}"\nstreams = ["orders"]\n'},
            },
        )


def _kafka(folder, certificate, key, passwords):
    (folder / "keystore.pem").write_text(key.read_text() + certificate.read_text())
    # The broker takes the first two from the same files.
    plain, controller, port = (choose_port(folder / name) for name in ("port", "controller-port", "secure-port"))
    users = " ".join(f'user_{user}="{passwords[f"kafka-{user}"]}"' for user in _USERS)
    login = "org.apache.kafka.common.security.plain.PlainLoginModule"
    settings = {
        "listeners": f"PLAINTEXT://{HOST}:{plain},CONTROLLER://{HOST}:{controller},SASL_SSL://{HOST}:{port}",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": f"{login} required {users};",
        "listener.name.sasl_ssl.ssl.client.auth": "required",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": "keystore.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": certificate.name,
    }
    return KafkaBroker(folder, settings), port


def _redis(folder, certificate, key, passwords):
    plain, port = (choose_port(folder / name) for name in ("redis-port", "redis-tls-port"))
    lines = [f"bind {HOST}", f"port {plain}", f"tls-port {port}", f"tls-key-file {key.name}"]
    lines += [f"{setting} {certificate.name}" for setting in ("tls-cert-file", "tls-ca-cert-file")]
    # Monitoring has to do without the one command that is optional.
    lines += [f"user {user} on >{passwords[f'redis-{user}']} ~* +@all -memory" for user in _USERS]
    (folder / "redis.conf").write_text("\n".join(lines))
    process = ChildProcess([find_redis(), "redis.conf"], log=folder / "redis.log", env={"LC_ALL": "C"}, cwd=folder)
    return process, plain, port


def _sentinel(folder, certificate, key, password, master_port):
    port = choose_port(folder / "sentinel-port")
    lines = [f"bind {HOST}", "port 0", f"tls-port {port}", f"tls-key-file {key.name}", "tls-replication yes"]
    lines += [f"{setting} {certificate.name}" for setting in ("tls-cert-file", "tls-ca-cert-file")]
    lines += [f"sentinel monitor main {HOST} {master_port} 1", "user default off"]
    lines += [f"user finder on >{password} +sentinel|masters"]
    (folder / "sentinel.conf").write_text("\n".join(lines) + "\n")
    argv = [find_redis(), "sentinel.conf", "--sentinel"]
    return ChildProcess(argv, log=folder / "sentinel.log", env={"LC_ALL": "C"}, cwd=folder), port


def _registry(certificate, key, password):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=certificate)
    context.load_cert_chain(certificate, key)
    context.verify_mode = ssl.CERT_REQUIRED
    registry = Registry(f"reader:{password}")
    registry.socket = context.wrap_socket(registry.socket, server_side=True)
    return registry

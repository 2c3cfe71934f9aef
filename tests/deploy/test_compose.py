"""The compose file is valid, and its services work together with the commands and settings that it gives them."""

import json
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pymysql
import pytest
import redis
import yaml

from sketchstream.stack.kafka_jars import kafka_jars
from sketchstream.stack.programs import find_java
from tests.deploy.chart import CHECKOUT
from tests.deploy.containers import ENTRYPOINT, Container
from tests.services.deployment import wait_for
from tests.services.monitor import fetch

PORTS = {
    "kafka": [9092, 19092, 19093],
    "redis": [6379],
    "agent": [9464],
    "worker": [8080, 9464],
    "sql-worker": [3306, 9464],
    "traffic": [],
}


@pytest.fixture(scope="module")
def services(compose_program):
    done = subprocess.run([compose_program, "config", "--format=json"], cwd=CHECKOUT, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)["services"]


def test_ports_are_published_on_loopback_only(services):
    published = {(name, port["host_ip"]) for name, service in services.items() for port in service.get("ports", ())}
    assert published == {(name, "127.0.0.1") for name in ("kafka", "worker", "sql-worker", "grafana")}


def test_kafka_is_the_release_that_is_tested(services, local_kafka):
    assert (kafka_jars(find_java()) / f"kafka_2.13-{services['kafka']['image'].split(':')[1]}.jar").exists()


def in_grafana(services, path):
    """The checkout's file or folder that Grafana sees at this path."""
    [volume] = [each for each in services["grafana"]["volumes"] if Path(path).is_relative_to(each["target"])]
    return volume["source"] / Path(path).relative_to(volume["target"])


def provisioned(services, kind):
    [file] = in_grafana(services, f"/etc/grafana/provisioning/{kind}").iterdir()
    return yaml.safe_load(file.read_text())


def test_grafana_is_given_the_dashboards(services):
    [provider] = provisioned(services, "dashboards")["providers"]
    home = services["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert in_grafana(services, home) in in_grafana(services, provider["options"]["path"]).glob("*.json")


def start_kafka(container, env):
    """As the image does: Kafka's own wrapper turns the environment into a configuration and formats the storage."""
    java = find_java()
    quick = "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData"
    command = [java.program, *env["KAFKA_HEAP_OPTS"].split(), *quick, "-cp", str(kafka_jars(java) / "*")]
    folders = {name: container.folder / name for name in ("default", "mounted", "final")}
    for folder in folders.values():
        folder.mkdir()
    for file in ("server.properties", "log4j2.yaml", "tools-log4j2.yaml"):
        (folders["default"] / file).touch()
    flags = [f"--{name}-configs-dir={folder}" for name, folder in folders.items()]
    container.start([*command, "kafka.docker.KafkaDockerWrapper", "setup", *flags], env)
    assert container.process.wait(60) == 0
    container.start([*command, "kafka.Kafka", str(folders["final"] / "server.properties")], env)


def test_the_services_run(services, local_kafka, tmp_path):
    addresses, containers = {}, {}
    for name in PORTS:
        mounts = [volume["target"] for volume in services[name].get("volumes", ())]
        containers[name] = Container(tmp_path / name, PORTS[name], mounts, addresses)
        addresses |= {f"{name}:{port}": containers[name].address(port) for port in PORTS[name]}

    def wait_until_healthy(name):
        kind, *check = services[name]["healthcheck"]["test"]
        assert kind == "CMD"
        containers[name].process.wait_until(lambda: containers[name].passes(check), timeout=120)

    def published(name):
        [port] = services[name]["ports"]
        return containers[name].address(port["target"])

    def has_events(stream):
        status, text = fetch(published("worker"), "/v1/query", {"stream": stream, "ask": "count"})
        return status == 200 and json.loads(text)["value"] > 0

    with ExitStack() as cleanup:
        for name in PORTS:
            service, container = services[name], containers[name]
            cleanup.callback(container.end)
            for other in service.get("depends_on", ()):
                wait_until_healthy(other)
            if name == "kafka":
                start_kafka(container, service["environment"])
            else:
                entrypoint = ENTRYPOINT if "build" in service else []
                container.start([*entrypoint, *service["command"]], service.get("environment", {}))
        wait_until_healthy("worker")
        for stream in ("clickstream", "search-query", "smart-meter"):
            wait_for(lambda: has_events(stream), f"events in {stream}", 120)  # noqa: B023
        containers["traffic"].process.check()
        containers["traffic"].process.kill()
        assert fetch(published("worker"), "/")[0] == 200
        flags = "--reply-timeout=60", f"--kafka={published('kafka')}"
        from_the_host = ["sketchstream", "query", "clickstream", "count", *flags]
        assert containers["traffic"].passes(from_the_host)
        wait_until_healthy("sql-worker")
        [source] = provisioned(services, "datasources")["datasources"]
        host, port = addresses[source["url"]].split(":")
        token = services["grafana"]["environment"][source["secureJsonData"]["password"].removeprefix("$")]
        login = {"user": source["user"], "password": token, "database": source["jsonData"]["database"]}
        with pymysql.connect(host=host, port=int(port), **login) as connection, connection.cursor() as cursor:
            cursor.execute("SELECT count(*) FROM clickstream")
            assert cursor.fetchone()[0] > 0
        with redis.from_url(f"redis://{addresses['redis:6379']}") as client:
            assert (client.info()["aof_enabled"], client.info()["maxmemory_policy"]) == (1, "noeviction")
        assert not [file for name in PORTS if "build" in services[name] for file in containers[name].root.iterdir()]

        containers["redis"].process.kill()
        wait_for(lambda: not containers["agent"].passes(services["agent"]["healthcheck"]["test"][1:]), "a failed check")

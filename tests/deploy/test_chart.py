"""What the chart renders, and what it refuses."""

import os
import re
from pathlib import Path

import pytest
import yaml

from sketchstream.config.security import KafkaSecurity, read_password, resolve_security
from sketchstream.worker.scheduler import ROW_THREADS
from sketchstream_topologies.loading.files import load_topologies
from sketchstream_topologies.sql.limits import PROCESS_MEGABYTES
from tests.deploy.chart import EVERY_OPTION, FOLDER, pods, selected
from tests.services.files.scanning import run

AGENT, WORKER = "sketchstream-agent", "sketchstream-worker"
OAUTH = {
    "protocol": "SASL_SSL",
    "mechanism": "OAUTHBEARER",
    "login": {"user": "counter", "passwordSecret": "client"},
    "oauth": {"tokenUrl": "https://issuer.test/token", "scope": "a b", "extensions": "pool=1", "caSecret": "issuer"},
}
IAM = {"protocol": "SASL_SSL", "mechanism": "AWS_MSK_IAM", "awsRegion": "eu-west-1"}


@pytest.mark.parametrize("values", [{}, EVERY_OPTION], ids=["default", "every option"])
def test_lint(chart, values):
    done = chart.helm("lint", "--strict", values=values)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"agent": {"replica": 3}}, "replica"),
        ({"kafka": {"protocol": "TLS"}}, "SASL_SSL"),
        ({"redis": {"url": "redis://:secret@redis:6379"}}, "/redis/url"),
        ({"kafka": {"protocol": "SASL_SSL"}}, "needs a user and a passwordSecret"),
        ({"worker": {"kafkaLogin": {"user": "me"}}}, "needs SASL"),
        ({"kafka": {"caSecret": "ca"}}, "needs TLS"),
        ({"redis": {"url": "redis://redis:6379", "caSecret": "ca"}}, "rediss://"),
        ({"agent": {"redisLogin": {"user": "me"}}}, "no users"),
        ({"redis": {"url": "redis+sentinel://a/main?sentinel_password=secret"}}, "/redis/url"),
        ({"redis": {"url": "redis://redis:6379", "sentinelLogin": {"passwordSecret": "s"}}}, "needs sentinels"),
        ({"redis": {"url": "redis+sentinel://a/main", "sentinelLogin": {"user": "me"}}}, "has no password"),
        ({"redis": {"url": "redis+cluster://:secret@a:6379,b:6379"}}, "/redis/url"),
        ({"redis": {"url": "redis+cluster://a:6379,b:6379", "caSecret": "ca"}}, "rediss+cluster://"),
        ({"redis": {"url": "redis+cluster://a:6379", "sentinelLogin": {"passwordSecret": "s"}}}, "needs sentinels"),
        ({"schemaRegistry": {"url": "https://me:secret@registry"}}, "/schemaRegistry/url"),
        ({"schemaRegistry": {"login": {"user": "me"}}}, "Set schemaRegistry.url"),
        ({"schemaRegistry": {"url": "http://registry", "login": {"passwordSecret": "s"}}}, "has no user"),
        ({"schemaRegistry": {"url": "http://registry", "caSecret": "ca"}}, "https://"),
        ({"http": {"open": True, "tokenSecret": "api"}}, "no token"),
        ({"http": {"open": True}, "mysql": {"enabled": True}}, "The MySQL port needs a token"),
        ({"http": {"open": True}, "access": {"secret": "teams"}}, "would let everybody read"),
        ({"mysql": {"tlsSecret": "site"}}, "Set mysql.enabled"),
        ({"grafana": {"datasource": {"enabled": True}}}, "needs the MySQL port"),
        ({"grafana": {"datasource": {"enabled": True}}, "mysql": {"enabled": True, "tlsSecret": "s"}}, "caCertificate"),
        ({"grafana": {"dashboards": {"enabled": True}}, "topologies": {"a": 'stream = "a"'}}, "counts none"),
        ({"ingress": {"enabled": True}}, "ingress.host"),
        ({"topologies": {"orders": "orders.toml"}}, "--set-file"),
        ({"agent": {"streams": ["orders"]}}, "has no topology"),
        ({"keda": {"enabled": True, "minReplicas": 5}}, "above keda.maxReplicas"),
        ({"kafka": OAUTH | {"oauth": {}}}, "Set kafka.oauth.tokenUrl"),
        ({"kafka": OAUTH | {"mechanism": "PLAIN"}}, "only for OAUTHBEARER"),
        ({"kafka": IAM | {"awsRegion": ""}}, "needs TLS and a region"),
        ({"kafka": IAM | {"login": OAUTH["login"]}}, "takes no user or password"),
    ],
)
def test_mistakes_are_refused(chart, values, message):
    done = chart.helm("template", values=values)
    assert done.returncode != 0
    assert message in done.stderr


def test_the_default_memory_covers_what_check_prints_and_the_engines(chart):
    def gigabytes(text):
        return int(re.fullmatch(r"(\d+)(Gi|gb)", text)[1]) * 2**30 / 1e9

    rendered = pods(chart.render())
    [redis], [worker] = (rendered[name]["spec"]["containers"] for name in ("sketchstream-redis", WORKER))
    bounds = re.findall(r"At most ([\d.]+) GB on 4 partitions", run("check", "clickstream", "search-query").stdout)
    allowed = gigabytes(redis["args"][redis["args"].index("--maxmemory") + 1])
    assert len(bounds) == 2
    assert sum(map(float, bounds)) <= allowed <= gigabytes(redis["resources"]["limits"]["memory"]) / 2
    # The cache, the rest of the worker, and an engine for each thread that may have one.
    megabytes = 256 + 350 + (ROW_THREADS + 1) * PROCESS_MEGABYTES
    assert megabytes <= 1000 * gigabytes(worker["resources"]["limits"]["memory"])


def test_a_changed_topology_rolls_agents_and_workers_and_nothing_else(chart):
    before, again, after = (pods(chart.render({"topologies": {"t": f'stream = "a"\n#{n}'}})) for n in (1, 1, 2))
    assert before == again
    assert {name for name in before if before[name] != after[name]} == {AGENT, WORKER}


def test_keda_follows_each_built_in_stream_and_owns_the_replicas(chart):
    objects = chart.render({"keda": {"enabled": True}, "prefix": "p."})
    triggers = objects["ScaledObject", AGENT]["spec"]["triggers"]
    groups = {trigger["metadata"]["consumerGroup"] for trigger in triggers}
    assert groups == {f"p.sketch.agent.{stream}" for stream in load_topologies({}, ())}
    assert triggers[0]["metadata"]["lagThreshold"] == "1000000"
    assert "replicas" not in objects["Deployment", AGENT]["spec"]


def test_keda_logs_in_as_the_agent(chart):
    references = chart.render(EVERY_OPTION)["TriggerAuthentication", AGENT]["spec"]["secretTargetRef"]
    assert {each["parameter"]: (each["name"], each["key"]) for each in references} == {
        "password": ("passwords", "kafka-counter"),
        "ca": ("authority", "ca.crt"),
        "cert": ("client", "tls.crt"),
        "key": ("client", "tls.key"),
    }


def kafka_login(pod, monkeypatch, folder):
    """The login that a pod's process reads from its environment. Each mounted file holds its Secret's name and key."""
    [secrets] = (volume["projected"]["sources"] for volume in pod["spec"]["volumes"] if volume["name"] == "secrets")
    for secret in (source["secret"] for source in secrets):
        (folder / secret["items"][0]["path"]).write_text(f"{secret['name']}/{secret['items'][0]['key']}")
    for each in pod["spec"]["containers"][0]["env"]:
        monkeypatch.setenv(each["name"], each["value"].replace("/etc/sketchstream/secrets", str(folder)))
    return resolve_security(KafkaSecurity, {})


def test_oauth_for_both_roles_and_keda(chart, monkeypatch, tmp_path):
    objects = chart.render({"kafka": OAUTH, "keda": {"enabled": True}})
    for name in (WORKER, AGENT):
        login = kafka_login(pods(objects)[name], monkeypatch, tmp_path)
        assert (login.mechanism, login.user, read_password(login)) == ("OAUTHBEARER", "counter", "client/password")
        assert (login.oauth_token_url, login.oauth_scope) == ("https://issuer.test/token", "a b")
        assert (login.oauth_extensions, Path(login.oauth_ca_file).read_text()) == ("pool=1", "issuer/ca.crt")
    assert objects["ScaledObject", AGENT]["spec"]["triggers"][0]["metadata"]["sasl"] == "oauthbearer"
    variables = objects["TriggerAuthentication", AGENT]["spec"]["env"]
    assert {each["parameter"]: os.environ[each["name"]] for each in variables} == {
        "username": "counter",
        "oauthTokenEndpointUri": "https://issuer.test/token",
        "scopes": "a b",
        "oauthExtensions": "pool=1",
    }


def test_msk_iam_for_both_roles_and_keda(chart, monkeypatch, tmp_path):
    accounts = {"agent": {"serviceAccountName": "counter"}, "worker": {"serviceAccountName": "answerer"}}
    objects = chart.render({"kafka": IAM, "keda": {"enabled": True}, **accounts})
    for name, account in ((AGENT, "counter"), (WORKER, "answerer")):
        login = kafka_login(pod := pods(objects)[name], monkeypatch, tmp_path)
        assert login == KafkaSecurity(protocol="SASL_SSL", mechanism="AWS_MSK_IAM", aws_region="eu-west-1")
        assert pod["spec"]["serviceAccountName"] == account
    trigger = objects["ScaledObject", AGENT]["spec"]["triggers"][0]
    expected = {"sasl": "oauthbearer", "saslTokenProvider": "aws_msk_iam", "awsRegion": "eu-west-1", "tls": "enable"}
    assert expected.items() <= trigger["metadata"].items()
    assert objects["TriggerAuthentication", trigger["authenticationRef"]["name"]]["spec"] == {
        "podIdentity": {"provider": "aws"}
    }


def test_only_the_agents_get_the_registrys_login(chart):
    def settings(name):
        [container] = pods(chart.render(EVERY_OPTION))[name]["spec"]["containers"]
        return {each["name"] for each in container["env"] if "SCHEMA_REGISTRY" in each["name"]}

    endings = "", "_USER", "_PASSWORD_FILE", "_CA_FILE", "_CERT_FILE", "_KEY_FILE"
    assert settings(AGENT) == {f"SKETCHSTREAM_SCHEMA_REGISTRY{ending}" for ending in endings}
    assert settings(WORKER) == set()


def test_a_cluster_is_an_external_redis(chart):
    url = "rediss+cluster://a:6379,b:6379"
    found = pods(chart.render({"redis": {"url": url, "caSecret": "ca", "login": {"passwordSecret": "redis"}}}))
    assert "sketchstream-redis" not in found
    for name in (AGENT, WORKER):
        settings = {each["name"]: each.get("value") for each in found[name]["spec"]["containers"][0]["env"]}
        assert settings["SKETCHSTREAM_REDIS"] == url
        assert {"SKETCHSTREAM_REDIS_CA_FILE", "SKETCHSTREAM_REDIS_PASSWORD_FILE"} <= settings.keys()


def test_selectors_find_their_pods(chart):
    objects = chart.render({"monitoring": {"serviceMonitor": {"enabled": True}}, "networkPolicy": {"enabled": True}})
    services = {name: each for (kind, name), each in objects.items() if kind == "Service"}
    assert {name: selected(objects, each["spec"]["selector"]) for name, each in services.items()} == {
        "sketchstream": {WORKER},
        "sketchstream-metrics": {AGENT, WORKER},
        "sketchstream-redis": {"sketchstream-redis"},
    }
    for name in (AGENT, WORKER):
        assert selected(objects, objects["PodDisruptionBudget", name]["spec"]["selector"]["matchLabels"]) == {name}
    scraped = objects["ServiceMonitor", "sketchstream"]["spec"]["selector"]["matchLabels"].items()
    assert [name for name, each in services.items() if scraped <= each["metadata"]["labels"].items()] == [
        "sketchstream-metrics"
    ]
    policy = objects["NetworkPolicy", "sketchstream"]["spec"]
    [rule] = policy["ingress"]
    [peer] = rule["from"]
    for selector in (policy["podSelector"], peer["podSelector"]):
        assert selected(objects, selector["matchLabels"]) == pods(objects).keys()


def test_the_mysql_port_is_the_workers_and_admits_only_its_peers(chart):
    objects = chart.render(EVERY_OPTION)
    service = objects["Service", "sketchstream-mysql"]["spec"]
    assert selected(objects, service["selector"]) == {WORKER}
    [container] = pods(objects)[WORKER]["spec"]["containers"]
    [port] = [each["containerPort"] for each in container["ports"] if each["name"] == service["ports"][0]["targetPort"]]
    rules = objects["NetworkPolicy", "sketchstream"]["spec"]["ingress"]
    peers = [rule["from"] for rule in rules if {"port": port} in rule["ports"]]
    assert peers == [EVERY_OPTION["networkPolicy"]["mysqlFrom"]]
    # A file that is mounted by subPath never changes.
    assert not any("subPath" in mount for mount in container["volumeMounts"])
    assert "teams" not in str(pods(objects)[AGENT])


def test_grafanas_data_source_leads_to_the_mysql_service(chart):
    config = chart.render(EVERY_OPTION)["ConfigMap", "sketchstream-datasource"]
    assert config["metadata"]["labels"].items() >= {"grafana_datasource": "1", "team": "data"}.items()
    [source] = yaml.safe_load(config["data"]["sketchstream.yaml"])["datasources"]
    assert (source["url"], source["user"]) == ("sketchstream-mysql.default.svc:3307", "growth")
    assert source["jsonData"] == {"database": "sketchstream", "timezone": "+00:00", "tlsAuthWithCACert": True}
    authority = EVERY_OPTION["grafana"]["datasource"]["caCertificate"]
    assert source["secureJsonData"] == {"password": "$SKETCHSTREAM_TOKEN", "tlsCACert": authority}


@pytest.mark.parametrize("streams", [[], ["smart-meter"]])
def test_each_counted_stream_has_its_dashboard(chart, streams):
    values = {"grafana": {"namespace": "grafana", "dashboards": {"enabled": True}}, "agent": {"streams": streams}}
    config = chart.render(values)["ConfigMap", "sketchstream-dashboards"]
    assert (config["metadata"]["namespace"], config["metadata"]["labels"]["grafana_dashboard"]) == ("grafana", "1")
    assert config["data"] == {
        f"sketchstream-{stream}.json": (FOLDER / f"files/grafana/dashboards/{stream}.json").read_text()
        for stream in streams or load_topologies({}, ())
    }


def test_every_container_is_read_only_and_has_a_memory_limit(chart):
    containers = [container for pod in pods(chart.render()).values() for container in pod["spec"]["containers"]]
    assert len(containers) == 4
    for container in containers:
        assert container["securityContext"]["readOnlyRootFilesystem"]
        assert container["resources"]["limits"]["memory"]


def test_alerts_watch_only_their_own_release(chart):
    [group] = chart.render(EVERY_OPTION)["PrometheusRule", "sketchstream"]["spec"]["groups"]
    for rule in group["rules"]:
        assert rule["expr"].count('{job="sketchstream-metrics",namespace="default"') == rule["expr"].count("{") > 0

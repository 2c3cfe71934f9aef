"""A real kube-apiserver takes the chart, in a namespace that enforces the restricted Pod Security level."""

import json
import secrets

import pytest

from tests.deploy.api_server import api_server
from tests.deploy.chart import EVERY_OPTION, pods
from tests.services.deployment import wait_for

# Their real definitions come with their operators, so only the metadata of these is checked.
CUSTOM_KINDS = {
    "ServiceMonitor": ("monitoring.coreos.com", "v1"),
    "PrometheusRule": ("monitoring.coreos.com", "v1"),
    "ScaledObject": ("keda.sh", "v1alpha1"),
    "TriggerAuthentication": ("keda.sh", "v1alpha1"),
}
# What every-option.yaml cannot have at the same time.
OTHER_OPTIONS = {
    "fullnameOverride": "a-name-that-is-too-long-for-a-label-once-it-has-a-suffix-and-a-hash",
    "redis": {"login": {"passwordSecret": "redis"}, "bundled": {"persistence": {"enabled": False}}},
    "http": {"open": True},
    "ingress": {"enabled": True, "host": "sketches.example"},
    "networkPolicy": {"enabled": True},
    "keda": {"enabled": True},
    "listenAddress": "[::]",
}


@pytest.fixture(scope="module")
def server(control_plane_programs, tmp_path_factory):
    with api_server(*control_plane_programs, tmp_path_factory.mktemp("kubernetes")) as server:
        schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
        for kind, (group, version) in CUSTOM_KINDS.items():
            plural = f"{kind.lower()}s"
            spec = {
                "group": group,
                "scope": "Namespaced",
                "names": {"kind": kind, "plural": plural},
                "versions": [{"name": version, "served": True, "storage": True, "schema": schema}],
            }
            definition = {"metadata": {"name": f"{plural}.{group}"}, "spec": spec}
            server.create("/apis/apiextensions.k8s.io/v1/customresourcedefinitions", definition)
            wait_for(lambda: plural in server.call(f"/apis/{group}/{version}")[1], kind)  # noqa: B023
        server.create("/apis/scheduling.k8s.io/v1/priorityclasses", {"metadata": {"name": "counting"}, "value": 1})
        yield server


@pytest.fixture
def namespace(server):
    name = f"n{secrets.token_hex(4)}"
    labels = {f"pod-security.kubernetes.io/{mode}": "restricted" for mode in ("enforce", "warn")}
    server.create("/api/v1/namespaces", {"metadata": {"name": name, "labels": labels}})
    server.create(f"/api/v1/namespaces/{name}/serviceaccounts", {"metadata": {"name": "default"}})
    return name


def install(chart, server, namespace, values=None):
    arguments = "upgrade", "--install", f"--namespace={namespace}", "sketchstream"
    done = chart.helm(*arguments, values=values, kubeconfig=server.kubeconfig)
    assert done.returncode == 0, done.stderr
    return done


def submit(server, namespace, pod):
    """Pod Security only warns about a Deployment. It is its pods that would be refused."""
    pod["metadata"]["namespace"] = namespace
    return server.call(f"/api/v1/namespaces/{namespace}/pods?fieldValidation=Strict", pod)


@pytest.mark.parametrize("values", [{}, EVERY_OPTION, OTHER_OPTIONS], ids=["default", "every option", "the others"])
def test_the_chart_installs_and_its_pods_are_admitted(chart, server, namespace, values):
    assert "PodSecurity" not in install(chart, server, namespace, values).stderr
    rendered = pods(chart.render(values))
    assert len(rendered) == (3 if values is EVERY_OPTION else 4)
    for pod in rendered.values():
        status, text, warnings = submit(server, namespace, pod)
        assert (status, warnings) == (201, []), text


def test_the_same_checks_refuse_pods_that_may_be_root(chart, server, namespace):
    values = {"podSecurityContext": {"runAsNonRoot": False}}
    assert "PodSecurity" in install(chart, server, namespace, values).stderr
    for pod in pods(chart.render(values)).values():
        status, text, _ = submit(server, namespace, pod)
        assert status == 403
        assert "runAsNonRoot" in text


def test_a_misspelt_field_is_refused(chart, server, namespace):
    values = {"worker": {"resources": {"limit": {"memory": "1Gi"}}}}
    done = chart.helm("install", f"--namespace={namespace}", "x", values=values, kubeconfig=server.kubeconfig)
    assert done.returncode != 0
    assert "resources.limit" in done.stderr


def test_an_upgrade_keeps_the_generated_secrets(chart, server, namespace):
    def generated(values):
        install(chart, server, namespace, values)
        return json.loads(server.call(f"/api/v1/namespaces/{namespace}/secrets/sketchstream")[1])["data"]

    first = generated({})
    assert first.keys() == {"token", "redis-password"}
    assert generated({"prefix": "other."}) == first


def test_an_upgrade_keeps_the_size_of_the_volume_which_cannot_change(chart, server, namespace):
    install(chart, server, namespace, {"redis": {"bundled": {"persistence": {"size": "8Gi"}}}})
    install(chart, server, namespace, {"prefix": "other."})
    stored = json.loads(server.call(f"/apis/apps/v1/namespaces/{namespace}/statefulsets/sketchstream-redis")[1])
    assert stored["spec"]["volumeClaimTemplates"][0]["spec"]["resources"]["requests"] == {"storage": "8Gi"}

"""The real programs that read the deployment files. Each is fetched into the stack's cache, once.

`helm`, `kube-apiserver`, `etcd` and `docker-compose` come from conda-forge, and `promtool` from Debian. Where one
cannot be had its tests skip, or fail if `CI` is set.

- The chart: `helm lint`, and `helm install` into a real kube-apiserver 1.34, by default and with every option. Its pods
  are submitted under the restricted level, which refuses them once they may be root. Not run: a kubelet or any
  controller, and so scheduling, volumes, Services, roll-outs, the read-only mount, `helm test` itself, an Ingress and a
  NetworkPolicy's effect.
- Its containers: the agent, the worker, Redis and the test hook as processes, with their probes and the rendered
  arguments, environment and files, and only addresses and paths changed. Also against TLS, SASL, a user for each role,
  Sentinel, a Redis Cluster and a stand-in for a Schema Registry, and a team's login to the MySQL port over TLS. Not
  run: the images, EKS's roles, and pods with OAuth or MSK's IAM, whose settings are only rendered and read.
- KEDA and Prometheus objects: rendered, and stored by the API server under definitions with no schema. The rules go
  through `promtool`. Not run: the operators and their schemas.
- `docker-compose.yml`: `docker compose config`, and every service but Grafana as a process, with its command,
  environment and health check. Kafka's environment goes through the class that its image uses, and the login of
  Grafana's data source is tried. Not run: Docker, Grafana, and the images with their entry scripts.
"""

import os
import shutil
from contextlib import contextmanager

import pytest

from sketchstream.stack import ChildProcess, StackError
from sketchstream.stack.cache import cached
from sketchstream.stack.conda import conda_package
from tests.deploy.chart import Chart


@contextmanager
def _fetching(name):
    try:
        yield
    except StackError as error:
        why = f"{name} cannot be had on this machine. {error}"
        if os.environ.get("CI"):
            pytest.fail(f"With CI set no test may skip, but {why}", pytrace=False)
        pytest.skip(why)


def _program(name, package, version, megabytes):
    with _fetching(name):
        return conda_package(name, package, version, megabytes=megabytes, alone=True) / "bin" / name


def _unpack_promtool(folder, scratch):
    """With package lists of its own, apt needs no root and changes nothing on the machine."""
    (scratch / "lists" / "partial").mkdir(parents=True, exist_ok=True)
    apt = ["apt-get", "-o", f"Dir::State::Lists={scratch / 'lists'}", "-o", f"Dir::Cache={scratch}"]

    def run(*argv):
        ChildProcess(argv, log=scratch / "apt.log", cwd=scratch).run()

    run(*apt, "update")
    # Newer releases of Debian have it in a package of its own.
    try:
        run(*apt, "download", "promtool")
    except StackError:
        run(*apt, "download", "prometheus")
    run("dpkg", "--extract", next(scratch.glob("*.deb")), folder)


@pytest.fixture(scope="session")
def promtool():
    """From the PATH, else from Debian, since conda-forge's Prometheus lacks it."""
    with _fetching("promtool"):
        return shutil.which("promtool") or cached("promtool", _unpack_promtool) / "usr" / "bin" / "promtool"


@pytest.fixture(scope="session")
def chart():
    return Chart(_program("helm", "kubernetes-helm", "4", 15))


@pytest.fixture(scope="session")
def control_plane_programs():
    return _program("etcd", "etcd", "3", 24), _program("kube-apiserver", "kubernetes-server", "1.34", 62)


@pytest.fixture(scope="session")
def compose_program():
    return _program("docker-compose", "docker-compose", "5", 10)

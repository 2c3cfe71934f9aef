"""No fault changes a count. A round is one fault of each kind, in a random order.

`--faults 1000` runs that many, in rounds side by side. Each has a seed and a deployment of its own,
since the time that a recount takes grows with the log.
"""

import math

import pytest

from sketchstream.stack import KafkaBroker, RedisServer
from tests.faults import cluster_faults, faults
from tests.faults.rig import Rig
from tests.services.cluster import Cluster

_ON_A_CLUSTER = [fault for fault in faults.OTHERS if fault is not faults.redis_restarted] + cluster_faults.ALL


def pytest_generate_tests(metafunc):
    """A seed makes one round on one Redis, and one on a cluster."""
    first, wanted = map(metafunc.config.getoption, ("--fault-seed", "--faults"))
    a_seed = len(2 * faults.ERASING + faults.OTHERS + _ON_A_CLUSTER)
    count = math.ceil(wanted / a_seed) if wanted and "undisturbed_run" in metafunc.function.__name__ else 1
    metafunc.parametrize("seed", range(first, first + count))


@pytest.fixture(scope="module")
def broker(local_kafka, tmp_path_factory):
    """Not the shared one, since this one is restarted."""
    own = KafkaBroker(tmp_path_factory.mktemp("faults"))
    own.start()
    yield own
    own.kill()


@pytest.fixture
def rig(broker, redis_url, prefix, tmp_path, seed):
    with (
        RedisServer(tmp_path / "redis") as server,
        Rig(broker.address, server, redis_url, prefix, tmp_path, seed) as made,
    ):
        made.broker = broker
        yield made


@pytest.fixture
def cluster_rig(broker, redis_url, prefix, tmp_path, seed):
    with (
        Cluster(tmp_path / "redis") as cluster,
        Rig(broker.address, cluster, redis_url, prefix, tmp_path, seed) as made,
    ):
        made.broker, made.spare = broker, cluster.add_node()
        yield made


def strike(rig, erasing, others):
    rig.worker = rig.start("worker")
    rig.add_agent()
    # So that there are closed panes to lose.
    rig.send(rig.random.randrange(2, 7))
    for fault in erasing + rig.random.sample(others, len(others)):
        print(getattr(fault, "__name__", None) or f"agent killed when {fault.args[0]}")
        fault(rig)
        rig.send()
    rig.verify()
    rig.verify_dead_letters()


def test_the_state_after_every_kind_of_fault_is_that_of_an_undisturbed_run(rig):
    strike(rig, faults.ERASING, faults.OTHERS)
    for stream, field in (("clickstream", "visitor_id"), ("search-query", "user_id")):
        assert not rig.request({"stream": stream, "ask": "distinct", "of": field})["exact"]
        for sample, request in (
            ("rows", {"ask": "count", "filter": f"{field} < '5'"}),
            ("journeys", {"ask": "sessions"}),
        ):
            answer = rig.request({"stream": stream} | request)
            assert answer["sources"] == [sample] and answer["lower"] < answer["upper"], answer


@pytest.mark.long
def test_the_state_on_a_cluster_is_that_of_an_undisturbed_run_on_one_redis(cluster_rig, pytestconfig):
    """Only the cluster's own faults, unless `--faults` asks for more."""
    if pytestconfig.getoption("--faults"):
        strike(cluster_rig, faults.ERASING, _ON_A_CLUSTER)
    else:
        strike(cluster_rig, [], cluster_faults.ALL)


def test_the_suite_fails_without_the_check_of_the_previous_offset(rig):
    rig.add_agent(FLAW="no previous offset")
    faults.redis_rolled_back(rig)
    rig.send()
    with pytest.raises(AssertionError, match=r"differs in|damaged checkpoint"):
        rig.verify()


def test_the_suite_fails_with_offset_and_state_written_apart(rig):
    faults.agent_killed_at("offset written", rig, FLAW="offset apart")
    with pytest.raises(AssertionError, match="differs in"):
        rig.verify()

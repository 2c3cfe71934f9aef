"""The real Kafka and Redis that the tests share. Each starts when the first test asks for it."""

import os
import secrets
from collections.abc import Iterator

import pytest

from sketchstream.process.memory import tune_start
from sketchstream.stack import KafkaBroker, RedisServer, StackError
from sketchstream.stack.kafka_jars import kafka_jars
from sketchstream.stack.programs import find_java

_NO_KAFKA = "Kafka cannot be had on this machine"
_WHY_NO_KAFKA = pytest.StashKey[str]()


def pytest_configure() -> None:
    tune_start()


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--long", action="store_true", help="run the tests marked long too, as CI does")
    parser.addoption("--faults", type=int, default=0, help="inject at least this many faults, and not one of each kind")
    parser.addoption("--fault-seed", type=int, default=1, help="the first seed of the faults and traffic")


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    if not (config.getoption("--long") or config.getoption("--faults")):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("long")])
        items[:] = [item for item in items if not item.get_closest_marker("long")]


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers(config: pytest.Config) -> int:
    """More than there are cores, since tests wait on servers. Each has servers of its own."""
    files = {argument.partition("::")[0] for argument in config.args}
    if config.getoption("--faults"):
        config.option.dist, config.option.maxschedchunk = "load", 1
    elif len(files) == 1 and files.pop().endswith(".py"):
        return 0
    return min(8, (os.cpu_count() or 1) + 2)


@pytest.fixture(scope="session")
def local_kafka(pytestconfig: pytest.Config) -> None:
    """For a test that starts a broker of its own. Skips it where that cannot be done, or fails it if CI is set."""
    try:
        kafka_jars(find_java())
    except StackError as error:
        if os.environ.get("CI"):
            pytest.fail(f"{_NO_KAFKA}, and with CI set no test may skip for that. {error}", pytrace=False)
        pytestconfig.stash[_WHY_NO_KAFKA] = str(error)
        pytest.skip(_NO_KAFKA)


@pytest.fixture(scope="session")
def kafka(request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory) -> Iterator[str]:
    """The bootstrap address: SKETCHSTREAM_KAFKA if set, else a broker of this run's own."""
    if address := os.environ.get("SKETCHSTREAM_KAFKA"):
        yield address
        return
    request.getfixturevalue("local_kafka")
    # Some tests give their records old timestamps, for which retention would delete them at any moment.
    broker = KafkaBroker(tmp_path_factory.mktemp("kafka"), {"log.retention.ms": "-1"})
    broker.start()
    yield broker.address
    # Nothing will read its data again, so there is no reason to wait for an orderly stop.
    broker.kill()


@pytest.fixture(scope="session")
def redis_url(tmp_path_factory: pytest.TempPathFactory) -> Iterator[str]:
    """Always a Redis of this run's own, never SKETCHSTREAM_REDIS, so that no test can harm real state."""
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server.url


@pytest.fixture
def prefix() -> str:
    """Keeps one test's topics, consumer groups and keys apart from all others."""
    return f"t{secrets.token_hex(4)}."


def pytest_terminal_summary(terminalreporter: pytest.TerminalReporter, config: pytest.Config) -> None:
    if (why := config.stash.get(_WHY_NO_KAFKA, None)) is None:
        return
    terminalreporter.section(f"Skipped because {_NO_KAFKA}", yellow=True)
    for report in terminalreporter.stats.get("skipped", []):
        if _NO_KAFKA in str(report.longrepr):
            terminalreporter.line(report.nodeid)
    terminalreporter.line(f"\n{why}\nOr set SKETCHSTREAM_KAFKA to a broker that the tests may use.")

"""A command that repairs history, killed before any of its writes, leaves the old answers or the new ones."""

import json
import threading
from contextlib import contextmanager, suppress
from itertools import count

import pytest
from redis.connection import AbstractConnection

from sketchstream.agent.backfills import update_backfills
from sketchstream.cli import main
from sketchstream.config.settings import Settings
from sketchstream.store.checkpoints import Checkpoints
from sketchstream.store.streams import StreamStore
from sketchstream_topologies.answers.answering import answer
from sketchstream_topologies.answers.matching import parse_question
from sketchstream_topologies.reading.spans import Caches
from sketchstream_topologies.state.blobs import expanded
from sketchstream_topologies.stream_types import stream_reader
from tests.services.cluster import Cluster
from tests.services.deployment import Deployment, wait_for
from tests.topologies.partitions import DAY, HOUR, START, topology_from

GONE = "ann@example.org"
FIRST = """
stream = "s"
block = 64
fields = { user = "key", page = "key" }
tiers = [{ pane = "1h", keep = "2d" }, { pane = "1d", keep = "30d" }]
sketches.users = { kind = "misra-gries", of = "user" }
sketches.rows = { kind = "event-sample" }
"""
SECOND = FIRST + 'sketches.pages = { kind = "misra-gries", of = "page" }\n'
REQUESTS = [{"ask": "count"}, {"ask": "top", "of": "user"}, {"ask": "top", "of": "page"}, {"ask": "examples", "k": 500}]
_WRITES = (b"EVAL", b"HDEL", b"UNLINK")


def events(start, number):
    return [{"ts": start + 60 * n, "user": f"u{n % 5}" if n % 3 else GONE, "page": f"/{n % 4}"} for n in range(number)]


def pytest_generate_tests(metafunc):
    """On a cluster too, in a long run."""
    kinds = ["one", "cluster"] if metafunc.config.getoption("--faults") else ["one"]
    metafunc.parametrize("redis_address", kinds, indirect=True, scope="module")


@pytest.fixture(scope="module")
def redis_address(request, redis_url, tmp_path_factory):
    if request.param == "one":
        yield redis_url
    else:
        with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
            yield cluster.url


class Stream:
    """Two partitions that an agent has counted under two topologies in turn, a backfill, and an export of all that."""

    def __init__(self, system, folder):
        self.system, self.folder, self.topology = system, folder, topology_from(SECOND)
        for number, text in enumerate([FIRST, SECOND]):
            (folder / "s.toml").write_text(text)
            agent = system.start("agent")
            for partition in (0, 1):
                system.produce("s", events(START + DAY + 3 * number * HOUR, 150), partition=partition)
            wait_for(lambda: system.counted("s") == 300 * (number + 1), "the events to be counted")  # noqa: B023
            agent.stop()
        for name, number in [("old", 100), ("new", 200)]:
            (folder / name).write_text("\n".join(map(json.dumps, events(START, number))))
        self.checkpoints = Checkpoints(Settings.resolve(redis=system.env["SKETCHSTREAM_REDIS"], prefix=system.prefix))
        self.run("backfill s {old} --name b {topology}")
        self.run("state export {backup}")

    def run(self, command):
        paths = {name: self.folder / name for name in ("old", "new", "backup")}
        words = command.format(topology=self.system.options[0], **paths).split()
        places = [
            f"--{name}={self.system.env[f'SKETCHSTREAM_{name.upper()}']}" for name in ("kafka", "redis", "prefix")
        ]
        main([*words, *places], standalone_mode=False)

    def reader(self):
        return stream_reader(self.topology, StreamStore(self.checkpoints, "s"), Caches.within(10**7))

    def answers(self, reader, requests=REQUESTS):
        questions = [parse_question({"stream": "s", **request}, {"s": self.topology}) for request in requests]
        return [answer(question, reader.store.session(reader)) for question in questions]

    def redis_keys(self):
        return list(self.system.redis.scan_iter(f"{self.system.prefix}*"))

    def has(self, text):
        blobs = (blob for key in self.redis_keys() if key.endswith(b":state") for blob in self.system.redis.hvals(key))
        return any(text.encode() in expanded(blob) for blob in blobs)

    def saved(self):
        return {key: self.system.redis.dump(key) for key in self.redis_keys()}

    def go_back(self, saved):
        for key in self.redis_keys():
            self.system.redis.delete(key)
        for key, dump in saved.items():
            self.system.redis.restore(key, 0, dump)


@pytest.fixture(scope="module")
def prepared(kafka, redis_address, tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    with Deployment(kafka, redis_address, f"{folder.name}.", folder, [f"--topology={folder / 's.toml'}"]) as system:
        stream = Stream(system, folder)
        yield stream, stream.saved()


@pytest.fixture
def stream(prepared):
    prepared[0].go_back(prepared[1])
    return prepared[0]


class Killed(BaseException):
    pass


@contextmanager
def killed_after(writes, monkeypatch):
    """Nothing more reaches Redis once so many writes have, as after SIGKILL. Clean-ups fail too."""
    send, left, lock = AbstractConnection.send_packed_command, [writes], threading.Lock()

    def dying(self, command, *arguments, **options):
        with lock:
            left[0] -= any(word in bytes(command[0][:24]) for word in _WRITES)
            if left[0] < 0:
                raise Killed
        return send(self, command, *arguments, **options)

    with monkeypatch.context() as patch, suppress(Killed):
        patch.setattr(AbstractConnection, "send_packed_command", dying)
        yield


def outcomes(stream, work, monkeypatch):
    """Yields, for each write in turn, a reader that had cached the state before the work was killed there."""
    saved = stream.saved()
    for writes in count():
        stream.go_back(saved)
        stream.answers(reader := stream.reader())
        finished = False
        with killed_after(writes, monkeypatch):
            work()
            finished = True
        yield reader
        assert all(stream.system.redis.ttl(key) > 0 for key in stream.redis_keys() if b":state:" in key)
        if finished:
            return


@pytest.mark.parametrize(
    "command",
    [
        "backfill s {new} --name other --allow-overlap {topology}",
        "backfill s {new} --name b {topology}",
        "backfill s --remove b {topology}",
        "backfill s --sketch pages --name late {topology}",
        f"state forget s user {GONE}",
    ],
)
def test_answers_are_the_old_or_the_new(stream, command, monkeypatch):
    old = stream.answers(stream.reader())
    found = [stream.answers(reader) for reader in outcomes(stream, lambda: stream.run(command), monkeypatch)]
    new = stream.answers(stream.reader())
    assert found[0] == old != new and len(found) > 2
    assert found == [old] * found.count(old) + [new] * found.count(new)


def test_an_erasure_that_was_cut_short_is_finished_by_the_next(stream, monkeypatch):
    assert stream.has(GONE)
    for reader in outcomes(stream, lambda: stream.run(f"state forget s user {GONE}"), monkeypatch):
        if GONE not in json.dumps(stream.answers(reader)):
            stream.run("state forget s user someone-else")
            assert not stream.has(GONE)
    assert not stream.has(GONE)


def test_no_step_of_importing_an_older_export_shows_an_erased_value(stream, monkeypatch):
    stream.run(f"state forget s user {GONE}")
    erased = stream.answers(stream.reader())
    for reader in outcomes(stream, lambda: stream.run("state import {backup} --replace"), monkeypatch):
        assert stream.answers(reader) == erased
    assert not stream.has(GONE)


def test_a_backfill_expires_in_one_step(stream, monkeypatch):
    topology = topology_from(SECOND.replace('keep = "2d"', 'keep = "1h"'))
    keeper = stream_reader(topology, StreamStore(stream.checkpoints, "s"), Caches.within(0))
    [key] = [key for key in stream.redis_keys() if b":-" in key and key.endswith(b":state")]
    work = lambda: update_backfills(keeper, stream.checkpoints)  # noqa: E731
    found = [frozenset(stream.system.redis.hkeys(key)) for _ in outcomes(stream, work, monkeypatch)]
    assert set(found) == {found[0], found[-1]} and len(found[0]) > len(found[-1])

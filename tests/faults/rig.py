"""A deployment under traffic, and the check that its state is what it would have been with no fault."""

import json
import random
import sys
from pathlib import Path

import redis
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

from tests.faults.traffic import STREAMS, Traffic
from tests.services.deployment import SKETCHSTREAM, Deployment, wait_for

# Small enough that a few slices of traffic fold, close and expire panes, and outgrow the exact forms.
SETTINGS = ["block=256", "meters.keep=3d", "sketches.visitors.error=0.05", "sketches.users.error=0.05"]
SETTINGS += ["sketches.top_urls.capacity=32", "sketches.top_queries.capacity=32"]
SETTINGS += ["sketches.rows.size=64", "sketches.journeys.size=64"]
RIGGED = [sys.executable, str(Path(__file__).with_name("rigged_agent.py"))]
PATIENCE = 300


class Rig(Deployment):
    """`calm_url` is another Redis, for the undisturbed run."""

    def __init__(self, kafka, server, calm_url, prefix, folder, seed):
        super().__init__(kafka, server.url, prefix, folder, [word for each in SETTINGS for word in ("--set", each)])
        self.env["SKETCHSTREAM_SESSION_TIMEOUT"] = "2"
        self.server, self.random, self.traffic = server, random.Random(seed), Traffic(seed)
        self.partitions = 4
        self._calm_url, self.agents, self.worker = calm_url, [], None

    def admin(self):
        """A new one each time, since librdkafka's does not find its way back to a broker that was restarted."""
        return AdminClient({"bootstrap.servers": self.kafka, "log_level": 0})

    def add_agent(self, **rigging):
        """One in four goes without the kernel, which must not show in the state."""
        env = {"SKETCHSTREAM_KERNEL": "off"} if self.random.random() < 0.25 else {}
        self.agents.append(self.start("agent", program=RIGGED if rigging else SKETCHSTREAM, **env, **rigging))
        return self.agents[-1]

    def send(self, slices=1):
        for _ in range(slices):
            for (stream, partition), values in self.traffic.next_slice(self.partitions).items():
                self.produce(stream, values, partition=partition)

    def log_ends(self):
        places = [
            TopicPartition(self.prefix + stream, number) for stream in STREAMS for number in range(self.partitions)
        ]

        def ends():
            admin = self.admin()
            futures = admin.list_offsets(dict.fromkeys(places, OffsetSpec.latest()))
            return not any(future.exception() for future in futures.values()) and futures

        return {
            (place.topic.removeprefix(self.prefix), place.partition): future.result().offset
            for place, future in wait_for(ends, "the ends of the logs").items()
        }

    def key(self, place, kind):
        return f"{self.prefix}sketch:{{{place[0]}:{place[1]}}}:{kind}"

    def catch_up(self, client=None):
        client, ends = client or self.redis, self.log_ends()

        def reached():
            assert all(agent.running for agent in self.agents), "an agent died"
            for place in ends:
                problem, code = client.hmget(self.key(place, "lease"), ["problem", "problem_code"])
                # An outage is named while it lasts. No fault here may need an operator.
                assert not problem or code.split()[0] in (b"kafka", b"redis", b"lease", b"dead_letters"), problem
            return all(client.hget(self.key(place, "state"), "offset") == b"%d" % end for place, end in ends.items())

        wait_for(reached, "the agents to catch up", PATIENCE, pause=0.2)

    def probe(self):
        """Whatever is down, an answer comes, and is right or says that it is not."""
        stream = self.random.choice(STREAMS)
        answer = self.request({"stream": stream, "ask": "count", "fresh": True, "timeout": "300ms"})
        if not answer["ok"]:
            assert answer["error"]["code"] == "unavailable", answer
        elif answer["complete"]:
            assert answer["value"] == self.traffic.count(stream), answer
        else:
            assert answer["warnings"], answer
            assert answer["value"] <= self.traffic.count(stream), answer

    def verify(self):
        """Stops the agents, and compares their state with that of one that meets no fault."""
        self.catch_up()
        for stream in STREAMS if self.worker else ():
            assert self.ask(stream, "count")["value"] == self.traffic.count(stream)
            assert self.ask(stream, "status")["rejected"] == self.traffic.rejected[stream]
        if self.traffic.backfilled:
            self.run("backfill", "clickstream", "--remove", "history", check=True)
            self.traffic.backfilled = 0
        self._stop_agents()
        with redis.Redis.from_url(self._calm_url) as calm:
            self.agents.append(self.start("agent", SKETCHSTREAM_REDIS=self._calm_url))
            self.catch_up(calm)
            self._stop_agents()
            for place in self.log_ends():
                found, expected = (client.hgetall(self.key(place, "state")) for client in (self.redis, calm))
                different = sorted(
                    name for name in found.keys() | expected.keys() if found.get(name) != expected.get(name)
                )
                assert not different, f"the state of {place} differs in {different[:5]}"

    def verify_dead_letters(self):
        def different():
            letters = self.messages("sketch.dead-letters")
            return len({json.dumps([str(each.headers()[:4]), each.value().decode()]) for each in letters})

        wait_for(lambda: different() >= self.traffic.rejected.total(), "every dead letter")
        assert different() == self.traffic.rejected.total()

    def _stop_agents(self):
        while self.agents:
            self.agents.pop().stop()

"""Workers with different streams in one group, with the manual's ACLs."""

import signal

from tests.services.deployment import Deployment, wait_for
from tests.services.security.servers import KAFKA_ACLS, STREAM, TOPICS, environment

ORDERS = 'stream = "orders"\nfields.user = "key"\nsketches.users = { kind = "k-minimum-values", of = "user" }\n'


def test_a_request_reaches_a_worker_that_has_its_stream(secured_kafka, secured_redis, prefix, tmp_path, pytestconfig):
    secured_kafka.create(prefix, [*TOPICS, "orders", "sketch.results.orders"])
    secured_kafka.grant(prefix, [*KAFKA_ACLS, ("worker", "Describe", "topic", "orders")])
    (tmp_path / "orders.toml").write_text(ORDERS)
    clicks = pytestconfig.rootpath / "topologies/sketchstream_topologies/builtin/clickstream.toml"
    with Deployment(secured_kafka.broker.address, secured_redis.admin_url, prefix, tmp_path) as system:
        login = environment(secured_kafka.login("worker"), secured_redis.login("worker"))
        login |= {"SKETCHSTREAM_KAFKA": secured_kafka.addresses["SASL_SSL"], "SKETCHSTREAM_REDIS": secured_redis.url}

        def worker(topology):
            process = system.start("worker", "--topology", str(topology), **login)
            process.wait_until(lambda: "Answering" in process.output())
            return process

        def have_a_partition_each():
            [group] = secured_kafka.admin.describe_consumer_groups([f"{prefix}sketch.worker"]).values()
            return [len(member.assignment.topic_partitions) for member in group.result(30).members] == [1, 1]

        def send(name, **request):
            """On both partitions, so that each worker reads one."""
            for number in range(2):
                body = {"id": f"{name}{number}", "ask": "count"} | request
                body = {name: value for name, value in body.items() if value is not None}
                system.produce("sketch.requests", [body], partition=number)
            return lambda: [system.reply(f"{name}{number}") for number in range(2)]

        def errors(replies):
            return [reply.get("error", {}).get("code") for reply in replies()]

        def wait_for_an_offer(name):
            def offers():
                return (system.redis.get(key) or b"" for key in system.redis.scan_iter("*relay:*}:*"))

            wait_for(lambda: any(f'"id": "{name}'.encode() in offer for offer in offers()), "it to be passed on")

        narrow, first = worker(tmp_path / "orders.toml"), worker(clicks)
        wait_for(have_a_partition_each, "the group to settle")
        assert errors(send("clicks", stream=STREAM)) == errors(send("orders", stream="orders")) == [None, None]
        assert errors(send("none", stream="none")) == ["unknown_stream"] * 2
        apart = send("apart", stream="orders", ask="overlap", of="user", **{"with": {"stream": STREAM}})()
        assert all(reply["error"]["message"].startswith("with.stream: there is no stream") for reply in apart)
        assert len(system.messages("sketch.replies")) == 8

        def rows(name, sql):
            """`stream` is ignored, and a column may have the name of another worker's stream."""
            return [reply.get("rows", reply) for reply in send(name, ask=None, stream="orders", sql=sql)()]

        assert rows("sql", f"SELECT count(*) AS orders FROM {STREAM}") == [[[0]]] * 2
        assert rows("other", f"SELECT count(*) AS {STREAM} FROM orders") == [[[0]]] * 2
        assert errors(send("nowhere", ask=None, sql="SELECT * FROM nowhere")) == ["unknown_stream"] * 2

        # With no agent yet, these wait: through Redis's losing them, and the crash of the worker that they went to.
        system.produce(STREAM, [{"url": "/"}] * 7)
        waiting = send("fresh", stream=STREAM, fresh=True, timeout="80s")
        wait_for_an_offer("fresh")
        system.redis.flushall()
        wait_for_an_offer("fresh")
        second = worker(clicks)
        first.kill()
        agent = system.start("agent", STREAM)
        assert [(reply["value"], reply["complete"]) for reply in waiting()] == [(7, True)] * 2

        # And through the crash of the one that passed them on.
        agent.stop()
        wait_for(have_a_partition_each, "the group to settle")
        system.produce(STREAM, [{"url": "/"}] * 2)
        waiting = send("again", stream=STREAM, fresh=True, timeout="80s")
        wait_for_an_offer("again")
        narrow.kill()
        system.start("agent", STREAM)
        assert [(reply["value"], reply["complete"]) for reply in waiting()] == [(9, True)] * 2
        assert errors(send("gone", stream="orders")) == ["unknown_stream"] * 2

        second.send_signal(signal.SIGTERM)
        assert second.wait(30) == 0
        denials = {entry["object"] for entry in secured_redis.admin.acl_log()}
        assert {name for name in denials if not name.startswith("client|")} == {"info"}

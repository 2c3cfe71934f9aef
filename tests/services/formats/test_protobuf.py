"""Protobuf records, and schemas' ids in headers."""

import json
import random
from base64 import b64decode, b64encode
from datetime import UTC, datetime
from uuid import UUID

import numpy as np
import pytest
from confluent_kafka.schema_registry.avro import AvroSerializer
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from sketchstream.registry.client import RegistryDownError
from sketchstream_topologies.decoding.wire_records import ID_HEADER, unframed, wire_values
from sketchstream_topologies.ingest.decoder import Decoder
from tests.services.deployment import Deployment, wait_for
from tests.services.files.scanning import plain_rows, run
from tests.services.formats.registry import Registry
from tests.services.formats.serialisers import Record, Writer, message
from tests.services.formats.test_registry import client, flags
from tests.topologies.decoding.test_record_formats import clicks, mutated
from tests.topologies.partitions import NOW, START, topology_from
from tests.topologies.wire import CLICK

MOMENT = datetime.fromtimestamp(START, UTC)
TS = {"seconds": START}
FULL = {
    "placed_at": {"seconds": START, "nanos": 250_999_999},
    "customer": {"id": 2**64 - 1, "tier": "PREMIUM"},
    "tier": 7,
    "items": 3,
    "discount": 0,
    "points": {"value": 0},
    "gift": True,
    "weight": 0.1,
    "balance": -(2**63),
    "took": {"seconds": -1, "nanos": -500_000_000},
    "voucher": 0,
    "lines": [{"sku": "a", "quantity": 2}, {"sku": "b"}],
    "counts": {"http.status": 200, "zero": 0},
    "by_shelf": {-4: {"sku": "c"}},
    "total": {"value": (-1230).to_bytes(2, signed=True), "scale": 2},
    "due": {"year": 2026, "month": 2, "day": 3},
    "token": b"\xff\0",
}
# For each source, the key that it gives in FULL and in a message with nothing set.
KEYS = {
    "placed_at": (str(START * 1000 + 250), None),
    "placed_at.seconds": (str(START), None),
    "customer.id": ("18446744073709551615", None),
    "customer.tier": ("GOLD", None),
    "tier": ("7", "FREE"),
    "items": ("3", "0"),
    "discount": ("0", None),
    "points": ("0", None),
    "gift": ("true", "false"),
    "weight": ("0.1", "0"),
    "balance": ("-9223372036854775808", "0"),
    "took": ("-1.5", None),
    "took * 1000": ("-1500", None),
    "payment": ("voucher", None),
    "voucher": ("0", None),
    "card": (None, None),
    "length(lines)": ("2", "0"),
    "lines.0.sku": ("a", None),
    "lines.1.quantity": ("0", None),
    "lines.2.sku": (None, None),
    "length(counts)": ("2", "0"),
    "counts.http.status": ("200", None),
    "counts.zero": ("0", None),
    "counts.other": (None, None),
    "by_shelf.-4.sku": ("c", None),
    "by_shelf.99999999999.sku": (None, None),
    "extra.app.tags.1": ("2", None),
    "extra.nothing": (None, None),
    "total": ("-12.3", None),
    "due": ("2026-02-03", None),
    "token": ("ff00", None),
    "items.deeper": (None, None),
    "unknown": (None, None),
}


@pytest.fixture(scope="module")
def registry():
    with Registry() as server:
        yield server


@pytest.fixture(scope="module")
def prefixed(registry):
    return Writer(registry)


@pytest.fixture(scope="module")
def headed(registry):
    return Writer(registry, in_header=True)


@pytest.fixture(params=["prefixed", "headed"])
def write(request):
    return request.getfixturevalue(request.param)


def full_order():
    order = message("shop.Order", **FULL)
    order.extra.update({"app": {"tags": ["x", 2]}, "nothing": None})
    return order


async def schemas_of(registry, records):
    async with client(registry.url) as asking:
        return await asking.schemas_for(wire_values(records))


async def decode(registry, topology, records):
    schemas = await schemas_of(registry, records)
    decoded = Decoder(topology).decode(wire_values(records), np.full(len(records), NOW), schemas)
    return plain_rows(decoded, topology), {row: why.reason for row, why in decoded.rejected.items()}


async def keys(registry, sources, records):
    fields = "\n".join(f'f{number}.from = "{source}"' for number, source in enumerate(sources))
    events, rejected = await decode(
        registry, topology_from(f'stream="s"\nformat="protobuf"\n[fields]\n{fields}'), records
    )
    assert rejected == {}
    return {source: tuple(event.get(f"f{number}") for event in events) for number, source in enumerate(sources)}


async def test_each_type_set_and_unset(registry, write):
    assert await keys(registry, KEYS, [write.protobuf(full_order()), write("shop.Order")]) == KEYS


async def test_proto2(registry, write):
    expected = {"plain": ("0", None), "retries": ("1", "3"), "place.city": ("Oslo", None), "HasField": ("x", None)}
    records = [write("Legacy", plain=0, retries=1, place={"city": "Oslo"}, HasField="x"), write("Legacy")]
    assert await keys(registry, expected, records) == expected


async def test_indexes_choose_the_message(registry, write):
    records = [write("shop.Click", url="/a"), write("shop.Order", items=2), write("shop.Order.Line", sku="b")]
    expected = {"url": ("/a", None, None), "items": (None, "2", None), "sku": (None, None, "b")}
    assert await keys(registry, expected, records) == expected


async def test_a_timestamp_is_its_instant_however_early(registry, write):
    records = [write("shop.Click", url="/", ts={"seconds": seconds}) for seconds in (START, 86_400, -86_400, 2**62)]
    events, rejected = await decode(registry, clicks('"protobuf"'), records)
    days = [MOMENT, datetime(1970, 1, 2, tzinfo=UTC), datetime(1969, 12, 31, tzinfo=UTC)]
    assert (events, rejected) == ([{"ts": day, "url": "/", "bytes": 0} for day in days], {3: "invalid_ts"})


async def test_init_sees_every_path_with_a_value(registry, write):
    records = [write.protobuf(full_order())]
    found = unframed(wire_values(records)[0], await schemas_of(registry, records))
    plain = "placed_at tier items discount points gift weight balance took payment card voucher lines total due token"
    nested = "parts customer.id customer.tier counts.http.status counts.zero by_shelf.-4.sku by_shelf.-4.quantity"
    assert set(found) == {*plain.split(), *nested.split(), "extra.app.tags", "extra.nothing"}


def nested(levels):
    click = inner = message("shop.Click", url="/")
    for _ in range(levels):
        inner = inner.inner
    inner.bytes = 1
    return click


async def test_records_that_do_not_fit_or_are_past_a_limit(registry, prefixed, headed):
    good, order = prefixed("shop.Click", url="/a").value, prefixed("shop.Order").value
    body, [_, (_, header)] = headed("shop.Click", url="/a")
    empty_part = message("shop.Order", parts=[{}]).SerializeToString()
    cases = [
        (Record(good[:-1], []), "invalid_protobuf"),
        (Record(good[:5], []), "invalid_protobuf"),
        # The third message, the one before the first, a map's entry, and 2**62 indexes.
        *(
            (Record(good[:5] + each, []), "invalid_protobuf")
            for each in (b"\2\4", b"\2\1", b"\4\2\0", b"\x80" * 9 + b"\1")
        ),
        (prefixed.protobuf(nested(100)), None),
        (prefixed.protobuf(nested(101)), "too_deep"),
        (Record(good + b"\x7b" * 500_000, []), "too_deep"),
        (Record(good + bytes(4_000_000), []), "too_large"),
        # An order has 20 fields.
        (Record(order + empty_part * 199_999, []), "missing_url"),
        (Record(order + empty_part * 200_000, []), "too_large"),
        (Record(body, [(ID_HEADER, good[:6])]), None),
        (Record(body, [(ID_HEADER, b"stale"), (ID_HEADER, header)]), None),
        (Record(good, [(ID_HEADER, None), ("__key_schema_id", header)]), None),
        (Record(None, [(ID_HEADER, header)]), "empty_record"),
        (Record(body, [(ID_HEADER, header[:9])]), "no_schema_id"),
        (Record(body, [(ID_HEADER, header[:17])]), "invalid_protobuf"),
        (Record(body, [(ID_HEADER, header + b"\0")]), "invalid_protobuf"),
        (Record(body, [(ID_HEADER, b"\1" + bytes(17))]), "unknown_schema"),
    ]
    _, rejected = await decode(registry, clicks('"protobuf"'), [record for record, _ in cases])
    assert rejected == {row: reason for row, (_, reason) in enumerate(cases) if reason}


async def test_damaged_records_leave_their_neighbours_alone(registry, prefixed):
    rng, good = random.Random(5), prefixed.protobuf(full_order())
    damaged = [Record(good.value[:5] + mutated(rng, good.value[5:]), []) for _ in range(600)]
    values, schemas = wire_values(damaged), await schemas_of(registry, [good])
    outcomes = [unframed(value, schemas, sources) for value in values for sources in (None, list(KEYS))]
    assert {getattr(each, "reason", "read") for each in outcomes} == {"read", "invalid_protobuf"}
    assert unframed(good.value, schemas)["items"] == 3


async def test_a_descriptor_as_confluents_registry_builds_it_from_text():
    """Its type names are as they were written, and it does not say whether they are of messages or enums."""
    with Registry() as registry:
        record = Writer(registry)("shop.Order", tier="GOLD", customer={"id": 5}, placed_at=TS)
        file = FileDescriptorProto.FromString(b64decode(registry.schemas[-1]["schema"]))
        file.name = "default"
        for field in (field for kind in file.message_type for field in kind.field if field.type_name):
            field.type_name = field.type_name.removeprefix(".").removeprefix("shop.")
            field.ClearField("type")
        registry.schemas[-1]["schema"] = b64encode(file.SerializeToString()).decode()
        expected = {"tier": ("GOLD",), "customer.id": ("5",), "placed_at": (f"{START}000",)}
        assert await keys(registry, expected, [record]) == expected


async def test_schemas_that_cannot_be_used_say_why():
    with Registry() as registry:
        record = Writer(registry)("shop.Order")

        async def detail():
            return unframed(record.value, await schemas_of(registry, [record])).detail

        registry.serializes = False
        assert "format=serialized" in await detail()
        registry.serializes = True
        del registry.schemas[0]
        assert "shop/common.proto, which is gone" in await detail()
        registry.schemas[-1]["references"] = []
        assert "shop.Customer" in await detail()
        own = {"name": "Timestamp"}, {"name": "Order", "field": [{"name": "a", "number": 1, "type_name": "Timestamp"}]}
        file = FileDescriptorProto(package="google.protobuf", message_type=own)
        registry.schemas[-1]["schema"] = b64encode(file.SerializeToString()).decode()
        record = Record(record.value + b"\x0a\0", [])
        assert "redefines a well-known type" in await detail()


async def test_avro_and_json_with_the_id_in_a_header(registry, headed):
    serialiser = AvroSerializer(headed.client, json.dumps(CLICK | {"name": "View"}), conf=headed.config)
    record = headed.written(serialiser, {"ts": MOMENT, "url": "/a"})
    guid = UUID(registry.schemas[registry.register("plain", {}, schemaType="JSON") - 1]["guid"])
    records = [record, Record(json.dumps({"ts": START, "url": "/a"}).encode(), [(ID_HEADER, b"\1" + guid.bytes)])]
    records.append(Record(record.value[1:], [(ID_HEADER, record.headers[1][1] + record.value[:1])]))
    events = [{"ts": MOMENT, "url": "/a"}] * 2
    assert await decode(registry, clicks('"avro"'), records) == (events, {2: "no_schema_id"})


async def test_guids_that_the_registry_lacks_or_knows_nothing_of():
    rng = random.Random(2)
    with Registry() as registry:
        write = Writer(registry, in_header=True)
        records = [*(Record(b"x", [(ID_HEADER, b"\1" + rng.randbytes(16))]) for _ in range(2000)), write("Legacy")]
        assert len(await schemas_of(registry, records)) == 1
        assert len(registry.requests) < 30
        registry.has_guids = False
        assert await schemas_of(registry, records[-1:]) == {}
        registry.failure = 404
        with pytest.raises(RegistryDownError):
            await schemas_of(registry, records[-1:])


def test_from_init_to_a_replay(kafka, redis_url, prefix, tmp_path, registry, prefixed, headed):
    topology = tmp_path / "orders.toml"
    topology.write_text('stream = "orders"\nformat = "protobuf"\nfields.id = { from = "customer.id", required = true }')
    with Deployment(kafka, redis_url, prefix, tmp_path, ["--topology", topology]) as deployment:
        deployment.env["SKETCHSTREAM_SCHEMA_REGISTRY"] = registry.url
        where = [f"--{flag}" for flag in flags(deployment)]
        agent = deployment.start("agent")
        deployment.start("worker")
        for write in (prefixed, headed):
            for fields in ({"customer": {"id": 2**63 + 1}, "items": 5}, {"customer": {}}, {"card": "visa"}):
                value, headers = write("shop.Order", placed_at=TS, **fields)
                deployment.produce("orders", [value], headers=headers, partition=0)
        assert deployment.ask("orders", "status")["reasons"] == {"missing_id": 2}
        letters = map(json.loads, run("dead-letters", "--json", *where).stdout.splitlines())
        assert {each["offset"]: each.get("schema_id_hex") for each in letters} == {2: None, 5: headers[1][1].hex()}

        guessed = run("init", "orders", "-o", "-", *where)
        assert 'format = "protobuf"' in guessed.stdout and '"placed_at"' in guessed.stdout, guessed.output
        assert "6, 6 count" in guessed.stderr
        checked = run("check", "--topology", topology, "--sample", "orders", *where).stdout
        assert checked.count(str(2**63 + 1)) == 2

        agent.kill()
        topology.write_text(topology.read_text().replace("customer.id", "customer.id | card"))
        deployment.start("agent")
        replayed = run("dead-letters", "--replay", "--topology", topology, *where)
        assert "2 replayed" in replayed.stdout, replayed.output
        wait_for(lambda: deployment.ask("orders", "count")["value"] == 6, "the copies to count")

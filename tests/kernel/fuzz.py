"""python -m tests.kernel.fuzz SECONDS: damages records and batches at random, until the two paths differ on one.

The tests run its first seeds.
"""

import json
import random
import sys
import time
from itertools import count

import numpy as np
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from sketchcore import kernel
from sketchstream.kafka.internals.fetches import Packed, _Fetched
from sketchstream_topologies.ingest.decoder import Decoder
from tests.kernel.paths import both_ways
from tests.topologies.partitions import NOW, topology_from

TOPOLOGY = """
stream = "s"
filter = "kind != 'skip'"
[fields]
kind = "key"
k = { type = "key", required = true, missing = ["-"] }
q = { type = "key", normalize = true }
n = "number"
d = { type = "number", decimals = 2 }
m = { type = "number", missing = ["-1"] }
deep.from = "a.b.c"
listed = { type = "number", from = "a.l.1" }
whole = { type = "number", from = "length(a.l)" }
either.from = "lower(e) | a.e | 'none'"
long.from = "a_name_of_more_than_sixteen_bytes"
umlaut.from = "größe"
[sketches]
top = { kind = "misra-gries", of = "k" }
"""
TOPOLOGIES = [
    topology_from(TOPOLOGY, *settings)
    for settings in ([], ['fields.ts={ timezone = "Europe/London" }'], ['fields.ts={ format = "%Y-%m-%d %H:%M:%S" }'])
]
# As JSON.
TEXTS = [
    *map(
        json.dumps, ["a", "B b", " pad ", "", "-", "é", "😀", "x" * 300, 'q"\\/\n', "\x00", "\ufdd0" + "0" * 16, "skip"]
    ),
    *('"é😀"', '"\\ud83d"', '"\\ude00\\ud83d"', '"\\u00E9\\/"', '"12"', '"1,5"', '"1e3"', '"null"', '"\u00a0a"'),
]
NUMBERS = [
    *[
        "0",
        "-0",
        "-0.0",
        "1",
        "-1",
        "42",
        "42.0",
        "0.1",
        "1e3",
        "1E-2",
        "2.5e+2",
        "1e308",
        "1e999",
        "-1e999",
        "1e-999",
        "9007199254740993",
        "0.30000000000000004",
    ],
    *[
        "123456789012345",
        "1234567890123456",
        "99999999999999.9",
        "18446744073709551616",
        "1e18",
        "1e21",
        "NaN",
        "01",
        "1.",
        ".5",
        "+1",
    ],
    "9" * 5000,
]
OTHERS = ["null", "true", "false", "[]", "{}", '[1,"a",{"b":[null]}]', "[" * 70 + "]" * 70, "[" * 210 + "]" * 210]
NAMES = ["kind", "k", "q", "n", "d", "m", "e", "a", "a.b", "a.b.c", "a.l", "a.e", "größe", "other", "\\u006b", "k "]
INNER = ["b", "c", "b.c", "l", "l.1", "1", "e", "x"]


def a_time(chance):
    whole = chance.choice([10**9, 1_767_225_600, 7_200_000_000, 7_258_118_400, 20_260_314]) + chance.randint(-2, 2)
    if chance.random() < 0.4:
        scaled = str(whole * chance.choice([1, 10**3, 10**6, 10**9]) + chance.choice([0, 0, 999, 499_999]))
        return scaled + chance.choice(["", "", ".0", ".1235", ".9995", f".{chance.randrange(10**7)}"])
    year = chance.choice([1899, 1900, 1901, 1969, 2000, 2024, 2026, 2026, 2026, 2100, 2198, 2199, 2200])
    month, day, hour, minute, second = (chance.randint(0, most) for most in (13, 32, 24, 60, 60))
    month, day = chance.choice([(month, day), (month, day), (2, 29), (3, 29), (10, 25)])
    fraction = chance.choice(["", "", ".", ".5", ".25", ".999", ".9999", ".123456789", ".1234567891", ",5"])
    zone = chance.choice(["Z", "Z", "", "z", "+01:00", "-09:30", "+0530", "+23:59", "+24:00", "-00:60", "+01", " "])
    return f'"{year}-{month:02}-{day:02}{chance.choice("TTT t")}{hour:02}:{minute:02}:{second:02}{fraction}{zone}"'


def a_value(chance, depth):
    if depth < 3 and chance.random() < 0.25:
        if chance.random() < 0.3:
            return f"[{', '.join(a_value(chance, depth + 1) for _ in range(chance.randrange(4)))}]"
        return an_object(chance, chance.sample(INNER, chance.randrange(4)), depth + 1)
    if chance.random() < 0.2:
        return str(round(chance.uniform(-1, 1) * 10 ** chance.randrange(12), chance.randrange(9)))
    return chance.choice(chance.choice([TEXTS, TEXTS, NUMBERS, OTHERS]))


def an_object(chance, names, depth=0):
    space = chance.choice(["", "", " ", "\t\r\n"])
    members = (f'"{name}"{space}:{space}{a_time(chance) if name == "ts" else a_value(chance, depth)}' for name in names)
    return f"{space}{{{space}{f'{space},{space}'.join(members)}{space}}}{space}"


def damaged(chance, data):
    place, data = chance.randrange(len(data) + 1), bytearray(data)
    put = chance.choice([b"", bytes([chance.randrange(256)]), bytes([chance.choice(b'"\\{}[],:0e.- ')])])
    data[place : place + chance.choice([0, 1, 1, 3, len(data)])] = put
    return bytes(data)


def a_record(chance):
    names = [*chance.sample(NAMES, chance.randrange(4)), "a_name_of_more_than_sixteen_bytes"[: chance.randint(32, 34)]]
    names += [
        name for name in ("ts", "k", "a") if chance.random() < 0.9 and (name not in names or chance.random() < 0.1)
    ]
    chance.shuffle(names)
    record = an_object(chance, names).encode()
    if chance.random() < 0.02:
        return chance.choice(
            [None, b"", b"[1]", b"\xef\xbb\xbf" + record, record + record, record.decode().encode("utf-16")]
        )
    return damaged(chance, record) if chance.random() < 0.15 else record


def decoded(topology, values):
    found = Decoder(topology).decode(values, np.full(len(values), 7_258_118_399_999 if len(values) % 2 else NOW))
    return (
        found.rows.to_bytes(),
        found.records.tolist(),
        found.rejected,
        found.filtered,
        found.invalid,
    ), found.compiled


def check_records(seed):
    """Returns how many of them the kernel read, and how many became rows."""
    chance = random.Random(seed)
    topology, values = TOPOLOGIES[seed % 3], [a_record(chance) for _ in range(chance.choice([1, 30, 150, 151]))]
    (ours, compiled), (theirs, _) = both_ways(lambda: decoded(topology, values))
    for value in values if ours != theirs else ():
        one, other = both_ways(lambda: decoded(topology, [value])[0])  # noqa: B023
        assert one == other, (seed, value)
    assert ours == theirs, seed
    return compiled, len(ours[1])


def a_batch(chance, first_offset, is_damaged):
    builder = DefaultRecordBatchBuilder(2, 0 if is_damaged else chance.randrange(5), 0, -1, -1, -1, 1 << 20)
    for number in range(chance.randint(1, 5)):
        key, value = (chance.choice([None, b"", chance.randbytes(chance.choice([3, 200]))]) for _ in range(2))
        headers = [("name", chance.choice([None, b"v"]))] * chance.randrange(3)
        builder.append(2 * number, 1_767_225_600_000 + chance.randint(-5000, 5000), key, value, headers)
    batch = bytearray(builder.build())
    batch[:8] = first_offset.to_bytes(8)
    batch[22] |= chance.choice([0, 0x08])
    if is_damaged:
        # The count of records, and what follows. A broker has checked the rest.
        batch[57:] = damaged(chance, batch[57:]).ljust(4, b"\0")
        batch[8:12] = (len(batch) - 12).to_bytes(4)
    return bytes(batch)


def opened(data, start):
    def facts(record):
        return record.offset, record.timestamp, record.key, record.value, record.headers

    found = []
    for run in Packed(list(_Fetched(data)), start).open():
        found += (listed := list(map(facts, run)))
        assert [facts(run[row]) for row in range(len(run))] == listed
        if kernel.compiled:
            columns = zip(run.offsets.tolist(), run.timestamps.tolist(), run.values, strict=True)
            assert list(columns) == [(offset, stamp, value) for offset, stamp, _, value, _ in listed]
    return found


def check_batches(seed):
    """Returns whether the kernel took them. Those that it does not are malformed, which aiokafka may crash on."""
    chance, is_damaged = random.Random(seed), seed % 4 > 0
    data = b"".join(a_batch(chance, 10 * n, is_damaged) for n in range(chance.randint(1, 2)))
    if is_damaged and not kernel.compiled.records(data):
        return False
    start = chance.choice([0, 0, 3])
    ours, theirs = both_ways(lambda: opened(data, start))
    assert ours == theirs, seed
    return True


if __name__ == "__main__":
    until, first = time.monotonic() + float(sys.argv[1]), random.randrange(10**9)
    for seed in count(first):
        check_records(seed)
        for more in range(20):
            check_batches(20 * seed + more)
        if time.monotonic() > until:
            print(f"No difference in the seeds from {first} to {seed}.")
            break

"""Damaged files give events or a named error, and `send` would write the very events that `scan` counts."""

import io
import random
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from sketchstream.files.batches import FileError
from sketchstream.files.choices import Choices
from sketchstream.files.events import now, read_events
from sketchstream.files.json_objects import json_objects
from sketchstream.files.tally import Tally
from sketchstream_topologies.ingest.decoder import Decoder
from sketchstream_topologies.times.columns import ABSENT
from tests.services.files.scanning import built_in, plain_rows
from tests.services.files.test_formats import SAVED

PIECES = [
    *(bytes([byte]) for byte in b'"\n\r\t,;|#{}[]:\\\0\xff\xe9 .-+/09'),
    *b"NaN 1e999 null true \\ud800 13/01/2024 2024-10-27T01:30 0001-01-01 24:00 PM BST \xef\xbb\xbf \xc2\xb2".split(),
    b"9" * 5000,
    b"[" * 5000,
]
ROUNDS = 25
LOG = b'192.0.2.1 - - [01/Jan/2024:01:00:00 +0100] "GET /a HTTP/1.1" 200 512 "-" "A"\n' * 9


def damaged(data, draw):
    data = bytearray(data)
    for _ in range(draw.randint(1, 12)):
        place = draw.randrange(len(data) + 1)
        data[place : place + draw.choice((0, 0, 1, 3, 20))] = draw.choice([b"", *PIECES])
    return bytes(data)


@pytest.mark.parametrize("way", [*SAVED, "log"])
def test_damaged_files(way, small_chunks):
    draw = random.Random(way)
    data = SAVED.get(way, LOG)
    data = data.encode() if isinstance(data, str) else data
    topology = built_in()["clickstream" if way == "log" else "smart-meter"]
    for _ in range(ROUNDS):
        choices = Choices(zone=draw.choice((None, ZoneInfo("Europe/London"))))
        stream = io.BytesIO(damaged(data if way in ("xlsx", "gzip", "zstd") else data[:1200], draw))
        try:
            batches = list(read_events(stream, topology, choices, Tally("file")))
        except FileError:
            continue
        for events in batches:
            values = json_objects(events, topology)
            sent = plain_rows(Decoder(topology).decode(values, np.full(len(values), now())), topology)
            scanned = plain_rows(events.decoded, topology)
            assert len(sent) == len(scanned)
            for row in (events.times[events.decoded.records] == ABSENT).nonzero()[0]:
                del sent[row]["ts"], scanned[row]["ts"]
            assert sent == scanned

"""The backfill of a sketch or a grouping that was added later: no gap and no overlap at the seam."""

import random
from collections import Counter
from functools import partial

import pytest

from sketchstream.backfilling.sketches import _events_before
from sketchstream_topologies.ingest.backfill import Backfill, BackfillError
from sketchstream_topologies.ingest.decoder import Decoder
from sketchstream_topologies.ingest.late_sketches import LateSketches
from sketchstream_topologies.state.progress import backfill_number
from sketchstream_topologies.times.grid import BEGINNING
from sketchstream_topologies.times.instants import format_instant
from tests.topologies.backfills import WithBackfills
from tests.topologies.partitions import HOUR, NOW, START, Store, topology_from, warning_codes

TOPOLOGY = """
stream = "s"
block = 512
fields = { user = "key", page = "key" }
sketches.users = { kind = "misra-gries", of = "user" }
"""
PAGES = 'sketches.pages={ kind = "misra-gries", of = "page" }'
PLACES = 'fields.place="key"', 'sketches.places={ kind = "misra-gries", of = "place" }'
GROUPED = "sketches.users.grouped=true"


def events(count, start=START, seed=0):
    """Ten a minute on each of three partitions, and a few that are an hour late and so are held."""
    chance = random.Random(seed)
    return [
        {
            "ts": start + 2 * number - HOUR * (number > 2000 and number % 211 == 0),
            "user": f"u{chance.randrange(9)}",
            "page": f"/{chance.randrange(7)}",
            "place": chance.choice("abc"),
        }
        for number in range(count)
    ]


class Changed(WithBackfills):
    """A stream whose topology has changed between two runs of events."""

    def __init__(self, *settings, before=4000):
        super().__init__(topology_from(TOPOLOGY), 3)
        self.sent, later = events(before), events(2100, START + 2 * before, seed=1)
        self.logs = [self.sent[number::3] + later[number::3] for number in range(3)]
        self.spread(self.sent)
        for number, state in enumerate(self.states):
            state.note_records(0, len(self.sent[number::3]) - 1, 0)
        self.change(*settings)
        self.sent += later
        self.spread(later)

    def change(self, *settings):
        self.checkpoint()
        self.topology = topology_from(
            TOPOLOGY + "".join(f"{each}\n" for each in settings if "groups" in each), *settings
        )
        self._decoder = Decoder(self.topology)
        self.crash()

    def fill(self, sketch, deleted=(0, 0, 0), files=()):
        session, backfill = self.session(without=backfill_number("f")), Backfill(self.topology, "f", BEGINNING, NOW)
        stored = {each.number: (each.progress, self.stores[each.number]) for each in session.snapshot.of_topic}
        late = LateSketches(self.topology, sketch, stored, backfill)
        for number, end in late.ends.items():
            for rows in self.batches(self.logs[number][deleted[number] : end]):
                late.measure(number, rows)
        late.begin(has_files=bool(files))
        for number, log in enumerate(self.logs):
            for rows in self.batches(log[deleted[number] :]):
                late.add_from_topic(number, rows)
        for rows in self.batches(list(files)):
            late.add_from_file(rows, 1000 * START)
        self.since = late.finish(partial(_events_before, session))
        self.backfills[backfill_number("f")] = Store(backfill.blobs())
        return late

    def top(self, of, **members):
        found = self.ask("top", of=of, **members)
        return {item["key"]: item["value"] for item in found["items"]}, warning_codes(found), found["events"]

    def truth(self, of, since=0):
        sent = [event for event in self.sent if event["ts"] >= since]
        return Counter(event[of] for event in sent), set(), len(sent)


@pytest.mark.parametrize(
    ("settings", "sketch", "of"),
    [
        ([PAGES], "pages", "page"),
        (PLACES, "places", "place"),
        ([*PLACES, 'sketches.places.tier="1h"'], "places", "place"),
        (['sketches.rows={ kind = "event-sample" }'], "rows", "page"),
    ],
)
def test_a_sketch_gets_exactly_the_events_that_it_lacks(settings, sketch, of):
    stream = Changed(*settings)
    assert stream.top(of)[1] == {"started_later"}
    assert not stream.fill(sketch).may_overlap
    assert stream.top(of) == stream.truth(of)
    assert stream.top("user") == stream.truth("user")
    assert stream.ask("count")["value"] == stream.ask("status")["accepted"] == len(stream.sent)


@pytest.mark.parametrize("before", [4000, 300])
@pytest.mark.parametrize("group", ["page", "place"])
def test_so_does_a_grouping_also_by_a_field_that_is_new(group, before):
    stream = Changed('fields.place="key"', f'groups.by="{group}"', GROUPED, before=before)
    stream.fill(group)
    found = stream.ask("count", by=group)
    assert ({item["key"]: item["value"] for item in found["items"]}, warning_codes(found)) == stream.truth(group)[:2]
    one = stream.sent[0][group]
    assert stream.top("user", where={group: one})[0] == Counter(e["user"] for e in stream.sent if e[group] == one)


def test_the_warning_goes_as_far_back_as_the_topic_reaches():
    stream = Changed(PAGES)
    late = stream.fill("pages", deleted=(100, 300, 0))
    assert late.counts[1] - late.counts[0] == 400
    assert stream.top("page")[1] == {"started_later"}
    assert stream.top("page", from_=format_instant(stream.since)) == stream.truth("page", stream.since / 1000)
    assert stream.since == 1000 * (START + 1800)


@pytest.mark.parametrize("deleted", [(100, 300, 0), (900, 1100, 10), (1334, 1333, 1333)])
def test_files_give_what_the_topic_has_lost_whatever_else_they_have(deleted):
    stream = Changed(PAGES)
    assert not stream.fill("pages", deleted, files=stream.sent).may_overlap
    assert stream.top("page") == stream.truth("page")


def test_files_that_begin_later_or_have_a_hole():
    stream = Changed(PAGES)
    stream.fill("pages", (700, 700, 700), files=stream.sent[900:])
    assert stream.since == 1000 * (START + 1800)
    stream.fill("pages", (700, 700, 700), files=stream.sent[:900] + stream.sent[1000:])
    assert stream.since == 1000 * (START + 2040)
    assert stream.top("page", from_=format_instant(stream.since)) == stream.truth("page", stream.since / 1000)


def test_other_records_than_the_agents_counted_are_noticed():
    stream = Changed(PAGES)
    stream.logs[1].insert(1200, stream.logs[1].pop())
    assert stream.fill("pages").may_overlap


def test_it_is_unused_once_a_partition_is_counted_again_and_follows_a_later_change():
    stream = Changed(PAGES)
    stream.fill("pages")
    stream.change(PAGES, *PLACES)
    stream.update(stream.backfills[backfill_number("f")], BEGINNING)
    assert stream.top("page") == stream.truth("page")
    stream.stores[:] = [Store() for _ in range(3)]
    stream.crash()
    assert stream.spread(stream.sent).top("page") == stream.truth("page")


def test_what_is_refused():
    stream = Changed(PAGES, 'sketches.last={ kind = "priority-sample", of = "page" }')
    for sketch, words in [("users", "nothing to fill"), ("page", "Did you mean 'pages'"), ("last", "order")]:
        with pytest.raises(BackfillError, match=words):
            stream.fill(sketch)

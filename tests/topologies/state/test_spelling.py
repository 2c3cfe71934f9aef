"""Values that look like our own names, or like two joined keys, stay apart. All others keep their spelling."""

from collections import Counter
from itertools import product

import pytest

from sketchcore.labels import Labels
from sketchstream_topologies.definition.joining import joined_labels
from tests.topologies.partitions import START, Partitions, builtin


@pytest.mark.parametrize("block", [16, 32768])
def test_real_groups_do_not_merge_with_ours(block):
    spellings = {None: "(none)", "(none)": r"\(none)", "(other)": r"\(other)", r"\(none)": r"\\(none)"}
    spellings |= {plain: plain for plain in ("(None)", r"\x", "a (other)")}
    stream = Partitions(builtin("clickstream", f"block={block}"))
    for times, country in enumerate(spellings, 1):
        stream.add([{"ts": START, "url": "/", "country": country}] * times)
    truth = {spelled: times for times, spelled in enumerate(spellings.values(), 1)}
    assert {item["key"]: item["value"] for item in stream.ask("count", by="country")["items"]} == truth
    assert {spelled: stream.ask("count", where={"country": spelled})["value"] for spelled in truth} == truth


def test_a_real_group_named_other_stays_apart_from_those_with_no_room():
    stream = Partitions(builtin("clickstream", "block=16", "groups.max_groups=1"))
    stream.add([{"ts": START, "url": "/", "country": country} for country in ["(other)"] * 13 + list("ABC")])
    found = stream.ask("count", by="country")["items"]
    assert {item["key"]: item["value"] for item in found} == {r"\(other)": 13, "(other)": 3}


def test_routes():
    routes = {
        ("a", "b"): "a -> b",
        ('"a"', '"b"'): '"a" -> "b"',
        ("a->b", "c\\"): "a->b -> c\\",
        ("a -> b", "c"): '"a -> b" -> "c"',
        ("a", "b -> c"): '"a" -> "b -> c"',
        ("a ->", "b"): '"a ->" -> "b"',
        ("a", "-> b"): '"a" -> "-> b"',
        ('"a ->"', '"b"'): r'"\"a ->\"" -> "\"b\""',
    }
    stream = Partitions(builtin("clickstream"))
    for times, (referrer, url) in enumerate(routes, 1):
        stream.add([{"ts": START, "referrer": referrer, "url": url}] * times)
    assert [item["key"] for item in stream.ask("top", of="route")["items"]] == list(routes.values())[::-1]


@pytest.mark.parametrize("separator", ["", "é", "éé", "éaé", '"', "\\", '"é"'])
@pytest.mark.parametrize(("count", "longest"), [(2, 4), (3, 2)])
def test_no_two_short_lists_share_a_spelling_whatever_the_separator(separator, count, longest):
    keys = ["".join(letters) for length in range(1, longest + 1) for letters in product('aé"\\', repeat=length)]
    lists = list(product(keys[:: 1 if count == 3 else 2] + ['"é"', '"a"', '"aé"'] * (count == 3), repeat=count))
    spelled = joined_labels([Labels.of_texts(part) for part in zip(*lists, strict=True)], separator).tolist()
    assert len(set(spelled)) == len(lists)
    plain = Counter(map(separator.join, lists))
    for each, found in zip(lists, spelled, strict=True):
        text = separator.join(each)
        if sum(text[1:-1].startswith(separator, place) for place in range(len(text) - 1)) < count and text[0] != '"':
            assert (found, plain[text]) == (text, 1)

import random

import numpy as np
import pytest
from xxhash import xxh3_64_intdigest

from sketchcore.arrays import distinct
from sketchcore.encoding import pack, unpack
from sketchcore.labels import Labels


def _texts(lengths, seed=0, letters="abcxyz/-019"):
    draw = random.Random(seed)
    return ["".join(draw.choices(letters, k=length)) for length in lengths]


@pytest.mark.parametrize(
    "texts",
    [
        _texts(list(range(140)) * 250),
        _texts([14] * 300),
        _texts([0] * 300),
        _texts([*[9, 20] * 300, 1, 5000]),
        _texts(list(range(40)) * 100, letters="aé€😀"),
        _texts(list(range(20)) * 100, letters="a\0"),
        ["one"],
        [],
    ],
    ids=["every length", "one length", "empty", "rare lengths", "wide letters", "zero bytes", "one", "none"],
)
def test_texts_hash_as_the_xxhash_package_hashes_them_and_come_back_whole(texts):
    labels = Labels.of_texts(texts)
    assert labels.hashes().tolist() == [xxh3_64_intdigest(text.encode()) for text in texts]
    picked = np.random.default_rng(0).permutation(len(texts))[::2]
    compact = labels[picked].compacted()
    assert compact.tolist() == [texts[row] for row in picked]
    assert compact.data == "".join(texts[row] for row in picked).encode()


@pytest.mark.parametrize("repeats", [1, 100])
def test_keys_of_every_type_survive_joining_and_storing_within_their_size(repeats):
    keys = ["", "é", b"", b"\xff" * 40_000, 0, -(2**63), "x" * 70_000, b"12345678"] * repeats
    whole, numbers = Labels.of(keys), Labels.of_integers(np.array([7, -7]))
    joined = Labels.joined([whole[3:], numbers, whole[:3], whole[:0]])
    stored = pack("labels", joined.state())
    assert Labels.restored(unpack(stored)[1]).tolist() == [*keys[3:], 7, -7, *keys[:3]]
    assert len(stored) <= (joined.sizes + 3).sum() + 40


@pytest.mark.parametrize("count", [0, 3, 1000])
def test_spliced_texts_are_the_parts_side_by_side(count):
    columns = [_texts(random.Random(seed).choices(range(70), k=count), seed, "aé") for seed in range(3)]
    spliced = Labels.spliced([Labels.of_texts(column) for column in columns])
    assert spliced.tolist() == list(map("".join, zip(*columns, strict=True)))


@pytest.mark.parametrize("bits", [4, 12, 64])
def test_distinct_hashes_are_found_also_where_they_differ_only_in_their_lowest_bits(bits):
    random = np.random.default_rng(bits)
    hashes = random.choice(random.integers(0, 2**bits, 2000, np.uint64), 5000)
    first, places = distinct(hashes)
    assert hashes[first].tolist() == sorted(set(hashes.tolist()))
    assert (hashes[first][places] == hashes).all()

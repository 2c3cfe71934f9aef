"""The bytes of a sketch from any released format version open, and answer as they did."""

from pathlib import Path

import pytest

import sketchcore
from sketchcore import DamagedError, NewerFormatError, Sketch
from sketchcore.encoding import FORMAT_VERSION
from tests.stored.fixtures import FORMATS, answer_of, as_corrected, assert_as_recorded, from_the_future, lines
from tests.stored.write_sketches import write_sketches
from tests.topologies.partitions import holds

STORED = {
    f"{folder.name}/sketches/{line['file']}": line for folder in FORMATS for line in lines(folder / "sketches.jsonl")
}


def bytes_of(name):
    return (FORMATS[0].parent / name).read_bytes()


def test_every_public_sketch_has_fixtures_or_gets_them_when_the_format_is_frozen(tmp_path):
    folder = FORMATS[-1]
    if folder.name != f"format-{FORMAT_VERSION}":
        write_sketches(folder := tmp_path)
    public = {name: getattr(sketchcore, name) for name in sketchcore.__all__}
    sketches = {name for name, each in public.items() if isinstance(each, type) and issubclass(each, Sketch)}
    assert {line["class"] for line in lines(folder / "sketches.jsonl")} == sketches - {"Sketch"}


@pytest.mark.parametrize("name", STORED)
def test_it_answers_as_it_did_and_holds_the_truth(name):
    opened = getattr(sketchcore, STORED[name]["class"]).from_bytes(bytes_of(name))
    merged = opened.empty()
    merged.merge(opened)
    for sketch in (opened, Sketch.from_bytes(opened.to_bytes()), merged):
        for call in STORED[name]["calls"]:
            answer = answer_of(sketch, call["member"], call["arguments"])
            recorded = call["answer"]
            if (STORED[name]["class"], call["member"]) == ("DistinctTop", "top"):
                recorded = as_corrected(Path(name).parents[1], recorded)
            assert_as_recorded(answer, recorded, call)
            if (truth := call["truth"]) is not None:
                assert holds(answer, truth) if isinstance(answer, dict) else answer == pytest.approx(truth), call


@pytest.mark.parametrize("name", [name for name in STORED if ".small." in name])
def test_a_later_releases_bytes_are_refused_and_do_not_pass_for_damaged(name):
    with pytest.raises(NewerFormatError, match="upgrade Sketchstream") as refusal:
        Sketch.from_bytes(from_the_future(bytes_of(name)))
    assert not isinstance(refusal.value, DamagedError)

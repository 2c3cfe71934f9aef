"""The laws that every public sketch obeys."""

import importlib
import pkgutil
from itertools import pairwise

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import sketchcore
from sketchcore import CounterOverflowError, DamagedError, MismatchError, Sketch, SketchError
from sketchcore.encoding import pack
from tests.core import cases

MODULES = [importlib.import_module(found.name) for found in pkgutil.iter_modules(cases.__path__, "tests.core.cases.")]
CASES = [case for module in MODULES for case in module.CASES]
LARGEST = 2**63 - 1

law = settings(max_examples=15, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))


def for_each(wanted=lambda case: True):
    return pytest.mark.parametrize("case", [case for case in CASES if wanted(case)], ids=lambda case: case.name)


def draw_stream(data, case):
    """Items and weights. Part of the crowd leads, so that many streams outgrow the exact form."""
    items = list(case.crowd[: data.draw(st.sampled_from([0, 10, 40, 200]))])
    items += data.draw(st.lists(case.item, max_size=20))
    if case.unique:
        items = list(dict.fromkeys(items))
    if not case.weighted or data.draw(st.booleans()):
        return items, None
    pattern = data.draw(st.lists(st.integers(0, 1000), min_size=1, max_size=7))
    return items, [pattern[row % len(pattern)] for row in range(len(items))]


def draw_parts(data, items, weights):
    cuts = [0, *sorted(data.draw(st.lists(st.integers(0, len(items)), min_size=1, max_size=4))), len(items)]
    return [(items[low:high], None if weights is None else weights[low:high], low) for low, high in pairwise(cuts)]


def fed(case, items, weights=None, start=0):
    sketch = case.make()
    case.feed(sketch, items, weights, start)
    return sketch


def check(case, sketch, items, weights=None):
    case.check(sketch, items, [1] * len(items) if weights is None else weights)
    assert len(sketch.to_bytes()) <= sketch.max_bytes


def test_every_public_sketch_has_a_case():
    exported = [getattr(sketchcore, name) for name in sketchcore.__all__]
    public = {found for found in exported if isinstance(found, type) and issubclass(found, Sketch)} - {Sketch}
    assert public - {type(case.make()) for case in CASES} == set()


@for_each()
@law
@given(data=st.data())
def test_a_sketch_read_from_bytes_carries_on_like_the_original(case, data):
    items, weights = draw_stream(data, case)
    first, *later = draw_parts(data, items, weights)
    original = fed(case, *first)
    restored = Sketch.from_bytes(original.to_bytes())
    assert type(restored) is type(original)
    assert restored.to_bytes() == original.to_bytes()
    for part in later:
        case.feed(original, *part)
        case.feed(restored, *part)
    assert restored.to_bytes() == original.to_bytes()
    check(case, Sketch.from_bytes(restored.to_bytes()), items, weights)


@for_each()
@law
@given(data=st.data())
def test_one_batch_equals_many(case, data):
    items, weights = draw_stream(data, case)
    whole, stepwise = fed(case, items, weights), case.make()
    for part in draw_parts(data, items, weights):
        case.feed(stepwise, *part)
    check(case, whole, items, weights)
    check(case, stepwise, items, weights)
    if case.batching == "bytes":
        assert stepwise.to_bytes() == whole.to_bytes()


@for_each()
@law
@given(data=st.data())
def test_a_merge_equals_the_whole_and_leaves_the_parts_alone(case, data):
    items, weights = draw_stream(data, case)
    parts = [fed(case, *part) for part in draw_parts(data, items, weights)]
    before = [part.to_bytes() for part in parts]
    at_once, in_turn = case.make(), parts[0].copy()
    at_once.merge(*parts)
    for part in parts[1:]:
        in_turn.merge(part)
    for merged in (at_once, in_turn):
        check(case, merged, items, weights)
        if case.merging == "bytes" or merged._merges_exactly:
            assert merged.to_bytes() == fed(case, items, weights).to_bytes()
        # An array shared with a part would show in that part's bytes after this.
        case.feed(merged, list(case.crowd[200:230]), None, len(items))
    assert [part.to_bytes() for part in parts] == before


@for_each()
def test_a_mismatched_merge_is_refused_with_the_reason(case):
    sketch = fed(case, list(case.crowd[:5]))
    before, good = sketch.to_bytes(), fed(case, list(case.crowd[5:10]), None, 5)
    stranger = sketchcore.MisraGries() if isinstance(sketch, sketchcore.Summary) else sketchcore.Summary()
    with pytest.raises(MismatchError, match=type(stranger).__name__):
        sketch.merge(good, stranger)
    if sketch.parameters:
        other = case.mismatched()
        differing = [name for name, value in sketch.parameters.items() if other.parameters[name] != value]
        with pytest.raises(MismatchError, match=f"differ in {differing[0]}"):
            sketch.merge(good, other)
    assert sketch.to_bytes() == before


@for_each()
def test_empty_input_changes_nothing(case):
    check(case, case.make(), [])
    for items in ([], list(case.crowd[:200])):
        sketch = fed(case, items) if items else case.make()
        before = sketch.to_bytes()
        case.feed(sketch, [], None, len(items))
        sketch.merge()
        sketch.merge(case.make())
        assert sketch.to_bytes() == before
        assert sketch.empty().to_bytes() == case.make().to_bytes()


@for_each()
def test_damaged_bytes_are_refused(case):
    sketch = fed(case, list(case.crowd[:40]))
    blob = sketch.to_bytes()
    places = [*range(8), *range(8, len(blob), max(1, len(blob) // 40)), len(blob) - 1]
    flipped = [blob[:at] + bytes([blob[at] ^ 1 << at % 8]) + blob[at + 1 :] for at in places]
    misshapen = pack(sketch.kind, [{"no such parameter": 1}, None])
    for damaged in [*flipped, *(blob[:at] for at in places), blob + b"\0", misshapen, pack("other kind", [])]:
        with pytest.raises(DamagedError, match="the bytes"):
            type(sketch).from_bytes(damaged)


@for_each(lambda case: case.weighted)
def test_counters_do_not_wrap(case):
    first, second = case.crowd[:2]
    sketch, other = fed(case, [first], [LARGEST]), fed(case, [second], [LARGEST], 1)
    check(case, sketch, [first], [LARGEST])
    for step in (lambda target: case.feed(target, [second], [LARGEST], 1), lambda target: target.merge(other)):
        target = sketch.copy()
        if case.overflows:
            with pytest.raises(CounterOverflowError):
                step(target)
            assert target.to_bytes() == sketch.to_bytes()
        else:
            step(target)
            check(case, target, [first, second], [LARGEST, LARGEST])


@for_each()
@pytest.mark.parametrize("size", [3, 200])
def test_a_refused_batch_changes_nothing(case, size):
    sketch, good = fed(case, list(case.crowd[:size])), list(case.crowd[size : size + 2])
    before = sketch.to_bytes()
    batches = [([*good, bad], None) for bad in case.refused]
    if case.weighted:
        batches += [([case.crowd[0]], [1, 1]), ([case.crowd[0]], [float("nan")]), ([case.crowd[0]], ["1"])]
    for items, weights in batches:
        with pytest.raises(SketchError):
            case.feed(sketch, items, weights, size)
        assert sketch.to_bytes() == before


@for_each()
def test_a_full_sketch_fits_in_max_bytes(case):
    items = list(case.crowd)
    check(case, fed(case, items), items)
    if case.weighted:
        weights = [LARGEST // len(items)] * len(items)
        check(case, fed(case, items, weights), items, weights)

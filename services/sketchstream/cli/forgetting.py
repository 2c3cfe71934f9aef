"""The work of `state forget`: from the values as they were typed to a stream's swept state."""

import json
from collections.abc import Mapping, Sequence

from sketchcore.encoding import UNREADABLE
from sketchstream.errors import SketchstreamError, without_advice
from sketchstream.store.erasures import Erasures
from sketchstream.terminal.progress import progress_bar
from sketchstream_topologies.decoding.values import KeyRule
from sketchstream_topologies.definition.fields import words_of
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.errors import choices, quoted
from sketchstream_topologies.state.erasure import ErasedList, Eraser


def forget(erasures: Erasures, stream: str, topology: Topology | None, name: str, values: Sequence[str]) -> str:
    """Erases values of a field, and returns what to say of that.

    What the state was built with says what the field is. The topology is for a stream that has no state yet.
    """
    try:
        schemas = [*([topology.schema] if topology else []), *erasures.schemas()]
        if not (schema := {name: text for each in schemas for name, text in each.items()}):
            raise SketchstreamError(f"Redis has no checkpoint of {quoted(stream)}. Check --prefix, or add --topology.")
        rule = _rule_of(schema, stream, topology, name)
        if not (labels := set(filter(None, map(rule.label, values)))):
            raise SketchstreamError("There is no value to erase. Give some, or a --file with one on each line.")
        erased = ErasedList.of(name, labels)
        if Eraser(erased, schema).has_words_of(name):
            words = {word for label in labels for word in words_of(label)}
            with progress_bar("Looking for their words") as report:
                words -= erasures.other_words(name, erasures.current().joined(erased), words, report)
            erased = ErasedList.of(name, labels, words)
        with progress_bar("Erasing") as report:
            rewritten = erasures.sweep(erasures.add(erased), report)
    except UNREADABLE as error:
        problem = f"A checkpoint of {stream} cannot be read, and may still have the values: {without_advice(error)}"
        raise SketchstreamError(f"{problem}. Import or rebuild it, and run this again.") from None
    done = f"Erased {len(labels):,} value{'s' * (len(labels) > 1)} of {name} from {stream}"
    if rewritten:
        return f"{done}, in {rewritten:,} blobs."
    return f"{done}. Redis had none of them as text, so check the spelling, as of {quoted(min(labels))}."


def _rule_of(schema: Mapping[str, str], stream: str, topology: Topology | None, name: str) -> KeyRule:
    fields = {key.split()[1]: json.loads(text) for key, text in schema.items() if key.startswith("field ")}
    keys = [field for field, (kind, _) in fields.items() if kind == "key"]
    if name in keys:
        return KeyRule(normalize=fields[name][1])
    if name in fields:
        raise SketchstreamError(f"{name} is a number, and only keys can be erased. {choices(name, keys)}")
    if topology and name in topology.derived:
        sources = " or ".join(topology.derived[name].of)
        raise SketchstreamError(
            f"{name} is derived. Erase the value of {sources}, and what is derived from it goes too."
        )
    raise SketchstreamError(f"{stream} reads no field {quoted(name)} from its events. {choices(name, keys)}")

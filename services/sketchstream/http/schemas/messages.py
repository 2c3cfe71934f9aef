"""JSON Schemas of requests, answers, results and the catalogue."""

import json
import re
from collections import defaultdict
from typing import Any, TypeAlias, get_args

import msgspec

from sketchstream.http.responses import STATUSES
from sketchstream.http.streams import Catalogue
from sketchstream_topologies.answers.catalogue import ASK_NAMES, ASKS
from sketchstream_topologies.answers.members import Answered, Failure, Publication, Result
from sketchstream_topologies.errors import ErrorCode
from sketchstream_topologies.query.request import Request, SqlRequest
from sketchstream_topologies.sql.limits import MAX_CHARACTERS

Schema: TypeAlias = dict[str, Any]

DIALECT = "https://json-schema.org/draft/2020-12/schema"
COMPONENTS = "#/components/schemas/"
_DEFINITIONS = "#/$defs/"
_NULL = {"type": "null"}
# Generated clients name their types after these, so a class whose own name would say little there is given another.
_PUBLISHED_NAMES = {
    "Answered": "AnswerEnvelope",
    "Publication": "StandingEnvelope",
    "Caution": "AnswerWarning",
    "Problem": "ErrorDetail",
    "Partition": "PartitionStatus",
    "Coefficient": "WaveletCoefficient",
    "Offer": "AvailableAsk",
    "RowOffer": "AvailableRowAsk",
    "Standing": "StandingQuery",
}


def components(*roots: str, under: str = COMPONENTS) -> dict[str, Schema]:
    """The named schemas and all that they refer to, for a document that keeps them at `under`."""
    known, wanted = _all(under), list(roots)
    for name in wanted:
        referred = re.findall(rf'"\$ref":"{re.escape(under)}(\w+)"', msgspec.json.encode(known[name]).decode())
        wanted += [other for other in dict.fromkeys(referred) if other not in wanted]
    return {name: known[name] for name in wanted}


def standalone(name: str) -> Schema:
    parts = components(name, under=_DEFINITIONS)
    return {"$schema": DIALECT, **parts.pop(name), "$defs": parts}


def _all(under: str) -> dict[str, Schema]:
    def refer(*names: str) -> list[Schema]:
        return [{"$ref": under + name} for name in names]

    types = [Request, SqlRequest, Result, Answered, Failure, Publication, Catalogue]
    found = _schemas_of(types, under)
    found["Request"] = _request(found["Request"], found, under)
    found["SqlRequest"]["properties"] = _members(found["SqlRequest"])
    found["SqlRequest"]["properties"]["sql"]["maxLength"] = MAX_CHARACTERS
    estimates = ("before", "selectivity", "share", "with_distinct", "bounce_rate", "events_per_session")
    found["Result"]["dependentRequired"] = {"value": ["lower", "upper"], "rows": ["columns", "lower", "upper"]} | {
        name: [f"{name}_lower", f"{name}_upper"] for name in estimates
    }
    found["ErrorDetail"]["properties"]["code"]["enum"] = list(dict.fromkeys([*get_args(ErrorCode), *STATUSES, "gap"]))
    composed: dict[str, Schema] = {
        "AnyRequest": {"description": "An ask, or SQL.", "oneOf": refer("Request", "SqlRequest")},
        "Answer": {"description": "An answer, with its bounds.", "allOf": refer("AnswerEnvelope", "Result")},
        "Reply": {"description": "What a request gets.", "oneOf": refer("Answer", "Failure")},
        "StandingResult": {
            "description": "One window of a standing query.",
            "allOf": refer("StandingEnvelope", "Reply"),
        },
    }
    return found | {name: {"title": name} | schema for name, schema in composed.items()}


def _schemas_of(types: list[Any], under: str) -> dict[str, Schema]:
    def published(name: str) -> str:
        return _PUBLISHED_NAMES.get(name, name)

    schemas = msgspec.json.schema_components(types, ref_template=under + "{name}")[1]
    named = {published(name): schema | {"title": published(name)} for name, schema in schemas.items()}
    text = re.sub(rf'(?<="{re.escape(under)})\w+', lambda name: published(name[0]), json.dumps(named))
    return dict(json.loads(text))


def _request(general: Schema, found: dict[str, Schema], under: str) -> Schema:
    """Adds each ask's own members to those of every request, and what they refer to to `found`."""
    forms: dict[str, list[Schema]] = defaultdict(list)
    users: dict[str, dict[str, None]] = defaultdict(dict)
    required: dict[str, set[str]] = {}
    for ask in ASKS:
        schemas = _schemas_of([ask.members], under)
        own = schemas.pop(ask.members.__name__)
        found |= schemas
        # Sketches that answer the same ask may differ, so a member is required only if all of them need it.
        required[ask.name] = required.get(ask.name, set(own["required"])) & set(own["required"])
        for name, schema in own["properties"].items():
            users[name][ask.name] = None
            forms[name] += [form for form in _forms(schema) if form not in forms[name]]

    members = _members(general)
    members["ask"] = {"type": "string", "enum": ASK_NAMES}
    for name, asks in users.items():
        members[name] = {"description": f"For {', '.join(asks)}.", "anyOf": [*forms[name], _NULL]}
    # `k` is let through with any ask.
    rules = [{"if": _given([name]), "then": _asking(list(asks))} for name, asks in users.items() if name != "k"]
    rules += [{"if": _asking([ask]), "then": _given(sorted(names))} for ask, names in required.items() if names]
    description = "A question. A null member counts as absent, and an unknown one is refused."
    return general | {"description": description, "properties": members, "allOf": rules}


def _members(request: Schema) -> dict[str, Schema]:
    """A request's members, of which any optional one may be null."""
    return {
        name: schema if name in request["required"] else _annotations(schema) | {"anyOf": [*_forms(schema), _NULL]}
        for name, schema in request["properties"].items()
    }


def _annotations(schema: Schema) -> Schema:
    return {name: schema[name] for name in ("default", "description") if schema.get(name) is not None}


def _forms(schema: Schema) -> list[Schema]:
    """The alternatives, other than null."""
    forms = schema.get("anyOf") or [{name: rule for name, rule in schema.items() if name != "default"}]
    return [form for form in forms if form != _NULL]


def _given(names: list[str]) -> Schema:
    return {"required": names, "properties": {name: {"not": _NULL} for name in names}}


def _asking(asks: list[str]) -> Schema:
    return {"properties": {"ask": {"enum": asks}}}

"""The AsyncAPI description of the topics, from Sketchstream's side, which `sketchstream schemas` writes."""

from collections.abc import Mapping
from importlib.metadata import version

from sketchstream.config.settings import Settings
from sketchstream.http.schemas.events import content_type, event_schema
from sketchstream.http.schemas.messages import COMPONENTS, Schema, components
from sketchstream_topologies.definition.topology import Topology

_DEAD_LETTER_HEADERS = ("stream", "topic", "partition", "offset", "timestamp", "reason", "detail")


def asyncapi(topologies: Mapping[str, Topology], settings: Settings) -> Schema:
    channels: Schema = {}
    operations: Schema = {}

    def add(name: str, address: str, action: str | None, description: str, message: Schema) -> None:
        channels[name] = {"address": address, "description": description, "messages": {"message": message}}
        if action:
            operations[name] = {"action": action, "channel": {"$ref": f"#/channels/{name}"}}

    for stream, topology in topologies.items():
        event: Schema = {"contentType": content_type(topology.format), "payload": event_schema(topology)}
        event |= _keyed(f"The {topology.key}.") if topology.key else {}
        add(f"events-{stream}", settings.named(topology.topic), "receive", topology.description, event)
        queries = f"The standing queries of {stream}: {', '.join(topology.queries) or 'none'}."
        result = _payload("StandingResult") | _keyed("NAME|FROM|UNTIL")
        add(f"results-{stream}", settings.results_topic(stream), "send", queries, result)

    correlated = {"correlationId": {"location": "$message.payload#/id"}}
    add("requests", settings.requests_topic, "receive", "Questions.", _payload("AnyRequest") | correlated)
    replies = "Answers. A request's `reply_to` may name another topic, whose name begins with this one's."
    add("replies", settings.replies_topic, None, replies, _payload("Reply") | correlated | _keyed("The request's id."))
    operations["requests"]["reply"] = {"channel": {"$ref": "#/channels/replies"}}

    text = {"type": "string"}
    cut = text | {"description": "The record's length, if it had to be cut."}
    properties = dict.fromkeys(_DEAD_LETTER_HEADERS, text) | {"cut_from": cut}
    headers = {"type": "object", "required": list(_DEAD_LETTER_HEADERS), "properties": properties}
    letter = {"contentType": "application/octet-stream", "headers": headers}
    add("dead-letters", settings.dead_letters_topic, "send", "Rejected records, with their own key and bytes.", letter)
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "Sketchstream", "version": version("sketchstream")},
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {"schemas": components("AnyRequest", "Reply", "StandingResult")},
    }


def _payload(name: str) -> Schema:
    return {"payload": {"$ref": COMPONENTS + name}}


def _keyed(description: str) -> Schema:
    return {"bindings": {"kafka": {"key": {"type": "string", "description": description}}}}

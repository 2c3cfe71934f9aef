"""The public names that the product has, in the rows that docs/public-surface.md lists them in."""

import ast
import dataclasses
import inspect
import re
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import get_args

import click
import msgspec
from aiohttp import web

import sketchcore
import sketchstream
import sketchstream_topologies
from sketchcore.samples.row_sample import RowSample
from sketchstream.cli import main
from sketchstream.config.security import Security, setting
from sketchstream.config.settings import Settings
from sketchstream.dead_letters.letter import settled_topic
from sketchstream.http.dashboard import add_dashboard
from sketchstream.http.schemas.messages import components
from sketchstream.http.streams import describe
from sketchstream_topologies.answers.catalogue import ASKS
from sketchstream_topologies.decoding.formats import FormatName
from sketchstream_topologies.decoding.transforms import TRANSFORMS
from sketchstream_topologies.definition import grammar
from sketchstream_topologies.definition.sketch_types import Model
from sketchstream_topologies.kinds import KINDS
from sketchstream_topologies.loading.files import load_topologies
from sketchstream_topologies.query.ask import With
from sketchstream_topologies.query.request import Request, SqlRequest

# Flags that several commands share. A command that has all of a group's lists the group's name instead.
_FLAG_GROUPS = {
    "CONNECTION": r"--(kafka.*|redis|prefix)",
    "REDIS_LOGIN": r"--redis-(?!shards).*",
    "REGISTRY": r"--schema-registry.*",
    "TOPOLOGY": r"--(topology|set)",
    "READING": r"--(field|format|time-format|timezone|separator|header|no-header|decimal|encoding|sheet)",
    "MONITORING": r"--(monitor|stuck-after|wait-for-servers|log-format)",
    "TOKEN": r"--http-.*",
    "MYSQL": r"--mysql.*",
}
# How the samples hold their rows. `sketchstream_topologies` reads these, and users may not.
_SAMPLES_INSIDES = {"batch", "extents", "sizes", "stratum_of", "uniform_in", "valued"}
_SAMPLES_INSIDES |= {"anonymous", "capped", "entities", "threshold"}


def python_names(package):
    """A class's row leaves out what it has unchanged from another public class."""
    public = [getattr(package, name) for name in package.__all__]
    rows = {}
    for name, each in zip(package.__all__, public, strict=True):
        parents = [parent for parent in getattr(each, "__mro__", ())[1:] if parent in public]
        inherited = {member for parent in parents for member in _members(parent)}
        try:
            heading = name + _arguments(each)
        except ValueError:
            heading = name
        rows[heading] = [parent.__name__ for parent in parents[:1]] + sorted(_members(each) - inherited)
    return rows


def commands():
    found = dict(_commands(main, "sketchstream"))
    flags = {name: _flags(command) for name, command in found.items()}
    every = list(dict.fromkeys(flag for own in flags.values() for flag in own))
    groups = {name: [flag for flag in every if re.fullmatch(form, flag)] for name, form in _FLAG_GROUPS.items()}
    rows = {}
    for name, command in found.items():
        shared = [group for group, members in groups.items() if set(members) <= set(flags[name])]
        own = [flag for flag in flags[name] if not any(flag in groups[group] for group in shared)]
        arguments = [_usage(each) for each in command.params if isinstance(each, click.Argument)]
        rows[" ".join([name, *arguments])] = own + shared
    return rows | groups


def settings():
    parameters = [each for _, command in _commands(main, "") for each in command.params]
    names = {each.envvar for each in parameters if each.envvar} | _in_source(r'"(SKETCHSTREAM_[A-Z_]*[A-Z])"')
    names |= {setting(kind, each.name) for kind in Security.__subclasses__() for each in dataclasses.fields(kind)}
    rows = defaultdict(list)
    for name in sorted(names):
        subject = re.match("SKETCHSTREAM_(KAFKA|REDIS|SCHEMA_REGISTRY|HTTP|MYSQL|)", name)[1]
        rows[
            {"KAFKA": "Kafka", "REDIS": "Redis", "SCHEMA_REGISTRY": "Registry", "": "Others"}.get(subject, subject)
        ] += [name]
    return rows


def topology_keys():
    tables = {
        "Top level": grammar.TopologyTable,
        "[format]": grammar.FormatTable,
        "[fields]": grammar.FieldTable,
        "[derived]": grammar.DerivedTable,
        "[[tiers]]": grammar.TierTable,
        "[groups]": grammar.GroupsTable,
        "[meters]": grammar.MetersTable,
        "[sketches]": grammar.SketchTable,
        "[queries]": grammar.QueryTable,
    }
    assert set(tables.values()) == {
        each for name, each in vars(grammar).items() if re.fullmatch(r"[A-Z]\w+Table", name)
    }
    return {name: _fields(table) for name, table in tables.items()} | {
        "Formats": get_args(FormatName),
        "Models": get_args(Model),
        "Transforms": list(TRANSFORMS),
    }


def kinds():
    """A sample's `keep` is its tiers', and so no argument of its class."""
    return {
        name: [*inspect.signature(kind.sketch).parameters, *["keep"] * issubclass(kind.sketch, RowSample)]
        for name, kind in KINDS.items()
    }


def built_in_streams():
    rows = {}
    for stream, topology in load_topologies().items():
        [described] = describe({stream: topology}, live=True).streams
        rows[f"{stream} fields"] = [each.name for each in described.fields]
        rows[f"{stream} sketches"] = list(dict.fromkeys(each.sketch for each in described.asks if each.sketch))
        rows[f"{stream} sketches"] += [each.name for each in described.rows.samples]
        rows[f"{stream} queries"] = [each.name for each in described.queries]
    return rows


def routes():
    router = web.UrlDispatcher()
    add_dashboard(router)
    paths = {("get", each.canonical) for each in router.resources() if not each.canonical.startswith("/static/")}
    paths |= _in_source(r'\.add_(get|post|put|patch|delete)\(\s*"(/[^"]*)"')
    return {f"{method.upper()} {path}": [] for method, path in sorted(paths, key=lambda route: route[1])}


def topics():
    names = {re.sub(r"\{.*\}", "STREAM", name) for name in _in_source(r'"(sketch\.[a-z.-]+(?:\{[\w.]+\})?)"')}
    return {name: [] for name in sorted(names | {settled_topic(Settings())})}


def asks():
    rows = defaultdict(dict)
    for ask in ASKS:
        rows[ask.name] |= dict.fromkeys(_fields(ask.members))
    return rows


def messages():
    """By the names that the published schemas give them."""
    schemas = components("StandingResult", "Catalogue")
    rows = {"Request": _fields(Request), "SqlRequest": _fields(SqlRequest), "With": _fields(With)}
    return rows | {name: list(schema["properties"]) for name, schema in schemas.items() if "properties" in schema}


def codes():
    warnings = _in_source(r'(?:\.warn\(\s*|yield \(?\s*)"([a-z_]+)",', sketchstream_topologies)
    warnings |= _in_source(r'warnings(?:\[| = \{)"([a-z_]+)"(?:\] =|:) ', sketchstream_topologies)
    errors = components("ErrorDetail")["ErrorDetail"]["properties"]["code"]["enum"]
    return {"Errors": errors, "Warnings": sorted(warnings)}


def headers():
    [facts] = _in_source(r'(?s)facts = \{\s*("stream".*?)\}')
    letter = [*re.findall(r'"(\w+)":', facts), *sorted(_in_source(r'facts\["(\w+)"\] = '))]
    return {"A dead letter": letter, "A replayed record": sorted(_in_source(r'= "(sketchstream-[a-z-]*[a-z])"'))}


SECTIONS = {
    "Python: `sketchstream`": lambda: python_names(sketchstream),
    "Python: `sketchcore`": lambda: python_names(sketchcore),
    "Commands": commands,
    "Settings": settings,
    "Topology keys": topology_keys,
    "Kinds of sketch": kinds,
    "Built-in streams": built_in_streams,
    "HTTP routes": routes,
    "Topics and consumer groups": topics,
    "Asks": asks,
    "Messages": messages,
    "Codes": codes,
    "Record headers": headers,
}


def metrics(text):
    """From what /metrics serves. A histogram's `le` is Prometheus's own."""
    rows = {name: {} for name in re.findall(r"^# TYPE (sketchstream_\w+)", text, re.MULTILINE)}
    for name, labels in re.findall(r"^(sketchstream_\w+)\{(.*)\}", text, re.MULTILINE):
        family = name if name in rows else name.rpartition("_")[0]
        rows[family] |= dict.fromkeys(label for label in re.findall(r'(\w+)="', labels) if label != "le")
    return rows


def _members(owner):
    """Methods with their arguments, properties, fields, and the attributes that its own code sets."""
    if not inspect.isclass(owner):
        return set()
    names = set()
    for each in owner.__mro__:
        if each.__module__.startswith(("sketchcore", "sketchstream")):
            names |= {*vars(each), *inspect.get_annotations(each), *_attributes(each)}
    return {
        name + (_arguments(member) if inspect.isroutine(member := getattr(owner, name, None)) else "")
        for name in names
        if not name.startswith("_") and not (issubclass(owner, RowSample) and name in _SAMPLES_INSIDES)
    }


@cache
def _attributes(owner):
    nodes = ast.walk(ast.parse(inspect.getsource(owner)))
    stored = [node for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)]
    return {node.attr for node in stored if ast.unparse(node.value) == "self"}


def _arguments(function):
    parameters = inspect.signature(function).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(plain))


def _commands(command, name):
    yield name, command
    if isinstance(command, click.Group):
        for child in command.list_commands(None):
            yield from _commands(command.get_command(None, child), f"{name} {child}".removeprefix("sketchstream "))


def _flags(command):
    options = [each for each in command.params if isinstance(each, click.Option) and not each.hidden]
    return [flag for option in options for flag in (*option.opts, *option.secondary_opts)]


def _usage(argument):
    name = argument.name.upper() + ("..." if argument.nargs == -1 else "")
    return name if argument.required else f"[{name}]"


def _fields(struct):
    return [each.encode_name for each in msgspec.structs.fields(struct)]


def _in_source(pattern, package=sketchstream):
    """For names that no table in the product holds."""
    return {
        found for file in Path(package.__file__).parent.rglob("*.py") for found in re.findall(pattern, file.read_text())
    }

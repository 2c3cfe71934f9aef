"""`sketchstream schemas`: writes the JSON Schemas, and the OpenAPI and AsyncAPI files."""

import json
from collections.abc import Mapping
from pathlib import Path

import click

from sketchstream.cli.flags.settings import with_topologies
from sketchstream.config.settings import Settings
from sketchstream.errors import SketchstreamError
from sketchstream.http.schemas.asyncapi import asyncapi
from sketchstream.http.schemas.events import event_schema
from sketchstream.http.schemas.messages import DIALECT, standalone
from sketchstream.http.schemas.openapi import openapi
from sketchstream_topologies.definition.topology import Topology

_MESSAGES = {"request": "AnyRequest", "answer": "Reply", "result": "StandingResult", "catalogue": "Catalogue"}


@click.command("schemas")
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path), default="schemas")
@click.option("--prefix", default="", help="Put in front of every topic in the AsyncAPI file.")
@with_topologies
def command(folder: Path, prefix: str, topologies: Mapping[str, Topology]) -> None:
    """Write the JSON Schemas, and the OpenAPI and AsyncAPI files.

    They go into FOLDER, which is ./schemas by default, and replace files of the same names.
    """
    documents = {f"{file}.schema.json": standalone(name) for file, name in _MESSAGES.items()}
    for stream, topology in topologies.items():
        documents[f"events/{stream}.schema.json"] = {"$schema": DIALECT} | event_schema(topology)
    documents |= {"openapi.json": openapi(), "asyncapi.json": asyncapi(topologies, Settings(prefix=prefix))}
    for name, document in documents.items():
        try:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(json.dumps(document, indent=2) + "\n")
        except OSError as error:
            raise SketchstreamError(f"Cannot write {folder / name}: {error.strerror}. Name another folder.") from None
        click.echo(folder / name)

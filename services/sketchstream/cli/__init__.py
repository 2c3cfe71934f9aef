"""The `sketchstream` command: finds the subcommand, and turns known failures into a message and an exit status."""

import sys
from importlib import import_module
from io import TextIOWrapper
from typing import Any

import click

from sketchstream.errors import SketchstreamError
from sketchstream.process.memory import tune_allocator

COMMANDS = (
    "demo",
    "init",
    "scan",
    "send",
    "backfill",
    "query",
    "sql",
    "agent",
    "worker",
    "stack",
    "state",
    "check",
    "dead-letters",
    "schemas",
)


class _Commands(click.Group):
    """The group of subcommands, each imported only when it is wanted.

    So `scan` never pays for Kafka's client or Faust.
    """

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"sketchstream.cli.commands.{cmd_name.replace('-', '_')}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except SketchstreamError as error:
            raise click.ClickException(str(error)) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="sketchstream")
def main() -> None:
    """Answers about endless Kafka streams, with error bounds, in fixed memory."""
    tune_allocator()
    if isinstance(sys.stdout, TextIOWrapper):
        # As stderr does already, in a locale that lacks a letter.
        sys.stdout.reconfigure(errors="backslashreplace")

"""The `sketchstream` command: finds the subcommand, and turns known failures into a message and an exit status."""

import os
import sys
from importlib import import_module
from importlib.metadata import version
from io import TextIOWrapper
from typing import Any

import click

from sketchstream.errors import SketchstreamError
from sketchstream.process.memory import tune_allocator, tune_start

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
        tune_start()
        command: click.Command = import_module(f"sketchstream.cli.commands.{cmd_name.replace('-', '_')}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except SketchstreamError as error:
            raise click.ClickException(str(error)) from error


def _require_kernel() -> None:
    """Looks only if the setting is given, since the kernel's package brings numpy in."""
    if os.environ.get("SKETCHSTREAM_KERNEL"):
        from sketchcore import kernel

        if kernel.choice not in ("auto", "on", "off"):
            raise click.ClickException(f"{kernel.SETTING} is {kernel.choice!r}. Set it to auto, on or off.")
        if kernel.choice == "on" and not kernel.compiled:
            advice = "Build it with `./run kernel` (see docs/kernel.md), or set auto."
            raise click.ClickException(f"{kernel.SETTING} is on, but {kernel.reason}. {advice}")


def _version(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        from sketchcore import kernel

        click.echo(f"{context.info_name}, version {version('sketchstream')}")
        click.echo(f"kernel: {'on' if kernel.compiled else 'off'} ({kernel.reason})")
        _require_kernel()
        context.exit()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.option(
    "--version", is_flag=True, is_eager=True, expose_value=False, callback=_version, help="Show the version and exit."
)
def main() -> None:
    """Answers about endless Kafka streams, with error bounds, in fixed memory."""
    tune_allocator()
    _require_kernel()
    if isinstance(sys.stdout, TextIOWrapper):
        # As stderr does already, in a locale that lacks a letter.
        sys.stdout.reconfigure(errors="backslashreplace")

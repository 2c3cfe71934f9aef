"""The flags of the commands that can serve HTTP: `worker` and `scan`."""

import os
import re
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from sketchstream.cli.flags.settings import Command
from sketchstream.http.listener import Listener, parse_address

# There is no flag for the token itself, since any user of a machine can read a command line.
_TOKEN = "SKETCHSTREAM_HTTP_TOKEN"


def with_listener(flag: str, **address_option: Any) -> Callable[[Command], Command]:
    """Adds `flag` for the address, and the flags that guard it. Passes `listener`, which is None with no address."""

    def decorate(command: Command) -> Command:
        @click.option(flag, "address", **address_option)
        @click.option(
            "--http-token-file",
            metavar="FILE",
            envvar=f"{_TOKEN}_FILE",
            help=f"Holds the bearer token that HTTP requests need. [{_TOKEN}_FILE; or set {_TOKEN}]",
        )
        @click.option(
            "--http-open",
            is_flag=True,
            envvar="SKETCHSTREAM_HTTP_OPEN",
            help="Allow listening beyond loopback with no token. [SKETCHSTREAM_HTTP_OPEN]",
        )
        @click.option(
            "--http-host",
            multiple=True,
            metavar="NAME",
            envvar="SKETCHSTREAM_HTTP_HOSTS",
            help="With no token, a domain name that this server goes by. Repeatable. [SKETCHSTREAM_HTTP_HOSTS]",
        )
        @wraps(command)
        def wrapper(
            *,
            address: str | None,
            http_token_file: str | None,
            http_open: bool,
            http_host: tuple[str, ...],
            **others: Any,
        ) -> Any:
            hosts = tuple(name.lower() for names in http_host for name in names.split(",") if name)
            try:
                listener = address and Listener(*parse_address(address), _token(http_token_file), http_open, hosts)
            except ValueError as error:
                raise click.BadParameter(str(error), param_hint=flag) from None
            return command(listener=listener or None, **others)

        return wrapper

    return decorate


def _token(file: str | None) -> str | None:
    """The bearer token, from the file or the environment.

    No message has the file's name, which may be the token given in the wrong place.
    """
    token, source = os.environ.get(_TOKEN) or None, _TOKEN
    if file is not None:
        if token is not None:
            raise click.UsageError(f"Both {_TOKEN} and a token file are given. Leave one out.")
        try:
            token, source = Path(file).read_text("utf-8-sig", errors="replace"), "the token file"
        except OSError as error:
            raise click.UsageError(f"Cannot read the token file: {error.strerror}. Check --http-token-file.") from None
    if token is not None and not re.fullmatch(r"[!-~]{1,4096}", token.strip()):
        raise click.UsageError(
            f"The token in {source} must be one word of printable ASCII. Make one with `openssl rand -hex 32`."
        )
    return token and token.strip()

"""The flags of the commands that can serve HTTP and MySQL: `worker` and `scan`."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import Any

import click

from sketchstream.cli.flags.settings import Command
from sketchstream.config.access import TOKEN_ADVICE, TOKEN_FORM, Access
from sketchstream.config.listeners import HttpListener, Listener, MysqlListener, parse_address

# There is no flag for the token itself, since any user of a machine can read a command line.
_TOKEN = "SKETCHSTREAM_HTTP_TOKEN"


def with_listeners(flag: str, mysql_envvar: str | None, **http_option: Any) -> Callable[[Command], Command]:
    """Adds `flag` for the address of HTTP, `--mysql`, and the flags that guard them. Passes the list `listeners`."""

    def decorate(command: Command) -> Command:
        @click.option(flag, "http", **http_option)
        @click.option(
            "--mysql",
            metavar="HOST:PORT",
            envvar=mysql_envvar,
            help="Serve SQL over the MySQL protocol." + (f" [{mysql_envvar}]" if mysql_envvar else ""),
        )
        @click.option(
            "--access",
            metavar="FILE",
            envvar="SKETCHSTREAM_ACCESS",
            help="Each team's token and streams, for HTTP and MySQL. [SKETCHSTREAM_ACCESS]",
        )
        @click.option(
            "--http-token-file",
            metavar="FILE",
            envvar=f"{_TOKEN}_FILE",
            help=f"Holds a token that reads everything, over HTTP and MySQL. [{_TOKEN}_FILE; or set {_TOKEN}]",
        )
        @click.option(
            "--http-open",
            is_flag=True,
            envvar="SKETCHSTREAM_HTTP_OPEN",
            help="Allow HTTP beyond loopback with no token. [SKETCHSTREAM_HTTP_OPEN]",
        )
        @click.option(
            "--http-host",
            multiple=True,
            metavar="NAME",
            envvar="SKETCHSTREAM_HTTP_HOSTS",
            help="With no token, a domain name that this server goes by. Repeatable. [SKETCHSTREAM_HTTP_HOSTS]",
        )
        @click.option(
            "--mysql-cert-file",
            metavar="FILE",
            envvar="SKETCHSTREAM_MYSQL_CERT_FILE",
            help="The MySQL server's certificate. Clients then have to use TLS. [SKETCHSTREAM_MYSQL_CERT_FILE]",
        )
        @click.option(
            "--mysql-key-file",
            metavar="FILE",
            envvar="SKETCHSTREAM_MYSQL_KEY_FILE",
            help="Its key. [SKETCHSTREAM_MYSQL_KEY_FILE]",
        )
        @wraps(command)
        def wrapper(
            *,
            http: str | None,
            mysql: str | None,
            access: str | None,
            http_token_file: str | None,
            http_open: bool,
            http_host: tuple[str, ...],
            mysql_cert_file: str | None,
            mysql_key_file: str | None,
            **others: Any,
        ) -> Any:
            if not (http or mysql):
                return command(listeners=[], **others)
            tokens, listeners = Access(_token(http_token_file), Path(access) if access else None), list[Listener]()
            hosts = tuple(name.lower() for names in http_host for name in names.split(",") if name)
            if http:
                with _about(flag):
                    listeners.append(HttpListener(*parse_address(http), tokens, http_open, hosts))
            if mysql:
                with _about("--mysql"):
                    listeners.append(MysqlListener(*parse_address(mysql), tokens, mysql_cert_file, mysql_key_file))
            return command(listeners=listeners, **others)

        return wrapper

    return decorate


@contextmanager
def _about(flag: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint=flag) from None


def _token(file: str | None) -> str | None:
    """The single token, from the file or the environment.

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
    if token is not None and not TOKEN_FORM.fullmatch(token.strip()):
        raise click.UsageError(f"The token in {source} {TOKEN_ADVICE}.")
    return token and token.strip()

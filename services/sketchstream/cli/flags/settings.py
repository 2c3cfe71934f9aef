"""The flags for Kafka, Redis and topologies, which several commands share."""

from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sketchstream.config.security import MECHANISMS, PROTOCOLS
from sketchstream.config.settings import DEFAULT_KAFKA, DEFAULT_REDIS, Settings
from sketchstream.errors import SketchstreamError

if TYPE_CHECKING:
    from sketchstream_topologies.definition.topology import Topology

Command = Callable[..., Any]

session_timeout_option = click.option(
    "--session-timeout",
    type=click.FloatRange(1, 1800),
    default=10,
    show_default=True,
    metavar="SECONDS",
    envvar="SKETCHSTREAM_SESSION_TIMEOUT",
    help="How long the others wait for a silent process before they take over its partitions.",
)

# By the name of its parameter, each flag's metavar and meaning.
_Flags = Mapping[str, tuple[str, str]]


def login_flags(server: str, user_meaning: str) -> _Flags:
    """The flags for one server's user, password file and certificates.

    A password has no flag, since every user of a machine can read a command line.
    """
    return {
        f"{server}_user": ("NAME", user_meaning),
        f"{server}_password_file": ("FILE", f"Or set SKETCHSTREAM_{server.upper()}_PASSWORD."),
        f"{server}_ca_file": ("FILE", "Trusted in place of the system's authorities."),
        f"{server}_cert_file": ("FILE", "A client certificate, for mutual TLS."),
        f"{server}_key_file": ("FILE", "Its key."),
    }


def add_flags(command: Command, flags: _Flags) -> Command:
    """Adds the flags to a command as click options.

    The help names each flag's variable. Reading it is left to the command.
    """
    for name, (metavar, meaning) in reversed(list(flags.items())):
        text = f"{meaning} [SKETCHSTREAM_{name.upper()}]"
        click.option(f"--{name.replace('_', '-')}", metavar=metavar, help=text)(command)
    return command


_KAFKA_FLAGS: _Flags = {
    "kafka": ("HOST:PORT", f"Bootstrap servers, by default {DEFAULT_KAFKA}."),
    "redis": ("URL", "Accepted and not used, so that the same three flags suit every command that connects."),
    "prefix": ("TEXT", "Put in front of every topic, consumer group and Redis key."),
    "kafka_protocol": ("NAME", f"{', '.join(PROTOCOLS)}."),
    "kafka_mechanism": ("NAME", f"{', '.join(MECHANISMS)}."),
    **login_flags("kafka", "The SASL user, or the OAuth client's id."),
    "kafka_oauth_token_url": ("URL", "The issuer's token endpoint."),
    "kafka_oauth_scope": ("TEXT", "Scopes to ask for, with spaces between."),
    "kafka_oauth_extensions": ("NAME=VALUE,...", "SASL extensions."),
    "kafka_oauth_ca_file": ("FILE", "Trusted for the issuer in place of the system's authorities."),
    "kafka_aws_region": ("NAME", "For AWS_MSK_IAM, by default AWS_REGION."),
}
_REDIS_FLAGS: _Flags = {
    "redis": ("URL", f"redis://, rediss://, redis+sentinel:// or redis+cluster://, by default {DEFAULT_REDIS}."),
    **login_flags("redis", "The ACL user."),
}


def with_settings(command: Command) -> Command:
    """Adds --kafka, --redis, --prefix and the flags of TLS and logins, and passes them as `settings`."""
    return _with_settings(command, {**_KAFKA_FLAGS, **_REDIS_FLAGS})


def with_kafka_settings(command: Command) -> Command:
    """As `with_settings`, for a command that never connects to Redis, and so has no flags for its login."""
    return _with_settings(command, _KAFKA_FLAGS)


def _with_settings(command: Command, flags: _Flags) -> Command:
    @wraps(command)
    def wrapper(**others: Any) -> Any:
        given = {name: others.pop(name) for name in flags}
        return command(settings=Settings.resolve(**given), **others)

    return add_flags(wrapper, flags)


def with_topologies(command: Command) -> Command:
    """Adds --topology and --set, and passes the result as `topologies`, by stream."""

    @click.option(
        "--topology",
        "topology_files",
        multiple=True,
        type=click.Path(exists=True, path_type=Path),
        help="A topology file, or a folder of them, in place of the built-in ones. Repeatable.",
    )
    @click.option(
        "--set",
        "overrides",
        multiple=True,
        metavar="NAME=VALUE",
        help="Overrides one topology setting, such as timezone=Europe/London. Repeatable.",
    )
    @wraps(command)
    def wrapper(*, topology_files: tuple[Path, ...], overrides: tuple[str, ...], **others: Any) -> Any:
        return command(topologies=read_topologies(topology_files, overrides), **others)

    return wrapper


def read_topologies(paths: tuple[Path, ...], overrides: tuple[str, ...]) -> dict[str, "Topology"]:
    from sketchstream_topologies.errors import TopologyError
    from sketchstream_topologies.loading.files import load_topologies

    sources = {}
    for path in paths:
        files = sorted(path.glob("*.toml")) if path.is_dir() else [path]
        if not files:
            raise SketchstreamError(f"The folder {path} has no .toml file. Give --topology a topology file.")
        for file in files:
            try:
                sources[str(file)] = file.read_bytes()
            except OSError as error:
                raise SketchstreamError(f"Cannot read {file}: {error.strerror}. Check --topology.") from None
    try:
        return load_topologies(sources, overrides)
    except TopologyError as error:
        raise SketchstreamError(str(error)) from None


def topology_of(topologies: Mapping[str, "Topology"], stream: str) -> "Topology":
    from sketchstream_topologies.errors import choices, quoted

    if stream not in topologies:
        problem = f"There is no stream {quoted(stream)}. {choices(stream, topologies)}"
        raise click.UsageError(f"{problem} For one of your own, add --topology FILE.")
    return topologies[stream]

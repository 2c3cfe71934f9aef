"""The flags that say where the Schema Registry is, for the commands that read records with registered schemas."""

from functools import wraps
from typing import Any

import click

from sketchstream.cli.flags.settings import Command, add_flags, login_flags
from sketchstream.config.security import resolve_security
from sketchstream.registry.address import SETTING, RegistryAddress, RegistrySecurity

_FLAGS = login_flags("schema_registry", "For basic authentication.")


def with_registry(command: Command) -> Command:
    """Adds --schema-registry and the flags of its login, and passes them as `registry`, which may be None."""

    @wraps(command)
    def wrapper(*, schema_registry: str | None, **others: Any) -> Any:
        security = resolve_security(RegistrySecurity, {name: others.pop(name) for name in _FLAGS})
        return command(registry=RegistryAddress.parse(schema_registry, security) if schema_registry else None, **others)

    add_flags(wrapper, _FLAGS)
    meaning = f"For the formats avro, protobuf and json-schema. [{SETTING}]"
    return click.option("--schema-registry", metavar="URL", envvar=SETTING, help=meaning)(wrapper)

"""Builds the message types of a registry's Protobuf schema, with the files that it imports, for `ProtobufSchema`."""

import re
from base64 import b64decode
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from importlib import import_module

from google.protobuf.descriptor import Descriptor
from google.protobuf.descriptor_pb2 import DescriptorProto, FieldDescriptorProto, FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool

# Serialisers register neither Google's files nor Confluent's, and expect a reader to have them.
_GOOGLES = re.compile(r"(google/(?:protobuf|type)/[a-z_]+)\.proto")
_DECIMAL_FILE = "confluent/type/decimal.proto"
_RENAMED = {"confluent/types/decimal.proto": _DECIMAL_FILE}
# No import can have this name.
_ROOT = "the registered schema"


def message_types(text: str, referenced: Mapping[str, str]) -> dict[tuple[int, ...], Descriptor]:
    """A schema's message types, by the indexes with which a record names each. `referenced` is by import path."""
    pool, added = DescriptorPool(), dict[str, bool]()

    def add(name: str, file: FileDescriptorProto) -> None:
        # An import that we lack, such as confluent/meta.proto, mostly has only options. If it has a type, Add fails.
        public = {file.dependency[place] for place in file.public_dependency}
        imports = {_RENAMED.get(each, each): each in public for each in file.dependency}
        kept = list(filter(is_available, imports))
        file.name, file.dependency[:], file.weak_dependency[:] = name, kept, []
        file.public_dependency[:] = [place for place, each in enumerate(kept) if imports[each]]
        pool.Add(file)

    def is_available(name: str) -> bool:
        if name not in added:
            added[name] = False
            if file := _built_in(name) or (_parsed(referenced[name]) if name in referenced else None):
                add(name, file)
                added[name] = True
        return added[name]

    add(_ROOT, root := _parsed(text))
    return {indexes: pool.FindMessageTypeByName(name) for indexes, name in _names(root.message_type, (), root.package)}


def _parsed(text: str) -> FileDescriptorProto:
    try:
        data = b64decode(text, validate=True)
    except ValueError:
        raise ValueError("the registry gave .proto text; use one that supports format=serialized") from None
    return FileDescriptorProto.FromString(data)


def _built_in(name: str) -> FileDescriptorProto | None:
    if name == _DECIMAL_FILE:
        kinds = FieldDescriptorProto
        members = [("value", kinds.TYPE_BYTES), ("precision", kinds.TYPE_UINT32), ("scale", kinds.TYPE_INT32)]
        fields = [kinds(name=member, number=number, type=kind) for number, (member, kind) in enumerate(members, 1)]
        decimal = DescriptorProto(name="Decimal", field=fields)
        return FileDescriptorProto(package="confluent.type", syntax="proto3", message_type=[decimal])
    if found := _GOOGLES.fullmatch(name):
        with suppress(ModuleNotFoundError):
            module = import_module(f"{found[1].replace('/', '.')}_pb2")
            return FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
    return None


def _names(
    messages: Sequence[DescriptorProto], outer: tuple[int, ...], scope: str
) -> Iterator[tuple[tuple[int, ...], str]]:
    for index, message in enumerate(messages):
        if not message.options.map_entry:
            name = f"{scope}.{message.name}" if scope else message.name
            yield (*outer, index), name
            yield from _names(message.nested_type, (*outer, index), name)

"""Records as confluent-kafka's own serialisers write them, of the schemas in protos/ as protoc compiles them."""

import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

from confluent_kafka.schema_registry import (
    SchemaRegistryClient,
    header_schema_id_serializer,
    topic_record_subject_name_strategy,
)
from confluent_kafka.schema_registry import protobuf as confluents
from confluent_kafka.schema_registry.common import protobuf as built_in
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from grpc_tools import protoc

IMPORTED = [f"google/protobuf/{name}.proto" for name in ("descriptor", "duration", "struct", "timestamp", "wrappers")]
IMPORTED += ["google/type/date.proto"]


class Record(NamedTuple):
    value: bytes | None
    headers: list


@cache
def _pool():
    theirs = [descriptor_pool.Default().FindFileByName(name) for name in IMPORTED]
    files = [FileDescriptorProto.FromString(each.serialized_pb) for each in theirs]
    # Some releases of confluent-kafka have these two under other paths.
    for name, module in (("meta", built_in.meta_pb2), ("type/decimal", built_in.decimal_pb2)):
        files.append(FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb))
        files[-1].name = f"confluent/{name}.proto"
    with tempfile.TemporaryDirectory() as folder:
        given, made = Path(folder, "given"), Path(folder, "made")
        given.write_bytes(FileDescriptorSet(file=files).SerializeToString())
        flags = [f"-I{Path(__file__).with_name('protos')}", f"--descriptor_set_in={given}", f"-o{made}"]
        assert protoc.main(["protoc", *flags, "--include_imports", "shop/order.proto", "shop/legacy.proto"]) == 0
        pool = descriptor_pool.DescriptorPool()
        for file in FileDescriptorSet.FromString(made.read_bytes()).file:
            pool.Add(file)
    return pool


def message(name, /, **fields):
    return message_factory.GetMessageClass(_pool().FindMessageTypeByName(name))(**fields)


class Writer:
    """Registers schemas with the stand-in, and puts their ids in a header or at the start of the value."""

    def __init__(self, registry, in_header=False):
        self.client, self._serialisers = SchemaRegistryClient({"url": registry.url}), {}
        self.config = {"subject.name.strategy": topic_record_subject_name_strategy}
        self.config |= {"schema.id.serializer": header_schema_id_serializer} if in_header else {}

    def __call__(self, name, /, **fields):
        return self.protobuf(message(name, **fields))

    def protobuf(self, value):
        if (kind := type(value)) not in self._serialisers:
            self._serialisers[kind] = confluents.ProtobufSerializer(kind, self.client, self.config)
        return self.written(self._serialisers[kind], value)

    def written(self, serialiser, value):
        headers = [("trace", b"1")]
        return Record(serialiser(value, SerializationContext("topic", MessageField.VALUE, headers)), headers)

"""Everything that leans on aiokafka's internals, so that a new aiokafka means checking this one package."""

from aiokafka.conn import AIOKafkaConnection, collect_hosts, create_conn
from aiokafka.partitioner import murmur2
from aiokafka.protocol.admin import SaslHandShakeRequest

__all__ = ["AIOKafkaConnection", "SaslHandShakeRequest", "collect_hosts", "create_conn", "murmur2"]

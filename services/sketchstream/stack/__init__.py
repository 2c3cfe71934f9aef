"""A real Kafka and Redis on loopback, without Docker or root. The demo, the tests and the benchmarks run on it."""

from sketchstream.stack.child_process import ChildProcess
from sketchstream.stack.embedded_broker import EmbeddedBroker
from sketchstream.stack.errors import KafkaUnavailableError, StackError
from sketchstream.stack.kafka_broker import KafkaBroker
from sketchstream.stack.redis_cluster import RedisCluster
from sketchstream.stack.redis_server import RedisServer
from sketchstream.stack.stack import Stack

__all__ = [
    "ChildProcess",
    "EmbeddedBroker",
    "KafkaBroker",
    "KafkaUnavailableError",
    "RedisCluster",
    "RedisServer",
    "Stack",
    "StackError",
]

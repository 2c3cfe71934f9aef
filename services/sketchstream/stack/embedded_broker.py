"""librdkafka's in-process test cluster, for a first look on a machine that cannot fetch Kafka."""

from collections.abc import Iterable

from confluent_kafka import KafkaException, Producer

from sketchstream.stack.errors import StackError


class EmbeddedBroker:
    """An in-process stand-in for Kafka, which speaks enough of its protocol for the demo.

    It keeps nothing: each start is empty, and on a new port.
    There is no admin API (a topic appears on first use, with 4 partitions), a group holds one member, and a partition
    keeps its last 5 MB.
    """

    def __init__(self) -> None:
        # The cluster lives exactly as long as the client that asked for it.
        self._owner: Producer | None = None
        self._address: str | None = None

    @property
    def address(self) -> str:
        if self._address is None:
            raise StackError("The embedded Kafka has no address until it has been started. Call start() first.")
        return self._address

    def start(self) -> None:
        if self._owner is not None:
            return
        try:
            owner = Producer({"test.mock.num.brokers": 1, "log_level": 0})
            (broker,) = owner.list_topics(timeout=15).brokers.values()
        except KafkaException as error:
            raise StackError(f"The embedded Kafka did not start: {error}. Check that loopback is up.") from error
        self._owner, self._address = owner, f"{broker.host}:{broker.port}"

    def create_topics(self, names: Iterable[str]) -> None:
        """Creates topics by naming each. Whoever then finds them all there needs no admin API."""
        self.check()
        assert self._owner is not None
        try:
            for name in names:
                self._owner.list_topics(name, timeout=15)
        except KafkaException as error:
            raise StackError(f"The embedded Kafka did not create a topic: {error}. Try again.") from error

    def stop(self) -> None:
        self._owner = None

    def kill(self) -> None:
        self.stop()

    def check(self) -> None:
        """Raises unless the cluster is running."""
        if self._owner is None:
            raise StackError("The embedded Kafka is not running. Call start() first.")

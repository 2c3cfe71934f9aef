"""Where Kafka and Redis are, how to log in, and the names that Sketchstream uses there."""

import os
import re
from dataclasses import dataclass, field

from sketchstream.config.security import KafkaSecurity, RedisSecurity, resolve_security
from sketchstream.errors import SketchstreamError

DEFAULT_KAFKA = "localhost:9092"
DEFAULT_REDIS = "redis://localhost:6379/0"
_BROKER = r"\s*([\w.-]+|\[[\w:.%]+\])(:[0-9]{1,5})?\s*"


@dataclass(frozen=True, slots=True)
class Settings:
    """A deployment's addresses, logins and prefix. The commands and `Client` make one with `resolve`."""

    kafka: str = DEFAULT_KAFKA
    # It may hold a password.
    redis: str = field(default=DEFAULT_REDIS, repr=False)
    prefix: str = ""
    kafka_security: KafkaSecurity = field(default_factory=KafkaSecurity)
    redis_security: RedisSecurity = field(default_factory=RedisSecurity)

    def __post_init__(self) -> None:
        # Messages repeat the address, so one that may hold a password must not get that far.
        if not re.fullmatch(rf"{_BROKER}(,{_BROKER})*", self.kafka.strip()):
            raise SketchstreamError(
                "SKETCHSTREAM_KAFKA or --kafka is not HOST:PORT, or several with commas between. "
                "The protocol, user and password have settings of their own, listed by --help."
            )
        if not re.fullmatch(r"[A-Za-z0-9._-]{0,100}", self.prefix):
            raise SketchstreamError(
                f"The prefix {self.prefix!r} cannot begin a topic's name. "
                "Set SKETCHSTREAM_PREFIX or --prefix to letters, digits, dots, hyphens and underscores."
            )

    @classmethod
    def resolve(
        cls,
        kafka: str | None = None,
        redis: str | None = None,
        prefix: str | None = None,
        kafka_security: KafkaSecurity | None = None,
        **flags: str | None,
    ) -> "Settings":
        """The settings as given, else from the environment, else the defaults.

        `flags` are named like `redis_ca_file`.
        """
        return cls(
            kafka or os.environ.get("SKETCHSTREAM_KAFKA") or DEFAULT_KAFKA,
            redis or os.environ.get("SKETCHSTREAM_REDIS") or DEFAULT_REDIS,
            os.environ.get("SKETCHSTREAM_PREFIX", "") if prefix is None else prefix,
            kafka_security or resolve_security(KafkaSecurity, flags),
            resolve_security(RedisSecurity, flags),
        )

    def named(self, name: str) -> str:
        """A topic, consumer group or Redis key of this deployment."""
        return self.prefix + name

    @property
    def requests_topic(self) -> str:
        return self.named("sketch.requests")

    @property
    def replies_topic(self) -> str:
        return self.named("sketch.replies")

    @property
    def dead_letters_topic(self) -> str:
        return self.named("sketch.dead-letters")

    def results_topic(self, stream: str) -> str:
        return self.named(f"sketch.results.{stream}")

"""What a lease reports of its work, for health checks and metrics.

It reports once a batch or once a checkpoint, never once a record.
"""

import time
from collections import Counter as Tally
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from prometheus_client import Counter, Histogram

from sketchstream.store.checkpoints import Cause
from sketchstream_topologies.decoding.records import Rejection

RECORDS = Counter("sketchstream_records", "Records read from Kafka, rejected ones included.", ["stream"])
_IN_PYTHON = Counter(
    "sketchstream_kernel_fallback_records", "Records that Python has parsed, and not the compiled kernel.", ["stream"]
)
_REJECTED = Counter("sketchstream_rejected_records", "Records rejected.", ["stream", "reason"])
_WRITTEN = Counter("sketchstream_checkpoint_written_bytes", "Bytes that checkpoints have sent to Redis.", ["stream"])
_WRITING = Histogram(
    "sketchstream_checkpoint_duration_seconds",
    "How long Redis took to store a checkpoint.",
    ["stream"],
    buckets=(0.001, 0.005, 0.025, 0.1, 0.5, 2.5),
)


class Activity:
    """The progress of the tasks that read and count one stream, which `Watch` reads to tell whether they move on.

    The stream's partitions take turns, so their leases share one.
    """

    def __init__(self) -> None:
        self._stepped_at = 0.0
        # What they are waiting for, each with since when and a sentence that says so.
        self.waits: dict[Cause, tuple[float, str]] = {}

    @property
    def moved_at(self) -> float:
        return time.monotonic() if self.waits else self._stepped_at

    def step(self) -> None:
        self._stepped_at = time.monotonic()

    @contextmanager
    def waiting(self, cause: Cause, why: str) -> Iterator[None]:
        """Marks a wait for another server, which may last for hours.

        That holds up the stream, but a restart would not mend it.
        """
        self.waits[cause] = time.monotonic(), why
        try:
            yield
        finally:
            self.step()
            del self.waits[cause]


activity_of: dict[str, Activity] = defaultdict(Activity)


class Vitals:
    """One lease's figures for /metrics: its checkpointed offset, the end of the log, and when it last checkpointed."""

    def __init__(self, stream: str, offset: int) -> None:
        self._stream = stream
        self.offset = offset
        self.log_end: int | None = None
        self.checkpointed_at = time.monotonic()

    def counted(self, records: int, compiled: int, rejections: Iterable[Rejection]) -> None:
        RECORDS.labels(self._stream).inc(records)
        _IN_PYTHON.labels(self._stream).inc(records - compiled)
        for reason, count in Tally(rejection.reason for rejection in rejections).items():
            _REJECTED.labels(self._stream, reason).inc(count)

    @contextmanager
    def checkpointing(self, offset: int, written: Mapping[str, bytes]) -> Iterator[None]:
        began = time.monotonic()
        yield
        self.offset, self.checkpointed_at = offset, time.monotonic()
        _WRITING.labels(self._stream).observe(self.checkpointed_at - began)
        _WRITTEN.labels(self._stream).inc(sum(map(len, written.values())))

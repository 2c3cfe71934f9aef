"""Ends the demo on a signal, without ever cutting its clean-up short."""

import asyncio
import signal
from collections.abc import Iterator
from contextlib import contextmanager


class StopSignals:
    """The demo's signal handlers, which `sketchstream demo` installs before it starts anything.

    From its creation on, SIGINT, SIGTERM and SIGHUP only set `received`, except inside `interrupting`.
    """

    def __init__(self) -> None:
        self.received = False
        self._raises = False
        signal.signal(signal.SIGINT, self._receive)
        signal.signal(signal.SIGTERM, self._receive)
        # `nohup` asks for it to be ignored.
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            signal.signal(signal.SIGHUP, self._receive)

    @contextmanager
    def interrupting(self) -> Iterator[None]:
        """Lets the first signal raise KeyboardInterrupt, around work that blocks, such as a download."""
        self._raises = True
        try:
            if self.received:
                raise KeyboardInterrupt
            yield
        finally:
            self._raises = False

    async def wait(self) -> None:
        while not self.received:
            await asyncio.sleep(0.05)

    def _receive(self, *_: object) -> None:
        self.received = True
        if self._raises:
            self._raises = False
            raise KeyboardInterrupt

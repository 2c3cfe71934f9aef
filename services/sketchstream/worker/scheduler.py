"""Runs answers in threads so that no request, and no run of them, holds up the quick ones for long."""

import asyncio
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from sketchstream_topologies.errors import RequestError

T = TypeVar("T")
Pace = Callable[[], None]

QUICK_SECONDS = 0.1
SLOW_SECONDS = 30
ROW_SECONDS = 30
# Each of these threads may keep an engine process busy, and so may the one of the standing queries on rows.
ROW_THREADS = 2
MOST_ON_ROWS = 16
_QUICK_THREADS = 4
_MOST_SLOW = 32
# Other work stands still for at most this long at a time, and then has its turn, so that it cannot be starved.
_GIVES_WAY_SECONDS, _TURN_SECONDS = 0.15, 0.05


class _OutOfTimeError(Exception):
    """Ends work that has used up its time, or whose result is no longer wanted."""


class QueryScheduler:
    """Runs the work of `Answerer` and `scan --serve` in lanes, or thread pools: quick, slow, rows and background.

    A request starts in the quick lane. What takes longer starts again in the slow one, from what it has cached.

    Time is the thread's own CPU time, so that neither a slow Redis nor a busy worker makes a request too large.
    Threads share one interpreter, so the other lanes give way while the quick one has work.

    Questions on rows have lanes of their own, one for requests and one in the background. Their threads mostly wait
    for an engine process, so their time is by the wall clock.
    """

    def __init__(self, slow_seconds: float = SLOW_SECONDS, row_seconds: float = ROW_SECONDS) -> None:
        self._quick = ThreadPoolExecutor(_QUICK_THREADS, "quick")
        self._slow, self._background = ThreadPoolExecutor(1, "slow"), ThreadPoolExecutor(1, "standing")
        self._rows = ThreadPoolExecutor(ROW_THREADS, "rows")
        self._background_rows = ThreadPoolExecutor(1, "standing-rows")
        self._row_seconds, self._row_count = row_seconds, 0
        self._slow_seconds, self._slow_count, self._closed = slow_seconds, 0, False
        self._quick_count, self._no_quick_work = 0, threading.Event()
        self._no_quick_work.set()

    def close(self) -> None:
        self._closed = True
        for threads in (self._quick, self._slow, self._rows, self._background, self._background_rows):
            threads.shutdown(wait=False, cancel_futures=True)

    async def run(self, work: Callable[[Pace], T]) -> T:
        """Runs `work` in the quick lane and, if it takes too long there, in the slow one.

        `work` has to call its argument every so often, which also ends it once the caller is cancelled.
        """
        try:
            return await self._quickly(work)
        except _OutOfTimeError:
            if self._slow_count >= _MOST_SLOW:
                raise RequestError("unavailable", "the worker is busy with long questions. Ask again later.") from None
        self._slow_count += 1
        try:
            return await self._within(self._slow, self._slow_seconds, work)
        except _OutOfTimeError:
            problem = f"the answer takes over {self._slow_seconds:g} s of work; ask for fewer points, groups or days"
            raise RequestError("too_large", problem) from None
        finally:
            self._slow_count -= 1

    async def run_on_rows(self, work: Callable[[Pace], T]) -> T:
        """Runs `work` in the lane of rows. Its time includes its wait for a thread."""
        if self._row_count >= MOST_ON_ROWS:
            raise _busy_with_rows()
        self._row_count += 1
        try:
            return await self._within(self._rows, float("inf"), partial(self._by_the_clock, work, time.monotonic()))
        finally:
            self._row_count -= 1

    async def run_in_background(self, work: Callable[[Pace], T], *, on_rows: bool = False) -> T:
        """Runs `work` in a background lane: one at a time, in a thread of their own. Only work on rows has a limit.

        It is for the topology's queries, or those of `scan`.
        """
        if on_rows:
            return await self._within(self._background_rows, float("inf"), partial(self._by_the_clock, work, None))
        return await self._within(self._background, float("inf"), work)

    def _by_the_clock(self, work: Callable[[Pace], T], arrived_at: float | None, pace: Pace) -> T:
        """Runs `work` with a `pace` that raises its refusal once the time since `arrived_at`, or since now, is up."""
        waited = 0 if arrived_at is None else time.monotonic() - arrived_at
        deadline = time.monotonic() - waited + self._row_seconds

        def limited() -> None:
            pace()
            if time.monotonic() <= deadline:
                return
            # One that spent most of its time in the queue may well be small enough.
            if waited > self._row_seconds / 2:
                raise _busy_with_rows()
            problem = f"the answer takes over {self._row_seconds:g} s; make the question simpler, or its range shorter"
            raise RequestError("too_large", problem)

        limited()
        return work(limited)

    async def _quickly(self, work: Callable[[Pace], T]) -> T:
        self._quick_count += 1
        self._no_quick_work.clear()
        try:
            return await self._within(self._quick, QUICK_SECONDS, work)
        finally:
            self._quick_count -= 1
            if not self._quick_count:
                self._no_quick_work.set()

    async def _within(self, threads: ThreadPoolExecutor, seconds: float, work: Callable[[Pace], T]) -> T:
        is_wanted = True

        def timed() -> T:
            limit, check_at = time.thread_time() + seconds, time.monotonic() + seconds
            runs_until = float("inf") if threads is self._quick else 0

            def pace() -> None:
                nonlocal runs_until
                if time.monotonic() > runs_until and not self._no_quick_work.wait(_GIVES_WAY_SECONDS):
                    runs_until = time.monotonic() + _TURN_SECONDS
                # The wall clock is far cheaper to read, and never behind the thread's.
                if self._closed or not is_wanted or (time.monotonic() > check_at and time.thread_time() > limit):
                    raise _OutOfTimeError

            return work(pace)

        try:
            return await asyncio.get_running_loop().run_in_executor(threads, timed)
        finally:
            is_wanted = False


def _busy_with_rows() -> RequestError:
    return RequestError("unavailable", "the worker is busy with SQL and other questions on rows. Ask again later.")

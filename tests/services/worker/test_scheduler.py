"""A request cannot starve the others."""

import asyncio
import threading
import time

import pytest

from sketchstream.worker.scheduler import MOST_ON_ROWS, ROW_THREADS, QueryScheduler
from sketchstream_topologies.errors import RequestError


def until(event):
    def work(pace):
        while not event.is_set():
            pace()
        return "slow"

    return work


async def test_a_quick_answer_overtakes_more_slow_ones_than_there_are_threads():
    scheduler, released = QueryScheduler(), threading.Event()
    slow = [asyncio.ensure_future(scheduler.run(until(released))) for _ in range(8)]
    await asyncio.sleep(0)
    assert await scheduler.run(lambda pace: "quick") == "quick"
    assert not any(task.done() for task in slow)
    released.set()
    assert await asyncio.gather(*slow) == ["slow"] * 8
    scheduler.close()


async def test_background_work_gives_way_to_a_quick_answer_but_is_not_starved_by_it():
    scheduler, started, paced = QueryScheduler(), threading.Event(), threading.Event()

    def quick(pace):
        started.set()
        return paced.wait(30)

    def background(pace):
        started.wait(30)
        began = time.monotonic()
        pace()
        paced.set()
        return time.monotonic() - began

    was_overtaken, waited = await asyncio.gather(scheduler.run(quick), scheduler.run_in_background(background))
    assert was_overtaken and waited >= 0.04
    scheduler.close()


@pytest.mark.parametrize(
    ("method", "lane"), [("run", "slow"), ("run_on_rows", "rows"), ("run_in_background", "standing")]
)
async def test_work_that_nobody_waits_for_ends(method, lane):
    scheduler, arrived, ended = (
        QueryScheduler(slow_seconds=3600, row_seconds=3600),
        threading.Event(),
        threading.Event(),
    )

    def endless(pace):
        if threading.current_thread().name.startswith(lane):
            arrived.set()
        try:
            until(threading.Event())(pace)
        finally:
            if arrived.is_set():
                ended.set()

    waiting = asyncio.ensure_future(getattr(scheduler, method)(endless))
    try:
        assert await asyncio.to_thread(arrived.wait, 30)
        waiting.cancel()
        assert await asyncio.to_thread(ended.wait, 30)
    finally:
        scheduler.close()


async def test_work_without_end_is_refused():
    with pytest.raises(RequestError, match="ask for fewer") as refusal:
        await QueryScheduler(slow_seconds=0.05).run(until(threading.Event()))
    assert refusal.value.code == "too_large"


def waiting_for(event):
    """As for an engine, with no CPU time."""

    def work(pace):
        while not event.wait(0.01):
            pace()
        return "rows"

    return work


async def test_work_on_rows_holds_up_no_other_lane_and_its_queue_is_bounded():
    scheduler, released = QueryScheduler(), threading.Event()
    held = [asyncio.ensure_future(scheduler.run_on_rows(waiting_for(released))) for _ in range(MOST_ON_ROWS)]
    held.append(asyncio.ensure_future(scheduler.run_in_background(waiting_for(released), on_rows=True)))
    await asyncio.sleep(0)
    with pytest.raises(RequestError, match="Ask again") as refusal:
        await scheduler.run_on_rows(lambda pace: "one too many")
    assert refusal.value.code == "unavailable"
    assert await scheduler.run(lambda pace: "quick") == "quick"
    assert await scheduler.run_in_background(lambda pace: "standing") == "standing"
    assert not any(task.done() for task in held)
    released.set()
    assert set(await asyncio.gather(*held)) == {"rows"}
    assert await scheduler.run_on_rows(lambda pace: "room") == "room"
    scheduler.close()


async def test_work_on_rows_is_limited_by_the_clock_and_not_blamed_for_its_wait():
    scheduler, endless = QueryScheduler(row_seconds=1), waiting_for(threading.Event())
    requests = [scheduler.run_on_rows(endless) for _ in range(ROW_THREADS + 1)]
    refusals = await asyncio.gather(
        scheduler.run_in_background(endless, on_rows=True), *requests, return_exceptions=True
    )
    assert [refusal.code for refusal in refusals] == ["too_large"] * (1 + ROW_THREADS) + ["unavailable"]
    scheduler.close()

"""The threads that run requests: one while the work moves, and many once it waits.

Python runs one thread at a time, so requests that are run side by side end later than they would
in turn. So does one that runs beside the event loop, which therefore stands still for quick work.
But a request that waits for a gateway or a lock must hold up no other.
"""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")

PATIENCE_SECONDS = 0.03
"""How long the loop stands still for one request, and for all the waiting in one of its passes."""
PASS_SECONDS = 0.1
"""How long it stands still in one pass for requests that only compute."""


def _clocks() -> tuple[float, float]:
    """The second runs only while this process does not."""
    now = time.monotonic()
    return now, now - time.process_time()


class Threads:
    """For one event loop."""

    def __init__(self, most: int, name: str) -> None:
        self._first = ThreadPoolExecutor(1, name)
        self._spare = ThreadPoolExecutor(most - 1, f"spare-{name}")
        self._slow: Future[Any] | None = None
        self._pass_began: tuple[float, float] | None = None

    def _end_pass(self) -> None:
        self._pass_began = None

    def _is_moving(self) -> bool:
        if self._slow and not self._slow.done():
            return False
        self._slow = None
        now, idle = _clocks()
        if self._pass_began is None:
            self._pass_began = now, idle
            asyncio.get_running_loop().call_soon(self._end_pass)
        began, idle_then = self._pass_began
        return now - began < PASS_SECONDS and idle - idle_then < PATIENCE_SECONDS

    async def run(self, work: Callable[[], Result]) -> Result:
        if not self._is_moving():
            return await asyncio.wrap_future(self._spare.submit(work))
        turn = self._first.submit(work)
        try:
            turn.exception(PATIENCE_SECONDS)
        except TimeoutError:
            self._slow = turn
            return await asyncio.wrap_future(turn)
        return turn.result()

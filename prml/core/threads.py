"""Running serial, GIL-free kernels side by side.

Numba's own threads abort forked children, so a plain thread pool does the work.
"""

import functools
import math
import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from prml.common.runtime import Runtime
from prml.common.schema import Floats

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Work is counted in node updates of the plain Gaussian kernel, each about half a nanosecond.
CALL_WORK = 5e7  # of one compiled call, so that a cancel is soon seen
WORTH_A_THREAD = 1e6
_MOST_THREADS = 256
_CACHED_SPAN = 32_768  # values: with its temporaries, a span stays in the second-level cache
_VALUE_WORK = 20


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """A forked child has none of its parent's threads, so each process has its own pool."""
    return ThreadPoolExecutor(_MOST_THREADS, thread_name_prefix="prml")


def map_threads(
    task: Callable[[Item], Outcome], items: Iterable[Item], runtime: Runtime, work: float
) -> list[Outcome]:
    """`task` of each item, in order. The first error stops the items not yet started."""
    items = list(items)
    threads = min(runtime.threads, len(items))
    if threads <= 1 or work < WORTH_A_THREAD:
        return [task(item) for item in items]
    waiting = deque(enumerate(items))
    outcomes: dict[int, Outcome] = {}

    def drain() -> None:
        try:
            while True:
                try:
                    index, item = waiting.popleft()
                except IndexError:
                    return
                outcomes[index] = task(item)
        finally:
            waiting.clear()

    # The caller works too, so a pool that is busy, or that this call came from, holds nothing up.
    helpers = [_pool(os.getpid()).submit(drain) for _ in range(threads - 1)]
    try:
        drain()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    return [outcomes[index] for index in range(len(items))]


@functools.cache
def _native_pools() -> ThreadpoolController:
    return ThreadpoolController()


def serial_blas() -> AbstractContextManager[Any]:
    """After each of the search's tiny solves, BLAS's threads would spin on the kernels' cores."""
    limits: AbstractContextManager[Any] = _native_pools().limit(limits=1, user_api="blas")
    return limits


def side_by_side(runtime: Runtime, work: float, *tasks: Callable[[], Any]) -> list[Any]:
    return map_threads(lambda task: task(), tasks, runtime, work)


def elementwise(function: Callable[[Floats], Floats], values: Floats, runtime: Runtime) -> Floats:
    """function(values), a span at a time."""
    if len(values) <= _CACHED_SPAN:
        return function(values)
    result = np.empty(len(values))

    def fill(first: int) -> None:
        result[first : first + _CACHED_SPAN] = function(values[first : first + _CACHED_SPAN])

    map_threads(fill, range(0, len(values), _CACHED_SPAN), runtime, _VALUE_WORK * len(values))
    return result


def for_each_span(
    task: Callable[[int, int], Outcome], n: int, unit_work: float, runtime: Runtime
) -> list[Outcome]:
    """task(first, stop) of spans that cover n units, reporting progress between them."""
    length = int(min(max(CALL_WORK / 4 / unit_work, 1), 65_536))
    if n * unit_work > WORTH_A_THREAD:  # equal spans, in pairs; the same ones for any threads
        length = math.ceil(n / (2 * math.ceil(n / (2 * length))))

    def run(first: int) -> Outcome:
        runtime.progress("scoring", 0.9 + 0.1 * first / n)
        return task(first, min(first + length, n))

    return map_threads(run, range(0, n, length), runtime, n * unit_work)

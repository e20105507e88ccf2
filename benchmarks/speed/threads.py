"""What a second thread gives a fit, and which stages keep it from giving more."""

import functools
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl

import prml
from benchmarks.speed.library import fitter, table_for
from benchmarks.speed.timing import Row, at_least, in_turn, plain

_CASES = ("ar1", 20_000), ("effects", 200_000), ("two_groups", 10**6)
_STAGES = "before the first pass", "the passes", "after the last pass"


def _twice_at_once(action: Callable[[], object]) -> None:
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(action)
        action()
        other.result()


def _stage_times(table: pl.DataFrame, model: str, threads: int) -> list[float]:
    """Every pass over the data reports its progress, and nothing else does."""
    reports: list[float] = []
    began = time.perf_counter()
    prml.fit(
        table,
        {"model": {"type": model}},
        threads=threads,
        progress=lambda *_: reports.append(time.perf_counter()),
    )
    return np.diff([began, reports[0], reports[-1], time.perf_counter()]).tolist()


def threads(y: float) -> Iterator[Row]:
    for model, n in _CASES:
        table = table_for(model, n)
        serial, threaded = (fitter(table, model, count) for count in (1, 2))
        one, two, both = in_turn(serial, threaded, functools.partial(_twice_at_once, serial))
        ceiling = f" (two separate fits: {2 * one / both:.3g}×)"
        yield at_least(f"a second thread, on `{model}` with {n:,} units", one / two, 1.7, ceiling)
        runs = [[_stage_times(table, model, count) for count in (1, 2)] for _ in range(7)]
        for stage, (one, two) in zip(_STAGES, 1e3 * np.median(runs, axis=0).T, strict=True):
            yield plain(f"… {stage}", f"{one / two:.3g}× ({one:.0f} ms, {two:.0f} ms)")

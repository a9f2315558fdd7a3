"""Spread the pieces of a long recording over the cores."""

import ctypes
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal, TypeVar

from auricle import progress

Piece = TypeVar("Piece")
Result = TypeVar("Result")
Workers = Literal["threads", "processes", "none"]

_ALONE_S = 0.015  # work that is done by then would not repay the start of a worker
_SURELY_LONG = 100  # pieces; the memory that they work in then goes with the workers
_MOST_THREADS = 4  # more would mostly wait for the interpreter
_BATCHES_PER_WORKER, _LARGEST_BATCH = 12, 16

_workers: ContextVar[Workers] = ContextVar("workers", default="threads")
_inherited: Callable[[range], list[Any]]  # the task of a forked worker


@contextmanager
def spread_over(workers: Workers) -> Iterator[None]:
    """Choose what `in_parallel` uses. Processes scale best, and are for a program that owns its process."""
    token = _workers.set(workers)
    try:
        yield
    finally:
        _workers.reset(token)


def cores() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(work: Callable[[Piece], Result], pieces: Iterable[Piece]) -> Iterator[Result]:
    """Do as `map` does, on several cores where the work is long enough.

    Args:
        work: May run in another thread or process, so it must change nothing, and give what can be pickled.
        pieces: All are held at once, so name a stretch here and read its samples in `work`.

    Returns:
        The results, in the order of the pieces.
    """
    rest = deque(pieces)
    results = _results(work, rest)
    return iter(progress.counted(results, len(rest))) if len(rest) > 1 else results


def _results(work: Callable[[Piece], Result], rest: deque[Piece]) -> Iterator[Result]:
    until = time.perf_counter() + (_ALONE_S if len(rest) < _SURELY_LONG else 0)
    alone = _workers.get() == "none" or cores() == 1
    while rest and (alone or len(rest) == 1 or time.perf_counter() < until):
        yield work(rest.popleft())
    if rest:
        yield from _spread(work, list(rest))


def _spread(work: Callable[[Piece], Result], pieces: list[Piece]) -> Iterator[Result]:
    def task(places: range) -> list[Result]:
        with spread_over("none"), progress.shown(False):
            return [work(pieces[place]) for place in places]

    count, places = min(cores(), len(pieces)), range(len(pieces))
    size = min(max(len(pieces) // (count * _BATCHES_PER_WORKER), 1), _LARGEST_BATCH)
    pool, run = _pool(task, count)
    try:
        for results in pool.map(run, (places[at : at + size] for at in places[::size])):
            yield from results
    finally:
        pool.shutdown(cancel_futures=True)


def give_back_memory() -> None:
    """glibc keeps freed pages between the few blocks that stay, and each fork would inherit them."""
    if sys.platform == "linux":
        getattr(ctypes.CDLL(None), "malloc_trim", int)(0)


def _pool(task: Callable[[range], Result], count: int) -> tuple[Executor, Callable[[range], Result]]:
    # A fork shares the recording and the loaded models, and would copy any lock that another thread holds.
    if _workers.get() == "processes" and sys.platform == "linux" and threading.active_count() == 1:
        from concurrent.futures import ProcessPoolExecutor
        from multiprocessing import get_context

        return ProcessPoolExecutor(count, get_context("fork"), _inherit, (task,)), _run_inherited
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(min(count, _MOST_THREADS)), task


def _inherit(task: Callable[[range], Any]) -> None:
    global _inherited
    _inherited = task


def _run_inherited(places: range) -> Any:
    return _inherited(places)

"""Progress of long work. Nothing is shown unless the command line asks for it."""

import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")

_QUIET_S = 1.0  # a command that is done by then needs no bar
_shown_from: ContextVar[float | None] = ContextVar("shown_from", default=None)
_stage: ContextVar[str] = ContextVar("stage", default="")


@contextmanager
def _set(variable: ContextVar[Any], value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def shown(on: bool) -> AbstractContextManager[None]:
    """Draw bars on standard error within the block, or none."""
    return _set(_shown_from, time.monotonic() + _QUIET_S if on else None)


def stage(title: str) -> AbstractContextManager[None]:
    """Name the bars of the work within the block."""
    return _set(_stage, title)


def counted(items: Iterable[Item], total: int | None = None, unit: str = "part") -> Iterable[Item]:
    """Pass the items on, with a bar that goes when they end."""
    if (from_s := _shown_from.get()) is None:
        return items
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # its thread would keep `in_parallel` from forking
    delay_s = max(from_s - time.monotonic(), 0.1)
    bar: Iterable[Item] = tqdm(items, _stage.get(), total, leave=False, unit=f" {unit}s", delay=delay_s)
    return bar

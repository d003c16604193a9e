"""Shows how long work is going."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from vecmend import _native

Callback = Callable[[str, int, int], object]
Progress = Callback | bool | None

_QUIET_SECONDS = 0.5
_LINE = 79


@contextmanager
def reporter(progress: Progress) -> Iterator[Callback]:
    """Give the callback for a `progress` argument, and wipe the bar afterwards."""
    if callable(progress):
        yield progress
        return
    start = time.monotonic()
    bar = _native.ProgressBar()
    drawn = False

    def draw(stage: str, done: int, total: int) -> None:
        nonlocal drawn
        seconds = time.monotonic() - start
        line = bar.line(stage, done, total, seconds)
        if progress or (progress is None and _watched(seconds)):
            print(f"\r{line:{_LINE}.{_LINE}}", end="", file=sys.stderr, flush=True)
            drawn = True

    try:
        yield draw
    finally:
        if drawn:
            print(f"\r{'':{_LINE}}\r", end="", file=sys.stderr, flush=True)


def _watched(seconds: float) -> bool:
    if seconds < _QUIET_SECONDS or sys.stderr is None:
        return False
    return sys.stderr.isatty() or "ipykernel" in sys.modules

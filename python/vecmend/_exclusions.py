"""Brings the ids that each query leaves out to the form that the native layer takes."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vecmend import _arguments as check
from vecmend import _native


def join(exclude: Any, queries: int, single: bool) -> tuple[NDArray[np.int64], NDArray[np.uintp]]:
    """Return the ids end to end, and where each query's begin. One query may have a flat list."""
    if isinstance(exclude, np.ndarray) and exclude.ndim == 2:
        offsets = np.arange(len(exclude) + 1, dtype=np.uintp) * np.uintp(exclude.shape[1])
        return check.ids(exclude.reshape(-1), "exclude"), offsets
    if not isinstance(exclude, Iterable) or isinstance(exclude, str | bytes | dict):
        raise TypeError("exclude must hold a list of ids for each query")
    lists = list(exclude)
    if single and not (len(lists) == 1 and isinstance(lists[0], Iterable)):
        lists = [lists]
    if len(lists) != queries:
        raise ValueError(f"exclude has ids for {len(lists)} queries, but there are {queries}")
    if joined := _native.join_ids(lists):
        return joined
    for row, own in enumerate(lists):
        if not isinstance(own, Iterable):
            raise TypeError(
                f"exclude must hold a list of ids for each query, but row {row} is {own!r}"
            )
    joined = _native.join_ids([check.ids(own, "exclude") for own in lists])
    assert joined is not None
    return joined

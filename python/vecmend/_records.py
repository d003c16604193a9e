"""What reading a collection returns."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Metadata = dict[str, Any]
Fetch = Callable[[list[str], bool], tuple[Any, ...]]
"""Gives the parts of the records with these keys: their vectors if True, and else their text."""


@dataclass(frozen=True, eq=False)
class Records:
    """Each of these has an entry for each record."""

    keys: list[str]
    vectors: NDArray[np.float32]
    metadata: list[Metadata]
    documents: list[str | None]

    def __len__(self) -> int:
        return len(self.keys)


class Matches:
    """Each attribute has a list for each query, best first, with an entry for each record.

    Only the keys, distances and scores are read at once. The rest are read when they are first
    used, or before the collection moves on or closes, so they are always those that were found.
    """

    def __init__(
        self,
        keys: list[list[str]],
        distances: NDArray[np.float32],
        fetch: Fetch,
        *,
        scores: list[float] | None = None,
    ) -> None:
        self._keys = keys
        # The caller may change the lists that it is given.
        self._counts = list(map(len, keys))
        self._flat_keys = list(itertools.chain.from_iterable(keys))
        self._distances = distances
        self._scores = scores
        self._fetch: Fetch | None = fetch
        self._parts: dict[bool, tuple[Any, ...]] = {}
        self._lock = threading.RLock()

    @property
    def keys(self) -> list[list[str]]:
        return self._keys

    @cached_property
    def distances(self) -> list[list[float]]:
        return self._by_query(self._distances.tolist())

    @cached_property
    def scores(self) -> list[list[float]] | None:
        """Higher is better. None unless the search had text."""
        return None if self._scores is None else self._by_query(self._scores)

    @cached_property
    def vectors(self) -> list[NDArray[np.float32]]:
        return self._by_query(self._read(True)[1])

    @cached_property
    def metadata(self) -> list[list[Metadata]]:
        return self._by_query(self._read(False)[2])

    @cached_property
    def documents(self) -> list[list[str | None]]:
        return self._by_query(self._read(False)[3])

    def __len__(self) -> int:
        return len(self._keys)

    def __repr__(self) -> str:
        return f"<vecmend.Matches of {len(self._distances)} records for {len(self)} queries>"

    def __getstate__(self) -> dict[str, Any]:
        self._read_all()
        return {**self.__dict__, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.RLock())

    def _by_query(self, values: Sequence[Any]) -> list[Any]:
        ends = itertools.accumulate(self._counts, initial=0)
        return [values[start:end] for start, end in itertools.pairwise(ends)]

    def _read(self, vectors: bool) -> tuple[Any, ...]:
        with self._lock:
            if vectors not in self._parts and self._fetch:
                self._parts[vectors] = self._fetch(self._flat_keys, vectors)
            return self._parts[vectors]

    def _read_all(self) -> None:
        with self._lock:
            self._read(True)
            self._read(False)
            self._fetch = None


Records.__module__ = Matches.__module__ = "vecmend"

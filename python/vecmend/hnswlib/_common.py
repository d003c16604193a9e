"""hnswlib's conventions for arguments, results and errors, whose messages programs match on."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vecmend import _native

Answers = tuple[NDArray[np.uint64], NDArray[np.float32]]
Path = str | bytes | os.PathLike[str]

FULL = "The number of elements exceeds the specified limit"
TOO_FEW = "Cannot return the results in a contiguous 2D array. Probably ef or M is too small"
LABELS = 2**64


class Base:
    """What both kinds of index have before `init_index`."""

    def __init__(self, space: str | bytes, dim: int) -> None:
        space = space.decode() if isinstance(space, bytes) else space
        if space not in ("l2", "ip", "cosine"):
            raise RuntimeError("Space name must be one of l2, ip, or cosine.")
        self._space = space
        self._dim = int(dim)
        self.num_threads = _native.usable_cpus()

    def set_num_threads(self, num_threads: int) -> None:
        self.num_threads = num_threads

    def _threads(self, num_threads: int = -1) -> int:
        return max(int(num_threads if num_threads > 0 else self.num_threads), 0)

    def _rows(self, data: ArrayLike) -> NDArray[np.float32]:
        rows = np.asarray(data, dtype=np.float32)
        if rows.ndim not in (1, 2):
            raise RuntimeError(
                f"Input vector data wrong shape. Number of dimensions {rows.ndim}. "
                "Data must be a 1D or 2D array."
            )
        if rows.shape[-1] != self._dim:
            raise RuntimeError("Wrong dimensionality of the vectors")
        return np.ascontiguousarray(rows.reshape(-1, self._dim))


def to_ids(labels: Any) -> NDArray[np.int64]:
    """Labels are unsigned. They keep their bits, so the upper half become negative ids."""
    if isinstance(labels, (list, tuple)):  # NumPy would take a mixture of sizes for floats
        labels = [label % LABELS if isinstance(label, int) else label for label in labels]
        return np.array(labels, dtype=np.uint64).view(np.int64)
    return np.asarray(labels).astype(np.uint64, order="C").view(np.int64)


def to_id(label: Any) -> int:
    """One label, which may come in an array of one, as a row of `knn_query`'s labels does."""
    ids = to_ids(label)
    if ids.size != 1:
        raise TypeError(f"one label is wanted, not {ids.size}")
    return int(ids.item())


def ids_for(count: int, labels: Any, first_unlabelled: int) -> NDArray[np.int64]:
    if labels is None:
        return np.arange(first_unlabelled, first_unlabelled + count, dtype=np.int64)
    ids = to_ids(labels)
    if ids.shape != (count,) and not (ids.ndim == 0 and count == 1):
        raise RuntimeError(
            f"The input label shape {ids.ndim} does not match the input data vector shape {count}"
        )
    return ids.reshape(-1)


def no_answers(queries: int) -> Answers:
    return np.empty((queries, 0), np.uint64), np.empty((queries, 0), np.float32)


def answers(ids: NDArray[np.int64], distances: NDArray[np.float32]) -> Answers:
    if ids.size and (ids[:, -1] == -1).any():
        raise RuntimeError(TOO_FEW)
    return ids.view(np.uint64), distances


@contextmanager
def runtime_errors() -> Iterator[None]:
    """hnswlib raises RuntimeError for everything."""
    try:
        yield
    except KeyError:
        raise RuntimeError("Label not found") from None
    except FileNotFoundError as error:
        raise RuntimeError(f"Cannot open file: {error}") from error
    except (OSError, ValueError) as error:
        raise RuntimeError(str(error)) from error

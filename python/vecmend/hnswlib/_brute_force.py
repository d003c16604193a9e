"""hnswlib.BFIndex."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import vecmend
from vecmend import _native
from vecmend.hnswlib import _common as common
from vecmend.hnswlib._common import Answers, runtime_errors


class BFIndex(common.Base):
    """Takes the same calls as `hnswlib.BFIndex`, and reads and writes the same files."""

    def __init__(self, space: str, dim: int) -> None:
        super().__init__(space, dim)
        self._record = np.dtype([("vector", "<f4", (self._dim,)), ("id", "<i8")])
        self._records: NDArray[Any] | None = None
        self._rows_by_id: dict[int, int] = {}
        self._next_label = 0

    def init_index(self, max_elements: int) -> None:
        if self._records is not None:
            raise RuntimeError("The index is already initiated.")
        self._records = np.zeros(max_elements, self._record)

    @property
    def _ready(self) -> NDArray[Any]:
        if self._records is None:
            raise RuntimeError("The index is not initiated: call init_index or load_index first")
        return self._records

    def add_items(self, data: ArrayLike, ids: ArrayLike | None = None) -> None:
        rows = self._rows(data)
        given = common.ids_for(len(rows), ids, self._next_label)
        if not np.isfinite(rows).all() or (given == -1).any():
            raise RuntimeError("a vector has NaN or infinity, or a label is 2**64 - 1")
        if self._space == "cosine":
            lengths = np.linalg.norm(rows.astype(np.float64), axis=1, keepdims=True)
            rows = (rows / np.where(lengths == 0, 1, lengths)).astype(np.float32)
        for vector, id in zip(rows, given.tolist(), strict=True):
            row = self._rows_by_id.get(id, len(self._rows_by_id))
            if row >= len(self._ready):
                raise RuntimeError(common.FULL)
            self._ready[row] = (vector, id)
            self._rows_by_id[id] = row
        self._next_label += len(rows)

    def delete_vector(self, label: int) -> None:
        row = self._rows_by_id.pop(common.to_id(label), None)
        last = len(self._rows_by_id)
        if row is not None and row != last:
            self._ready[row] = self._ready[last]
            self._rows_by_id[int(self._ready["id"][row])] = row

    def knn_query(
        self,
        data: ArrayLike,
        k: int = 1,
        num_threads: int = -1,
        filter: Callable[[int], object] | None = None,
    ) -> Answers:
        records = self._ready[: len(self._rows_by_id)]
        if k == 0:
            return common.no_answers(len(self._rows(data)))
        if filter is not None:
            labels = records["id"].view(np.uint64).tolist()
            records = records[np.array([bool(filter(label)) for label in labels], dtype=bool)]
        if len(records) < k:
            raise RuntimeError(common.TOO_FEW)
        with runtime_errors():
            rows, distances = vecmend.exact_search(
                records["vector"],
                self._rows(data),
                k,
                self._space,
                threads=self._threads(num_threads),
            )
        return common.answers(records["id"][rows], distances)

    def save_index(self, path_to_index: common.Path) -> None:
        count = len(self._rows_by_id)
        self._ready[count:] = 0
        header = np.array([len(self._ready), self._record.itemsize, count], "<u8")
        with runtime_errors():
            _native.replace_file(
                os.fsdecode(path_to_index), header.tobytes(), self._ready.view(np.uint8)
            )

    def load_index(self, path_to_index: common.Path, max_elements: int = 0) -> None:
        path_to_index = os.fsdecode(path_to_index)
        with runtime_errors():
            header = np.fromfile(path_to_index, "<u8", 3).tolist()
            limit, record_bytes, count = header if len(header) == 3 else (0, 0, 0)
            whole = os.path.getsize(path_to_index) == 24 + limit * record_bytes
            if record_bytes != self._record.itemsize or count > limit or not whole:
                raise RuntimeError(f"{path_to_index} is not a whole BFIndex of dim {self._dim}")
            records = np.zeros(max(limit, max_elements), self._record)
            records[:count] = np.fromfile(path_to_index, self._record, count, offset=24)
        self._records = records
        self._rows_by_id = {id: row for row, id in enumerate(records["id"][:count].tolist())}
        self._next_label = count

    def get_max_elements(self) -> int:
        return len(self._ready)

    def get_current_count(self) -> int:
        return len(self._rows_by_id)

    def __repr__(self) -> str:
        return f"<hnswlib.BFIndex(space='{self._space}', dim={self._dim})>"


BFIndex.__module__ = "vecmend.hnswlib"

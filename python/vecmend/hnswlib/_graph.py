"""hnswlib.Index."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import vecmend
from vecmend import _native
from vecmend._locks import ForkSafeLock
from vecmend._progress import reporter
from vecmend.hnswlib import _common as common
from vecmend.hnswlib._common import Answers, runtime_errors, to_ids

_DEFAULT_EF = 10


class Index(common.Base):
    """Takes the same calls as `hnswlib.Index`, and `repair`."""

    def __init__(
        self,
        space: str | bytes | dict[str, Any] | Index = "",
        dim: int = 0,
        *,
        index: Index | None = None,
        params: dict[str, Any] | None = None,
    ) -> None:
        original = space if isinstance(space, Index) else index
        if original is not None:
            params = original.__getstate__()[0]
        elif isinstance(space, dict):
            params = space
        if params is not None:
            self._copy_state(params)
            return
        super().__init__(space if isinstance(space, bytes) else str(space), dim)
        self.ef = _DEFAULT_EF
        self._index: vecmend.Index | None = None
        self._marked: set[int] = set()
        self._next_label = 0
        self._allow_replace_deleted = False
        self._lock = ForkSafeLock()

    def _copy_state(self, params: dict[str, Any]) -> None:
        if "_index" not in params:
            raise RuntimeError(
                "these params are not from vecmend.hnswlib; save the index with hnswlib's "
                "save_index, and open it with load_index"
            )
        state = dict(params)
        if state["_index"] is not None:
            state["_index"] = vecmend.Index._wrap(_native.read(state["_index"].__getstate__()))
        self.__setstate__(state)

    def init_index(
        self,
        max_elements: int,
        M: int = 16,
        ef_construction: int = 200,
        random_seed: int = 100,
        allow_replace_deleted: bool = False,
    ) -> None:
        if self._index is not None:
            raise RuntimeError("The index is already initiated.")
        max_elements, M, random_seed = int(max_elements), int(M), int(random_seed)
        ef_construction = max(int(ef_construction), M)
        with runtime_errors():
            index = vecmend.Index(
                self._dim,
                self._space,
                degree=min(max(2 * M, 4), 2048),
                ef_construction=ef_construction,
                seed=random_seed,
            )
        _native.set_hnswlib_settings(index._native, max_elements, M, ef_construction)
        self._adopt(index, allow_replace_deleted)

    def _adopt(self, index: vecmend.Index, allow_replace_deleted: bool) -> None:
        self._index = index
        self._marked = set(_native.marked_ids(index._native).tolist())
        self._next_label = self.element_count
        self._allow_replace_deleted = allow_replace_deleted

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with self._lock:
            if self._lock.interrupted and self._index is not None:
                self._adopt(self._index, self._allow_replace_deleted)
            self._lock.interrupted = False
            yield

    @property
    def _ready(self) -> vecmend.Index:
        if self._index is None:
            raise RuntimeError("The index is not initiated: call init_index or load_index first")
        return self._index

    def add_items(
        self,
        data: ArrayLike,
        ids: ArrayLike | None = None,
        num_threads: int = -1,
        replace_deleted: bool = False,
    ) -> None:
        rows = self._rows(data)
        if replace_deleted and not self._allow_replace_deleted:
            raise RuntimeError("Replacement of deleted elements is disabled in constructor")
        with self._locked(), runtime_errors():
            given = common.ids_for(len(rows), ids, self._next_label)
            count, displaced, refusal = self._admit(given.tolist(), replace_deleted)
            threads = self._threads(num_threads)
            try:
                self._ready.add(rows[:count], given[:count], threads=threads)
            finally:
                revived = self._marked.intersection(given.tolist())
                self._marked -= {label for label in revived if label in self._ready}
            if displaced := [label for label in displaced if label in self._marked]:
                self._ready.remove(displaced, threads=threads)
                self._marked.difference_update(displaced)
            if refusal:
                raise RuntimeError(refusal)
            self._next_label += len(rows)

    def _admit(self, labels: list[int], replace: bool) -> tuple[int, list[int], str | None]:
        """Return how many rows hnswlib would take, the labels they displace, and why no more."""
        room = self.max_elements - self.element_count
        taken: set[int] = set()
        displaced: list[int] = []
        wanted = set(labels)
        replaceable = (label for label in self._marked if label not in wanted)
        for row, label in enumerate(labels):
            if label in self._marked and self._allow_replace_deleted and not replace:
                return (
                    row,
                    displaced,
                    "Can't use addPoint to update deleted elements "
                    "if replacement of deleted elements is enabled.",
                )
            if label in taken or label in self._marked or self._ready._native.contains(label):
                continue
            taken.add(label)
            if replace and (victim := next(replaceable, None)) is not None:
                displaced.append(victim)
            elif (room := room - 1) < 0:
                return row, displaced, common.FULL
        return len(labels), displaced, None

    def repair(self, queries: ArrayLike, **options: Any) -> vecmend.RepairReport:
        """Add the edges that queries like these need. The options are `vecmend.Index.repair`'s."""
        with runtime_errors():
            return self._ready.repair(
                self._rows(queries), **{"threads": self._threads(), **options}
            )

    def knn_query(
        self,
        data: ArrayLike,
        k: int = 1,
        num_threads: int = -1,
        filter: Callable[[int], object] | None = None,
    ) -> Answers:
        rows = self._rows(data)
        if k == 0:
            return common.no_answers(len(rows))
        if not np.isfinite(rows).all():
            raise RuntimeError(f"row {np.isfinite(rows).all(axis=1).argmin()} has NaN or infinity")
        admits = None if filter is None else lambda id: filter(id % common.LABELS)
        threads = self._threads(num_threads)
        return common.answers(
            *self._ready.search(rows, int(k), max(int(self.ef), 1), None, admits, threads)
        )

    def get_items(self, ids: ArrayLike | None = None, return_type: str = "numpy") -> Any:
        if return_type not in ("list", "numpy"):
            raise ValueError('return_type should be "list" or "numpy"')
        wanted = to_ids([] if ids is None else ids)
        if wanted.ndim == 0:
            raise ValueError("get_items accepts a list of indices and returns a list of vectors")
        # Of a matrix, hnswlib takes as many labels from the start as there are rows.
        wanted = wanted.reshape(-1)[: len(wanted)]
        with runtime_errors():
            vectors: NDArray[Any] = (
                self._ready.get(wanted) if wanted.size else np.empty(0, np.float32)
            )
        return vectors.tolist() if return_type == "list" else vectors

    def get_ids_list(self) -> list[int]:
        with self._locked():
            return [id % common.LABELS for id in (*self._ready.ids().tolist(), *self._marked)]

    def mark_deleted(self, label: int) -> None:
        id = common.to_id(label)
        with self._locked(), runtime_errors():
            if id in self._marked:
                raise RuntimeError("The requested to delete element is already deleted")
            _native.set_marked(self._ready._native, id, True)
            self._marked.add(id)

    def unmark_deleted(self, label: int) -> None:
        id = common.to_id(label)
        with self._locked(), runtime_errors():
            if id in self._ready:
                raise RuntimeError("The requested to undelete element is not deleted")
            _native.set_marked(self._ready._native, id, False)
            self._marked.remove(id)

    def resize_index(self, new_size: int) -> None:
        with self._locked():
            if new_size < self.element_count:
                raise RuntimeError(
                    "Cannot resize, max element is less than the current number of elements"
                )
            _native.set_hnswlib_settings(
                self._ready._native, int(new_size), self.M, self.ef_construction
            )

    def save_index(self, path_to_index: common.Path) -> None:
        """Save in vecmend's format, which hnswlib cannot read."""
        with runtime_errors():
            self._ready.save(os.fsdecode(path_to_index))

    def load_index(
        self,
        path_to_index: common.Path,
        max_elements: int = 0,
        allow_replace_deleted: bool = False,
    ) -> None:
        """Open a file from hnswlib or from vecmend. hnswlib's keeps its graph and deletions."""
        path_to_index = os.fsdecode(path_to_index)
        with runtime_errors():
            with open(path_to_index, "rb") as file:
                from_hnswlib = file.read(8) == bytes(8)
            if from_hnswlib:
                with reporter(None) as report:
                    native, repeated = _native.import_hnswlib(
                        path_to_index, self._space, self._threads(), report
                    )
                index = vecmend.Index._wrap(native)
                if repeated:
                    labels = sorted({label % common.LABELS for label in repeated})
                    warnings.warn(
                        f"{path_to_index}: {len(repeated)} vectors are left out, because a later "
                        "record has the same label; the later may be the older vector, so add "
                        f"these labels again: {labels}",
                        stacklevel=2,
                    )
            else:
                index = vecmend.load(path_to_index)
        if (index.metric, index.dim) != (self._space, self._dim):
            raise RuntimeError(
                f"{path_to_index} holds {index.metric} vectors of {index.dim}, "
                f"not {self._space} vectors of {self._dim}"
            )
        saved_limit, m, ef_construction = _native.hnswlib_settings(index._native)
        options = index._native.options()
        with self._locked():
            self._adopt(index, allow_replace_deleted)
            count = self.element_count
            _native.set_hnswlib_settings(
                index._native,
                max_elements if max_elements >= count else max(saved_limit, count),
                m or options.degree // 2,
                ef_construction or options.ef_construction,
            )
            self.ef = _DEFAULT_EF

    def index_file_size(self) -> int:
        sizes: list[int] = []
        self._ready._native.write(lambda part: sizes.append(len(part)))
        return sum(sizes)

    def set_ef(self, ef: int) -> None:
        self.ef = ef

    def get_max_elements(self) -> int:
        return self.max_elements

    def get_current_count(self) -> int:
        return self.element_count

    def _settings(self) -> tuple[int, int, int]:
        return (0, 0, 0) if self._index is None else _native.hnswlib_settings(self._index._native)

    @property
    def space(self) -> str:
        return self._space

    @property
    def dim(self) -> int:
        return self._dim

    @property
    def max_elements(self) -> int:
        return self._settings()[0]

    @property
    def M(self) -> int:
        return self._settings()[1]

    @property
    def ef_construction(self) -> int:
        return self._settings()[2]

    @property
    def element_count(self) -> int:
        return 0 if self._index is None else len(self._index) + len(self._marked)

    def __repr__(self) -> str:
        return f"<hnswlib.Index(space='{self._space}', dim={self._dim})>"

    def __copy__(self) -> Index:
        return Index(self)

    def __getstate__(self) -> tuple[dict[str, Any]]:
        """A tuple, as hnswlib's is, whose one item `Index(params)` takes."""
        left_out = ("_lock", "_marked")
        return ({name: value for name, value in vars(self).items() if name not in left_out},)

    def __setstate__(self, state: dict[str, Any] | tuple[dict[str, Any]]) -> None:
        vars(self).update(state[0] if isinstance(state, tuple) else state)
        self._lock = ForkSafeLock()
        marked = () if self._index is None else _native.marked_ids(self._index._native).tolist()
        self._marked = set(marked)
        self._next_label = self.element_count


Index.__module__ = "vecmend.hnswlib"

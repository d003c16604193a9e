"""A folder of records, each a vector under a string key, with metadata and a document."""

from __future__ import annotations

import json
import threading
import warnings
import weakref
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from vecmend import _arguments as check
from vecmend import _native
from vecmend._arguments import RowsLike
from vecmend._files import Table
from vecmend._index import FilePath
from vecmend._progress import Progress, reporter
from vecmend._records import Matches, Records
from vecmend._types import CollectionStats, RepairReport

Keys = str | Iterable[str]
Where = Mapping[str, Any]

_NO_LIMIT = 2**63


class Collection:
    """Opens a folder, or creates it. Only one process at a time may have it open.

    A write is all or nothing, and is on disk when it returns. Any method may run beside any other.

    Args:
        dim: Needed only to create it.
        metric: "cosine" unless another is given when it is created.
        storage: "float32" unless "float16" or "disk" is given when it is created.
        recall: What its searches aim at from now on. At first it is 0.95.
        keep_queries: Whether it logs its queries and learns from them from now on, as it does at
            first. Turning it off erases those that were logged.
    """

    def __init__(
        self,
        folder: FilePath,
        dim: int | None = None,
        metric: str | None = None,
        *,
        storage: str | None = None,
        recall: float | None = None,
        keep_queries: bool | None = None,
    ) -> None:
        if not hasattr(_native, "Collection"):
            raise ImportError(
                "vecmend was built without collections. Install SQLite, CRoaring and nlohmann/json "
                "(on Debian: apt-get install libsqlite3-dev libroaring-dev nlohmann-json3-dev), "
                "and then install vecmend again"
            )
        self._native = _native.Collection(
            folder,
            None if dim is None else check.count(dim, "dim", 1),
            metric,
            storage,
            None if recall is None else float(recall),
            None if keep_queries is None else bool(keep_queries),
        )
        self._lock = threading.RLock()
        self._unread: weakref.WeakSet[Matches] = weakref.WeakSet()
        self._writes_begun = self._writes_ended = 0

    def upsert(
        self,
        keys: Keys,
        vectors: RowsLike,
        metadata: Mapping[str, Any] | Iterable[Mapping[str, Any] | None] | None = None,
        documents: str | Iterable[str | None] | None = None,
        *,
        threads: int | None = None,
        progress: Progress = None,
    ) -> None:
        """Add records. One whose key is known is replaced whole.

        A value of metadata is a string, a number, a boolean or a list of them. None leaves the
        field out.
        """
        given = _listed(keys, "keys")
        rows, _ = check.rows(vectors, "vectors")
        fields = [] if metadata is None else _listed(metadata, "metadata", len(given))
        fields = [dict(own) if isinstance(own, Mapping) else own for own in fields]
        texts = [] if documents is None else _listed(documents, "documents", len(given))
        if repeats := len(given) - len(set(map(str, given))):
            warnings.warn(
                f"keys: {repeats} are repeats, and of rows that share a key only the last is kept",
                stacklevel=2,
            )
        with self._writing(), reporter(progress) as report:
            self._native.upsert(given, rows, fields, texts, check.threads(threads), report)

    def upsert_table(self, table: Table, document_column: str | None = None) -> None:
        """Add the rows of what `read_table` returned, with its other columns as metadata.

        Without a key column, the keys are the rows' numbers. A nested value is kept as JSON.
        """
        columns = dict(table.columns)
        if document_column is not None and document_column not in columns:
            raise ValueError(
                f"the table has no column {document_column!r}, but has {list(columns)}"
            )
        texts = None if document_column is None else columns.pop(document_column)
        count = len(table.vectors)
        if table.keys is not None and None in table.keys:
            raise ValueError(f"row {table.keys.index(None)} of the table has no key")
        self.upsert(
            map(str, range(count) if table.keys is None else table.keys),
            table.vectors,
            [
                {name: _flat(values[row]) for name, values in columns.items()}
                for row in range(count)
            ],
            texts and [text if text is None else str(text) for text in texts],
        )

    def get(
        self,
        keys: Keys | None = None,
        where: Where | None = None,
        *,
        limit: int | None = None,
        offset: int = 0,
    ) -> Records:
        """Return the records that have one of the keys and pass the filter; by default, all.

        They come in the order of the keys, or else in that in which they were added.
        """
        most = _NO_LIMIT if limit is None else check.count(limit, "limit")
        return Records(
            *self._native.get(
                _keys(keys), _json(where), check.count(offset, "offset"), most, True, True
            )
        )

    def search(
        self,
        queries: RowsLike,
        k: int = 10,
        where: Where | None = None,
        recall: float | None = None,
        *,
        keys: Keys | None = None,
        threads: int | None = None,
    ) -> Matches:
        """Find each query's k nearest records that pass the filter and have one of `keys`.

        The result has a list for each query, even if there is only one.
        """
        rows, _ = check.rows(queries, "queries")
        target = None if recall is None else float(recall)
        asked = rows, check.count(k, "k", 1), _keys(keys), _json(where), target
        if (ended := self._writes_ended) == self._writes_begun:
            matches = Matches(
                *self._native.search(*asked, False, check.threads(threads)), self._fetch
            )
            with self._lock:
                if self._writes_begun == ended:
                    self._unread.add(matches)
                    return matches
        # A write is under way, so the records may not be there later.
        found, distances = self._native.search(*asked, True, check.threads(threads))
        parts = (
            None,
            np.concatenate([np.empty((0, self.dim), np.float32), *(own[1] for own in found)]),
            *([value for own in found for value in own[part]] for part in (2, 3)),
        )
        matches = Matches([own[0] for own in found], distances, lambda _keys, _vectors: parts)
        matches._read_all()
        return matches

    def delete(self, keys: Keys | None = None, where: Where | None = None) -> int:
        """Remove the records that have one of the keys and pass the filter, and return how many.

        At least one of the two must be given. Keys that are not there are passed over.
        """
        chosen = _keys(keys), _json(where)
        with self._writing():
            return self._native.remove(*chosen)

    def repair(
        self, queries: RowsLike, *, threads: int | None = None, progress: Progress = None
    ) -> RepairReport:
        """Add the edges that these queries, and others like them, need, and save them."""
        with reporter(progress) as report:
            return self._native.repair(
                check.rows(queries, "queries", log=True)[0], check.threads(threads), report
            )

    def checkpoint(self) -> None:
        """Save the index and empty the journal now, as otherwise happens by itself."""
        self._native.checkpoint()

    def backup(self, folder: FilePath) -> None:
        """Write the collection as it is at one moment into a new folder, while writers go on."""
        self._native.backup(folder)

    def erase(self, queries: bool = False) -> None:
        """Rewrite the files so that none holds anything of a deleted or replaced record.

        With `queries`, the logged queries go too.
        """
        self._native.erase(bool(queries))

    def stats(self) -> CollectionStats:
        index, journalled, error = self._native.stats()
        return {"index": index, "journalled": journalled, "checkpoint_error": error or None}

    @property
    def dim(self) -> int:
        return self._native.dim()

    @property
    def metric(self) -> str:
        return self._native.metric()

    def close(self) -> None:
        """Let go of the folder. Nothing is lost if this is never called."""
        try:
            with self._writing():
                self._native.close()
        finally:
            self._native.close()  # even if what was found could not be read

    def __enter__(self) -> Collection:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __len__(self) -> int:
        return self._native.size()

    def __contains__(self, key: object) -> bool:
        return isinstance(key, str) and bool(self._native.get([key], "", 0, 1, False, False)[0])

    def _fetch(self, keys: list[str], vectors: bool) -> tuple[Any, ...]:
        return self._native.get(keys, "", 0, _NO_LIMIT, vectors, not vectors)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._lock:
            for matches in list(self._unread):
                matches._read_all()
            self._unread.clear()
            self._writes_begun += 1
        try:
            yield
        finally:
            with self._lock:
                self._writes_ended += 1


Collection.__module__ = "vecmend"


def _listed(values: Any, name: str, count: int | None = None) -> list[Any]:
    if isinstance(values, bytes) or not isinstance(values, Iterable):
        raise TypeError(f"{name} must be a list, not {type(values).__name__}")
    listed = [values] if isinstance(values, str | Mapping) else list(values)
    if count is not None and len(listed) != count:
        raise ValueError(f"there are {count} keys, but {len(listed)} entries of {name}")
    return listed


def _flat(value: Any) -> Any:
    items = value if isinstance(value, list) else [value]
    is_flat = value is None or all(isinstance(item, str | int | float) for item in items)
    return value if is_flat else json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def _keys(keys: Keys | None) -> list[str] | None:
    return None if keys is None else _listed(keys, "keys")


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, set | frozenset | range):
        return list(value)
    raise TypeError(f"where: {value!r:.80} is not a string, a number or a boolean")


def _json(where: Where | None) -> str:
    if where is None:
        return ""
    try:
        return json.dumps(where, default=_plain, allow_nan=False)
    except RecursionError:
        raise ValueError("where: it nests over 32 deep") from None
    except ValueError:
        raise ValueError(f"where: in {where!r:.160}: a number must be finite") from None

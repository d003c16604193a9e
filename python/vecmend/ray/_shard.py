"""One shard: the Ray actor that holds an `Index`.

Ray restarts a dead actor empty. Every call therefore brings the driver's record of the shard, from
which it reopens its last save, and finds out whether it has lost anything.
"""

from __future__ import annotations

import pickle
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vecmend._building import load
from vecmend._index import Answers, Index
from vecmend._native import FormatError
from vecmend.ray._input import check_vectors, map_file
from vecmend.ray._routing import Lists, shard_of

# A shard gathers about this much of its rows from a file for each add.
_BYTES_AT_ONCE = 1 << 30
_IDS_AT_ONCE = 1 << 22


class ShardError(RuntimeError):
    """A shard that the call needs is out of reach, or has lost writes that it had not saved."""


ShardError.__module__ = "vecmend.ray"


@dataclass(frozen=True)
class Layout:
    """What the shards of one index have in common."""

    dim: int
    metric: str
    storage: str
    shards: int

    @property
    def halves(self) -> bool:
        """Whether values must fit float16. Under cosine they are scaled, and always do."""
        return self.storage == "float16" and self.metric != "cosine"


@dataclass(frozen=True)
class Record:
    """What the driver knows of a shard. Its writes are numbered from 1."""

    file: Path | None = None
    size_saved: int = 0
    saved: int = 0
    written: int = 0
    learning: dict[str, Any] | None = None


class Shard:
    def __init__(self, number: int, layout: Layout, options: dict[str, Any], mmap: bool) -> None:
        self.number = number
        self.layout = layout
        self.options = options
        self.mmap = mmap
        self.index: Index | None = None
        self.written = 0
        self.opening = threading.Lock()
        self.writing = threading.Lock()

    def ping(self) -> None:
        pass

    def position(self, record: Record) -> int:
        """Return the number of the last write that the shard has."""
        self._open(record)
        return self.written

    def read(self, record: Record, action: Callable[..., Any], *arguments: Any) -> Any:
        """Return `action(index, *arguments)`, unless the shard has lost writes."""
        index = self._open(record)
        if self.written < record.written:
            since = "the last save" if record.file else "it was created"
            raise ShardError(
                f"shard {self.number} died, or was cut off, and lacks "
                f"{record.written - self.written} of the writes made since {since}; call "
                "recover() to go on without them, and make them again"
            )
        return action(index, *arguments)

    def search(self, written: int, call: bytes) -> bytes | None:
        """Return None unless the shard is open and has every write."""
        index = self.index
        return None if index is None or self.written < written else search_packed(index, call)

    def write(self, record: Record, action: Callable[..., Any], *arguments: Any) -> Any:
        def counted(index: Index) -> Any:
            # Counted at the start, since an interrupted driver does not wait for the end.
            self.written = record.written + 1
            with self.writing:
                return action(index, *arguments)

        return self.read(record, counted)

    def save(self, record: Record, path: Path) -> int:
        with self.writing:
            self.read(record, Index.save, path)
            return len(self._open(record))

    def _open(self, record: Record) -> Index:
        with self.opening:
            if self.index is None or self.written < record.saved:
                layout = self.layout
                if record.file is None:
                    index = self._create(layout)
                else:
                    index = self._load(record.file, record.size_saved)
                if record.learning is not None:
                    index.start_learning(**record.learning)
                self.index, self.written = index, record.saved
            return self.index

    def _create(self, layout: Layout) -> Index:
        options = dict(self.options)
        if folder := options.get("path"):
            Path(folder).mkdir(parents=True, exist_ok=True)
            options["path"] = Path(folder) / f"shard-{self.number}.vmi"
        return Index(layout.dim, layout.metric, storage=layout.storage, **options)

    def _load(self, path: Path, size: int) -> Index:
        index, layout = load(path, self.mmap), self.layout
        if (index.dim, index.metric, len(index)) != (layout.dim, layout.metric, size) or np.any(
            shard_of(index.ids(), layout.shards) != self.number
        ):
            raise FormatError(f"{path} is not the file that was saved for shard {self.number}")
        return index


def call(index: Index, method: str, options: dict[str, Any], *arguments: Any) -> Any:
    return getattr(index, method)(*arguments, **options)


def search_some(
    index: Index,
    queries: NDArray[Any],
    pick: slice | NDArray[np.intp],
    excluded: Lists | None,
    *options: Any,
) -> Answers:
    lists = None
    if excluded is not None:
        ids, starts = excluded
        lists = [ids[starts[row] : starts[row + 1]] for row in np.arange(len(queries))[pick]]
    return index.search(queries[pick], *options, exclude=lists)


def search_packed(index: Index, call: bytes) -> bytes:
    """Return the ids and then the distances. `call` is the driver's pickle of the arguments."""
    values, dtype, *options = pickle.loads(call)
    ids, distances = index.search(np.frombuffer(values, dtype).reshape(-1, index.dim), *options)
    return ids.tobytes() + distances.tobytes()


def check_present(index: Index, ids: NDArray[np.int64]) -> None:
    for id in ids.tolist():
        if id not in index:
            raise KeyError(f"id {id} is not in the index")


def check_file(index: Index, path: Path, layout: Layout, number: int) -> int:
    """Check this shard's stretch of the file, and return how many rows the whole has."""
    rows = map_file(path)
    first, last = (len(rows) * part // layout.shards for part in (number, number + 1))
    check_vectors(rows[first:last], index.dim, layout.halves, str(path), first)
    return len(rows)


def add_own_rows(
    index: Index, path: Path, ids: range, layout: Layout, number: int, threads: int | None
) -> None:
    rows = map_file(path)
    gathered: list[NDArray[np.intp]] = []
    step = max(1, min(_IDS_AT_ONCE, _BYTES_AT_ONCE // (index.dim * rows.itemsize)))
    for first in range(0, len(ids), step):
        places = np.arange(first, min(first + step, len(ids)))
        gathered.append(places[shard_of(places + ids.start, layout.shards) == number])
        if sum(map(len, gathered)) >= step or first + step >= len(ids):
            own, gathered = np.concatenate(gathered), []
            index.add(rows[own], own + ids.start, threads=threads, progress=False)

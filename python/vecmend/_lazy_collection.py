"""A collection for adapters, which learn the dimension only from their first vectors."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from vecmend._collection import Collection
from vecmend._filters import Where
from vecmend._index import FilePath

_INT64 = range(-(2**63), 2**63)
_PAGE = 4096


class LazyCollection:
    def __init__(self, folder: FilePath, options: dict[str, Any]) -> None:
        self._folder, self._options = Path(folder).absolute(), options
        self._lock = threading.Lock()
        self._closed = False
        exists = "dim" in options or self._exists()
        self._records = Collection(self._folder, **options) if exists else None

    @property
    def opened(self) -> Collection | None:
        """None until this object, or any other, has made the collection."""
        return self.with_dim(None) if self._records is not None or self._exists() else None

    def with_dim(self, dim: int | None) -> Collection:
        with self._lock:
            if self._records is None:
                if self._closed:
                    raise ValueError("the store is closed")
                self._records = Collection(self._folder, dim, **self._options)
            return self._records

    def similarity(self, distance: float) -> float:
        """The cosine or the inner product; or under L2, a number from 0 to 1."""
        is_l2 = self._records is not None and self._records.metric == "l2"
        return 1 / (1 + distance) if is_l2 else 1 - distance

    def clear(self) -> None:
        if (records := self.opened) is not None:
            records.delete(where={"$or": [{"_": {"$exists": value}} for value in (True, False)]})

    def close(self) -> None:
        self._closed = True
        if self._records is not None:
            self._records.close()

    def _exists(self) -> bool:
        return (self._folder / "records.sqlite3").exists()


def keys_passing(
    records: Collection,
    passes: Callable[[str, Mapping[str, Any], str | None], bool],
    keys: Sequence[str] | None = None,
    where: Where | None = None,
) -> list[str]:
    """Read the records that `keys` and `where` admit, and test each key, metadata and document."""
    passing: list[str] = []
    offset = 0
    while page := records.get(keys, where, limit=_PAGE, offset=offset):
        parts = zip(page.keys, page.metadata, page.documents, strict=True)
        passing += [key for key, fields, text in parts if passes(key, fields, text)]
        offset += len(page)
    return passing


def is_field(value: object) -> bool:
    """Whether a collection keeps this value of metadata as it is."""
    return all(map(_is_scalar, value if isinstance(value, list) else [value]))


def _is_scalar(value: object) -> bool:
    if isinstance(value, int):
        return int(value) in _INT64
    return isinstance(value, str) or (isinstance(value, float) and math.isfinite(value))

"""A collection for adapters, which learn the dimension only from their first vectors."""

from __future__ import annotations

import threading
from pathlib import Path
from typing import Any

from vecmend._collection import Collection
from vecmend._index import FilePath


class LazyCollection:
    def __init__(self, folder: FilePath, options: dict[str, Any]) -> None:
        self._folder, self._options = folder, options
        self._lock = threading.Lock()
        exists = "dim" in options or (Path(folder) / "records.sqlite3").exists()
        self.opened = Collection(folder, **options) if exists else None

    def with_dim(self, dim: int) -> Collection:
        with self._lock:
            if self.opened is None:
                self.opened = Collection(self._folder, dim, **self._options)
            return self.opened

    def similarity(self, distance: float) -> float:
        """The cosine or the inner product; or under L2, a number from 0 to 1."""
        is_l2 = self.opened is not None and self.opened.metric == "l2"
        return 1 / (1 + distance) if is_l2 else 1 - distance

    def close(self) -> None:
        if self.opened is not None:
            self.opened.close()

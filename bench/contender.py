"""What the benchmark needs from a library."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.workload import Vectors, Workload

Search = Callable[[Vectors], Any]


@dataclass(frozen=True)
class Ladder:
    """One search setting to raise until recall is reached, with another held at `fixed`."""

    knob: str
    low: int
    high: int
    fixed: int = 0

    def describe(self, effort: int) -> str:
        return f"{self.knob}={effort}" + (f", rerank={self.fixed}" if self.fixed else "")


class Contender(ABC):
    """One library with one choice of build settings. Libraries are imported only when used."""

    name: str
    package: str
    module: str
    uses_log = False
    cached = True

    def __init__(self, **settings: Any) -> None:
        self.settings = settings
        self.index: Any = None

    @property
    def label(self) -> str:
        return " ".join([self.name, *(f"{key}={value}" for key, value in self.settings.items())])

    @abstractmethod
    def build(self, workload: Workload, folder: Path, threads: int) -> None:
        """Set `index`. This call is what build time measures."""

    @abstractmethod
    def save(self, folder: Path) -> None: ...

    @abstractmethod
    def load(self, folder: Path, metric: str, dim: int) -> None: ...

    @abstractmethod
    def searcher(self, k: int, ladder: Ladder, effort: int, single: bool) -> Search:
        """Return a one-thread search giving ids, for a batch or for one query of shape (1, dim)."""

    def suits(self, workload: Workload) -> bool:
        """Return whether this set-up makes sense for the workload."""
        return True

    def ladders(self, k: int, rows: int) -> list[Ladder]:
        return [Ladder("ef", k, min(rows, 8000))]

    def prepare(self, queries: Vectors) -> Vectors:
        """Bring queries to the shape the library wants, outside the timing."""
        return queries

"""vecmend as a contender."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.contender import Contender, Ladder, Search
from bench.workload import Workload


@dataclass(frozen=True)
class RecallLadder(Ladder):
    """Doubling the effort halves the share of neighbours that the search is told it may miss."""

    @staticmethod
    def recall(effort: int) -> float:
        return 1 - 100 / effort

    def describe(self, effort: int) -> str:
        return f"recall={self.recall(effort):.5f}"


class Vecmend(Contender):
    package = module = "vecmend"
    uses_log = True
    cached = False
    mmap = False

    def __init__(self, name: str = "vecmend", log: bool = True, **options: Any) -> None:
        super().__init__(**options)
        self.name = name
        self.log = log

    def build(self, workload: Workload, folder: Path, threads: int) -> None:
        import vecmend

        log = workload.log if self.log else None
        self.index = vecmend.build(
            workload.base, log, workload.metric, threads=threads, **self.settings
        )

    def save(self, folder: Path) -> None:
        self.index.save(folder / "index")

    def load(self, folder: Path, metric: str, dim: int) -> None:
        import vecmend

        self.index = vecmend.load(folder / "index", self.mmap)

    def ladders(self, k: int, rows: int) -> list[Ladder]:
        return [RecallLadder("recall", 200, 100_000), *super().ladders(k, rows)]

    def searcher(self, k: int, ladder: Ladder, effort: int, single: bool) -> Search:
        index = self.index
        if isinstance(ladder, RecallLadder):
            recall = ladder.recall(effort)
            return lambda queries: index.search(queries, k, recall=recall, threads=1)[0]
        return lambda queries: index.search(queries, k, ef=effort, threads=1)[0]

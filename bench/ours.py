"""vecmend as a contender."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.contender import Contender, Ladder, Search
from bench.workload import Workload


@dataclass(frozen=True)
class RecallLadder(Ladder):
    """The effort is the recall that is asked for, in thousandths."""

    knob: str = "recall"
    low: int = 1
    high: int = 1000

    @staticmethod
    def recall(effort: int) -> float:
        return effort / 1000

    def describe(self, effort: int) -> str:
        return f"recall={self.recall(effort):g}"


class Vecmend(Contender):
    package = module = "vecmend"
    cached = False

    def __init__(self, name: str = "vecmend", log: bool = True, **options: Any) -> None:
        super().__init__(**options)
        self.name = name
        self.uses_log = log

    def build(self, workload: Workload, folder: Path, threads: int) -> None:
        import vecmend

        log = workload.log if self.uses_log else None
        self.index = vecmend.build(
            workload.base, log, workload.metric, threads=threads, **self.settings
        )

    def save(self, folder: Path) -> None:
        self.index.save(folder / "index")

    def load(self, folder: Path, metric: str, dim: int) -> None:
        import vecmend

        self.index = vecmend.load(folder / "index")

    def searcher(self, k: int, ladder: Ladder, effort: int, single: bool) -> Search:
        index = self.index
        if isinstance(ladder, RecallLadder):
            recall = ladder.recall(effort)
            return lambda queries: index.search(queries, k, recall=recall, threads=1)[0]
        return lambda queries: index.search(queries, k, ef=effort, threads=1)[0]

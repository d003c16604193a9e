"""Changes to the data that keep every answer, and that help some peers."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from bench.contender import Contender, Ladder, Search
from bench.workload import Vectors, Workload, unit


class Recast(Contender):
    """A peer on centred vectors. If `euclidean`, the search is also reduced to one under L2.

    Queries are changed to match outside the timing.
    """

    def __init__(self, peer: Contender, euclidean: bool) -> None:
        super().__init__(**peer.settings, data="centred, as L2" if euclidean else "centred")
        self.peer, self.euclidean = peer, euclidean
        self.name, self.package, self.module = peer.name, peer.package, peer.module

    def suits(self, workload: Workload) -> bool:
        return self.peer.suits(workload) and (self.euclidean or workload.metric != "l2")

    def build(self, workload: Workload, folder: Path, threads: int) -> None:
        self.mean = workload.base.mean(axis=0)
        base = workload.base - self.mean
        squares = np.einsum("ij,ij->i", base, base)
        self.radius = np.sqrt(squares.max())
        if self.euclidean and workload.metric == "ip":
            # One more value gives every vector the same length.
            base = np.column_stack([base, np.sqrt(squares.max() - squares)])
        metric = "l2" if self.euclidean else "ip"
        self.peer.build(Workload(workload.name, metric, base, base[:0], base[:0]), folder, threads)

    def save(self, folder: Path) -> None:
        np.savez(folder / "recast.npz", mean=self.mean, radius=self.radius)
        self.peer.save(folder)

    def load(self, folder: Path, metric: str, dim: int) -> None:
        with np.load(folder / "recast.npz") as saved:
            self.mean, self.radius = saved["mean"], saved["radius"]
        self.lengthens = self.euclidean and metric == "ip"
        self.peer.load(folder, "l2" if self.euclidean else "ip", dim + self.lengthens)

    def ladders(self, k: int, rows: int) -> list[Ladder]:
        return self.peer.ladders(k, rows)

    def prepare(self, queries: Vectors) -> Vectors:
        if self.lengthens:
            queries = np.pad(unit(queries) * self.radius, ((0, 0), (0, 1)))
        elif self.euclidean:
            queries = queries - self.mean
        return self.peer.prepare(queries)

    def searcher(self, k: int, ladder: Ladder, effort: int, single: bool) -> Search:
        return self.peer.searcher(k, ladder, effort, single)

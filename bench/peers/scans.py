"""The peers that score every vector of a list."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from bench.contender import Contender, Ladder, Search
from bench.peers.common import Faiss
from bench.workload import Ids, Vectors, Workload, evenly_spaced, unit

MOST_VOTERS = 30_000
LONGEST_LIST = 30_000


class ExactScan(Faiss):
    name = "exact scan"

    def build(self, workload: Workload, folder: Path, threads: int) -> None:
        self.create(workload, "Flat", threads)
        self.index.add(workload.base)

    def ladders(self, k: int, rows: int) -> list[Ladder]:
        return [Ladder("rows", rows, rows)]

    def searcher(self, k: int, ladder: Ladder, effort: int, single: bool) -> Search:
        return lambda queries: self.index.search(queries, k)[1]


def nearest_to(queries: Vectors, base: Vectors, count: int) -> Ids:
    """Return each query's rows of greatest inner product, in order."""
    found = []
    for start in range(0, len(queries), 256):
        costs = -queries[start : start + 256] @ base.T
        rows = np.argpartition(costs, count - 1, axis=1)[:, :count]
        order = np.argsort(np.take_along_axis(costs, rows, axis=1), axis=1)
        found.append(np.take_along_axis(rows, order, axis=1))
    return np.concatenate(found)


def centres_of(queries: Vectors, count: int) -> Vectors:
    """Cluster the queries' directions by k-means."""
    directions = unit(queries)
    centres = directions[evenly_spaced(len(directions), count)]
    for _ in range(20):
        members = np.argmax(directions @ centres.T, axis=1) == np.arange(len(centres))[:, None]
        centres = unit(members.astype(np.float32) @ directions)
    return centres


class ScannGivenLog(Contender):
    """ScaNN's scan of the items that most often answer the query's cluster of the log."""

    name = "ScaNN, given the log"
    package = module = "scann"
    uses_log = True

    def suits(self, workload: Workload) -> bool:
        return workload.metric == "ip" and len(workload.log) >= self.settings["lists"]

    def build(self, workload: Workload, folder: Path, threads: int) -> None:
        log = workload.log[evenly_spaced(len(workload.log), MOST_VOTERS)]
        centres = centres_of(log, self.settings["lists"])
        self.index = {
            "base": workload.base,
            "centres": centres,
            "clusters": np.argmax(log @ centres.T, axis=1),
            "answers": nearest_to(log, workload.base, min(200, len(workload.base))).astype(
                np.int32
            ),
        }

    def save(self, folder: Path) -> None:
        np.savez(folder / "index.npz", **self.index)

    def load(self, folder: Path, metric: str, dim: int) -> None:
        self.index = dict(np.load(folder / "index.npz"))
        self.orders: dict[int, list[Ids]] = {}

    def ladders(self, k: int, rows: int) -> list[Ladder]:
        return [Ladder("items", 2 * k, min(rows, LONGEST_LIST))]

    def popular(self, k: int) -> list[Ids]:
        """Order each cluster's items by its votes. Deeper ranks and other clusters break ties."""
        answers, rows = self.index["answers"], len(self.index["base"])

        def votes(ballots: Ids) -> Any:
            deep = np.bincount(ballots.ravel(), minlength=rows) * k / ballots.shape[1]
            return np.bincount(ballots[:, :k].ravel(), minlength=rows) + 0.2 * deep

        count = len(self.index["centres"])
        overall = 0.1 * votes(answers) / count
        own = (votes(answers[self.index["clusters"] == i]) for i in range(count))
        return [np.argsort(-(some + overall), kind="stable") for some in own]

    def searcher(self, k: int, ladder: Ladder, effort: int, single: bool) -> Search:
        import scann

        if k not in self.orders:
            self.orders[k] = self.popular(k)
        lists = [order[:effort] for order in self.orders[k]]
        centres = self.index["centres"]
        scans = [
            scann.scann_ops_pybind.builder(self.index["base"][items], k, "dot_product")
            .score_brute_force()
            .build()
            for items in lists
        ]

        def search_one(query: Vectors) -> Ids:
            i = int((centres @ query[0]).argmax()) if len(lists) > 1 else 0
            return np.asarray(lists[i][scans[i].search(query[0])[0]])

        def search_many(queries: Vectors) -> Ids:
            if len(lists) == 1:
                return np.asarray(lists[0][scans[0].search_batched(queries)[0]])
            found = np.empty((len(queries), k), np.int64)
            chosen = (queries @ centres.T).argmax(axis=1)
            for i, (items, scan) in enumerate(zip(lists, scans, strict=True)):
                if len(rows := np.flatnonzero(chosen == i)):
                    found[rows] = items[scan.search_batched(queries[rows])[0]]
            return found

        return search_one if single else search_many

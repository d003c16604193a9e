"""Time each call of a stream of single adds and removes, beside hnswlib's. Part of bench.living."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable, Iterable

import numpy as np

import vecmend
from bench.report import table
from bench.workload import Workload

ADDS = 20_000
REMOVES = 10_000
SMALL = 15_000
# While learning, one search comes before every so many writes.
WRITES_PER_SEARCH = 4


def timed(
    call: Callable[[int], object], rows: Iterable[int], between: Callable[[int], object] = int
) -> list[str]:
    spent = []
    for number, row in enumerate(rows):
        between(number)
        start = time.perf_counter()
        call(row)
        spent.append(1e3 * (time.perf_counter() - start))
    return [f"{ms:.3f}" for ms in (np.mean(spent), *np.percentile(spent, [50, 99, 99.9, 100]))]


class Stream:
    """Starts from `size` vectors, adds more one by one, and then removes some one by one."""

    def __init__(self, workload: Workload, size: int, adds: int, removes: int) -> None:
        rng = np.random.default_rng(0)
        self.workload = workload
        self.base = workload.base[rng.permutation(len(workload.base))[: size + adds]]
        self.size = size
        self.added = range(size, size + adds)
        self.removed: list[int] = rng.permutation(size + adds)[:removes].tolist()
        self.kept = np.setdiff1d(np.arange(size + adds), self.removed)

    def ours(self, learning: bool) -> list[list[str]]:
        log = self.workload.log
        logged = len(log) // 2 if learning else len(log)
        index = vecmend.build(self.base[: self.size], log[:logged], self.workload.metric)

        def search(number: int) -> None:
            if learning and number % WRITES_PER_SEARCH == 0:
                index.search(log[logged + number // WRITES_PER_SEARCH % (len(log) - logged)])

        if learning:
            index.start_learning()
        adding = timed(lambda row: index.add(self.base[row], row, threads=1), self.added, search)
        removing = timed(lambda row: index.remove(row, threads=1), self.removed, search)
        index.stop_learning()
        left = dataclasses.replace(self.workload, base=self.base[self.kept])
        recall = left.recall(np.searchsorted(self.kept, index.search(left.test)[0]), 10)
        name = "vecmend, learning" if learning else "vecmend"
        return [[name, "add", *adding, ""], [name, "remove", *removing, f"{recall:.3f}"]]

    def hnswlib(self) -> list[list[str]]:
        import hnswlib

        index = hnswlib.Index(self.workload.metric, self.workload.dim)
        index.init_index(len(self.base), M=16, ef_construction=200)
        index.add_items(self.base[: self.size])
        adding = timed(lambda row: index.add_items(self.base[row], row, 1), self.added)
        removing = timed(index.mark_deleted, self.removed)
        return [["hnswlib", "add", *adding, ""], ["hnswlib", "remove", *removing, ""]]

    def section(self) -> str:
        header = ["ms", "call", "mean", "p50", "p99", "p99.9", "slowest", "recall@10 for 0.95"]
        return (
            f"## {len(self.added):,} adds to {self.size:,} vectors, "
            f"then {len(self.removed):,} removes\n\n"
        ) + table(header, [*self.ours(False), *self.ours(True), *self.hnswlib()])


def single_writes(workload: Workload) -> str:
    rows = len(workload.base)
    adds = min(ADDS, rows // 2)
    sizes = sorted({min(SMALL, rows - adds), rows - adds})
    return (
        "Each call here is on one thread. hnswlib has M=16 and ef_construction=200, and its room "
        "is declared beforehand.\nIts remove only marks a vector, which stays in its graph.\n\n"
    ) + "\n".join(Stream(workload, size, adds, adds * REMOVES // ADDS).section() for size in sizes)

"""Measure the recall that is delivered where calibration has seen nothing like the queries.

Each WORKLOAD is as for bench.field, and needs a log. If its folder holds drift.npy, those are
queries from a real change of traffic. Writes recall.md.
"""

from __future__ import annotations

import argparse
import copy
import dataclasses
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import vecmend
from bench.living import topic_splitter
from bench.report import as_text, machine, table
from bench.workload import Ids, Vectors, Workload, load

TARGETS = (0.9, 0.95, 0.99)
HIDDEN = 2_500
REMOVED = 500
LARGE_K = 3_000
# Situations that cost a filter, a removal or a long answer for each query take only this many.
FEW = 100
SCANNED = 30


@dataclasses.dataclass
class Situation:
    name: str
    index: vecmend.Index
    queries: Vectors
    k: int = 10
    filters: list[Ids] | None = None

    def search(self, recall: float, count: int | None = None) -> tuple[Vectors, float]:
        """Return the distances, and the seconds for each query."""
        queries = self.queries[:count]
        start = time.perf_counter()
        if self.filters is None:
            distances = self.index.search(queries, self.k, recall=recall, threads=1)[1]
        else:
            pairs = zip(queries, self.filters, strict=False)
            distances = np.array(
                [self.index.search(q, self.k, None, recall, ids, 1)[1] for q, ids in pairs]
            )
        return distances, (time.perf_counter() - start) / len(queries)

    def kth_distances(self, workload: Workload) -> Vectors:
        """Each filter hides its query's nearest, so the k-th lies that much deeper."""
        ids = self.index.ids()
        depth = self.k + (0 if self.filters is None else len(ids) - len(self.filters[0]))
        distances = vecmend.exact_search(workload.base[ids], self.queries, depth, workload.metric)[
            1
        ]
        return distances[:, -1:]

    def row(self, workload: Workload) -> list[str]:
        kth = self.kth_distances(workload)
        scan = self.search(1, SCANNED)[1]
        recalls, speeds = [], []
        for target in TARGETS:
            distances, seconds = self.search(target)
            recall = (distances <= kth + 1e-6 * (1 + abs(kth))).mean()
            recalls.append(f"{recall:.3f} ({recall - target:+.3f})")
            speeds.append(f"{scan / seconds:,.1f}x")
        return [self.name, *recalls, *speeds]


def situations(whole: Workload, drift: Vectors | None) -> Iterator[Situation]:
    rng = np.random.default_rng(0)
    base, log, test, metric = whole.base, whole.log, whole.test, whole.metric
    stored = base[rng.choice(len(base), (2, len(test)))]
    noise = rng.standard_normal(test.shape, np.float32)
    noise *= np.linalg.norm(test) / np.linalg.norm(noise)

    bare = vecmend.build(base, metric=metric)
    yield Situation("no log", bare, test)
    yield Situation("no log, k=100", bare, test, 100)
    yield Situation("no log, stored vectors", bare, stored[0])

    side = topic_splitter(log)
    bare.repair(log[side(log) == 0])
    yield Situation("a log of other topics", bare, test[side(test) == 1])

    index = vecmend.build(base, log, metric)
    yield Situation("like the log", index, test)
    if drift is not None:
        yield Situation("a real change of traffic", index, drift[: len(test)])
    yield Situation("stored vectors", index, stored[0])
    yield Situation("blends of two stored vectors", index, stored.mean(axis=0))
    yield Situation("queries with as much noise again", index, test + noise)
    yield Situation("negated queries", index, -test)

    few = test[:FEW]
    yield Situation(f"k={LARGE_K:,}", index, few, min(LARGE_K, len(base) // 2))
    nearest = vecmend.exact_search(base, few, min(HIDDEN, len(base) // 2), metric)[0]
    everything = np.arange(len(base))
    filters: list[Ids] = [np.delete(everything, hidden) for hidden in nearest]
    yield Situation(f"a filter hides the nearest {HIDDEN:,}", index, few, 10, filters)

    emptied = copy.deepcopy(index)
    emptied.remove(np.unique(nearest[:, :REMOVED])[: len(base) // 2])
    yield Situation(f"the nearest {REMOVED} were removed", emptied, few)


def section(path: Path, test: int) -> str:
    workload = load(path, max_test=test)
    drift = np.load(path / "drift.npy") if (path / "drift.npy").exists() else None
    header = ["", *(f"for {t}" for t in TARGETS), *(f"speed at {t}" for t in TARGETS)]
    rows = [situation.row(workload) for situation in situations(workload, drift)]
    return (
        f"## {as_text(workload.name)}\n\n{len(workload.base):,} vectors of {workload.dim}, "
        f"{workload.metric}; {len(workload.test):,} queries.\n\n{table(header, rows)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", type=Path, nargs="+", metavar="WORKLOAD")
    parser.add_argument("--out", type=Path, default=Path("build/bench"))
    parser.add_argument("--test", type=int, default=1000, help="how many test queries to use")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    parts = [
        "# The recall delivered\n\n"
        f"Written by `python -m bench.recall` on {as_text(machine())}. Recall is at k=10 unless a "
        "row says otherwise.\nIn brackets is what a search overshoots by, which is time spent on "
        "recall that was not asked for.\nSpeed is over a search with `recall=1` and the same "
        f"filter, on one thread. The last three rows take {FEW} queries.\nThey are asked in one "
        "batch, which may [share a scan](design.md#shared-scans), except that each filter takes a "
        "call.\n"
    ]
    for path in args.workloads:
        parts.append(section(path, args.test))
        print(parts[-1], flush=True)
    (args.out / "recall.md").write_text("\n".join(parts))


if __name__ == "__main__":
    main()

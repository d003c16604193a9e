"""Measure an index that changes: deletes, inserts, turnover, latency, live learning and filters.

WORKLOAD is as for bench.field, and needs a log. Writes updates.md, latency.md and traffic.md.
"""

from __future__ import annotations

import argparse
import copy
import dataclasses
import time
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np

import vecmend
import vecmend.hnswlib
from bench.latency import single_writes
from bench.report import as_text, machine, table
from bench.workload import Ids, Vectors, Workload, load

# Recall is compared at equal ef, where it is near 0.95 and differences show.
PROBES = ((10, 40), (100, 150))
RECALL_COLUMNS = [f"recall@{k}, ef={ef}" for k, ef in PROBES]


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def recalls(index: vecmend.Index, workload: Workload) -> list[str]:
    """Ids past the workload's rows wrap around, so that a vector may come back under a new id."""
    found = [(index.search(workload.test, k, ef)[0] % len(workload.base), k) for k, ef in PROBES]
    return [f"{workload.recall(ids, k):.4f}" for ids, k in found]


class Fresh:
    """An index built from scratch, and what that cost."""

    def __init__(self, workload: Workload) -> None:
        self.workload = workload
        start = time.perf_counter()
        self.index = vecmend.build(workload.base, workload.log, workload.metric)
        self.seconds = time.perf_counter() - start

    def table(self, rows: dict[str, tuple[vecmend.Index, float]]) -> str:
        def cells(index: vecmend.Index, spent: float) -> list[str]:
            k, ef = PROBES[0]
            searching = min(seconds(lambda: index.search(test, k, ef, threads=1)) for _ in range(5))
            memory = index.stats()["memory_bytes"] / self.index.stats()["memory_bytes"]
            cost = f"{spent:.1f} s ({spent / self.seconds:.0%})"
            return [
                *recalls(index, self.workload),
                f"{len(test) / searching:,.0f}",
                cost,
                f"{memory:.2f}x",
            ]

        test = self.workload.test
        rows = {"fresh build": (self.index, self.seconds), **rows}
        header = ["", *RECALL_COLUMNS, "queries a second", "time", "memory"]
        return table(header, [[name, *cells(*row)] for name, row in rows.items()])


class Experiments:
    def __init__(self, workload: Workload, out: Path) -> None:
        self.workload = workload
        self.out = out
        self.rows = len(workload.base)
        self.kept = self.rows * 4 // 5

    @cached_property
    def whole(self) -> Fresh:
        return Fresh(self.workload)

    @cached_property
    def part(self) -> Fresh:
        return Fresh(dataclasses.replace(self.workload, base=self.workload.base[: self.kept]))

    def delete(self) -> str:
        doomed = np.arange(self.kept, self.rows)
        swept = copy.deepcopy(self.whole.index)
        spent = seconds(lambda: swept.remove(doomed)) + seconds(swept.compact)
        # hnswlib's way to delete, which hides a vector and no more.
        path = self.out / "lazy.vmi"
        self.whole.index.save(path)
        lazy = vecmend.hnswlib.Index(self.workload.metric, self.workload.dim)
        lazy.load_index(path)
        marking = time.perf_counter()
        for label in doomed.tolist():
            lazy.mark_deleted(label)
        marking = time.perf_counter() - marking
        lazy.save_index(path)
        rows = {"remove, compact": (swept, spent), "lazy deletion": (vecmend.load(path), marking)}
        path.unlink()
        return "## After deleting 20%\n\n" + self.part.table(rows)

    def insert(self) -> str:
        index = copy.deepcopy(self.part.index)
        adding = seconds(lambda: index.add(self.workload.base[self.kept :]))
        stale = copy.deepcopy(index)
        rows = {"add": (stale, adding), "add, refresh": (index, adding + seconds(index.refresh))}
        return "## After inserting the last 20%\n\n" + self.whole.table(rows)

    def turnover(self) -> str:
        """Each step takes a tenth of the vectors out, and puts them in again as new ones."""
        index = copy.deepcopy(self.whole.index)
        start = time.perf_counter()
        for ids in np.array_split(np.random.default_rng(0).permutation(self.rows), 10):
            index.remove(ids)
            index.add(self.workload.base[ids], ids + self.rows)
            index.refresh(0.1)
        rows = {"ten times remove, add, refresh(0.1)": (index, time.perf_counter() - start)}
        return "## After replacing every vector\n\n" + self.whole.table(rows)

    def single_writes(self) -> str:
        return single_writes(self.workload)

    def filters(self) -> str:
        index, workload, rows = self.whole.index, self.workload, []
        order = np.random.default_rng(0).permutation(self.rows)
        for share in (1, 0.5, 0.05, 0.001):
            allowed = np.sort(order[: max(10, round(share * self.rows))])
            start = time.perf_counter()
            found, _ = index.search(workload.test, filter=allowed if share < 1 else None, threads=1)
            rate = len(workload.test) / (time.perf_counter() - start)
            assert np.isin(found, allowed).all()
            admitted = dataclasses.replace(workload, base=workload.base[allowed])
            recall = admitted.recall(np.searchsorted(allowed, found), 10)
            rows.append([f"{share:.1%}", f"{recall:.4f}", f"{rate:,.0f}"])
        return "## Filters\n\n" + table(["admitted", "recall@10", "queries a second"], rows)

    def latency(self) -> str:
        index = copy.deepcopy(self.whole.index)
        queries = self.workload.log[np.random.default_rng(0).permutation(len(self.workload.log))]
        times: dict[str, list[float]] = {"off": [], "on": []}
        for batch in np.array_split(queries, 4):
            for state, samples in times.items():
                if state == "on":
                    index.start_learning()
                for query in np.tile(batch, (3, 1)):
                    start = time.perf_counter()
                    index.search(query, threads=1)
                    samples.append(1e6 * (time.perf_counter() - start))
                index.stop_learning()
        rows = [
            [state, *(f"{np.percentile(t, p):.0f}" for p in (50, 99))] for state, t in times.items()
        ]
        learned = index.stats()["learned_queries"]
        return (
            "## Latency while learning\n\n"
            + table(["learning", "p50, µs", "p99, µs"], rows)
            + f"\nThe learner took {learned:,} queries meanwhile, at its default budget.\n"
        )

    def learning(self) -> str:
        """Traffic comes from one half of the log's clusters, and then from the other."""
        workload = self.workload
        side = topic_splitter(workload.log)
        topics = [
            dataclasses.replace(
                workload,
                log=workload.log[side(workload.log) == number],
                test=workload.test[side(workload.test) == number],
            )
            for number in (0, 1)
        ]
        live = vecmend.build(workload.base, metric=workload.metric)
        offline = copy.deepcopy(live)
        k, ef = PROBES[0]
        sent, curve, rows = 0, [], []

        def judge(index: vecmend.Index, topic: Workload) -> float:
            return topic.recall(index.search(topic.test, k, ef)[0], k)

        for name, topic in zip(("first topics", "after the drift"), topics, strict=True):
            before = judge(live, topic)
            curve.append((sent, before))
            traffic = topic.log[np.random.default_rng(0).permutation(len(topic.log))]
            for batch in np.array_split(traffic, 10):
                serve(live, batch)  # learning is off between batches, so no test query is learnt
                sent += len(batch)
                curve.append((sent, judge(live, topic)))
            offline.repair(traffic)
            figures = (before, curve[-1][1], judge(offline, topic))
            rows.append([name, f"{len(traffic):,}", *(f"{figure:.4f}" for figure in figures)])
        self.plot_learning(curve, rows, live.stats()["hard_share"])
        header = [f"recall@{k}, ef={ef}", "queries", "before", "learnt live", "repaired offline"]
        return (
            "## Learning from live traffic\n\n![Recall as traffic is learnt](learning.png)\n\n"
            + table(header, rows)
        )

    def plot_learning(
        self, curve: list[tuple[int, float]], rows: list[list[str]], hard: list[float]
    ) -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(8, 5), layout="constrained")
        top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=[2, 1])
        drift, end = curve[len(curve) // 2][0], curve[-1][0]
        top.plot(
            *zip(*curve, strict=True), "o-", color="black", markersize=3, label="learning live"
        )
        offline = [float(row[-1]) for row in rows]
        top.hlines(offline, [0, drift], [drift, end], "C0", "--", label="repaired offline")
        top.set_ylabel(RECALL_COLUMNS[0])
        top.legend(loc="lower right")
        bottom.plot(np.linspace(0, end, len(hard) + 1)[1:], hard, color="C1")
        bottom.set(xlabel="queries served", ylabel="share of hard queries", ylim=(0, 1))
        for axes in (top, bottom):
            axes.axvline(drift, color="grey", linewidth=0.8)
            axes.grid(alpha=0.3)
        top.set_title("At the grey line, traffic moves to other topics", fontsize=10)
        figure.savefig(self.out / "learning.png", dpi=100)


def topic_splitter(log: Vectors, clusters: int = 16) -> Callable[[Vectors], Ids]:
    """Cluster the log by k-means, and return a function that says which half a query is from."""
    centres = log[np.random.default_rng(0).choice(len(log), clusters, replace=False)]

    def nearest(queries: Vectors) -> Ids:
        return vecmend.exact_search(centres, queries, 1, "l2")[0][:, 0]

    for _ in range(10):
        labels = nearest(log)
        for cluster in np.unique(labels):
            centres[cluster] = log[labels == cluster].mean(axis=0)
    return lambda queries: nearest(queries) % 2


def serve(index: vecmend.Index, queries: Vectors) -> None:
    index.start_learning(cpu_budget=1, queue_capacity=len(queries))
    for query in queries:
        index.search(query, threads=1)
    while index.stats()["queued_queries"]:
        time.sleep(0.05)
    index.stop_learning()


def main() -> None:
    pages = {
        "updates": ("A changing index", ["insert", "delete", "turnover"]),
        "latency": ("One vector at a time", ["single_writes"]),
        "traffic": ("Live traffic and filters", ["learning", "latency", "filters"]),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", type=Path, metavar="WORKLOAD")
    parser.add_argument("--out", type=Path, default=Path("build/bench"))
    parser.add_argument("--only", choices=pages, help="write just this page")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    workload = load(args.workload, max_test=2000)
    experiments = Experiments(workload, args.out)
    for page in [args.only] if args.only else pages:
        title, names = pages[page]
        parts = [
            f"# {title}: {as_text(workload.name)}\n\nWritten by `python -m bench.living` on "
            f"{as_text(machine())}. Changes use every core, and searches one.\n"
        ]
        for name in names:
            parts.append(getattr(experiments, name)())
            print(parts[-1], flush=True)
        (args.out / f"{page}.md").write_text("\n".join(parts))


if __name__ == "__main__":
    main()

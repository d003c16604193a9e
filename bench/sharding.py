"""Measure shards on Ray against one index, on this machine. Prints Markdown.

WORKLOAD is as for bench.field. Run it through scripts/loopback-only.
"""

from __future__ import annotations

import argparse
import statistics
import time
from pathlib import Path
from typing import Any

import ray

import vecmend
from bench.report import as_text, machine, table
from bench.workload import Workload, load
from vecmend.ray import ShardedIndex

AnyIndex = vecmend.Index | ShardedIndex
CASES = ((10, 0.95), (10, 0.99), (100, 0.95), (100, 0.99))
ROUNDS = 5


def fill(index: AnyIndex, workload: Workload) -> list[str]:
    start = time.perf_counter()
    index.add(workload.base)
    index.repair(workload.log)
    seconds = time.perf_counter() - start
    stats = index.stats()
    memory = sum(part["memory_bytes"] for part in (stats if isinstance(stats, list) else [stats]))
    return [f"{seconds:.0f}", f"{memory / 2**20:.0f}"]


def searches(indexes: list[AnyIndex], workload: Workload, k: int, recall: float) -> list[str]:
    times: list[list[float]] = [[] for _ in indexes]
    for _ in range(ROUNDS):
        for index, samples in zip(indexes, times, strict=True):
            start = time.perf_counter()
            index.search(workload.test, k, recall=recall)
            samples.append(time.perf_counter() - start)
    return [
        f"{workload.recall(index.search(workload.test, k, recall=recall)[0], k):.4f}; "
        f"{len(workload.test) / statistics.median(samples):,.0f}"
        for index, samples in zip(indexes, times, strict=True)
    ]


def latency(index: AnyIndex, workload: Workload) -> str:
    times = []
    for query in workload.test[:500]:
        start = time.perf_counter()
        index.search(query)
        times.append(time.perf_counter() - start)
    return f"{1e3 * statistics.median(times):.2f}"


class Echo:
    def echo(self) -> None:
        pass


def bare_latency(count: int) -> str:
    """Of one call to each of so many actors that do nothing."""
    actors: list[Any] = [ray.remote(Echo).options(num_cpus=0).remote() for _ in range(count)]
    times = []
    for _ in range(600):
        start = time.perf_counter()
        ray.get([actor.echo.remote() for actor in actors])
        times.append(time.perf_counter() - start)
    return f"{1e3 * statistics.median(times[100:]):.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", type=Path, metavar="WORKLOAD")
    parser.add_argument("--shards", type=int, default=3)
    args = parser.parse_args()
    workload = load(args.workload, max_test=2000)
    ray.init(address="local", include_dashboard=False, _node_ip_address="127.0.0.1")
    with ShardedIndex(workload.dim, workload.metric, shards=args.shards) as sharded:
        indexes: list[AnyIndex] = [vecmend.Index(workload.dim, workload.metric), sharded]
        costs = [fill(index, workload) for index in indexes]
        rows = [*map(list, zip(["add and repair, s", "memory, MiB"], *costs, strict=True))]
        for k, recall in CASES:
            name = f"k={k}, asked for {recall}: recall; queries a second"
            rows.append([name, *searches(indexes, workload, k, recall)])
        rows.append(["one query a call, median ms", *(latency(i, workload) for i in indexes)])
        rows.append(
            [
                "a bare call to one actor; to as many, ms",
                "",
                "; ".join(map(bare_latency, (1, args.shards))),
            ]
        )
    header = [as_text(workload.name), "one index", f"{args.shards} shards"]
    print(f"{as_text(machine())}\n\n{table(header, rows)}")


if __name__ == "__main__":
    main()

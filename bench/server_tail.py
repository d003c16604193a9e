"""Measure what learning adds to the server's p99, under wrk.

FOLDER keeps the loaded records for later runs. Each round serves a fresh copy of it, with learning
and without, so the server always has much to learn. Prints the medians of the rounds, as Markdown.
"""

from __future__ import annotations

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np

from bench.report import as_text, machine, table
from bench.servers import DATABASE, Server
from bench.workload import load


def run(
    folder: Path, learns: bool, queries: list[list[float]], connections: int, seconds: int
) -> tuple[float, float, float]:
    """Return the rate, the p99 in ms, and how many queries were learnt."""
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(folder, Path(scratch) / "data", symlinks=True)
        with Server("vecmend", copy) as server:
            path = f"{DATABASE}/collections/{server.call('GET', '~/collections/tail')['id']}"
            server.call("PUT", path, {"new_metadata": {"vecmend:keep_queries": learns}})
            server.call("POST", f"{path}/query", {"query_embeddings": queries[-100:]})
            requests = [(f"{path}/query", {"query_embeddings": [query]}) for query in queries]
            rate, p99 = server.under_load(requests, connections, seconds)
            return rate, p99, server.metric("learned_queries_total", "tail") or 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", type=Path, metavar="WORKLOAD")
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--rows", type=int, default=30_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=int, default=3, help="of each run of wrk")
    parser.add_argument("--connections", type=int, nargs="+", default=[1, 8])
    args = parser.parse_args()
    workload = load(args.workload, max_test=1)
    if not args.folder.exists():
        with Server("vecmend", args.folder) as server:
            path = server.create("tail", configuration={"hnsw": {"space": workload.metric}})
            server.fill(path, workload.base[: args.rows])
            server.stop()
    queries = np.asarray(workload.log[:4000], np.float64).round(7).tolist()
    rows = []
    for connections in args.connections:
        rounds = [
            [run(args.folder, on, queries, connections, args.seconds) for on in (False, True)]
            for _ in range(args.rounds)
        ]
        without, learning = np.median(rounds, axis=0)
        cells = [f"{rate:,.0f}; {p99:.2f}" for rate, p99, _ in (without, learning)]
        rows.append([str(connections), *cells, f"{learning[2]:,.0f}"])
    names = ["connections", "not learning: a second; p99 in ms", "learning", "queries learnt"]
    print(f"{as_text(machine())}\n\n{table(names, rows)}")


if __name__ == "__main__":
    main()

"""Measure a server of many small collections, beside Chroma's, under a skewed load of queries.

`load` fills FOLDER, and goes on where an earlier run stopped. `measure` serves it, and prints
Markdown. The collection of rank r gets a share of the queries that is proportional to 1/r.
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from bench.report import as_text, machine, table
from bench.servers import DATABASE, Server

DIM = 64
RECORDS = 600
REQUESTS = 100_000


def vectors(seed: int, count: int) -> npt.NDArray[np.float32]:
    rng = np.random.default_rng(seed)
    spread = rng.normal(size=(count, 16)) @ np.random.default_rng(0).normal(size=(16, DIM))
    return (spread + 0.3 * rng.normal(size=(count, DIM))).astype(np.float32)


def paths_in(server: Server) -> list[str]:
    paths: list[str] = []
    while page := server.call("GET", f"~/collections?limit=1000&offset={len(paths)}"):
        paths += [f"{DATABASE}/collections/{one['id']}" for one in page]
    return paths


def load(server: Server, count: int) -> None:
    creations = []
    for number in range(max(len(paths_in(server)) - 1, 0), count):
        start = time.perf_counter()
        path = server.create(f"user-{number}", get_or_create=True)
        creations.append(1e3 * (time.perf_counter() - start))
        rows = vectors(number, RECORDS + 1)
        server.fill(path, rows[1:])
        server.call("POST", f"{path}/query", {"query_embeddings": rows[:1].tolist()})
        if (number + 1) % 500 == 0:
            print(
                f"{number + 1:,} collections: {np.median(creations[-500:]):.2f} ms to create one,",
                f"{server.memory() / 2**20:.0f} MiB, {server.threads()} threads",
                flush=True,
            )


def measure(server: Server, count: int, seconds: int) -> dict[str, str]:
    paths = paths_in(server)[:count]
    weights = 1 / np.arange(1, len(paths) + 1)
    chosen = np.random.default_rng(1).choice(len(paths), REQUESTS, p=weights / weights.sum())
    queries = vectors(2**31, REQUESTS).astype(np.float64).round(4).tolist()
    firsts = []
    for path, query in zip(paths[-100:], queries, strict=False):
        start = time.perf_counter()
        server.call("POST", f"{path}/query", {"query_embeddings": [query]})
        firsts.append(1e3 * (time.perf_counter() - start))
        if sum(firsts) > 1e3 * seconds:
            break
    figures = {
        "collections": f"{len(paths):,}",
        "a query to a closed collection, median ms": f"{np.median(firsts):.1f}",
    }
    requests: list[tuple[str, Any]] = [
        (f"{paths[rank]}/query", {"query_embeddings": [query]})
        for rank, query in zip(chosen, queries, strict=True)
    ]
    for connections, part in ((1, requests[::2]), (8, requests[1::2])):
        rate, p99 = server.under_load(part, connections, seconds)
        figures[f"{connections} open: queries a second; p99 in ms"] = (
            f"{rate:,.1f}; {p99:.1f}" if rate else f"no answer in {seconds} s"
        )
    figures["peak memory, MiB"] = f"{server.memory('VmHWM') / 2**20:,.0f}"
    figures["threads"] = str(server.threads())
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=("load", "measure"))
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--collections", type=int, default=10_000)
    parser.add_argument("--seconds", type=int, default=15, help="of each run of wrk")
    parser.add_argument(
        "--servers",
        nargs="+",
        default=["vecmend:1024", "vecmend", "Chroma"],
        help="vecmend or Chroma, and after a colon any limit on its open files",
    )
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    columns = {}
    for name in args.servers:
        kind, _, files = name.partition(":")
        start = time.perf_counter()
        with Server(kind, args.folder / kind, open_files=int(files or 0)) as server:
            started = time.perf_counter() - start
            if args.action == "load":
                load(server, args.collections)
                server.stop()
                continue
            figures = measure(server, args.collections, args.seconds)
            figures["starting; stopping, s"] = f"{started:.2f}; {server.stop():.2f}"
        columns[f"{kind}, {int(files):,} files" if files else kind] = figures
    if columns:
        rows = [[row, *(figures[row] for figures in columns.values())] for row in figures]
        print(f"{as_text(machine())}\n\n{table(['', *columns], rows)}")


if __name__ == "__main__":
    main()

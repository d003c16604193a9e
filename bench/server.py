"""Measure the server beside Chroma's, on loopback: through Chroma's client, and under wrk.

WORKLOAD and RECORDS are as for bench.filters. Neither server is given the log. Prints Markdown.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from bench.records import best_seconds, read_records, recall_among
from bench.report import as_text, machine, table
from bench.servers import DATABASE, Server
from bench.workload import Workload, load

Records = tuple[list[str], list[dict[str, Any]], list[str]]

A_FIFTH = {"draw": {"$lt": 2000}}
FILTERED_QUERIES = 50
SERVERS = ("vecmend", "Chroma")


def fill(server: Server, workload: Workload, records: Records) -> Any:
    client, (keys, metadata, documents) = server.client(), records
    collection = client.create_collection(
        "bench",
        configuration={"hnsw": {"space": workload.metric}},
        embedding_function=None,
    )
    step = client.get_max_batch_size()
    for first in range(0, len(keys), step):
        part = slice(first, first + step)
        collection.add(keys[part], workload.base[part], metadata[part], documents[part])
    return collection


def measure(kind: str, workload: Workload, records: Records, seconds: int) -> dict[str, str]:
    with tempfile.TemporaryDirectory() as folder, Server(kind, Path(folder) / "data") as server:
        start = time.perf_counter()
        collection = fill(server, workload, records)
        figures = {"load, s": f"{time.perf_counter() - start:.1f}"}
        few = Workload(
            "", workload.metric, workload.base, workload.log, workload.test[:FILTERED_QUERIES]
        )
        fifth = np.flatnonzero([fields["draw"] < 2000 for fields in records[1]])
        for name, own, rows, where in (
            ("", workload, np.arange(len(workload.base)), None),
            ("a fifth admitted: ", few, fifth, A_FIFTH),
        ):
            found: list[Any] = []

            def ask(own: Workload = own, where: Any = where, found: list[Any] = found) -> None:
                found.extend(
                    collection.query(query[None], where=where)["ids"][0] for query in own.test
                )

            # Once only, or vecmend would have learnt the queries.
            millis = 1e3 * best_seconds(ask, rounds=1)[0] / len(own.test)
            figures[f"{name}ms a query; recall"] = (
                f"{millis:.2f}; {recall_among(own, rows)(found):.3f}"
            )
        requests = [
            (f"{DATABASE}/collections/{collection.id}/query", {"query_embeddings": [row]})
            for row in np.asarray(workload.log, np.float64).round(7).tolist()
        ]
        for connections in (1, 8, 64):
            rate, p99 = server.under_load(requests, connections, seconds)
            figures[f"wrk, {connections} open: queries a second; p99 ms"] = (
                f"{rate:,.0f}; {p99:.1f}"
            )
        return figures | {"memory, MiB": f"{server.memory() / 2**20:.0f}"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", type=Path, metavar="WORKLOAD")
    parser.add_argument("records", type=Path, metavar="RECORDS")
    parser.add_argument("--rows", type=int, nargs="+", default=[30_000])
    parser.add_argument("--seconds", type=int, default=4, help="of each run of wrk")
    parser.add_argument("--servers", nargs="+", choices=SERVERS, default=SERVERS)
    args = parser.parse_args()
    whole, columns = load(args.workload, max_test=500), {}
    for rows in args.rows:
        workload = Workload("", whole.metric, whole.base[:rows], whole.log, whole.test)
        records = read_records(args.records, rows)
        for kind in args.servers:
            columns[f"{kind}, {len(workload.base):,}"] = measure(
                kind, workload, records, args.seconds
            )
    names = next(iter(columns.values()))
    lines = [[name, *(figures[name] for figures in columns.values())] for name in names]
    print(f"{as_text(machine())}\n\n{table(['', *columns], lines)}")


if __name__ == "__main__":
    main()

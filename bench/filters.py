"""Measure a collection's filtered searches beside faiss and a scan, and what `exclude` costs.

WORKLOAD is as for bench.field, under cosine, and RECORDS has a line of JSON for each of its rows.
Without RECORDS, only `exclude` is measured. Searches use one thread. Prints Markdown.
"""

from __future__ import annotations

import argparse
import math
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import vecmend
from bench.records import best_seconds, read_records, recall_among
from bench.report import as_text, machine, table
from bench.workload import Ids, Workload, load

Search = Callable[[], Any]


class Faiss:
    """Its indexes that take a selector, each with a ladder of efforts."""

    def __init__(self, workload: Workload) -> None:
        import faiss

        self.workload, self.lists = workload, 2 * math.isqrt(len(workload.base))
        ivf = f"IVF{self.lists}"
        self.indexes = {}
        for name in (f"{ivf},SQ8", f"{ivf},PQ{workload.dim // 2}x4fsr,RFlat", "HNSW16"):
            index = faiss.index_factory(workload.dim, name, faiss.METRIC_INNER_PRODUCT)
            index.train(workload.base[:: max(1, len(workload.base) // (50 * self.lists))])
            index.add(workload.base)
            self.indexes[name] = index
        faiss.omp_set_num_threads(1)

    def ladders(self, rows: Ids) -> Iterator[tuple[str, list[Search]]]:
        import faiss

        bits = np.packbits(np.isin(np.arange(len(self.workload.base)), rows), bitorder="little")
        selector = faiss.IDSelectorBitmap(bits)

        def search(name: str, effort: int, factor: int) -> Any:
            if name == "HNSW16":
                options = faiss.SearchParametersHNSW(sel=selector, efSearch=4 * effort)
            else:
                options = inner = faiss.SearchParametersIVF(sel=selector, nprobe=effort)
                if "RFlat" in name:
                    options = faiss.IndexRefineSearchParameters(
                        k_factor=factor, base_index_params=inner
                    )
            return self.indexes[name].search(self.workload.test, 10, params=options)[1]

        efforts = sorted({min(self.lists, round(4 * 1.3**step)) for step in range(24)})
        for name in self.indexes:
            for factor in (2, 4) if "RFlat" in name else (1,):
                yield name, [partial(search, name, effort, factor) for effort in efforts]

    def best(self, rows: Ids, recall: Callable[[Any], float]) -> tuple[str, Search]:
        """The quickest set-up that reaches 0.95."""
        best: tuple[float, str, Search] | None = None
        for name, ladder in self.ladders(rows):
            for search in ladder:
                (seconds,) = best_seconds(search, rounds=1)
                if best and seconds > best[0]:
                    break
                if recall(search()) >= 0.95:
                    best = seconds, name, search
                    break
        assert best
        return best[1:]


def filter_rows(
    workload: Workload, records: vecmend.Collection, metadata: list[dict[str, Any]]
) -> Iterator[list[str]]:
    import faiss

    peer, queries = Faiss(workload), workload.test
    years = np.sort([fields["year"] for fields in metadata if "year" in fields])
    filters = [{"draw": {"$lt": share}} for share in (10, 100, 1000, 5000)]
    filters += [{"year": {"$lt": int(years[len(metadata) // part])}} for part in (100, 10)]
    for where in filters:
        rows = np.array(records.get(where=where).keys, np.int64)
        recall, admitted = recall_among(workload, rows), workload.base[rows]
        name, theirs = peer.best(rows, recall)
        ours = partial(records.search, queries, 10, where, threads=1)
        scan = partial(faiss.knn, queries, admitted, 10, faiss.METRIC_INNER_PRODUCT)
        micros = [1e6 * seconds / len(queries) for seconds in best_seconds(ours, theirs, scan)]
        share = f"`{next(iter(where))}`, {len(rows) / len(metadata):.1%}"
        yield [
            share,
            f"{recall(ours().keys):.3f}",
            *(f"{time:,.0f}" for time in micros),
            name,
            f"{micros[1] / micros[0]:.1f}x",
        ]


def exclusion_rows(workload: Workload, index: vecmend.Index) -> Iterator[list[str]]:
    queries = workload.test
    nearest = index.search(queries, 100, recall=1)[0]
    random = np.random.default_rng(0).integers(len(index), size=(len(queries), 50))
    for name, hidden in (
        ("50 at random", random),
        ("the nearest 10", nearest[:, :10]),
        ("the nearest 50", nearest[:, :50]),
    ):
        search = partial(index.search, queries, 10, threads=1)
        excluding = partial(search, exclude=[row.copy() for row in hidden])
        last = index.search(queries, 10, recall=1, exclude=hidden)[1][:, -1:]
        recall = np.mean(excluding()[1] <= last + 1e-6 * np.abs(last))
        yield [
            name,
            f"{recall:.3f}",
            *(
                f"{1e6 * seconds / len(queries):.1f}"
                for seconds in best_seconds(excluding, search, rounds=9)
            ),
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", type=Path, metavar="WORKLOAD")
    parser.add_argument("records", type=Path, nargs="?", metavar="RECORDS")
    args = parser.parse_args()
    workload = load(args.workload, max_test=500)
    print(f"{as_text(machine())}\n")
    if args.records:
        keys, metadata, documents = read_records(args.records, len(workload.base))
        with tempfile.TemporaryDirectory() as folder:
            with vecmend.Collection(folder, workload.dim, workload.metric) as records:
                records.upsert(keys, workload.base, metadata, documents)
                records.repair(workload.log)
            index = vecmend.load(next(Path(folder).glob("*.vmi")))
            # It must not learn from the test queries.
            with vecmend.Collection(folder, keep_queries=False) as records:
                header = [
                    "filter, share admitted",
                    "recall",
                    "vecmend, µs",
                    "faiss",
                    "scan",
                    "faiss's index",
                    "lead",
                ]
                print(table(header, filter_rows(workload, records, metadata)))
                searches = (
                    partial(some.search, workload.test, threads=1) for some in (records, index)
                )
                with_keys, plain = best_seconds(*searches, rounds=15)
                print(f"Unfiltered, keys come at {plain / with_keys:.0%} of the index's rate.\n")
    else:
        index = vecmend.build(workload.base, workload.log, workload.metric)
    print(table(["excluded", "recall", "µs", "with none, µs"], exclusion_rows(workload, index)))


if __name__ == "__main__":
    main()

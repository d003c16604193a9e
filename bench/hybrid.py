"""Measure search by words, and hybrid search, beside bm25s, tantivy and LanceDB. Prints Markdown.

`speed` takes a WORKLOAD as for bench.field, under cosine; RECORDS with a line of JSON for each of
its rows; and QUESTIONS, a JSON object whose list `test` has the text of each test query. What it
loads stays in FOLDER, and a second run uses it again. Searches are held to one core, and the
processor time of all threads is counted.

`relevance` takes folders that each have documents.npy, queries.npy and text.json, which is an
object of `documents`, `queries` and `judgements`, by id.
"""

from __future__ import annotations

import argparse
import json
import lzma
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

import vecmend
from bench.peers.words import K, LanceDb, Search, bm25s_search, tantivy_search
from bench.records import read_records
from bench.report import as_text, machine, table
from bench.workload import Vectors, Workload, load

LOAD_BATCH = 5000


def our_searches(records: vecmend.Collection) -> dict[str, Search]:
    def search(text: str | None, vector: Vectors | None) -> list[int]:
        return list(map(int, records.search(vector, K, text=text, threads=1).keys[0]))

    return {
        "vecmend, vectors": lambda _, vector: search(None, vector),
        "vecmend, words": lambda text, _: search(text, None),
        "vecmend, hybrid": search,
    }


def load_ours(folder: Path, workload: Workload, path: Path) -> None:
    """Load the records and repair for the log, and note what the postings add to that load."""
    keys, metadata, documents = read_records(path, len(workload.base))
    shutil.rmtree(folder / "vecmend", ignore_errors=True)
    start = time.process_time()
    with vecmend.Collection(folder / "vecmend", workload.dim) as records:
        for first in range(0, len(keys), LOAD_BATCH):
            part = slice(first, first + LOAD_BATCH)
            records.upsert(keys[part], workload.base[part], metadata[part], documents[part])
        records.checkpoint()
        loaded = time.process_time()
        records.search(text="word")
        postings = time.process_time() - loaded
        records.repair(workload.log)
    size = (folder / "vecmend" / "words.vmp").stat().st_size
    (folder / "load.txt").write_text(
        f"Loading took {loaded - start:.1f} s of processor time, and the postings {postings:.1f} s "
        f"more: {1 + postings / (loaded - start):.2f} times in all. They take {size / 1e6:.1f} MB "
        f"on disk, and the text has {sum(len(text.encode()) for text in documents) / 1e6:.1f} MB."
    )


def tuned(lance: LanceDb, workload: Workload) -> Iterator[tuple[str, Search]]:
    """From each ladder, the cheapest settings at which its vectors alone reach a recall of 0.95."""
    sample = Workload("", workload.metric, workload.base, workload.log, workload.test[:100])
    for ladder in lance.ladders():
        for settings in ladder:
            found = np.array([lance.nearest(settings, "", query) for query in sample.test])
            if sample.recall(found, K) >= 0.95:
                name = ", ".join(f"{key}={value}" for key, value in settings.items())
                yield f"LanceDB, hybrid ({lance.index}, {name})", partial(lance.hybrid, settings)
                break


def speed(args: argparse.Namespace) -> None:
    workload = load(args.workload, max_test=2**31)
    documents = read_records(args.records, len(workload.base))[2]
    with (lzma.open if args.questions.suffix == ".xz" else open)(args.questions, "rb") as file:
        queries = list(zip(json.load(file)["test"], workload.test, strict=True))[: args.queries]
    tables = [
        LanceDb(args.folder / "lancedb", documents, workload.base, index) for index in args.indexes
    ]
    if not (args.folder / "load.txt").exists():
        load_ours(args.folder, workload, args.records)
    if not queries:
        return

    # It must not learn from the test queries.
    with vecmend.Collection(args.folder / "vecmend", read_only=True) as records:
        searches = our_searches(records) | {
            "tantivy": tantivy_search(documents),
            **{f"bm25s ({name})": bm25s_search(documents, name) for name in ("numpy", "numba")},
            **dict(pair for lance in tables for pair in tuned(lance, workload)),
        }
        for search in searches.values():
            search(*queries[0])
        for thread in os.listdir("/proc/self/task"):
            with suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), [min(os.sched_getaffinity(0))])

        def seconds(search: Search) -> float:
            start = time.process_time()
            for query in queries:
                search(*query)
            return time.process_time() - start

        rounds = [list(map(seconds, searches.values())) for _ in range(3)]
    micros = (f"{1e6 * total / len(queries):,.0f}" for total in np.min(rounds, axis=0))
    print(f"{as_text(machine())}\n")
    print(table(["search", "µs a query"], zip(searches, micros, strict=True)))
    print(f"\n{(args.folder / 'load.txt').read_text()}")


def ndcg(ranking: list[int], grades: dict[int, int]) -> float:
    def gain(order: list[int]) -> float:
        return float(sum(grade / np.log2(rank + 2) for rank, grade in enumerate(order[:K])))

    return gain([grades.get(row, 0) for row in ranking]) / gain(sorted(grades.values())[::-1])


def reciprocal_rank_fusion(records: vecmend.Collection, text: str, vector: Vectors) -> list[int]:
    scores: dict[int, float] = {}
    for found in (records.search(vector, 100), records.search(k=100, text=text)):
        for rank, row in enumerate(map(int, found.keys[0]), 1):
            scores[row] = scores.get(row, 0) + 1 / (60 + rank)
    return sorted(scores, key=lambda row: -scores[row])


def judge(judged: Path, folder: Path) -> dict[str, float]:
    text = json.loads((judged / "text.json").read_text())
    documents, vectors = list(text["documents"].values()), np.load(judged / "documents.npy")
    rows = {key: row for row, key in enumerate(text["documents"])}
    queries = [
        # A judged document that the set lacks still counts towards the ideal ranking.
        (words, vector, {rows.setdefault(key, len(rows)): grade for key, grade in grades.items()})
        for (name, words), vector in zip(
            text["queries"].items(), np.load(judged / "queries.npy"), strict=True
        )
        if any((grades := text["judgements"].get(name, {})).values())
    ]
    with vecmend.Collection(folder / "vecmend", vectors.shape[1]) as records:
        records.upsert(map(str, range(len(vectors))), vectors, documents=documents)
        searches: dict[str, Search] = {
            **our_searches(records),
            "reciprocal rank fusion of those parts": partial(reciprocal_rank_fusion, records),
            "bm25s": bm25s_search(documents, "numpy"),
            "tantivy": tantivy_search(documents),
            "LanceDB, hybrid": partial(LanceDb(folder / "lancedb", documents, vectors).hybrid, {}),
        }
        return {
            name: float(np.mean([ndcg(search(*query), grades) for *query, grades in queries]))
            for name, search in searches.items()
        }


def relevance(args: argparse.Namespace) -> None:
    columns = []
    for judged in args.judged:
        with tempfile.TemporaryDirectory() as folder:
            columns.append(judge(judged, Path(folder)))
    rows = ([name, *(f"{column[name]:.3f}" for column in columns)] for name in columns[0])
    print(table(["nDCG@10", *(as_text(judged.name) for judged in args.judged)], rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    timed = commands.add_parser("speed")
    for name in ("workload", "records", "questions", "folder"):
        timed.add_argument(name, type=Path, metavar=name.upper())
    timed.add_argument("--queries", type=int, default=500, help="how many to time; 0 only loads")
    timed.add_argument("--indexes", nargs="+", default=["IVF_HNSW_SQ", "IVF_RQ"], help="LanceDB's")
    timed.set_defaults(run=speed)
    judged = commands.add_parser("relevance")
    judged.add_argument("judged", type=Path, nargs="+", metavar="FOLDER")
    judged.set_defaults(run=relevance)
    args = parser.parse_args()
    args.run(args)


if __name__ == "__main__":
    main()

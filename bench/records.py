"""Records for the benchmarks of collections and of the server."""

from __future__ import annotations

import json
import lzma
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bench.workload import Ids, Workload


def read_records(path: Path, count: int) -> tuple[list[str], list[dict[str, Any]], list[str]]:
    """Return the keys, the metadata and the documents of JSON Lines that have a `text`.

    A key is the number of its row. The field `draw` is added: a seeded number from 0 to 9,999.
    """
    with (lzma.open if path.suffix == ".xz" else open)(path, "rt", encoding="utf-8") as lines:
        rows = [json.loads(line) for line, _ in zip(lines, range(count), strict=False)]
    documents = [row.pop("text") for row in rows]
    draws = np.random.default_rng(0).integers(10_000, size=len(rows)).tolist()
    metadata = [
        {name: value for name, value in row.items() if value not in (None, [])} | {"draw": draw}
        for row, draw in zip(rows, draws, strict=True)
    ]
    return list(map(str, range(len(rows)))), metadata, documents


def recall_among(workload: Workload, rows: Ids) -> Callable[[Any], float]:
    """Return a function that gives recall@10 of answers, when only these rows are admitted."""
    part = Workload("", workload.metric, workload.base[rows], workload.log, workload.test)
    places = np.full(len(workload.base) + 1, -1)
    places[rows] = np.arange(len(rows))
    return lambda found: part.recall(places[np.array(found, np.int64)], 10)


def best_seconds(*calls: Callable[[], object], rounds: int = 5) -> list[float]:
    """Time the calls in turn, and return the least time of each."""
    times = np.zeros((rounds, len(calls)))
    for row in times:
        for place, call in enumerate(calls):
            start = time.perf_counter()
            call()
            row[place] = time.perf_counter() - start
    return list(times.min(axis=0))

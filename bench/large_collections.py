"""Measure how a collection's costs grow with its size, and what its readers cost.

`load` fills a folder of FOLDER for each size. `measure` opens them, and prints Markdown. Each user
has 100 records. The files are first read into the page cache. Calls are timed by the CPU time of
their thread, and the median is given.
"""

from __future__ import annotations

import argparse
import datetime
import json
import multiprocessing
import re
import shutil
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import vecmend
from bench.report import as_text, machine, table

BATCH = 5_000
PER_USER = 100
CALLS = 300
ROUNDS = 15
EPOCH = datetime.datetime(2020, 1, 1)
WORDS = [f"w{n:03}x" for n in range(200)]


def fields_of(number: int, size: int) -> dict[str, Any]:
    return {
        "user": number % (size // PER_USER),
        "created": EPOCH + datetime.timedelta(seconds=number),
        "language": ("en", "de", "fr")[number % 3],
        "tags": [WORDS[number % 7], WORDS[number % 191]],
    }


def counter(file: str, name: str) -> int:
    return int(re.findall(rf"{name}:\s*(\d+)", Path("/proc/self", file).read_text())[0])


def resident() -> int:
    return 1024 * counter("status", "VmRSS")


def load(folder: Path, size: int, dim: int, ef_construction: int | None) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    vecmend.Collection(folder, dim, "l2", keep_queries=False).close()
    if ef_construction is not None:
        vecmend.Index(dim, "l2", ef_construction=ef_construction).save(folder / "index-1.vmi")
    rng, before = np.random.default_rng(0), counter("io", "wchar")
    with vecmend.Collection(folder) as records:
        for first in range(0, size, BATCH):
            numbers = range(first, min(first + BATCH, size))
            drawn = rng.integers(len(WORDS), size=(len(numbers), 12)).tolist()
            records.upsert(
                [f"record-{n}" for n in numbers],
                rng.normal(size=(len(numbers), dim)),
                [fields_of(n, size) for n in numbers],
                [" ".join(WORDS[word] for word in words) for words in drawn],
            )
    kept = sum(path.stat().st_size for path in folder.iterdir() if path.name != "reserve")
    facts = {"written": counter("io", "wchar") - before, "kept": kept}
    folder.with_suffix(".json").write_text(json.dumps(facts))


def median_microseconds(
    call: Callable[[int], object], before: Callable[[], object] = lambda: None
) -> str:
    times = []
    for number in range(CALLS):
        before()
        start = time.thread_time()
        call(number)
        times.append(time.thread_time() - start)
    return f"{1e6 * np.median(times):,.0f}"


def index_memory(folder: Path) -> int:
    before = resident()
    index = vecmend.load(next(folder.glob("*.vmi")))
    index.search(np.zeros(index.dim))
    return resident() - before


def writer_figures(folder: Path, size: int, index_bytes: int) -> dict[str, str]:
    rng, before = np.random.default_rng(1), resident()
    start, cpu = time.perf_counter(), time.process_time()
    records = vecmend.Collection(folder)
    figures = {
        "opening to write, s; of CPU": (
            f"{time.perf_counter() - start:.2f}; {time.process_time() - cpu:.2f}"
        )
    }
    queries = rng.normal(size=(CALLS, records.dim))
    later = {"created": {"$gte": EPOCH + datetime.timedelta(seconds=size // 2)}}
    word = {"#document": {"$contains": WORDS[5]}}

    def search_beside(more: dict[str, Any]) -> str:
        users = rng.integers(size // PER_USER, size=CALLS).tolist()
        return median_microseconds(
            lambda n: records.search(queries[n], where={"user": users[n], **more}),
            lambda: records.update(f"record-{rng.integers(size)}", metadata={"language": "en"}),
        )

    figures["after a write, a search of one user's records, µs"] = search_beside({})
    figures["the same with a range of times"] = search_beside(later)
    figures["the same with a word"] = search_beside(word)
    offsets = rng.integers(size, size=CALLS).tolist()
    figures["`get(limit=10)` at a random offset, µs"] = median_microseconds(
        lambda n: records.get(limit=10, offset=offsets[n])
    )
    beyond = (resident() - before - index_bytes) / size
    figures["resident memory beyond the index after those, bytes a record"] = f"{beyond:.0f}"
    with records, vecmend.Collection(folder, read_only=True) as reader:
        seconds = np.zeros((ROUNDS, 2))
        for row in seconds:
            queries = rng.normal(size=(CALLS, records.dim))
            for side, one in enumerate((records, reader)):
                start = time.thread_time()
                for query in queries:
                    one.search(query)
                row[side] = time.thread_time() - start
    figures["with no filter, a reader's rate over the writer's"] = (
        f"{np.median(seconds[:, 0] / seconds[:, 1]):.2f}"
    )
    return figures


def reader_figures(folder: Path) -> dict[str, str]:
    before = counter("status", "RssAnon")
    start, cpu = time.perf_counter(), time.process_time()
    with vecmend.Collection(folder, read_only=True) as records:
        opening = f"{time.perf_counter() - start:.2f}; {time.process_time() - cpu:.2f}"
        records.search(np.random.default_rng(1).normal(size=(CALLS, records.dim)))
        own = (counter("status", "RssAnon") - before) / 1024
    return {
        "opening to read, s; of CPU": opening,
        "memory that a reader does not share, MiB": f"{own:.0f}",
    }


def in_new_process(function: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure(folder: Path, size: int) -> dict[str, str]:
    loaded = json.loads(folder.with_suffix(".json").read_text())
    index_bytes = in_new_process(index_memory, folder)
    for path in folder.iterdir():
        with path.open("rb") as file:
            while file.read(2**24):
                pass
    return {
        "the folder, MiB": f"{loaded['kept'] / 2**20:,.0f}",
        "bytes that the load wrote, over that": f"{loaded['written'] / loaded['kept']:.1f}",
        "the index in memory, MiB": f"{index_bytes / 2**20:,.0f}",
        "the catalog's file, bytes a record": (
            f"{next(folder.glob('*.vmc')).stat().st_size / size:.0f}"
        ),
        **in_new_process(writer_figures, folder, size, index_bytes),
        **in_new_process(reader_figures, folder),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=("load", "measure"))
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--sizes", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--dim", type=int, default=8)
    parser.add_argument("--ef-construction", type=int, help="a low one makes the load quicker")
    args = parser.parse_args()
    if args.action == "load":
        for size in args.sizes:
            load(args.folder / str(size), size, args.dim, args.ef_construction)
        return
    columns = {f"{size:,}": measure(args.folder / str(size), size) for size in args.sizes}
    names = next(iter(columns.values()))
    rows = [[name, *(figures[name] for figures in columns.values())] for name in names]
    print(f"{as_text(machine())}\n\n{table(['records', *columns], rows)}")


if __name__ == "__main__":
    main()

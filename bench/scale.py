"""Measure each storage: build time, private memory, warm speed, and reads with a cold cache.

Each FOLDER holds base.npy, log.npy, test.npy and metric.txt. Its vectors are mapped, not read, so
it may be larger than memory. Every step runs in a process of its own. Prints Markdown.
"""

from __future__ import annotations

import argparse
import importlib
import json
import multiprocessing
import os
import shutil
import statistics
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bench.report import as_text, machine, table
from bench.workload import metric_named

Figures = dict[str, str]
Search = Callable[[NDArray[np.float32], int], Any]

TESTED = 500
COLD_QUERIES = 200
ROUNDS = 9
# DiskANN bypasses the page cache, so it gets its own, of about the rows that our cold queries read.
DISKANN_CACHED_NODES = 20_000
CASES = ((10, 0.95), (10, 0.99), (100, 0.95), (100, 0.99))
IN_MEMORY = {"memory": "float32", "float16": "float16", "quantized": "quantized", "codes": "codes"}


@dataclass(frozen=True)
class Run:
    """One kind of index of one workload."""

    data: Path
    kind: str
    folder: Path

    def rows(self, part: str) -> NDArray[Any]:
        return np.asarray(np.load(self.data / f"{part}.npy", "r"))

    @property
    def metric(self) -> str:
        return metric_named((self.data / "metric.txt").read_text().strip(), self.data)

    @property
    def test(self) -> NDArray[np.float32]:
        return np.array(self.rows("test")[:TESTED])

    def recall(self, found: Any, k: int) -> float:
        """An answer counts if it is no farther than the k-th true one."""
        base, truth = self.rows("base"), np.load(self.folder.parent / "truth.npy")
        shares = []
        for query, own, true in zip(self.test, found, truth, strict=False):
            rows = base[np.append(own, true[k - 1])].astype(np.float64)
            costs = ((rows - query) ** 2).sum(1) if self.metric == "l2" else -(rows @ query)
            shares.append(np.mean(costs[:-1] <= costs[-1] + 1e-6 * abs(costs[-1])))
        return float(np.mean(shares))


def private_bytes(process: int | str = "self") -> int:
    """Anonymous and shared memory, which leaves out the page cache."""
    lines = Path(f"/proc/{process}/status").read_text().splitlines()
    return sum(1024 * int(x.split()[1]) for x in lines if x.startswith(("RssAnon", "RssShmem")))


def share(size: float, run: Run) -> str:
    base = run.rows("base")
    return f"{size / len(base):,.0f} ({size / base.nbytes:.3f})"


def disk_counts(path: Path) -> NDArray[np.int64]:
    """The reads that the whole device has done, and their bytes."""
    device = path.stat().st_dev
    stat = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat").read_text().split()
    return np.array([int(stat[0]), 512 * int(stat[2])])


def find_truth(run: Run) -> Figures:
    import vecmend

    nearest = vecmend.exact_search(run.rows("base"), run.test, 100, run.metric)[0]
    np.save(run.folder.parent / "truth.npy", nearest)
    return {}


class Stages:
    """A progress callback that times each stage, until the next one first reports."""

    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.stage, self.began = "checking the input", time.perf_counter()

    def __call__(self, stage: str, done: int = 0, total: int = 0) -> None:
        if stage == self.stage:
            return
        now = time.perf_counter()
        self.seconds[self.stage] += now - self.began
        print(f"{self.stage}: {now - self.began:,.1f} s", file=sys.stderr, flush=True)
        self.stage, self.began = stage, now


def build(run: Run) -> Figures:
    start, path, stages = time.perf_counter(), run.folder / "index.vmi", Stages()
    if run.kind == "DiskANN":
        import diskannpy

        # It is given as much memory for its codes as we take: four bits a value.
        base = run.rows("base")
        diskannpy.build_disk_index(
            base, diskann_metric(run), str(run.folder), 100, 64, base.nbytes / 8 / 2**30, 16.0, 0
        )
    else:
        import vecmend

        log = None if run.kind == "disk, no log" else run.rows("log")
        if run.kind in IN_MEMORY:
            storage = IN_MEMORY[run.kind]
            vecmend.build(run.rows("base"), log, run.metric, storage=storage, progress=stages).save(
                path
            )
        else:
            vecmend.build(
                run.rows("base"), log, run.metric, storage="disk", path=path, progress=stages
            )
        stages("done")
    parts = {f"of which {name}": f"{x:,.0f}" for name, x in stages.seconds.items() if x >= 1}
    return {"build and save, s": f"{time.perf_counter() - start:,.0f}"} | parts


def diskann_metric(run: Run) -> str:
    """Under cosine the rows have unit length."""
    return "mips" if run.metric == "ip" else "l2"


def open_index(run: Run) -> tuple[Any, Callable[[int], Search]]:
    """Return the index, and a function that gives its search at some effort."""
    if run.kind == "DiskANN":
        import diskannpy

        # Filling its cache hangs if it has room for one thread only. Searches use one.
        peer = diskannpy.StaticDiskIndex(str(run.folder), 4, DISKANN_CACHED_NODES)
        return peer, lambda ef: lambda rows, k: peer.batch_search(rows, k, ef, 1, 8).identifiers
    import vecmend

    index = vecmend.load(run.folder / "index.vmi")
    return index, lambda ef: lambda rows, k: index.search(rows, k, ef, threads=1)[0]


def least_effort(run: Run, with_effort: Callable[[int], Search], target: float) -> int:
    test, ef = run.test, 10
    while ef < 5000 and run.recall(with_effort(ef)(test, 10), 10) < target:
        ef += ef // 8
    return ef


def timed(run: Run, index: Any, k: int, **options: float) -> str:
    test, times = run.test, []
    for _ in range(ROUNDS):
        start = time.perf_counter()
        found = index.search(test, k, threads=1, **options)[0]
        times.append(time.perf_counter() - start)
    return f"{1e6 * statistics.median(times) / len(test):,.0f}; {run.recall(found, k):.3f}"


def warm(run: Run) -> Figures:
    importlib.import_module("diskannpy" if run.kind == "DiskANN" else "vecmend")
    before = private_bytes()
    index, with_effort = open_index(run)
    with_effort(10)(run.test, 10)
    figures = {"private memory in use, bytes a vector": share(private_bytes() - before, run)}
    if run.kind not in IN_MEMORY:
        (run.folder / "effort").write_text(str(least_effort(run, with_effort, 0.95)))
    if run.kind == "DiskANN":  # which never uses the page cache
        return figures
    figures["bits a value; bytes of a code"] = "{value_bits}; {code_bytes}".format(**index.stats())
    for k, target in CASES:
        figures[f"warm, k={k} asked for {target}: µs; recall"] = timed(run, index, k, recall=target)
    return figures


def cold(run: Run) -> Figures:
    for path in run.folder.iterdir():
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    start = time.perf_counter()
    search = open_index(run)[1](int((run.folder / "effort").read_text()))
    opening, queries, times = time.perf_counter() - start, run.test[:COLD_QUERIES], []
    before = disk_counts(run.folder)
    for query in queries:
        start = time.perf_counter()
        search(query[None], 10)
        times.append(1e3 * (time.perf_counter() - start))
    reads, size = (disk_counts(run.folder) - before) / len(queries)
    return {
        "cold: load, s": f"{opening:.1f}",
        "cold, k=10 at 0.95: reads; KiB": f"{reads:.0f}; {size / 1024:.0f}",
        "ms at p50; p90; p99": "; ".join(f"{ms:.1f}" for ms in np.percentile(times, (50, 90, 99))),
    }


def report_to(pipe: Any, step: Callable[[Run], Figures], run: Run) -> None:
    os.dup2(2, 1)  # a peer's chatter stays out of the table
    pipe.send(step(run))


def apart(step: Callable[[Run], Figures], run: Run) -> tuple[Figures, int]:
    """Return a step's figures, and the peak of its private memory, sampled every 20 ms."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=report_to, args=(theirs, step, run))
    process.start()
    theirs.close()
    peak = 0
    while not ours.poll(0.02):
        peak = max(peak, private_bytes(process.pid or 0))
    figures = ours.recv()
    process.join()
    return figures, peak


def measure(run: Run) -> Figures:
    run.folder.mkdir(parents=True, exist_ok=True)
    if not (run.folder.parent / "truth.npy").exists():
        apart(find_truth, run)
    built = run.folder / "built.json"
    if not built.exists():
        figures, peak = apart(build, run)
        built.write_text(
            json.dumps(figures | {"peak private memory, bytes a vector": share(peak, run)})
        )
    figures = dict(json.loads(built.read_text()))
    figures |= apart(warm, run)[0]
    return figures if run.kind in IN_MEMORY else figures | apart(cold, run)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("--work", type=Path, default=Path(".bench-cache"), help="for the indexes")
    kinds = (*IN_MEMORY, "disk", "disk, no log", "DiskANN")
    parser.add_argument("--kinds", nargs="+", choices=kinds, default=["disk"])
    parser.add_argument("--keep", action="store_true", help="keep the indexes for later runs")
    args = parser.parse_args()
    columns = {}
    for data in args.folders:
        for kind in args.kinds:
            run = Run(data, kind, args.work / f"scale-{data.name}" / kind)
            columns[f"{as_text(data.name)}, {kind}"] = measure(run)
            if not args.keep:
                shutil.rmtree(run.folder)
    names = dict.fromkeys(name for figures in columns.values() for name in figures)
    rows = [[name, *(figures.get(name, "") for figures in columns.values())] for name in names]
    print(f"{as_text(machine())}\n\n{table(['', *columns], rows)}")


if __name__ == "__main__":
    main()

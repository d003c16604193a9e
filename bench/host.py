"""Runs each contender in a process of its own.

That keeps the libraries' thread pools apart, lets resident memory be read for one index, and turns
a library that crashes or exits into a line of the report.
"""

from __future__ import annotations

import importlib
import json
import multiprocessing
import os
import re
import shutil
import time
from importlib import metadata
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from bench.contender import Contender, Ladder
from bench.workload import Ids, Vectors, Workload, digest

WARM_UP_SECONDS = 0.05
SHORTEST_TIMING = 0.1


class ContenderError(Exception):
    """The library is missing, raised an error or ended its process."""


def resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def peak_resident_bytes() -> int:
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) * 1024


class Guest:
    """The side of a `Host` that lives in the child process."""

    def __init__(self, contender: Contender, folder: Path) -> None:
        self.contender = contender
        self.folder = folder

    def build(self, workload: Workload, threads: int) -> dict[str, float]:
        start = time.perf_counter()
        self.contender.build(workload, self.folder, threads)
        built = time.perf_counter()
        self.contender.save(self.folder)
        return {
            "seconds": built - start,
            "save_seconds": time.perf_counter() - built,
            "peak_bytes": peak_resident_bytes(),
        }

    def load(self, metric: str, dim: int) -> tuple[int, float]:
        """Return the resident memory of the index, the library's code excluded, and the time."""
        importlib.import_module(self.contender.module)
        before, start = resident_bytes(), time.perf_counter()
        self.contender.load(self.folder, metric, dim)
        return resident_bytes() - before, time.perf_counter() - start

    def answer(self, queries: Vectors, k: int, ladder: Ladder, effort: int) -> tuple[Ids, float]:
        search = self.contender.searcher(k, ladder, effort, False)
        queries = self.contender.prepare(queries)
        start = time.process_time()
        found = search(queries)
        return np.asarray(found), time.process_time() - start

    def rate(
        self, queries: Vectors, others: Vectors, k: int, ladder: Ladder, effort: int, single: bool
    ) -> float:
        """Return queries a second, after warming the caches with queries that are not timed."""
        search = self.contender.searcher(k, ladder, effort, single)
        queries, others = self.contender.prepare(queries), self.contender.prepare(others)
        step = 1 if single else 10
        warm = time.perf_counter() + WARM_UP_SECONDS
        for row in range(0, len(others) - step + 1, step):
            search(others[row : row + step])
            if time.perf_counter() > warm:
                break
        calls = [queries[row : row + 1] for row in range(len(queries))] if single else [queries]
        start, answered = time.perf_counter(), 0
        while (spent := time.perf_counter() - start) < SHORTEST_TIMING or answered == 0:
            for call in calls:
                search(call)
            answered += len(queries)
        return answered / spent


def serve(pipe: Connection, guest: Guest) -> None:
    with (guest.folder / "output.txt").open("w") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    while True:
        method, arguments = pipe.recv()
        try:
            pipe.send((True, getattr(guest, method)(*arguments)))
        except Exception as error:
            pipe.send((False, f"{type(error).__name__}: {error}"))


class Host:
    """One contender on one workload: built or taken from the cache, then searched on one thread."""

    def __init__(self, contender: Contender, workload: Workload, cache: Path) -> None:
        try:
            self.version = metadata.version(contender.package)
        except metadata.PackageNotFoundError:
            raise ContenderError(f"{contender.package} is not installed") from None
        self.contender = contender
        data = digest(workload.base) + (f"-{digest(workload.log)}" if contender.uses_log else "")
        name = re.sub(r"\W+", "_", f"{contender.label} {self.version}")
        self.folder = cache / f"{workload.metric}-{data}" / name
        record = self.folder / "built.json"
        if not (contender.cached and record.exists()):
            shutil.rmtree(self.folder, ignore_errors=True)
            self.folder.mkdir(parents=True)
            threads = len(os.sched_getaffinity(0))
            self.start(threads)
            costs = self.call("build", workload, threads)
            self.close()
            record.write_text(json.dumps(costs))
        self.build_costs: dict[str, float] = json.loads(record.read_text())
        self.start(1)
        self.memory_bytes, self.load_seconds = self.call("load", workload.metric, workload.dim)

    def start(self, threads: int) -> None:
        for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ[variable] = str(threads)
        # vecmend asks for huge pages itself. This gives them to every library that uses malloc.
        os.environ["GLIBC_TUNABLES"] = "glibc.malloc.hugetlb=1"
        context = multiprocessing.get_context("spawn")
        self.pipe, other_end = context.Pipe()
        guest = Guest(self.contender, self.folder)
        self.process = context.Process(target=serve, args=(other_end, guest), daemon=True)
        self.process.start()
        other_end.close()

    def call(self, method: str, *arguments: Any) -> Any:
        try:
            self.pipe.send((method, arguments))
            succeeded, result = self.pipe.recv()
        except (EOFError, OSError):
            lines = (self.folder / "output.txt").read_text().strip().splitlines()
            raise ContenderError(lines[-1] if lines else "its process ended") from None
        if not succeeded:
            raise ContenderError(result)
        return result

    def close(self) -> None:
        self.process.kill()
        self.process.join()

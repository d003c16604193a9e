"""Measure how build time, memory and query time grow with the index, beside hnswlib.

Each FOLDER is a workload as bench.synthetic writes it. Its vectors are mapped, not read, so it may
be as large as an index that fits in memory. Prints Markdown.
"""

from __future__ import annotations

import argparse
import statistics
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import vecmend
from bench import peers
from bench.field import Trial, say
from bench.host import Host
from bench.ours import Vecmend
from bench.report import as_text, machine, table
from bench.sweep import Sweep
from bench.workload import Workload, evenly_spaced, metric_named

CASES = ((10, 0.9), (10, 0.95), (10, 0.99), (100, 0.95))
ROUNDS = 3


class MappedWorkload(Workload):
    """Another process is sent its folder, not its rows."""

    def __init__(self, folder: Path, max_test: int) -> None:
        base, log, test = (np.load(folder / f"{part}.npy", "r") for part in ("base", "log", "test"))
        metric = metric_named((folder / "metric.txt").read_text().strip(), folder)
        lengths = np.linalg.norm(base[evenly_spaced(len(base), 1000)], axis=1)
        if metric == "cosine" and not np.allclose(lengths[lengths > 0], 1, atol=1e-4):
            raise ValueError(f"{folder}: under cosine, the rows of base.npy must have unit length")
        super().__init__(folder.name, metric, base, log, test[evenly_spaced(len(test), max_test)])
        self.folder = folder

    def __reduce__(self) -> tuple[Any, ...]:
        return MappedWorkload, (self.folder, len(self.test))

    @cached_property
    def true_costs(self) -> NDArray[np.float64]:
        nearest = vecmend.exact_search(self.base, self.test, 120, self.metric)[0]
        pairs = zip(self.test, nearest, strict=True)
        return np.array([np.sort(self.costs(query, rows))[:100] for query, rows in pairs])


class Column:
    """One library on one workload."""

    def __init__(self, host: Host, workload: Workload) -> None:
        self.host, self.workload = host, workload
        sweeps = {k: Sweep(host, workload, k) for k, _ in CASES}
        self.trials = [
            Trial(host, k, target, setting)
            for k, target in CASES
            for setting in sweeps[k].settings(target)
        ]

    def figures(self) -> dict[str, float]:
        costs = self.host.build_costs
        figures = {
            "build and repair, s": costs["seconds"],
            "peak memory, GiB": costs["peak_bytes"] / 2**30,
            "save, s": costs["save_seconds"],
            "load, s": self.host.load_seconds,
            "memory once loaded, GiB": self.host.memory_bytes / 2**30,
        }
        for k, target in CASES:
            rates = [
                statistics.median(t.batch) for t in self.trials if (t.k, t.target) == (k, target)
            ]
            figures[f"µs a query, k={k} at {target:.2f}"] = 1e6 / max(rates, default=np.nan)
        return figures


def cell(value: float, first: float | None) -> str:
    if np.isnan(value):
        return "not reached"
    shown = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return shown if first is None or np.isnan(first) else f"{shown} ({value / first:.1f}x)"


def report(columns: list[Column]) -> str:
    """In brackets is the growth from the library's first workload."""
    columns = sorted(columns, key=lambda column: column.host.contender.name, reverse=True)
    firsts: dict[str, Column] = {}
    header, cells = [""], []
    for column in columns:
        first = firsts.setdefault(column.host.contender.name, column)
        header.append(f"{column.host.contender.name}, {as_text(column.workload.name)}")
        earlier = {} if first is column else first.figures()
        cells.append([cell(value, earlier.get(name)) for name, value in column.figures().items()])
    return table(header, list(zip(columns[0].figures(), *cells, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("--cache", type=Path, default=Path(".bench-cache"), help="for the indexes")
    parser.add_argument("--alone", action="store_true", help="leave hnswlib out")
    parser.add_argument("--test", type=int, default=500, help="test queries to find recall on")
    args = parser.parse_args()
    columns = []
    for folder in args.folders:
        workload = MappedWorkload(folder, args.test)
        for contender in [Vecmend(), *([] if args.alone else [peers.reference()])]:
            say(f"{workload.name}: {contender.label}")
            columns.append(Column(Host(contender, workload, args.cache), workload))
    for _ in range(ROUNDS):
        for column in columns:
            for trial in column.trials:
                trial.time(column.workload, fewest=100, single=False)
    print(f"{as_text(machine())}\n\n{report(columns)}")


if __name__ == "__main__":
    main()

"""A workload (stored vectors, a query log, test queries) and the recall of answers to it."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vectors = NDArray[np.float32]
Ids = NDArray[np.integer[Any]]

TIE_TOLERANCE = 1e-6
METRIC_NAMES = {
    "l2": "l2",
    "euclidean": "l2",
    "ip": "ip",
    "cosine": "cosine",
    "angular": "cosine",
    "normalized": "cosine",
}


def unit(rows: Vectors) -> Vectors:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.asarray(rows / np.where(lengths == 0, 1, lengths), dtype=np.float32)


def evenly_spaced(rows: int, most: int) -> Ids:
    return np.linspace(0, rows - 1, min(most, rows)).astype(np.int64)


def digest(rows: NDArray[Any]) -> str:
    return hashlib.sha256(np.ascontiguousarray(rows).reshape(-1).data).hexdigest()[:12]


@dataclass
class Workload:
    """Under cosine the rows have unit length, so a peer may search them by inner product."""

    name: str
    metric: str
    base: Vectors
    log: Vectors
    test: Vectors

    @property
    def dim(self) -> int:
        return int(self.base.shape[1])

    def costs(self, query: Vectors, rows: Ids) -> NDArray[np.float64]:
        """Return squared L2, or minus the dot product, in double precision."""
        vectors = self.base[rows].astype(np.float64)
        if self.metric == "l2":
            return np.asarray(((vectors - query) ** 2).sum(axis=1))
        return np.asarray(-(vectors @ query.astype(np.float64)))

    @cached_property
    def true_costs(self) -> NDArray[np.float64]:
        """The costs of each test query's 100 nearest rows, ascending, by brute force."""
        kept = min(100, len(self.base))
        shortlist = min(2 * kept, len(self.base))
        half_norms = 0.5 * np.einsum("ij,ij->i", self.base, self.base) * (self.metric == "l2")
        result = []
        for start in range(0, len(self.test), 128):
            block = self.test[start : start + 128]
            rough = half_norms - block @ self.base.T
            nearest = np.argpartition(rough, shortlist - 1, axis=1)[:, :shortlist]
            for query, rows in zip(block, nearest, strict=True):
                result.append(np.sort(self.costs(query, rows))[:kept])
        return np.array(result)

    def recalls(self, found: Ids, k: int) -> NDArray[np.float64]:
        """Return each test query's share of answers no farther than its k-th true neighbour."""
        limits = self.true_costs[:, k - 1]
        limits = limits + TIE_TOLERANCE * np.abs(limits)
        hits = []
        for query, answer, limit in zip(self.test, found, limits, strict=True):
            rows = np.unique(answer[:k].astype(np.int64))
            rows = rows[(rows >= 0) & (rows < len(self.base))]
            hits.append(np.count_nonzero(self.costs(query, rows) <= limit))
        return np.array(hits) / k

    def recall(self, found: Ids, k: int) -> float:
        return float(self.recalls(found, k).mean())


def metric_named(name: str, source: Path) -> str:
    if name not in METRIC_NAMES:
        raise ValueError(f"{source}: the metric is {name!r}, not one of {', '.join(METRIC_NAMES)}")
    return METRIC_NAMES[name]


def load(path: Path, max_test: int = 1000) -> Workload:
    """Read an ann-benchmarks or VIBE file, or a folder of base, log and test .npy files."""
    parts: list[Any]
    if path.is_dir():
        metric = (path / "metric.txt").read_text().strip()
        log = path / "log.npy"
        parts = [np.load(path / "base.npy"), np.load(log) if log.exists() else None]
        parts.append(np.load(path / "test.npy"))
    else:
        import h5py

        with h5py.File(path) as file:
            metric = file.attrs["distance"]
            metric = metric.decode() if isinstance(metric, bytes) else str(metric)
            parts = [file["train"][:], file["learn"][:] if "learn" in file else None]
            parts.append(file["test"][:])
    metric = metric_named(metric, path)
    if parts[1] is None:
        parts[1] = parts[0][:0]
    parts[2] = parts[2][evenly_spaced(len(parts[2]), max_test)]
    parts = [np.ascontiguousarray(rows, dtype=np.float32) for rows in parts]
    if metric == "cosine":
        parts = [unit(rows) for rows in parts]
    return Workload(path.resolve().stem, metric, *parts)


def save(workload: Workload, parent: Path) -> Path:
    folder = parent / workload.name
    folder.mkdir(parents=True, exist_ok=True)
    for part in ("base", "log", "test"):
        np.save(folder / f"{part}.npy", getattr(workload, part))
    (folder / "metric.txt").write_text(workload.metric + "\n")
    return folder

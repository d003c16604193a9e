"""What several peers share."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from bench.contender import Contender, Ladder
from bench.workload import Vectors, Workload


def cluster_count(rows: int, per_root: float) -> int:
    return max(1, min(rows // 40, round(per_root * math.sqrt(rows))))


def rerank_ladders(knob: str, k: int, clusters: int) -> list[Ladder]:
    depths = (2, 4, 10, 30, 100) if k < 50 else (2, 3, 6, 15, 40)
    return [Ladder(knob, 1, clusters, depth * k) for depth in depths]


def padded(rows: Vectors, dim: int = 64) -> Vectors:
    """Append zeros, which change no distance, for libraries that refuse short vectors."""
    return np.pad(rows, ((0, 0), (0, dim - rows.shape[1]))) if rows.shape[1] < dim else rows


class Faiss(Contender):
    package = "faiss-cpu"
    module = "faiss"

    def create(self, workload: Workload, description: str, threads: int) -> None:
        import faiss

        faiss.omp_set_num_threads(threads)
        metric = faiss.METRIC_L2 if workload.metric == "l2" else faiss.METRIC_INNER_PRODUCT
        self.index = faiss.index_factory(workload.dim, description, metric)

    def save(self, folder: Path) -> None:
        import faiss

        faiss.write_index(self.index, str(folder / "index"))

    def load(self, folder: Path, metric: str, dim: int) -> None:
        import faiss

        faiss.omp_set_num_threads(1)
        self.index = faiss.read_index(str(folder / "index"))

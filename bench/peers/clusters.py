"""The peers that search some of a set of clusters."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from bench.contender import Contender, Ladder, Search
from bench.peers.common import Faiss, cluster_count, padded, rerank_ladders
from bench.workload import Vectors, Workload


def basis_for(centred: Vectors, log: Vectors, axes: int) -> tuple[Vectors, Vectors]:
    """Return the maps of vectors and of queries to fewer axes, which keep their inner products."""
    dim = centred.shape[1]
    weight = np.float64(log.T @ log)
    lower = np.linalg.cholesky(0.9 * weight * dim / np.trace(weight) + 0.1 * np.eye(dim))
    principal = np.linalg.eigh(lower.T @ (centred.T @ centred) @ lower)[1][:, -axes:]
    # Product quantisation gives every pair of axes the same bits, so the variance is spread evenly.
    principal = principal @ np.linalg.qr(np.random.default_rng(1).normal(size=(axes, axes)))[0]
    for_queries = np.linalg.solve(lower.T, principal)
    return (lower @ principal).astype(np.float32), for_queries.astype(np.float32)


class FaissFastScan(Faiss):
    name = "faiss IVF-PQ"

    def build(self, workload: Workload, folder: Path, threads: int) -> None:
        clusters = cluster_count(len(workload.base), self.settings["clusters_per_root"])
        parts = workload.dim // 2 if workload.dim % 2 == 0 and workload.dim > 64 else workload.dim
        self.create(workload, f"IVF{clusters},PQ{parts}x4{self.settings['codes']},RFlat", threads)
        self.index.train(workload.base)
        self.index.add(workload.base)

    def ladders(self, k: int, rows: int) -> list[Ladder]:
        return rerank_ladders("nprobe", k, cluster_count(rows, self.settings["clusters_per_root"]))

    def searcher(self, k: int, ladder: Ladder, effort: int, single: bool) -> Search:
        import faiss

        faiss.extract_index_ivf(self.index).nprobe = effort
        self.index.k_factor = ladder.fixed / k
        return lambda queries: self.index.search(queries, k)[1]


class FaissGivenLog(FaissFastScan):
    """The same on the axes that explain most of the logged queries' scores, reranked in float16."""

    name = "faiss IVF-PQ, given the log"
    uses_log = True

    def suits(self, workload: Workload) -> bool:
        enough = workload.dim >= self.settings["axes"] and len(workload.log) > 0
        return enough and workload.metric != "l2"

    def build(self, workload: Workload, folder: Path, threads: int) -> None:
        import faiss

        faiss.omp_set_num_threads(threads)
        axes, metric = self.settings["axes"], faiss.METRIC_INNER_PRODUCT
        centred = workload.base - workload.base.mean(axis=0)
        encoder, projection = basis_for(centred, workload.log, axes)
        clusters = cluster_count(len(centred), self.settings["clusters_per_root"])
        coded = faiss.index_factory(axes, f"IVF{clusters},PQ{axes // 2}x4fsr", metric)
        coordinates = centred @ encoder
        coded.train(coordinates)
        coded.add(coordinates)
        for_queries = faiss.LinearTransform(workload.dim, axes, False)
        faiss.copy_array_to_vector(projection.T.ravel(), for_queries.A)
        for_queries.is_trained = True
        halves = faiss.index_factory(workload.dim, "SQfp16", metric)
        halves.add(centred)
        self.index = faiss.IndexRefine(faiss.IndexPreTransform(for_queries, coded), halves)


class Scann(Contender):
    name = package = module = "scann"

    def build(self, workload: Workload, folder: Path, threads: int) -> None:
        import scann

        rows, l2 = len(workload.base), workload.metric == "l2"
        leaves = cluster_count(rows, self.settings["clusters_per_root"])
        builder = scann.scann_ops_pybind.builder(
            workload.base, 10, "squared_l2" if l2 else "dot_product"
        )
        soar = {"soar_lambda": 1.5} if self.settings["soar"] and not l2 else {}
        builder = builder.tree(
            leaves, 1, training_sample_size=rows, quantize_centroids=True, **soar
        )
        # The threshold is an inner product, so it follows the scale of the data.
        scale = float(np.median(np.linalg.norm(workload.base, axis=1)))
        threshold = 0.2 * scale if workload.metric == "cosine" else math.nan
        builder = builder.score_ah(2 if workload.dim > 64 else 1, threshold).reorder(100)
        builder.set_n_training_threads(threads)
        self.index = builder.build()

    def save(self, folder: Path) -> None:
        self.index.serialize(str(folder), relative_path=True)

    def load(self, folder: Path, metric: str, dim: int) -> None:
        import scann

        self.index = scann.scann_ops_pybind.load_searcher(str(folder))

    def ladders(self, k: int, rows: int) -> list[Ladder]:
        return rerank_ladders("leaves", k, cluster_count(rows, self.settings["clusters_per_root"]))

    def searcher(self, k: int, ladder: Ladder, effort: int, single: bool) -> Search:
        if single:
            return lambda query: self.index.search(query[0], k, ladder.fixed, effort)[0]
        return lambda queries: self.index.search_batched(queries, k, ladder.fixed, effort)[0]


class Lorann(Contender):
    name = package = module = "lorann"
    uses_log = True

    def build(self, workload: Workload, folder: Path, threads: int) -> None:
        import lorann

        base = padded(workload.base)
        reduced = self.settings["global_dim"]
        self.index = lorann.LorannIndex(
            base,
            cluster_count(len(base), self.settings["clusters_per_root"]),
            reduced if reduced < base.shape[1] else None,
            distance=lorann.L2 if workload.metric == "l2" else lorann.IP,
            copy=True,
        )
        trained = self.settings["log"] and len(workload.log) > 0
        log = padded(workload.log) if trained else None
        self.index.build(n_threads=threads, training_queries=log)

    def save(self, folder: Path) -> None:
        self.index.save(str(folder / "index"))

    def load(self, folder: Path, metric: str, dim: int) -> None:
        import lorann

        self.index = lorann.LorannIndex.load(str(folder / "index"))

    def ladders(self, k: int, rows: int) -> list[Ladder]:
        clusters = cluster_count(rows, self.settings["clusters_per_root"])
        return rerank_ladders("clusters", k, clusters)

    def prepare(self, queries: Vectors) -> Vectors:
        return padded(queries)

    def searcher(self, k: int, ladder: Ladder, effort: int, single: bool) -> Search:
        if single:
            return lambda query: self.index.search(query[0], k, effort, ladder.fixed, n_threads=1)
        return lambda queries: self.index.search(queries, k, effort, ladder.fixed, n_threads=1)

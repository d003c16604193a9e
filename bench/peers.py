"""The other libraries, each with a grid of its own settings."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from bench.contender import Contender, Ladder, Search
from bench.workload import Vectors, Workload


def cluster_count(rows: int, per_root: float) -> int:
    return max(1, min(rows // 40, round(per_root * math.sqrt(rows))))


def rerank_ladders(knob: str, k: int, clusters: int) -> list[Ladder]:
    depths = (3 * k, 10 * k, 40 * k, 150 * k) if k < 50 else (2 * k, 5 * k, 15 * k, 40 * k)
    return [Ladder(knob, 1, clusters, depth) for depth in depths]


def padded(rows: Vectors, dim: int = 64) -> Vectors:
    """Append zeros, which change no distance, for libraries that refuse short vectors."""
    return np.pad(rows, ((0, 0), (0, dim - rows.shape[1]))) if rows.shape[1] < dim else rows


class Hnswlib(Contender):
    name = package = module = "hnswlib"

    def build(self, workload: Workload, folder: Path, threads: int) -> None:
        import hnswlib

        self.index = hnswlib.Index(workload.metric, workload.dim)
        self.index.init_index(len(workload.base), **self.settings)
        self.index.add_items(workload.base, num_threads=threads)

    def save(self, folder: Path) -> None:
        self.index.save_index(str(folder / "index"))

    def load(self, folder: Path, metric: str, dim: int) -> None:
        import hnswlib

        self.index = hnswlib.Index(metric, dim)
        self.index.load_index(str(folder / "index"))

    def searcher(self, k: int, ladder: Ladder, effort: int, single: bool) -> Search:
        self.index.set_ef(effort)
        return lambda queries: self.index.knn_query(queries, k, 1)[0]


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


class FaissHnsw(Faiss):
    name = "faiss HNSW"
    storage = "Flat"

    def build(self, workload: Workload, folder: Path, threads: int) -> None:
        self.create(workload, f"HNSW{self.settings['M']},{self.storage}", threads)
        self.index.hnsw.efConstruction = self.settings["ef_construction"]
        self.index.train(workload.base)
        self.index.add(workload.base)

    def searcher(self, k: int, ladder: Ladder, effort: int, single: bool) -> Search:
        self.index.hnsw.efSearch = effort
        return lambda queries: self.index.search(queries, k)[1]


class FaissHnswSq(FaissHnsw):
    """Eight-bit codes cap recall, so the grid also has a float32 rerank of 2k candidates."""

    name = "faiss HNSW-SQ8"
    storage = "SQ8,RFlat"

    def build(self, workload: Workload, folder: Path, threads: int) -> None:
        import faiss

        self.create(workload, f"HNSW{self.settings['M']},{self.storage}", threads)
        graph = faiss.downcast_index(self.index.base_index)
        graph.hnsw.efConstruction = self.settings["ef_construction"]
        self.index.train(workload.base)
        self.index.add(workload.base)

    def ladders(self, k: int, rows: int) -> list[Ladder]:
        return [Ladder("ef", k, min(rows, 8000), 2 * k)]

    def searcher(self, k: int, ladder: Ladder, effort: int, single: bool) -> Search:
        import faiss

        faiss.downcast_index(self.index.base_index).hnsw.efSearch = effort
        self.index.k_factor = ladder.fixed / k
        return lambda queries: self.index.search(queries, k)[1]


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


class Usearch(Contender):
    name = package = "usearch"
    module = "usearch.index"

    def build(self, workload: Workload, folder: Path, threads: int) -> None:
        from usearch.index import Index

        metric = "l2sq" if workload.metric == "l2" else "ip"
        self.index = Index(ndim=workload.dim, metric=metric, **self.settings)
        self.index.add(np.arange(len(workload.base)), workload.base, threads=threads)

    def save(self, folder: Path) -> None:
        self.index.save(str(folder / "index"))

    def load(self, folder: Path, metric: str, dim: int) -> None:
        from usearch.index import Index

        self.index = Index.restore(str(folder / "index"))

    def searcher(self, k: int, ladder: Ladder, effort: int, single: bool) -> Search:
        self.index.expansion_search = effort
        return lambda queries: self.index.search(queries, k, threads=1).keys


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


class SymphonyQg(Contender):
    name = "SymphonyQG"
    package = "rabitqlib"
    module = "rabitqlib"

    def build(self, workload: Workload, folder: Path, threads: int) -> None:
        from rabitqlib import SymqgIndex

        base = padded(workload.base)
        self.index = SymqgIndex(base.shape[1], metric=workload.metric, seed=1, **self.settings)
        self.index.add(base, num_threads=threads)

    def save(self, folder: Path) -> None:
        self.index.save(folder / "index")

    def load(self, folder: Path, metric: str, dim: int) -> None:
        from rabitqlib import SymqgIndex

        self.index = SymqgIndex.load(folder / "index")

    def prepare(self, queries: Vectors) -> Vectors:
        return padded(queries)

    def searcher(self, k: int, ladder: Ladder, effort: int, single: bool) -> Search:
        return lambda queries: self.index.search(queries, k, effort, num_threads=1)[0]


class Svs(Contender):
    """Vamana on float16. Its LVQ and LeanVec codes end the process on a CPU that is not Intel's."""

    name = "SVS"
    package = "scalable-vs"
    module = "svs"

    def build(self, workload: Workload, folder: Path, threads: int) -> None:
        import svs

        l2 = workload.metric == "l2"
        parameters = svs.VamanaBuildParameters(alpha=1.2 if l2 else 0.95, **self.settings)
        distance = svs.DistanceType.L2 if l2 else svs.DistanceType.MIP
        half = workload.base.astype(np.float16)
        self.index = svs.Vamana.build(parameters, half, distance, num_threads=threads)

    def save(self, folder: Path) -> None:
        self.index.save(*(str(folder / part) for part in ("config", "graph", "data")))

    def load(self, folder: Path, metric: str, dim: int) -> None:
        import svs

        self.index = svs.Vamana(
            str(folder / "config"),
            svs.GraphLoader(str(folder / "graph")),
            svs.VectorDataLoader(str(folder / "data"), svs.DataType.float16),
            svs.DistanceType.L2 if metric == "l2" else svs.DistanceType.MIP,
            num_threads=1,
        )

    def searcher(self, k: int, ladder: Ladder, effort: int, single: bool) -> Search:
        self.index.search_window_size = effort
        return lambda queries: self.index.search(queries, k)[0]


class SvsLvq(Svs):
    name = "SVS LVQ"

    def build(self, workload: Workload, folder: Path, threads: int) -> None:
        import svs

        l2 = workload.metric == "l2"
        svs.write_vecs(workload.base, str(folder / "base.fvecs"))
        source = svs.VectorDataLoader(str(folder / "base.fvecs"), svs.DataType.float32)
        self.index = svs.Vamana.build(
            svs.VamanaBuildParameters(alpha=1.2 if l2 else 0.95, **self.settings),
            svs.LVQLoader(source, primary=4, residual=8),
            svs.DistanceType.L2 if l2 else svs.DistanceType.MIP,
            num_threads=threads,
        )

    def load(self, folder: Path, metric: str, dim: int) -> None:
        import svs

        self.index = svs.Vamana(
            str(folder / "config"),
            svs.GraphLoader(str(folder / "graph")),
            svs.LVQLoader(str(folder / "data")),
            svs.DistanceType.L2 if metric == "l2" else svs.DistanceType.MIP,
            num_threads=1,
        )


def reference() -> Contender:
    """The index that speed-ups are quoted against."""
    return Hnswlib(M=32, ef_construction=400)


def peers() -> list[Contender]:
    return [
        reference(),
        FaissHnsw(M=32, ef_construction=400),
        FaissHnswSq(M=32, ef_construction=400),
        FaissFastScan(clusters_per_root=1, codes="fsr"),
        FaissFastScan(clusters_per_root=4, codes="fs"),
        Usearch(dtype="f16", connectivity=32, expansion_add=400),
        Scann(clusters_per_root=1, soar=False),
        Scann(clusters_per_root=3, soar=True),
        Lorann(clusters_per_root=1, global_dim=256, log=True),
        Lorann(clusters_per_root=2, global_dim=128, log=True),
        Lorann(clusters_per_root=2, global_dim=256, log=False),
        SymphonyQg(max_degree=32, ef_construction=400),
        SymphonyQg(max_degree=64, ef_construction=400),
        Svs(graph_max_degree=64, window_size=200),
        SvsLvq(graph_max_degree=64, window_size=200),
    ]

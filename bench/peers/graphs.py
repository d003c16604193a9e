"""The peers that search a graph."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from bench.contender import Contender, Ladder, Search
from bench.peers.common import Faiss, padded
from bench.workload import Vectors, Workload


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

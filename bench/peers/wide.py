"""The peers that search a graph over scalar codes, which are the strongest on wide vectors."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

from bench.contender import Contender, Ladder, Search
from bench.workload import Workload

SHORTEST = 256


class ForWideVectors(Contender):
    def suits(self, workload: Workload) -> bool:
        return workload.dim >= SHORTEST


class Glass(ForWideVectors):
    """Built from zilliztech/pyglass, since PyPI's `glassppy` is years older."""

    name = "Glass"
    package = module = "glass"

    def build(self, workload: Workload, folder: Path, threads: int) -> None:
        import glass

        glass.set_num_threads(threads)
        metric = "L2" if workload.metric == "l2" else "IP"
        self.base = workload.base
        builder = glass.Index("HNSW", metric, "SQ8U", self.settings["R"], self.settings["L"])
        self.index = builder.build(self.base)

    def save(self, folder: Path) -> None:
        self.index.save(str(folder / "graph"))
        np.save(folder / "base.npy", self.base)  # it saves no codes, and makes them again

    def load(self, folder: Path, metric: str, dim: int) -> None:
        import glass

        graph, base = glass.Graph(str(folder / "graph")), np.load(folder / "base.npy", "r")
        kind = "L2" if metric == "l2" else "IP"
        self.index = glass.Searcher(
            graph, base, kind, self.settings["codes"], self.settings["refine"]
        )
        self.index.optimize(1)

    def searcher(self, k: int, ladder: Ladder, effort: int, single: bool) -> Search:
        self.index.set_ef(effort)
        if single:
            return lambda queries: self.index.search(queries, k)[0]
        return lambda queries: self.index.batch_search(queries, k, 1)[0]


class Vsag(ForWideVectors):
    name = "VSAG"
    package = module = "pyvsag"

    def create(self, metric: str, dim: int, threads: int) -> None:
        import pyvsag

        options = self.settings | {
            "use_reorder": True,
            "precise_quantization_type": "fp32",
            "build_thread_count": threads,
        }
        about = {"dtype": "float32", "metric_type": "l2" if metric == "l2" else "ip", "dim": dim}
        self.index = pyvsag.Index("hgraph", json.dumps(about | {"index_param": options}))

    def build(self, workload: Workload, folder: Path, threads: int) -> None:
        self.create(workload.metric, workload.dim, threads)
        rows = len(workload.base)
        self.index.build(workload.base.ravel(), np.arange(rows), rows, workload.dim)

    def save(self, folder: Path) -> None:
        self.index.save(str(folder / "index"))

    def load(self, folder: Path, metric: str, dim: int) -> None:
        self.create(metric, dim, 1)
        self.index.load(str(folder / "index"))

    def ladders(self, k: int, rows: int) -> list[Ladder]:
        return [Ladder("ef", k, min(rows, 1000))]  # the most that it takes

    def searcher(self, k: int, ladder: Ladder, effort: int, single: bool) -> Search:
        options = json.dumps({"hgraph": {"ef_search": effort}})
        return lambda queries: [self.index.knn_search(query, k, options)[0] for query in queries]


class Zvec(ForWideVectors):
    name = package = module = "zvec"
    ROWS_AT_ONCE = 1000

    def build(self, workload: Workload, folder: Path, threads: int) -> None:
        import zvec

        zvec.init(log_dir=str(folder), optimize_threads=threads)
        metric = zvec.MetricType.L2 if workload.metric == "l2" else zvec.MetricType.IP
        graph = zvec.HnswIndexParam(metric, quantize_type=zvec.QuantizeType.INT8, **self.settings)
        column = zvec.VectorSchema("v", zvec.DataType.VECTOR_FP32, workload.dim, graph)
        schema = zvec.CollectionSchema("bench", vectors=column)
        self.index = zvec.create_and_open(str(folder / "index"), schema)
        for first in range(0, len(workload.base), self.ROWS_AT_ONCE):
            rows = enumerate(workload.base[first : first + self.ROWS_AT_ONCE], first)
            self.index.insert([zvec.Doc(str(row), vectors={"v": values}) for row, values in rows])
        self.index.optimize()

    def save(self, folder: Path) -> None:
        self.index.flush()

    def load(self, folder: Path, metric: str, dim: int) -> None:
        import zvec

        zvec.init(log_dir=str(folder), query_threads=1)
        option = zvec.CollectionOption(read_only=True, enable_mmap=False)
        self.index = zvec.open(str(folder / "index"), option)

    def searcher(self, k: int, ladder: Ladder, effort: int, single: bool) -> Search:
        import zvec

        param = zvec.HnswQueryParam(effort, is_using_refiner=True)

        def search(query: Any) -> list[int]:
            asked = zvec.Query("v", vector=query, param=param)
            found = [int(doc.id) for doc in self.index.query(asked, topk=k, output_fields=[])]
            return found + [-1] * (k - len(found))

        return lambda queries: [search(query) for query in queries]

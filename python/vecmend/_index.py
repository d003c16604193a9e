"""The index."""

from __future__ import annotations

import io
import numbers
import os
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from vecmend import _arguments as check
from vecmend import _exclusions, _native
from vecmend._arguments import IdsLike, Rounds, RowsLike
from vecmend._progress import Progress, reporter
from vecmend._types import AuditReport, Diagnosis, Explanation, RepairReport, Stats, VerifyReport

Answers = tuple[NDArray[np.int64], NDArray[np.float32]]
FilePath = str | os.PathLike[str]


class Index:
    """A graph index that mends itself from the queries it is asked.

    Any method may run beside any other, and searches never wait for a change. Long work uses every
    core unless `threads` says otherwise, and stops on Ctrl-C, leaving a usable index. It shows a
    bar on a terminal; `progress` may be True, False, or a function of (stage, done, total).

    Args:
        dim: From 1 to 16,384.
        metric: "l2" (squared), "ip" (1 - dot) or "cosine" (1 - cosine).
        profile: "tuned", or "paper" for the published algorithm on float32.
        storage: What distances are computed from: "float32", "float16" or "codes"; "quantized",
            which keeps as few bits as the recall needs; or "disk", which is float32 that lies on
            disk with the edges.
        degree: The most base edges a vector has, which is twice hnswlib's M.
        ef_construction: The search list size of an insertion.
        max_extra_edges: The most edges that repair may add to a vector.
        log_capacity: How many of the latest queries are kept, and saved, for `refresh`.
        seed: With one thread, the same seed and calls give the same index.
        base_graph: What repair adds its edges to: "hnsw", "nsg" or "tau-mng".
        tau: For "tau-mng", a Euclidean distance. By default it is chosen from the data.
        lean: Spend no memory on speed alone.
        path: For disk storage, the index's file. Changes lie in its folder until they are saved.
    """

    def __init__(
        self,
        dim: int,
        metric: str = "cosine",
        *,
        profile: str = "tuned",
        storage: str = "float32",
        degree: int | None = None,
        ef_construction: int | None = None,
        max_extra_edges: int | None = None,
        log_capacity: int | None = None,
        seed: int = 0,
        base_graph: str = "hnsw",
        tau: float | None = None,
        lean: bool = False,
        path: FilePath | None = None,
    ) -> None:
        options = check.index_options(
            profile,
            storage,
            base_graph,
            tau,
            lean,
            degree=degree,
            ef_construction=ef_construction,
            max_extra_edges=max_extra_edges,
            log_capacity=log_capacity,
            seed=seed,
        )
        options.path = path or ""
        self._native = _native.create(check.count(dim, "dim", 1), metric, options)

    @classmethod
    def _wrap(cls, native: _native.Index) -> Index:
        index = cls.__new__(cls)
        index._native = native
        return index

    def add(
        self,
        vectors: RowsLike,
        ids: IdsLike | None = None,
        *,
        threads: int | None = None,
        progress: Progress = None,
    ) -> NDArray[np.int64]:
        """Add one vector or many, and return their ids.

        A known id has its vector replaced. Without `ids`, they count up from above the largest id
        ever added.
        """
        rows, _ = check.rows(vectors, "vectors")
        with reporter(progress) as report:
            return self._native.add(rows, check.ids_for(rows, ids), check.threads(threads), report)

    def repair(
        self,
        queries: RowsLike,
        *,
        rounds: Rounds | None = None,
        exact: bool = False,
        fix_reachability: bool = True,
        augment: float | None = None,
        passes: int = 1,
        perturbations: int = 0,
        threads: int | None = None,
        progress: Progress = None,
    ) -> RepairReport:
        """Add the edges that these queries, and others like them, need. They join the log.

        Args:
            rounds: How many of a query's neighbours each round connects, or pairs of that and the
                Escape Hardness tolerated. By default they are chosen from the sizes of the log
                and the index; under the paper profile they are (100, 10).
            exact: Find each query's neighbours by brute force, not by a wide search.
            fix_reachability: Also add edges for searches that stall on the way (RFix).
            augment: Noisy copies of each query to repair too. By default it is chosen from the
                sizes of the log and the index.
            passes: Go over the queries up to this many times, until a pass changes nothing.
            perturbations: NGFix+. Repeat the first round for this many of the rankings that
                queries nearby would give to twice as many neighbours.
        """
        rows, _ = check.rows(queries, "queries", log=True)
        options = check.repair_options(
            rounds, exact, fix_reachability, augment, passes, perturbations
        )
        with reporter(progress) as report:
            return self._native.repair(rows, options, check.threads(threads), report)

    def search(
        self,
        queries: RowsLike,
        k: int = 10,
        ef: int | None = None,
        recall: float | None = None,
        filter: IdsLike | Callable[[int], object] | None = None,
        threads: int | None = None,
        *,
        exclude: Iterable[IdsLike] | None = None,
    ) -> Answers:
        """Return the ids and distances of each query's k nearest vectors, nearest first.

        Both have a row for each query, or are flat for a single vector. If there are fewer than k
        vectors to return, a row is padded with id -1 at infinity.

        Args:
            ef: The size of the search list, as in hnswlib.
            recall: The mean recall to aim at, in place of `ef`. With neither, it is 0.95.
            filter: The ids that may be returned, or a function that says whether one may. Ids are
                tens of times quicker, since Python is called for each vector that a search meets.
            exclude: For each query, ids to leave out.
        """
        rows, single = check.rows(queries, "queries")
        ids, distances = self._native.search(
            rows,
            check.count(k, "k", 1),
            None if ef is None else check.count(ef, "ef", 1),
            check.recall(recall),
            check.search_filter(filter),
            check.threads(threads),
            *(() if exclude is None else _exclusions.join(exclude, len(rows), single)),
        )
        return (ids[0], distances[0]) if single else (ids, distances)

    def explain(
        self,
        query: RowsLike,
        k: int = 10,
        *,
        recall: float | None = None,
        ef: int | None = None,
        filter: IdsLike | Callable[[int], object] | None = None,
    ) -> Explanation:
        """Search for one query, and say what each stage compared and why it stopped.

        It passes the cache by, and the index learns nothing from it.
        """
        return self._native.explain(
            check.rows(query, "query")[0],
            check.count(k, "k", 1),
            None if ef is None else check.count(ef, "ef", 1),
            check.recall(recall),
            check.search_filter(filter),
        )

    def search_within(
        self,
        queries: RowsLike,
        radius: float,
        recall: float | None = None,
        *,
        filter: IdsLike | Callable[[int], object] | None = None,
        threads: int | None = None,
    ) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float32]]:
        """Return offsets, ids and distances of the vectors within `radius` of each query.

        Those of query i lie at `offsets[i]:offsets[i + 1]`, nearest first. The radius is in the
        index's own distance, which under "l2" is squared.
        """
        return self._native.search_within(
            check.rows(queries, "queries")[0],
            float(radius),
            check.recall(recall),
            check.search_filter(filter),
            check.threads(threads),
        )

    def neighbours(
        self,
        ids: IdsLike | None = None,
        k: int = 10,
        recall: float | None = None,
        *,
        threads: int | None = None,
        progress: Progress = None,
    ) -> Answers:
        """Return the k nearest other vectors to each of these stored ones. Raises KeyError.

        By default there is a row for each of `ids()`, which makes the k-NN graph.
        """
        given = self.ids() if ids is None else check.ids(ids)
        with reporter(progress) as report:
            found, distances = self._native.neighbours(
                given, check.count(k, "k", 1), check.recall(recall), check.threads(threads), report
            )
        return (found[0], distances[0]) if isinstance(ids, numbers.Integral) else (found, distances)

    def audit(
        self,
        queries: RowsLike,
        k: int = 10,
        recall: float | None = None,
        *,
        threads: int | None = None,
        progress: Progress = None,
    ) -> AuditReport:
        """Measure the recall that these queries get when they ask for `recall`, or for 0.95.

        It costs a scan for each, and the index learns nothing from them.
        """
        rows, _ = check.rows(queries, "queries")
        with reporter(progress) as report:
            return self._native.audit(
                rows, check.count(k, "k", 1), check.recall(recall), check.threads(threads), report
            )

    def remove(
        self, ids: IdsLike, *, threads: int | None = None, progress: Progress = None
    ) -> None:
        """Hide vectors at once. They are unlinked when enough have gathered, or by `compact`.

        Raises KeyError, and removes nothing, if any id is not in the index.
        """
        with reporter(progress) as report:
            self._native.remove(check.ids(ids), check.threads(threads), report)

    def compact(self, *, threads: int | None = None, progress: Progress = None) -> None:
        """Unlink removed vectors, mend the graph where they were, and free their room."""
        with reporter(progress) as report:
            self._native.compact(check.threads(threads), report)

    def refresh(
        self, fraction: float = 0.2, *, threads: int | None = None, progress: Progress = None
    ) -> RepairReport:
        """Drop this fraction of the extra edges and repair again from the log.

        Call it after adding many vectors, which the existing extra edges know nothing of.
        """
        with reporter(progress) as report:
            return self._native.refresh(float(fraction), check.threads(threads), report)

    def start_learning(
        self,
        *,
        sample_rate: float = 1.0,
        cpu_budget: float = 0.25,
        queue_capacity: int = 4096,
        horizon: int = 100_000,
    ) -> None:
        """Repair from live searches on a background thread, newest queries first.

        Args:
            sample_rate: The share of searched queries that are queued.
            cpu_budget: The share of one core that the learner may use.
            queue_capacity: When the queue is full, its oldest query makes way.
            horizon: An extra edge is dropped once about this many queries have not used it.
        """
        self._native.start_learning(
            float(sample_rate),
            float(cpu_budget),
            check.count(queue_capacity, "queue_capacity", 1),
            check.count(horizon, "horizon", 1),
        )

    def stop_learning(self) -> None:
        """Stop the learner, discarding what is still queued."""
        self._native.stop_learning()

    @property
    def log_capacity(self) -> int:
        """How many of the latest queries are kept. Set it to 0 to turn the log off."""
        return self._native.options().log_capacity

    @log_capacity.setter
    def log_capacity(self, capacity: int) -> None:
        self._native.set_log_capacity(check.count(capacity, "log_capacity"))

    def clear_log(self) -> None:
        """Forget the logged queries. The edges that were added for them stay."""
        self._native.clear_log()

    @property
    def cache_bytes(self) -> int:
        """Room for the answers to unfiltered searches that are repeated exactly.

        Every write empties the cache. It is 0, which is off, in a new or loaded index.
        """
        return self._native.cache_bytes()

    @cache_bytes.setter
    def cache_bytes(self, size: int) -> None:
        self._native.set_cache_bytes(check.count(size, "cache_bytes"))

    def diagnose(
        self,
        queries: RowsLike,
        k: int = 10,
        *,
        threads: int | None = None,
        progress: Progress = None,
    ) -> Diagnosis:
        """Measure how hard these queries are, and what a repair would gain. Changes nothing."""
        rows, _ = check.rows(queries, "queries")
        with reporter(progress) as report:
            return self._native.diagnose(
                rows, check.count(k, "k", 1), check.threads(threads), report
            )

    def hardness_matrix(
        self, query: RowsLike, count: int = 100
    ) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
        """Return the ids of a query's nearest vectors, and the Escape Hardness between them.

        Entry (i, j) is the lowest rank r, counted from 1, such that a path from i to j stays
        within the r nearest; or -1 if that is above five times `count`. Equal vectors count once.
        """
        rows, _ = check.rows(query, "query")
        if len(rows) != 1:
            raise ValueError(f"query must be one vector, not {len(rows)}")
        return self._native.hardness_matrix(rows, check.count(count, "count", 1))

    def get(self, ids: IdsLike) -> NDArray[np.float32]:
        """Return the stored vectors, of unit length under cosine. Raises KeyError."""
        vectors = self._native.get(check.ids(ids))
        return vectors.reshape(-1) if isinstance(ids, numbers.Integral) else vectors

    def ids(self) -> NDArray[np.int64]:
        """Return every id in the index, ascending."""
        return self._native.ids()

    @property
    def dim(self) -> int:
        return self._native.dim()

    @property
    def metric(self) -> str:
        return self._native.metric()

    def stats(self) -> Stats:
        return self._native.stats()

    def verify(self) -> VerifyReport:
        """Check every vector and edge, and look for buried regions. Damage raises FormatError."""
        vectors, unreachable = self._native.verify()
        return {"vectors": vectors, "unreachable": unreachable}

    def save(self, path: FilePath) -> None:
        """Write a consistent snapshot. Whatever happens, `path` holds the old file or the new."""
        self._native.save(path)

    def convert(
        self,
        storage: str,
        path: FilePath | None = None,
        *,
        threads: int | None = None,
        progress: Progress = None,
    ) -> Index:
        """Return a copy with another storage. For "disk" it is saved at `path`."""
        with reporter(progress) as report:
            return Index._wrap(
                self._native.convert(storage, path or "", check.threads(threads), report)
            )

    def __len__(self) -> int:
        return self._native.size()

    def __contains__(self, id: object) -> bool:
        if not isinstance(id, numbers.Integral):
            return False
        return -(2**63) <= int(id) < 2**63 and self._native.contains(int(id))

    def __repr__(self) -> str:
        return f"<vecmend.Index of {len(self)} vectors, dim={self.dim}, metric={self.metric!r}>"

    def __getstate__(self) -> bytes:
        saved = io.BytesIO()
        self._native.write(saved.write)
        return saved.getvalue()

    def __setstate__(self, saved: bytes) -> None:
        self._native = _native.read(saved)


Index.__module__ = "vecmend"  # pickles name the class by where users find it

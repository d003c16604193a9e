"""The functions that make an index, and the exact search to check one against."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import NDArray

from vecmend import _arguments as check
from vecmend import _native
from vecmend._arguments import IdsLike, Rounds, RowsLike
from vecmend._index import Answers, FilePath, Index
from vecmend._progress import Progress, reporter


def build(
    vectors: RowsLike,
    queries: RowsLike | None = None,
    metric: str = "cosine",
    ids: IdsLike | None = None,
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
    rounds: Rounds | None = None,
    exact: bool = False,
    fix_reachability: bool = True,
    augment: float | None = None,
    passes: int = 1,
    perturbations: int = 0,
    threads: int | None = None,
    progress: Progress = None,
) -> Index:
    """Add `vectors` to a new index, then repair it for `queries` like those to come.

    The options are those of `Index` and of `Index.repair`. With disk storage it is saved too.
    """
    rows, _ = check.rows(vectors, "vectors")
    log = rows[:0] if queries is None else check.rows(queries, "queries", log=True, like=rows)[0]
    _check_metric(rows, metric)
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
    repair = check.repair_options(rounds, exact, fix_reachability, augment, passes, perturbations)
    options.path = path or ""
    given = check.ids_for(rows, ids)
    _warn_of_repeats(given)
    with reporter(progress) as report:
        return Index._wrap(
            _native.build(rows, log, metric, given, options, repair, check.threads(threads), report)
        )


def _check_metric(rows: object, metric: str) -> None:
    own = getattr(rows, "metric", None)
    if own and own != (used := _native.metric_name(metric)):
        warnings.warn(
            f"the file's metric is {own}, but {used} is used; give metric={own!r}", stacklevel=3
        )


def _warn_of_repeats(ids: NDArray[np.int64]) -> None:
    ordered = np.sort(ids)
    repeats = ordered[1:][ordered[1:] == ordered[:-1]]
    if len(repeats):
        first, second = np.flatnonzero(ids == repeats[0])[:2]
        warnings.warn(
            f"ids: rows {first} and {second} both have the id {repeats[0]}; of rows that share an "
            f"id only the last is kept, so {len(repeats)} are left out",
            stacklevel=3,
        )


def load(path: FilePath, mmap: bool = False) -> Index:
    """Open a saved index. Raises OSError, or FormatError if it is damaged or no index.

    With `mmap`, the full vectors stay in the file, each read and checked when first needed.
    An index with disk storage always stays there.
    """
    return Index._wrap(_native.load(path, bool(mmap)))


def exact_search(
    vectors: RowsLike,
    queries: RowsLike,
    k: int,
    metric: str = "cosine",
    *,
    threads: int | None = None,
    progress: Progress = None,
) -> Answers:
    """Return the row numbers and distances of each query's true k nearest vectors."""
    base, _ = check.rows(vectors, "vectors")
    rows, single = check.rows(queries, "queries", like=base)
    _check_metric(base, metric)
    with reporter(progress) as report:
        ids, distances = _native.exact_search(
            base, rows, check.count(k, "k", 1), metric, check.threads(threads), report
        )
    return (ids[0], distances[0]) if single else (ids, distances)

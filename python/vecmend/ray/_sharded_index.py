"""The verbs of `Index`, over many shards."""

from __future__ import annotations

import numbers
import operator
import pickle
import threading
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import ray
from numpy.typing import ArrayLike, NDArray

from vecmend import _arguments as check
from vecmend import _exclusions
from vecmend._arguments import IdsLike
from vecmend._index import Answers, FilePath, Index
from vecmend._types import AuditReport, RepairReport, Stats
from vecmend.ray import _manifest
from vecmend.ray._audit import audit
from vecmend.ray._fleet import Fleet
from vecmend.ray._input import check_vectors
from vecmend.ray._routing import Picks, Ragged, all_within, lists_of, nearest_of_all, split
from vecmend.ray._shard import (
    Layout,
    Record,
    add_own_rows,
    call,
    check_file,
    check_present,
    search_some,
)

# Above this size, Ray would copy an argument into its object store once for every shard.
_INLINE_BYTES = 100_000
# In a search no larger than this, most of the time goes on packing and sending the call.
_FEW_QUERIES = 8
_FEW_RESULTS = 200


class ShardedIndex:
    """An index whose vectors are spread, by id, over Ray actors that each hold an `Index`.

    Methods mean what they do for `Index`, and those that report do so for each shard. Any call
    raises ShardError if a shard that it needs is out of reach or has lost writes. The process that
    made the index owns the actors; its threads may share it.

    Args:
        shards: Fixed for the life of the index.
        actor_options: Ray's options for each actor, such as `num_cpus`, `memory` or `resources`.
            By default the shards are spread over the nodes, and reserve next to nothing.
        restart_timeout: The seconds that a call waits for Ray to start, or restart, a shard.
        options: Those of `Index`. For disk storage, `path` is a folder on each shard's machine.
    """

    def __init__(
        self,
        dim: int,
        metric: str = "cosine",
        *,
        shards: int,
        actor_options: Mapping[str, Any] | None = None,
        restart_timeout: float = 60,
        **options: Any,
    ) -> None:
        model = Index(dim, metric, **options)  # refuses bad options before any actor starts
        if options.get("path"):
            options["path"] = Path(options["path"]).absolute()
        storage = options.pop("storage", "float32")
        layout = Layout(model.dim, model.metric, storage, check.count(shards, "shards", 1))
        records = [Record()] * layout.shards
        self._adopt(layout, Fleet(layout, records, options, False, actor_options, restart_timeout))

    def _adopt(self, layout: Layout, fleet: Fleet, next_id: int = 0) -> None:
        self._layout = layout
        self._empty = Index(layout.dim, layout.metric)
        self._fleet = fleet
        self._next_id = next_id
        self._writing = threading.Lock()

    def add(
        self, vectors: ArrayLike, ids: IdsLike | None = None, *, threads: int | None = None
    ) -> NDArray[np.int64]:
        """Add one vector or many, and return their ids. A known id has its vector replaced."""
        rows, _ = check.rows(vectors, "vectors")
        check_vectors(rows, self.dim, self._layout.halves, "vectors")
        given = check.ids_for(rows, ids).copy()
        if (reserved := np.flatnonzero(given == -1)).size:
            raise ValueError(f"ids: row {reserved[0]} is -1, which is reserved for padding")
        options = {"threads": self._threads(threads)}
        if len(rows) == 0:
            return given
        with self._writing:
            if ids is None:
                given = _id_range(self._next_id, len(rows)).start + np.arange(len(rows))
            parts = split(given, self.shards).items()
            self._next_id = max(self._next_id, int(given.max()) + 1)
            self._fleet.write({n: (call, "add", options, rows[at], given[at]) for n, at in parts})
        return given

    def add_file(
        self, path: FilePath, first_id: int | None = None, *, threads: int | None = None
    ) -> range:
        """Have each shard read its own rows of a file that they all see, and return the ids.

        The file is .npy, or big-ann's .fbin, .u8bin or .i8bin. Its rows get consecutive
        ids, by default from above the largest ever added.
        """
        path, layout, shards = Path(path).absolute(), self._layout, range(self.shards)
        threads = self._threads(threads)
        with self._writing:
            first = self._next_id if first_id is None else check.count(first_id, "first_id")
            counts = set(
                self._fleet.read({n: (check_file, path, layout, n) for n in shards}).values()
            )
            if len(counts) > 1:
                raise ValueError(f"{path} is not the same file on every machine")
            ids = _id_range(first, counts.pop())
            if ids:
                self._next_id = max(self._next_id, ids.stop)
                self._fleet.write(
                    {n: (add_own_rows, path, ids, layout, n, threads) for n in shards}
                )
        return ids

    def repair(
        self, queries: ArrayLike, *, threads: int | None = None, **options: Any
    ) -> list[RepairReport]:
        """Have every shard repair itself for these queries, with the options of `Index.repair`."""
        rows = _shared(np.asarray(check.rows(queries, "queries", log=True)[0]))
        return self._write_all("repair", {**options, "threads": self._threads(threads)}, rows)

    def search(
        self,
        queries: ArrayLike,
        k: int = 10,
        ef: int | None = None,
        recall: float | None = None,
        filter: IdsLike | Callable[[int], object] | None = None,
        threads: int | None = None,
        *,
        exclude: Iterable[IdsLike] | None = None,
    ) -> Answers:
        """Return the k nearest of all the shards' answers. A predicate is run in the shards."""
        rows, single = check.rows(queries, "queries")
        # A shard sees only its share of k, so what depends on the whole is settled here.
        self._empty.search(rows[:0], k, ef, recall)
        k = operator.index(k)
        ef = None if ef is None else max(ef, k)
        filters, shared, threads = self._filters(filter), _shared(rows), self._threads(threads)
        excluded = {}
        if exclude is not None:
            excluded = lists_of(*_exclusions.join(exclude, len(rows), single), self.shards)

        is_plain = filter is None and not excluded
        is_small = is_plain and 0 < len(rows) <= _FEW_QUERIES and k <= _FEW_RESULTS
        if is_small and rows.shape[1] != self.dim:
            self._empty.search(rows)  # for its error

        def ask(picks: Picks, count: int) -> dict[int, Answers]:
            if is_small:
                calls = {
                    n: pickle.dumps(
                        (rows[pick].tobytes(), rows.dtype.str, count, ef, recall, None, threads)
                    )
                    for n, pick in picks.items()
                }
                return {
                    n: _unpacked(answer, count) for n, answer in self._fleet.search(calls).items()
                }
            return self._fleet.read(
                {
                    n: (
                        search_some,
                        shared,
                        pick,
                        excluded.get(n),
                        count,
                        ef,
                        recall,
                        filters[n],
                        threads,
                    )
                    for n, pick in picks.items()
                }
            )

        ids, distances = nearest_of_all(ask, filters, k, at_once=is_small and len(rows) == 1)
        return (ids[0], distances[0]) if single else (ids, distances)

    def search_within(
        self,
        queries: ArrayLike,
        radius: float,
        recall: float | None = None,
        *,
        filter: IdsLike | Callable[[int], object] | None = None,
        threads: int | None = None,
    ) -> Ragged:
        """Return offsets, ids and distances of all that the shards find within `radius`."""
        shared = _shared(check.rows(queries, "queries")[0])
        options = {"recall": recall, "threads": self._threads(threads)}
        calls = {
            n: (call, "search_within", {**options, "filter": own}, shared, radius)
            for n, own in self._filters(filter).items()
        }
        return all_within(list(self._fleet.read(calls).values()))

    def audit(
        self,
        queries: ArrayLike,
        k: int = 10,
        recall: float | None = None,
        *,
        threads: int | None = None,
    ) -> AuditReport:
        """Measure the recall that these queries get from the whole index, against a scan."""
        return audit(
            lambda rows, target: self.search(rows, k, recall=target, threads=threads),
            np.asarray(check.rows(queries, "queries")[0]),
            recall,
        )

    def remove(self, ids: IdsLike, *, threads: int | None = None) -> None:
        """Raises KeyError, and removes nothing, if any id is not in the index."""
        given, options = check.ids(ids), {"threads": self._threads(threads)}
        parts = {n: given[at] for n, at in split(given, self.shards).items()}
        with self._writing:
            self._fleet.write(
                {n: (call, "remove", options, own) for n, own in parts.items()},
                checks={n: (check_present, own) for n, own in parts.items()},
            )

    def compact(self, *, threads: int | None = None) -> None:
        self._write_all("compact", {"threads": self._threads(threads)})

    def refresh(self, fraction: float = 0.2, *, threads: int | None = None) -> list[RepairReport]:
        return self._write_all("refresh", {"threads": self._threads(threads)}, fraction)

    def clear_log(self) -> None:
        self._write_all("clear_log", {})

    def start_learning(self, **options: Any) -> None:
        """Takes the options of `Index.start_learning`. A restarted shard goes on learning."""
        self._set_learning("start_learning", options)

    def stop_learning(self) -> None:
        self._set_learning("stop_learning", None)

    def get(self, ids: IdsLike) -> NDArray[np.float32]:
        given = check.ids(ids)
        parts = split(given, self.shards)
        vectors = np.empty((len(given), self.dim), np.float32)
        for n, part in self._fleet.read(
            {n: (Index.get, given[at]) for n, at in parts.items()}
        ).items():
            vectors[parts[n]] = part
        return vectors.reshape(-1) if isinstance(ids, numbers.Integral) else vectors

    def ids(self) -> NDArray[np.int64]:
        return np.sort(np.concatenate(self._read_all(Index.ids)))

    def stats(self) -> list[Stats]:
        return self._read_all(Index.stats)

    @property
    def dim(self) -> int:
        return self._layout.dim

    @property
    def metric(self) -> str:
        return self._layout.metric

    @property
    def shards(self) -> int:
        return self._layout.shards

    def save(self, path: FilePath) -> None:
        """Save into a folder that every machine sees. It always holds the old save or the new.

        A shard that dies comes back from here.
        """
        folder, fleet, layout = Path(path).absolute(), self._fleet, self._layout
        sizes: dict[int, int] = {}

        def save_shards(save: str) -> _manifest.Manifest:
            files = {n: (_manifest.shard_file(folder, save, n),) for n in range(self.shards)}
            sizes.update(fleet.read(files, "save"))
            return _manifest.Manifest(
                layout.dim, layout.metric, layout.storage, self._next_id, save, [*sizes.values()]
            )

        def done(save: str) -> None:
            for n, size in sizes.items():
                file = _manifest.shard_file(folder, save, n)
                fleet.amend(n, file=file, size_saved=size, saved=fleet.records[n].written)

        with self._writing:
            _manifest.write(folder, save_shards, done)

    def recover(self) -> list[int]:
        """Go on without the writes that shards have lost, and return those shards' numbers.

        The other shards keep their part of those writes.
        """
        with self._writing:
            fleet = self._fleet
            positions = fleet.read(fleet.to_all(), "position")
            behind = [n for n, at in positions.items() if at < fleet.records[n].written]
            for n in behind:
                fleet.amend(n, written=positions[n])
            return behind

    def close(self) -> None:
        """End the actors. What has not been saved is lost."""
        self._fleet.close()

    def __enter__(self) -> ShardedIndex:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __len__(self) -> int:
        return sum(self._read_all(len))

    def __contains__(self, id: object) -> bool:
        if not isinstance(id, numbers.Integral) or not -(2**63) <= int(id) < 2**63:
            return False
        (shard,) = split(check.ids(int(id)), self.shards)
        return bool(self._fleet.read({shard: (operator.contains, id)})[shard])

    def __repr__(self) -> str:
        return (
            f"<vecmend.ray.ShardedIndex of {self.shards} shards, dim={self.dim}, "
            f"metric={self.metric!r}>"
        )

    def _filters(self, filter: IdsLike | Callable[[int], object] | None) -> dict[int, Any]:
        """Each shard's part of the filter. A shard that it admits nothing of is left out."""
        if filter is None or callable(filter):
            return dict.fromkeys(range(self.shards), filter)
        allowed = check.filter_ids(filter)
        parts = {n: allowed[at] for n, at in split(allowed, self.shards).items()}
        return parts or {0: allowed}  # for the checks and the padding

    def _threads(self, threads: int | None) -> int | None:
        return self._fleet.threads if threads is None else check.threads(threads)

    def _read_all(self, *action: Any) -> list[Any]:
        return list(self._fleet.read(self._fleet.to_all(*action)).values())

    def _write_all(self, method: str, options: dict[str, Any], *arguments: Any) -> list[Any]:
        with self._writing:
            calls = self._fleet.to_all(call, method, options, *arguments)
            return list(self._fleet.write(calls).values())

    def _set_learning(self, method: str, options: dict[str, Any] | None) -> None:
        with self._writing:
            self._read_all(len)
            self._read_all(call, method, options or {})
            for shard in range(self.shards):
                self._fleet.amend(shard, learning=options)


ShardedIndex.__module__ = "vecmend.ray"


def load(
    path: FilePath,
    mmap: bool = False,
    *,
    actor_options: Mapping[str, Any] | None = None,
    restart_timeout: float = 60,
) -> ShardedIndex:
    """Open a saved folder on new actors. Raises OSError, or FormatError if any part is damaged."""
    folder = Path(path).absolute()
    saved = _manifest.read(folder)
    layout = Layout(saved.dim, saved.metric, saved.storage, len(saved.sizes))
    records = [
        Record(_manifest.shard_file(folder, saved.save, shard), size)
        for shard, size in enumerate(saved.sizes)
    ]
    fleet = Fleet(layout, records, {}, bool(mmap), actor_options, restart_timeout)
    index = ShardedIndex.__new__(ShardedIndex)
    index._adopt(layout, fleet, saved.next_id)
    return index


def _id_range(first: int, count: int) -> range:
    if first + count > 2**63:
        raise ValueError(f"there is no room for {count} ids from {first} up; give the ids yourself")
    return range(first, first + count)


def _shared(rows: NDArray[Any]) -> Any:
    return ray.put(rows) if rows.nbytes > _INLINE_BYTES else rows


def _unpacked(answer: bytes, k: int) -> Answers:
    count = len(answer) // 12
    ids, distances = (
        np.frombuffer(answer, np.int64, count),
        np.frombuffer(answer, np.float32, count, 8 * count),
    )
    return ids.reshape(-1, k), distances.reshape(-1, k)

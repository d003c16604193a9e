"""A folder of records, each a vector under a string key, with metadata and a document."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from vecmend import _arguments as check
from vecmend import _native
from vecmend._arguments import RowsLike
from vecmend._files import Table
from vecmend._filters import Where, to_json
from vecmend._index import FilePath
from vecmend._progress import Progress, reporter
from vecmend._records import Matches, Records
from vecmend._table_records import records_of
from vecmend._types import CollectionStats, Explanation, Relevance, RepairReport

Keys = str | Iterable[str]
Fields = Mapping[str, Any] | Iterable[Mapping[str, Any] | None] | None
Documents = str | Iterable[str | None] | None
Texts = str | Iterable[str] | None
Exclusions = Keys | Iterable[Iterable[str]] | None

_NO_LIMIT = 2**63


class Collection:
    """Opens a folder, or creates it. One process may write to it, and any number may read it.

    A write is all or nothing, and is on disk when it returns. Any method may run beside any other.

    Args:
        dim: Needed only to create it.
        metric: "cosine" unless another is given when it is created.
        storage: "float32" unless "float16", "quantized" or "disk" is given when it is created.
            A quantized vector comes back within about 1.3% of its distance from their mean.
        recall: What its searches aim at from now on. At first it is 0.95.
        keep_queries: Whether it logs its queries and learns from them from now on, as it does at
            first. Turning it off erases those that were logged.
        read_only: Opens it only to read, beside its writer if it has one. A read sees every write
            that has returned. `recall` and `language` then hold for this opening alone.
        language: Chooses the stemmer and the stop words from now on. At first it is "english", and
            "none" turns both off.
    """

    def __init__(
        self,
        folder: FilePath,
        dim: int | None = None,
        metric: str | None = None,
        *,
        storage: str | None = None,
        recall: float | None = None,
        keep_queries: bool | None = None,
        read_only: bool = False,
        language: str | None = None,
    ) -> None:
        if not isinstance(language, str | None):
            raise TypeError(f"language must be a string, not {type(language).__name__}")
        if not hasattr(_native, "Collection"):
            raise ImportError(
                "vecmend was built without collections, since their libraries were missing. "
                "`make install` in its source folder installs those, and then all of vecmend"
            )
        self._native = _native.Collection(
            folder,
            None if dim is None else check.count(dim, "dim", 1),
            metric,
            storage,
            None if recall is None else float(recall),
            None if keep_queries is None else bool(keep_queries),
            bool(read_only),
            language,
        )

    def upsert(
        self,
        keys: Keys,
        vectors: RowsLike,
        metadata: Fields = None,
        documents: Documents = None,
        *,
        threads: int | None = None,
        progress: Progress = None,
    ) -> None:
        """Add records. One whose key is known is replaced whole.

        A value of metadata is a string, a number, a boolean or a list of them. A date or a time is
        kept as its ISO 8601 text. None leaves the field out.
        """
        rows, _ = check.rows(vectors, "vectors")
        self._write(False, keys, rows, metadata, documents, threads, progress)

    def update(
        self,
        keys: Keys,
        vectors: RowsLike | None = None,
        metadata: Fields = None,
        documents: Documents = None,
        *,
        threads: int | None = None,
        progress: Progress = None,
    ) -> None:
        """Change what is given of records that are there, and keep the rest.

        Fields that are not named stay, and one that is given as None is removed. A key that is not
        there raises KeyError, and then nothing has changed.
        """
        rows = None if vectors is None else check.rows(vectors, "vectors")[0]
        self._write(True, keys, rows, metadata, documents, threads, progress)

    def upsert_table(self, table: Table, document_column: str | None = None) -> None:
        """Add the rows of what `read_table` returned, with its other columns as metadata.

        Without a key column, the keys are the rows' numbers. A nested value is kept as JSON.
        The records that `vecmend export` wrote come back as they were.
        """
        keys, metadata, documents = records_of(table, document_column, self.metric)
        if table.keys is None and (known := self._native.count(keys, "")):
            warnings.warn(
                f"the table has no id column, so the keys are its row numbers, and it replaced "
                f"{known} records that had those keys; give each table its own with id_column=",
                stacklevel=2,
            )
        self.upsert(keys, table.vectors, metadata, documents)

    def get(
        self,
        keys: Keys | None = None,
        where: Where | None = None,
        *,
        limit: int | None = None,
        offset: int = 0,
    ) -> Records:
        """Return the records that have one of the keys and pass the filter; by default, all.

        They come in the order of the keys, or else in that in which they were added.
        """
        most = _NO_LIMIT if limit is None else check.count(limit, "limit")
        return Records(
            *self._native.get(_keys(keys), to_json(where), check.count(offset, "offset"), most)
        )

    def count(self, where: Where | None = None) -> int:
        """Return how many records pass the filter."""
        return self._native.count(None, to_json(where))

    def search(
        self,
        queries: RowsLike | None = None,
        k: int = 10,
        where: Where | None = None,
        recall: float | None = None,
        *,
        keys: Keys | None = None,
        threads: int | None = None,
        like: Keys | None = None,
        exclude: Exclusions = None,
        offset: int = 0,
        text: Texts = None,
        text_weight: float = 0.5,
        group_by: str | None = None,
        per_group: int = 1,
        diversity: float | None = None,
    ) -> Matches:
        """Find each query's k best records that pass the filter and have one of `keys`.

        The result has a list for each query, even if there is only one.

        Args:
            like: Keys of stored records, in place of `queries`. Each is left out of its own answer.
            exclude: For each query, the keys to leave out. One query may have a flat list.
            offset: Passes over this many of the best, for a later page.
            text: A string for each query. Alone, it ranks documents by their words, with BM25. With
                `queries` or `like`, words and vectors give one ranking.
            text_weight: How much the words count in that ranking, from 0 to 1.
            group_by: A field whose values are ranked, each by its best record. `k` and `offset`
                then count those groups, and each has its best `per_group` records.
            diversity: Maximal marginal relevance, from 0 (none) to 1.
        """
        asked = _question(queries, k, where, recall, keys, like, exclude, offset, text)
        asked |= _stages(text_weight, group_by, per_group, diversity)
        found, distances, read, scores = self._native.search(asked, check.threads(threads))
        return Matches(
            found,
            distances,
            lambda _keys, vectors: read(vectors),
            scores=None if text is None else scores,
        )

    def explain(
        self,
        queries: RowsLike | None = None,
        k: int = 10,
        where: Where | None = None,
        recall: float | None = None,
        *,
        keys: Keys | None = None,
        like: Keys | None = None,
        exclude: Exclusions = None,
        offset: int = 0,
        text: Texts = None,
        text_weight: float = 0.5,
        group_by: str | None = None,
        per_group: int = 1,
        diversity: float | None = None,
    ) -> Explanation:
        """Search for one query as `search` would, and say what each stage did, the filter's too."""
        asked = _question(queries, k, where, recall, keys, like, exclude, offset, text)
        return self._native.explain(asked | _stages(text_weight, group_by, per_group, diversity))

    def evaluate(
        self,
        judgements: Mapping[str, float] | Iterable[Mapping[str, float]],
        queries: RowsLike | None = None,
        text: Texts = None,
        k: int = 10,
        *,
        where: Where | None = None,
        recall: float | None = None,
        threads: int | None = None,
        like: Keys | None = None,
        exclude: Exclusions = None,
        text_weight: float = 0.5,
        group_by: str | None = None,
        diversity: float | None = None,
    ) -> Relevance:
        """Search as `search` would, and score each query's k records as trec_eval does.

        Args:
            judgements: For each query, the grades of some keys. Above zero is relevant. A query
                with no judgements is left out.
        """
        asked = _question(queries, k, where, recall, None, like, exclude, 0, text)
        asked |= _stages(text_weight, group_by, 1, diversity)
        graded = [_grades(own, row) for row, own in enumerate(_listed(judgements, "judgements"))]
        ndcg, mrr, found = self._native.evaluate(graded, asked, check.threads(threads))
        return {"ndcg": ndcg, "mrr": mrr, "recall": found}

    def delete(self, keys: Keys | None = None, where: Where | None = None) -> int:
        """Remove the records that have one of the keys and pass the filter, and return how many.

        At least one of the two must be given, and `{}` does not count. Keys that are not there are
        passed over.
        """
        return self._native.remove(_keys(keys), to_json(where))

    def repair(
        self, queries: RowsLike, *, threads: int | None = None, progress: Progress = None
    ) -> RepairReport:
        """Add the edges that these queries, and others like them, need, and save them."""
        with reporter(progress) as report:
            return self._native.repair(
                check.rows(queries, "queries", log=True)[0], check.threads(threads), report
            )

    def checkpoint(self) -> None:
        """Save the index and empty the journal now, as otherwise happens by itself."""
        self._native.checkpoint()

    def backup(self, folder: FilePath) -> None:
        """Write the collection as it is at one moment into a new folder, while writers go on."""
        self._native.backup(folder)

    def erase(self, queries: bool = False) -> None:
        """Rewrite the files so that none holds anything of a deleted or replaced record.

        With `queries`, the logged queries go too.
        """
        self._native.erase(bool(queries))

    def stats(self) -> CollectionStats:
        index, journalled, error, memory_bytes, holds_removed = self._native.stats()
        return {
            "index": index,
            "journalled": journalled,
            "checkpoint_error": error or None,
            "memory_bytes": memory_bytes,
            "holds_removed": holds_removed,
        }

    @property
    def dim(self) -> int:
        return self._native.dim()

    @property
    def metric(self) -> str:
        return self._native.metric()

    @property
    def language(self) -> str:
        return self._native.language()

    def close(self) -> None:
        """Wait for the calls under way, and let go of the folder. Nothing is lost without this."""
        self._native.close()

    def __enter__(self) -> Collection:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __len__(self) -> int:
        return self.count()

    def __contains__(self, key: object) -> bool:
        return isinstance(key, str) and self._native.count([key], "") > 0

    def _write(
        self,
        updates: bool,
        keys: Keys,
        rows: Any,
        metadata: Fields,
        documents: Documents,
        threads: int | None,
        progress: Progress,
    ) -> None:
        given = _listed(keys, "keys")
        if rows is not None and len(rows) != len(given):
            raise ValueError(f"there are {len(given)} keys for {len(rows)} vectors")
        fields = [] if metadata is None else _listed(metadata, "metadata", len(given))
        fields = [dict(own) if isinstance(own, Mapping) else own for own in fields]
        texts = [] if documents is None else _listed(documents, "documents", len(given))
        if not updates and (repeats := len(given) - len(set(map(str, given)))):
            warnings.warn(
                f"keys: {repeats} are repeats, and of rows that share a key only the last is kept",
                stacklevel=3,
            )
        with reporter(progress) as report:
            self._native.write(updates, given, rows, fields, texts, check.threads(threads), report)


Collection.__module__ = "vecmend"


def _listed(values: Any, name: str, count: int | None = None) -> list[Any]:
    if isinstance(values, bytes) or not isinstance(values, Iterable):
        raise TypeError(f"{name} must be a list, not {type(values).__name__}")
    listed = [values] if isinstance(values, str | Mapping) else list(values)
    if count is not None and len(listed) != count:
        raise ValueError(f"there are {count} keys, but {len(listed)} entries of {name}")
    return listed


def _keys(keys: Keys | None) -> list[str] | None:
    return None if keys is None else _listed(keys, "keys")


def _exclusions(exclude: Exclusions, queries: int) -> list[list[str]]:
    if exclude is None:
        return []
    lists = _listed(exclude, "exclude")
    if queries == 1 and all(isinstance(key, str) for key in lists):
        return [lists]
    if len(lists) != queries:
        raise ValueError(f"exclude has keys for {len(lists)} queries, but there are {queries}")
    for row, own in enumerate(lists):
        if isinstance(own, str):
            raise TypeError(
                f"exclude needs a list of keys for each query, but row {row} is {own!r}"
            )
    return [_listed(own, "exclude") for own in lists]


def _question(
    queries: RowsLike | None,
    k: int,
    where: Where | None,
    recall: float | None,
    keys: Keys | None,
    like: Keys | None,
    exclude: Exclusions,
    offset: int,
    text: Texts,
) -> dict[str, Any]:
    if (queries is None) == (like is None) and (text is None or like is not None):
        raise ValueError("give either queries or like, or text, or text with one of them")
    rows = None if queries is None else check.rows(queries, "queries")[0]
    liked = [] if like is None else _listed(like, "like")
    texts = [] if text is None else _listed(text, "text")
    count = len(rows if rows is not None else texts if like is None else liked)
    if text is not None and len(texts) != count:
        raise ValueError(f"there are {count} queries, but text for {len(texts)}")
    return {
        "queries": rows,
        "k": check.count(k, "k", 1),
        "where": to_json(where),
        "recall": None if recall is None else float(recall),
        "keys": _keys(keys),
        "like": liked,
        "exclude": _exclusions(exclude, count),
        "offset": check.count(offset, "offset"),
        "text": texts,
    }


def _stages(
    text_weight: float, group_by: str | None, per_group: int, diversity: float | None
) -> dict[str, Any]:
    return {
        "text_weight": float(text_weight),
        "group_by": group_by,
        "per_group": check.count(per_group, "per_group", 1),
        "diversity": 0.0 if diversity is None else float(diversity),
    }


def _grades(grades: Any, row: int) -> dict[str, float]:
    if not isinstance(grades, Mapping) or not all(
        isinstance(grade, Real) for grade in grades.values()
    ):
        raise TypeError(f"judgements: row {row} must be a dict from keys to numbers")
    return {key: float(grade) for key, grade in grades.items()}

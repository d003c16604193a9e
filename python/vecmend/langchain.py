"""A LangChain vector store over a `Collection`. It needs the extra `vecmend[langchain]`."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from langchain_core.callbacks import (
    AsyncCallbackManagerForRetrieverRun,
    CallbackManagerForRetrieverRun,
)
from langchain_core.documents import Document
from langchain_core.embeddings import Embeddings
from langchain_core.runnables import run_in_executor
from langchain_core.vectorstores import VectorStore, VectorStoreRetriever
from langchain_core.vectorstores.utils import maximal_marginal_relevance

from vecmend._collection import Collection
from vecmend._filters import Where
from vecmend._index import FilePath
from vecmend._langchain_metadata import from_fields, to_fields
from vecmend._lazy_collection import LazyCollection, keys_passing
from vecmend._records import Matches, Records

__all__ = ["VecmendVectorStore"]

_Filter = Where | Callable[[Document], bool] | None
# A retriever hands all its `search_kwargs` to every kind of search.
_OF_OTHER_SEARCHES = {"fetch_k", "lambda_mult", "score_threshold"}


class VecmendVectorStore(VectorStore):
    """Keeps documents in a folder. `options` are those of `vecmend.Collection`.

    A search takes `recall`, and a `filter` that is in the `where` language or is a function of a
    Document. Its scores are distances, but for those of the search type "hybrid".
    """

    def __init__(self, folder: FilePath, embedding: Embeddings, **options: Any) -> None:
        self._embedding = embedding
        self._records = LazyCollection(folder, options)

    @property
    def embeddings(self) -> Embeddings:
        return self._embedding

    @classmethod
    def from_texts(
        cls,
        texts: list[str],
        embedding: Embeddings,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **kwargs: Any,
    ) -> VecmendVectorStore:
        """`folder` must be among the keywords."""
        store = cls(embedding=embedding, **kwargs)
        store.add_texts(texts, metadatas, ids=ids)
        return store

    def add_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **kwargs: Any,
    ) -> list[str]:
        documents = list(texts)
        keys = [str(key or uuid.uuid4()) for key in (ids or [""] * len(documents))]
        if documents:
            vectors = self._embedding.embed_documents(documents)
            fields = [to_fields(own or {}) for own in metadatas] if metadatas else None
            self._records.with_dim(len(vectors[0])).upsert(keys, vectors, fields, documents)
        return keys

    def delete(self, ids: list[str] | None = None, **kwargs: Any) -> bool:
        """Takes `ids`, or `filter`, or both. With no argument, it deletes every document."""
        chosen = kwargs.get("filter")
        if ids is None and not chosen:
            if kwargs:
                raise ValueError(
                    f"delete() was given no ids and no filter, but {', '.join(kwargs)}; "
                    "call it with no argument to delete every document"
                )
            self._records.clear()
        elif (records := self._records.opened) is not None:
            records.delete(*_select(records, chosen, ids))
        return True

    def get_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        records = self._records.opened
        return [] if records is None else _documents(records.get(dict.fromkeys(ids).keys()))

    def similarity_search(self, query: str, k: int = 4, **kwargs: Any) -> list[Document]:
        return self.similarity_search_by_vector(self._embedding.embed_query(query), k, **kwargs)

    def similarity_search_by_vector(
        self, embedding: list[float], k: int = 4, **kwargs: Any
    ) -> list[Document]:
        found = self._search(embedding, k, **kwargs)
        return [] if found is None else _documents(found)

    def similarity_search_with_score(
        self, query: str, k: int = 4, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        embedding = self._embedding.embed_query(query)
        return self.similarity_search_with_score_by_vector(embedding, k, **kwargs)

    def similarity_search_with_score_by_vector(
        self, embedding: list[float], k: int = 4, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        found = self._search(embedding, k, **kwargs)
        return (
            [] if found is None else list(zip(_documents(found), found.distances[0], strict=True))
        )

    def max_marginal_relevance_search(
        self, query: str, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **kwargs: Any
    ) -> list[Document]:
        embedding = self._embedding.embed_query(query)
        return self.max_marginal_relevance_search_by_vector(
            embedding, k, fetch_k, lambda_mult, **kwargs
        )

    def max_marginal_relevance_search_by_vector(
        self,
        embedding: list[float],
        k: int = 4,
        fetch_k: int = 20,
        lambda_mult: float = 0.5,
        **kwargs: Any,
    ) -> list[Document]:
        found = self._search(embedding, max(k, fetch_k), **kwargs)
        if found is None:
            return []
        documents = _documents(found)
        picks = maximal_marginal_relevance(
            np.array(embedding), found.vectors[0].tolist(), lambda_mult, k
        )
        return [documents[pick] for pick in picks]

    def hybrid_search(self, query: str, k: int = 4, **kwargs: Any) -> list[Document]:
        """Rank by both the query's words and its embedding. It also takes `text_weight`."""
        return [document for document, _ in self.hybrid_search_with_score(query, k, **kwargs)]

    def hybrid_search_with_score(
        self, query: str, k: int = 4, *, text_weight: float = 0.5, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        """Higher scores are better. At a `text_weight` of 1, nothing is embedded."""
        least = kwargs.get("score_threshold") or 0
        embedding = None if text_weight == 1 else self._embedding.embed_query(query)
        found = self._search(embedding, k, {"text": query, "text_weight": text_weight}, **kwargs)
        if found is None or found.scores is None:
            return []
        scored = zip(_documents(found), found.scores[0], strict=True)
        return [(document, score) for document, score in scored if score >= least]

    def search(self, query: str, search_type: str, **kwargs: Any) -> list[Document]:
        if search_type == "hybrid":
            return self.hybrid_search(query, **kwargs)
        return list(super().search(query, search_type, **kwargs))

    async def asearch(self, query: str, search_type: str, **kwargs: Any) -> list[Document]:
        if search_type == "hybrid":
            return list(await run_in_executor(None, self.hybrid_search, query, **kwargs))
        return list(await super().asearch(query, search_type, **kwargs))

    def as_retriever(self, **kwargs: Any) -> VectorStoreRetriever:
        """Its `search_type` may also be "hybrid"."""
        if kwargs.get("search_type") != "hybrid":
            return super().as_retriever(**kwargs)
        tags = kwargs.pop("tags", None) or self._get_retriever_tags()
        return _HybridRetriever(vectorstore=self, tags=tags, **kwargs)

    def close(self) -> None:
        self._records.close()

    def _select_relevance_score_fn(self) -> Callable[[float], float]:
        return lambda distance: min(1.0, max(0.0, self._records.similarity(distance)))

    def _search(
        self,
        embedding: list[float] | None,
        k: int,
        words: Mapping[str, Any] | None = None,
        /,
        filter: _Filter = None,
        recall: float | None = None,
        **others: Any,
    ) -> Matches | None:
        if unknown := others.keys() - _OF_OTHER_SEARCHES:
            raise TypeError(f"a search takes filter and recall, but not {', '.join(unknown)}")
        if (records := self._records.opened) is None or k == 0:
            return None
        keys, where = _select(records, filter)
        return records.search(embedding, k, where, recall, keys=keys, **(words or {}))


class _HybridRetriever(VectorStoreRetriever):
    allowed_search_types: ClassVar[tuple[str, ...]] = ("hybrid",)

    def _get_relevant_documents(
        self, query: str, *, run_manager: CallbackManagerForRetrieverRun, **kwargs: Any
    ) -> list[Document]:
        return list(self.vectorstore.search(query, "hybrid", **self.search_kwargs | kwargs))

    async def _aget_relevant_documents(
        self, query: str, *, run_manager: AsyncCallbackManagerForRetrieverRun, **kwargs: Any
    ) -> list[Document]:
        return list(await self.vectorstore.asearch(query, "hybrid", **self.search_kwargs | kwargs))


def _select(
    records: Collection, chosen: _Filter, keys: Sequence[str] | None = None
) -> tuple[Sequence[str] | None, Where | None]:
    if callable(chosen):
        return keys_passing(records, lambda *parts: chosen(_document(*parts)), keys), None
    return keys, chosen or None


def _document(key: str, fields: Mapping[str, Any], text: str | None) -> Document:
    return Document(id=key, page_content=text or "", metadata=from_fields(fields))


def _documents(found: Records | Matches) -> list[Document]:
    if isinstance(found, Matches):
        return list(map(_document, found.keys[0], found.metadata[0], found.documents[0]))
    return list(map(_document, found.keys, found.metadata, found.documents))

"""A LlamaIndex vector store over a `Collection`. It needs the extra `vecmend[llama-index]`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from llama_index.core.bridge.pydantic import PrivateAttr
from llama_index.core.indices.query.embedding_utils import get_top_k_embeddings_learner
from llama_index.core.schema import BaseNode, ImageNode, IndexNode, MetadataMode
from llama_index.core.vector_stores.types import (
    BasePydanticVectorStore,
    MetadataFilters,
    VectorStoreQuery,
    VectorStoreQueryMode,
    VectorStoreQueryResult,
)
from llama_index.core.vector_stores.utils import metadata_dict_to_node, node_to_metadata_dict

from vecmend._collection import Collection
from vecmend._index import FilePath
from vecmend._lazy_collection import LazyCollection, is_field
from vecmend._llama_filters import select
from vecmend._records import Records

__all__ = ["VecmendVectorStore"]

_LEARNER_MODES = (
    VectorStoreQueryMode.SVM,
    VectorStoreQueryMode.LOGISTIC_REGRESSION,
    VectorStoreQueryMode.LINEAR_REGRESSION,
)
_TEXT_MODES = VectorStoreQueryMode.TEXT_SEARCH, VectorStoreQueryMode.SPARSE
_LISTED_TYPES = ImageNode, IndexNode
_LISTED = {"_node_type": {"$in": [kind.class_name() for kind in _LISTED_TYPES]}}


class VecmendVectorStore(BasePydanticVectorStore):
    """Keeps nodes in a folder. `options` are those of `vecmend.Collection`."""

    stores_text: bool = True
    _records: LazyCollection = PrivateAttr()
    _adds: dict[str, int] = PrivateAttr(default_factory=dict)
    """For each image or index node that this object added, a number that grows with each `add`."""

    def __init__(self, folder: FilePath, **options: Any) -> None:
        super().__init__(stores_text=True)
        self._records = LazyCollection(folder, options)

    @classmethod
    def class_name(cls) -> str:
        return "VecmendVectorStore"

    @property
    def client(self) -> Collection | None:
        """None until the first node is added."""
        return self._records.opened

    def add(self, nodes: Sequence[BaseNode], **kwargs: Any) -> list[str]:
        keys = [node.node_id for node in nodes]
        if nodes:
            vectors = [node.get_embedding() for node in nodes]
            texts = [node.get_content(MetadataMode.NONE) for node in nodes]
            self._records.with_dim(len(vectors[0])).upsert(
                keys, vectors, map(_fields, nodes), texts
            )
        listed = [node.node_id for node in nodes if isinstance(node, _LISTED_TYPES)]
        self._adds.update(dict.fromkeys(listed, len(self._adds) + 1))
        return keys

    def delete(self, ref_doc_id: str, **delete_kwargs: Any) -> None:
        if self.client is not None:
            self.client.delete(where={"ref_doc_id": ref_doc_id})

    def delete_nodes(
        self,
        node_ids: list[str] | None = None,
        filters: MetadataFilters | None = None,
        **delete_kwargs: Any,
    ) -> None:
        if (records := self.client) is not None:
            keys, where = select(records, filters, node_ids)
            if keys is not None or where:
                records.delete(keys, where)

    def clear(self) -> None:
        self._records.clear()

    def get_nodes(
        self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None
    ) -> list[BaseNode]:
        if (records := self.client) is None:
            return []
        found = records.get(*select(records, filters, node_ids))
        return list(map(metadata_dict_to_node, found.metadata, found.documents))

    def query(self, query: VectorStoreQuery, **kwargs: Any) -> VectorStoreQueryResult:
        """Takes `recall` as a keyword, and in the mode "mmr", `mmr_threshold`."""
        asked = _arguments(query, kwargs.get("mmr_threshold"))
        if (records := self.client) is None or asked["k"] == 0:
            return VectorStoreQueryResult([], [], [])
        of_documents = {"ref_doc_id": {"$in": query.doc_ids}} if query.doc_ids else None
        named = query.node_ids if self._restricts(records, query.node_ids) else None
        keys, where = select(records, query.filters, named, of_documents)
        if query.mode in _LEARNER_MODES:
            return _learnt(records.get(keys, where), query)
        found = records.search(where=where, recall=kwargs.get("recall"), keys=keys, **asked)
        scores = found.scores or [list(map(self._records.similarity, found.distances[0]))]
        return VectorStoreQueryResult(
            list(map(metadata_dict_to_node, found.metadata[0], found.documents[0])),
            scores[0],
            found.keys[0],
        )

    def close(self) -> None:
        self._records.close()

    def _restricts(self, records: Collection, node_ids: list[str] | None) -> bool:
        """Whether a query's `node_ids` are the caller's choice.

        `as_retriever` gives the ids that its index has listed. For a store that keeps text, those
        are only the image and index nodes: all that it had added when it was called, and with a
        saved index, all the earlier ones too. That list is not meant to hide anything.
        """
        if not node_ids:
            return False
        named = set(node_ids)
        adds = {key: self._adds.get(key, 0) for key in records.get(where=_LISTED).keys}
        if not all(key in adds or key in self._adds for key in named):
            return True
        numbers = [self._adds.get(key, 0) for key in named]
        first, last = min(1, *numbers), max(numbers)
        return any(first <= add <= last and key not in named for key, add in adds.items())


def _arguments(query: VectorStoreQuery, mmr_threshold: float | None) -> dict[str, Any]:
    """What the query's mode asks of `Collection.search`."""
    asked: dict[str, Any] = {"queries": query.query_embedding, "k": query.similarity_top_k}
    if query.mode in _TEXT_MODES:
        asked = {"text": query.query_str, "k": query.sparse_top_k or query.similarity_top_k}
    elif query.mode == VectorStoreQueryMode.HYBRID:
        asked["k"] = query.hybrid_top_k or query.similarity_top_k
        asked |= {"text": query.query_str, "text_weight": _rest_of("alpha", query.alpha)}
    elif query.mode == VectorStoreQueryMode.MMR:
        given = query.mmr_threshold if mmr_threshold is None else mmr_threshold
        asked["diversity"] = _rest_of("mmr_threshold", given)
    elif query.mode not in (VectorStoreQueryMode.DEFAULT, *_LEARNER_MODES):
        raise ValueError(f"vecmend has no query mode {query.mode}")
    for name, part in (("queries", "an embedding"), ("text", "a query_str")):
        if name in asked and asked[name] is None:
            raise ValueError(f"a query of the mode {query.mode} needs {part}")
    return asked


def _rest_of(name: str, share: float | None) -> float:
    """LlamaIndex gives the weight of nearness, and a collection takes that of the other part."""
    if share is not None and not 0 <= share <= 1:
        raise ValueError(f"{name} must be from 0 to 1, not {share}")
    return 0.5 if share is None else 1 - share


def _learnt(found: Records, query: VectorStoreQuery) -> VectorStoreQueryResult:
    """These modes fit a classifier that tells the query from every node."""
    if not found:
        return VectorStoreQueryResult([], [], [])
    scores, rows = get_top_k_embeddings_learner(
        query.query_embedding, found.vectors.tolist(), query.similarity_top_k, None, query.mode
    )
    return VectorStoreQueryResult(
        [metadata_dict_to_node(found.metadata[row], found.documents[row]) for row in rows],
        list(map(float, scores)),
        [found.keys[row] for row in rows],
    )


def _fields(node: BaseNode) -> dict[str, Any]:
    """Nested values are kept only in the node's own JSON."""
    return {
        name: value
        for name, value in node_to_metadata_dict(node, remove_text=True).items()
        if is_field(value)
    }

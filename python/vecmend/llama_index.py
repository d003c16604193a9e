"""A LlamaIndex vector store over a `Collection`. It needs the extra `vecmend[llama-index]`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from llama_index.core.bridge.pydantic import PrivateAttr
from llama_index.core.schema import BaseNode, MetadataMode
from llama_index.core.vector_stores.types import (
    BasePydanticVectorStore,
    FilterCondition,
    FilterOperator,
    MetadataFilter,
    MetadataFilters,
    VectorStoreQuery,
    VectorStoreQueryMode,
    VectorStoreQueryResult,
)
from llama_index.core.vector_stores.utils import metadata_dict_to_node, node_to_metadata_dict

from vecmend._collection import Collection
from vecmend._index import FilePath
from vecmend._lazy_collection import LazyCollection

__all__ = ["VecmendVectorStore"]

_Clause = dict[str, Any]
_OPERATORS = {
    FilterOperator.EQ: "$eq",
    FilterOperator.NE: "$ne",
    FilterOperator.LT: "$lt",
    FilterOperator.LTE: "$lte",
    FilterOperator.GT: "$gt",
    FilterOperator.GTE: "$gte",
    FilterOperator.IN: "$in",
    FilterOperator.NIN: "$nin",
    FilterOperator.CONTAINS: "$contains",
}
_PLAIN = str | int | float | bool


class VecmendVectorStore(BasePydanticVectorStore):
    """Keeps nodes in a folder. `options` are those of `vecmend.Collection`."""

    stores_text: bool = True
    _records: LazyCollection = PrivateAttr()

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
        if self.client is not None and (node_ids is not None or _where(filters)):
            self.client.delete(node_ids, _where(filters))

    def clear(self) -> None:
        if self.client is not None:
            self.client.delete(where={"_node_type": {"$ne": ""}})

    def get_nodes(
        self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None
    ) -> list[BaseNode]:
        if self.client is None:
            return []
        found = self.client.get(node_ids, _where(filters))
        return list(map(metadata_dict_to_node, found.metadata, found.documents))

    def query(self, query: VectorStoreQuery, **kwargs: Any) -> VectorStoreQueryResult:
        """Takes `recall` as a keyword."""
        if query.mode != VectorStoreQueryMode.DEFAULT or query.query_embedding is None:
            raise ValueError("vecmend answers queries of the default mode, which have an embedding")
        if self.client is None:
            return VectorStoreQueryResult([], [], [])
        of_documents = {"ref_doc_id": {"$in": query.doc_ids}} if query.doc_ids else None
        where = _joined("$and", [_where(query.filters), of_documents])
        found = self.client.search(
            query.query_embedding,
            query.similarity_top_k,
            where,
            kwargs.get("recall"),
            keys=query.node_ids or None,
        )
        return VectorStoreQueryResult(
            list(map(metadata_dict_to_node, found.metadata[0], found.documents[0])),
            list(map(self._records.similarity, found.distances[0])),
            found.keys[0],
        )

    def close(self) -> None:
        self._records.close()


def _fields(node: BaseNode) -> dict[str, Any]:
    """Nested values cannot be filtered on. They are kept all the same, in the node's own JSON."""
    return {
        name: value
        for name, value in node_to_metadata_dict(node, remove_text=True).items()
        if all(isinstance(item, _PLAIN) for item in (value if isinstance(value, list) else [value]))
    }


def _joined(operator: str, clauses: Sequence[_Clause | None]) -> _Clause | None:
    given = [clause for clause in clauses if clause]
    return {operator: given} if given else None


def _where(filters: MetadataFilters | MetadataFilter | None) -> _Clause | None:
    if filters is None:
        return None
    if isinstance(filters, MetadataFilters):
        if filters.condition == FilterCondition.NOT:
            raise ValueError("vecmend has no NOT condition; use the operators NE and NIN")
        return _joined(
            "$or" if filters.condition == FilterCondition.OR else "$and",
            list(map(_where, filters.filters)),
        )
    if filters.operator in (FilterOperator.ANY, FilterOperator.ALL):
        items = filters.value if isinstance(filters.value, list) else [filters.value]
        clauses = [{filters.key: {"$contains": item}} for item in items]
        return {"$or" if filters.operator == FilterOperator.ANY else "$and": clauses}
    if filters.operator not in _OPERATORS:
        raise ValueError(f"vecmend has no filter operator {filters.operator.name}")
    return {filters.key: {_OPERATORS[filters.operator]: filters.value}}

"""Turns LlamaIndex's filters into the `where` language, and tests in Python what that lacks."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from llama_index.core.vector_stores.types import (
    FilterCondition,
    FilterOperator,
    MetadataFilter,
    MetadataFilters,
)
from llama_index.core.vector_stores.utils import build_metadata_filter_fn

from vecmend._collection import Collection
from vecmend._lazy_collection import is_field, keys_passing

Clause = dict[str, Any]
_Filter: TypeAlias = MetadataFilters | MetadataFilter

_OF_ONE_VALUE = {
    FilterOperator.EQ: "$eq",
    FilterOperator.NE: "$ne",
    FilterOperator.LT: "$lt",
    FilterOperator.LTE: "$lte",
    FilterOperator.GT: "$gt",
    FilterOperator.GTE: "$gte",
}
_OF_A_LIST = {FilterOperator.IN: "$in", FilterOperator.NIN: "$nin"}


def select(
    records: Collection,
    filters: MetadataFilters | None,
    keys: Sequence[str] | None = None,
    also: Clause | None = None,
) -> tuple[Sequence[str] | None, Clause | None]:
    """Return the keys and the `where` that together admit what all three arguments do."""
    is_conjunction = filters is None or filters.condition in (FilterCondition.AND, None)
    parts = [] if filters is None else filters.filters if is_conjunction else [filters]
    parts = [part for part in parts if isinstance(part, MetadataFilter) or part.filters]
    clauses = [_clause(records, part) for part in parts]
    known = [clause for clause in (*clauses, also) if clause]
    where = {"$and": known} if known else None
    rest = MetadataFilters(
        filters=[part for part, clause in zip(parts, clauses, strict=True) if clause is None]
    )
    if not rest.filters:
        return keys, where

    def passes(_key: str, fields: Mapping[str, Any], _text: str | None) -> bool:
        return _passes(rest, {**json.loads(fields["_node_content"])["metadata"], **fields})

    return keys_passing(records, passes, keys, where), None


def _clause(records: Collection, test: _Filter) -> Clause | None:
    """None if no `where` means the same."""
    if isinstance(test, MetadataFilters):
        clauses = [_clause(records, part) for part in test.filters]
        if test.condition == FilterCondition.NOT or not clauses or None in clauses:
            return None
        return {"$or" if test.condition == FilterCondition.OR else "$and": clauses}

    key, operator, value = test.key, test.operator, test.value
    if key.startswith(("$", "#")) or not is_field(value):
        return None
    if operator in _OF_ONE_VALUE and not isinstance(value, list):
        return {key: {_OF_ONE_VALUE[operator]: value}}
    if operator in _OF_A_LIST and isinstance(value, list):
        return {key: {_OF_A_LIST[operator]: value}}
    items = [value] if operator == FilterOperator.CONTAINS else value
    if (
        operator in (FilterOperator.CONTAINS, FilterOperator.ANY, FilterOperator.ALL)
        and isinstance(items, list)
        and items
        and not any(isinstance(item, list) for item in items)
        # In a field that is text and not a list, these look for a substring.
        and not records.get(where={key: {"$gte": ""}}, limit=1)
    ):
        clauses = [{key: {"$contains": item}} for item in items]
        return {"$or" if operator == FilterOperator.ANY else "$and": clauses}
    return None


def _passes(test: _Filter, metadata: Mapping[str, Any]) -> bool:
    if isinstance(test, MetadataFilters):
        results = (_passes(part, metadata) for part in test.filters)
        if test.condition == FilterCondition.NOT:
            return not any(results)
        is_disjunction = test.condition == FilterCondition.OR and test.filters
        return any(results) if is_disjunction else all(results)
    try:
        return bool(
            build_metadata_filter_fn(lambda _: metadata, MetadataFilters(filters=[test]))("")
        )
    except TypeError:  # a value of another type fails a test, as in a `where`
        return False

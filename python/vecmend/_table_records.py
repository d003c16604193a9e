"""The rows of a table as a collection's records."""

from __future__ import annotations

import json
from typing import Any

from vecmend._files import Table

_EXPORT_MARK = "vecmend_metric"


def records_of(
    table: Table, document_column: str | None, metric: str
) -> tuple[list[str], list[dict[str, Any]], list[str | None] | None]:
    """Return the keys, metadata and documents, for a collection with this metric."""
    columns, rows = dict(table.columns), range(len(table.vectors))
    is_export = _EXPORT_MARK in columns
    if is_export and (others := set(columns[_EXPORT_MARK]) - {metric}):
        raise ValueError(
            f"the table was exported under the metric {others.pop()}, but this one is {metric}"
        )
    if is_export and document_column is None:
        document_column = "document"
    texts = None if document_column is None else _take(columns, document_column)
    if table.keys is not None and None in table.keys:
        raise ValueError(f"row {table.keys.index(None)} of the table has no key")
    if is_export:
        given = _take(columns, "metadata")
        metadata = [json.loads(own) if isinstance(own, str) else own for own in given]
    else:
        metadata = [{name: _flat(values[row]) for name, values in columns.items()} for row in rows]
    return (
        list(map(str, rows if table.keys is None else table.keys)),
        metadata,
        texts and [text if text is None else str(text) for text in texts],
    )


def _take(columns: dict[str, list[Any]], name: str) -> list[Any]:
    if name not in columns:
        raise ValueError(f"the table has no column {name!r}, but has {list(columns)}")
    return columns.pop(name)


def _flat(value: Any) -> Any:
    items = value if isinstance(value, list) else [value]
    is_flat = value is None or all(isinstance(item, str | int | float) for item in items)
    return value if is_flat else json.dumps(value, ensure_ascii=False, separators=(",", ":"))

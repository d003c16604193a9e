"""Brings a filter, and the dates in it or in metadata, to the form that the native layer takes."""

from __future__ import annotations

import datetime
import json
from collections.abc import KeysView, Mapping
from typing import Any

import numpy as np

Where = Mapping[str, Any]


def time_as_text(value: object) -> str | None:
    """Return a date or a time as ISO 8601 text, which sorts as it does; and else None."""
    if not isinstance(value, datetime.date | datetime.time) or value != value:  # pandas' NaT
        return None
    if isinstance(value, datetime.datetime) and value.utcoffset() is not None:
        value = value.astimezone(datetime.timezone.utc)
    return value.isoformat()


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, set | frozenset | range | KeysView):
        return list(value)
    if text := time_as_text(value):
        return text
    raise TypeError(f"where: {value!r:.80} is not a string, a number, a boolean or a date")


_ENCODER = json.JSONEncoder(default=_plain, allow_nan=False)


def to_json(where: Where | None) -> str:
    if where is None:
        return ""
    try:
        return _ENCODER.encode(where)
    except RecursionError:
        raise ValueError("where: it nests over 32 deep") from None
    except ValueError:
        raise ValueError(f"where: in {where!r:.160}: a number must be finite") from None

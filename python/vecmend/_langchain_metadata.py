"""LangChain's metadata may hold anything. What a field cannot hold is kept in one field of JSON."""

from __future__ import annotations

import datetime
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic_core import PydanticSerializationError, to_jsonable_python

from vecmend._lazy_collection import is_field

_REST = "_langchain_metadata"
_TIMES: dict[str, Any] = {
    "__datetime__": datetime.datetime,  # before date, since each is also a date
    "__date__": datetime.date,
    "__time__": datetime.time,
}


def to_fields(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """A date or a time is also a field of its own, so that a filter can find it."""
    fields, rest = {}, {}
    for name, given in metadata.items():
        is_array = isinstance(given, np.ndarray | np.generic)
        value = given.tolist() if is_array else list(given) if isinstance(given, tuple) else given
        is_plain = is_field(value) and name != _REST
        if is_plain or isinstance(value, datetime.date | datetime.time):
            fields[name] = value
        if not is_plain:
            rest[name] = value
    if rest:
        fields[_REST] = json.dumps(rest, default=_encode)
    return fields


def from_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    metadata = dict(fields)
    metadata.update(json.loads(metadata.pop(_REST, "{}"), object_hook=_decode))
    return metadata


def _encode(value: object) -> object:
    for tag, kind in _TIMES.items():
        if isinstance(value, kind):
            return {tag: value.isoformat()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    try:
        return to_jsonable_python(value)
    except PydanticSerializationError as error:
        raise TypeError(
            f"metadata: a {type(value).__name__} has no form in JSON; convert it to text or a dict"
        ) from error


def _decode(members: dict[str, Any]) -> object:
    for tag, kind in _TIMES.items():
        if members.keys() == {tag}:
            return kind.fromisoformat(members[tag])
    return members

"""Files of vectors and ids, read by the same code as in the command."""

from __future__ import annotations

import json
import logging
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vecmend import _arrow, _native

_Path = str | os.PathLike[str]

# In the order of formats::Role.
_ROLES = ("vectors", "log", "queries", "truth", "ids")
_FORMATS = (
    *("npy", "npz", "hdf5", "safetensors", "faiss", "parquet", "arrow", "csv", "tsv", "txt"),
    *("json", "jsonl", "fbin", "u8bin", "i8bin", "ibin", "fvecs", "bvecs", "ivecs"),
)
# The readers give their advice in the command's options.
_OPTIONS = {
    r"--id-column none": 'id_column="none"',
    r"--id-column (\d+)": r"id_column=\1",
    r"--columns '(\S*)'": r'columns="\1"',
    r"--rows (\d+)": r"rows=\1",
    r"--no-header": "header=False",
    r"--header": "header=True",
    r"--id-column": "id_column=",
    r"--(columns|format)": r"\1=",
}


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """What `read_table` found in a file."""

    vectors: NDArray[Any]
    """A read-only matrix with a row for each vector. A binary file's is mapped, not copied."""
    keys: list[Any] | None
    """The values of the id column, as integers or strings. None if the file has no such column."""
    columns: dict[str, list[Any]]
    """The values of every other column, by its name. A missing value is None."""
    vector_columns: list[str]
    """The names of the columns that make the vector, in its order, if they have names."""
    key_column: str | None
    metric: str | None
    """The metric that an HDF5 or faiss file records."""

    def __repr__(self) -> str:
        rows, dim = self.vectors.shape
        return (
            f"<vecmend.Table of {rows} vectors of {dim}, key_column={self.key_column!r}, "
            f"columns={list(self.columns)}>"
        )


class FileRows(np.ndarray[Any, Any]):
    """A file's vectors, which remember its ids, columns' names and metric. A slice does not."""

    ids: NDArray[np.int64] | None = None
    names: Sequence[str] = ()
    metric: str | None = None


def _read(
    path: _Path,
    role: str,
    *,
    format: str = "",
    columns: Sequence[str] = (),
    id_column: str = "",
    header: bool | None = None,
    rows: int | None = None,
    match: Sequence[str] = (),
    keep: bool = False,
) -> dict[str, Any]:
    from vecmend import _readers

    def encoded(names: Sequence[str]) -> list[str]:
        return [name.encode(errors="replace").decode() for name in names]

    try:
        found = _readers.read(
            path,
            _ROLES.index(role),
            format,
            encoded(columns),
            id_column,
            header,
            rows,
            encoded(match),
            keep,
            _arrow.serve,
        )
    except _native.FormatError as error:
        message = str(error)
        for option, argument in _OPTIONS.items():
            message = re.sub(option, argument, message)
        if message != str(error) and not keep:
            message += " (vecmend.read_table takes these options)"
        raise _native.FormatError(message) from None
    for note in found["notes"]:
        # A table says in its own fields which columns were used.
        is_routine = keep and "left out" not in note and "as text" not in note
        level = logging.INFO if is_routine else logging.WARNING
        logging.getLogger("vecmend").log(level, "%s", note)
    return found


def _matrix(found: dict[str, Any]) -> NDArray[Any]:
    if found["shape"][0] == 0:
        return np.empty(found["shape"], found["type"])
    return np.ndarray(
        found["shape"], found["type"], found["bytes"], found["offset"], found["strides"]
    )


def read_rows(path: _Path, role: str, match: Sequence[str]) -> FileRows:
    found = _read(path, role, match=match)
    rows = _matrix(found).view(FileRows)
    rows.ids = found["ids"] if len(found["ids"]) else None
    rows.names = found["vector_columns"]
    rows.metric = found["metric"]
    return rows


def read_ids(path: _Path) -> NDArray[np.int64]:
    ids: NDArray[np.int64] = _read(path, "ids")["ids"]
    return ids


def read_table(
    path: _Path,
    *,
    columns: str | int | Sequence[str | int] | None = None,
    id_column: str | int | None = None,
    header: bool | None = None,
    rows: int | None = None,
    format: str | None = None,
) -> Table:
    """Read a file of vectors together with its keys and its other columns.

    `columns` chooses the columns of the vector, each as a name, a number from 1, "first:last" or
    "prefix*"; in an .npz or safetensors file it names the array. `id_column` is a name, a number
    from 1 or "none". `header` says whether a text file's first row names its columns, `rows` reads
    only so many, and `format` takes the place of the file's extension. Each is worked out if it is
    left unset. Raises OSError, or FormatError if the file is damaged or ambiguous.
    """
    if format is not None and format not in _FORMATS:
        raise ValueError(f"unknown format {format!r}; choose from {', '.join(_FORMATS)}")
    if rows is not None and rows < 1:
        raise ValueError(f"rows must be at least 1, not {rows}")
    if isinstance(columns, (str, int)):
        columns = [columns]
    found = _read(
        path,
        "vectors",
        format=format or "",
        columns=[] if columns is None else [str(column) for column in columns],
        id_column="" if id_column is None else str(id_column),
        header=None if header is None else bool(header),
        rows=rows,
        keep=True,
    )
    others: dict[str, list[Any]] = {}
    for name, *values in map(json.loads, found["others"]):
        if name in others:
            raise _native.FormatError(f"{os.fspath(path)}: two columns are named {name!r}")
        others[name] = values
    key_column, keys = None, None
    if found["keys"] is not None:
        key_column, *keys = json.loads(found["keys"])
        for row, key in enumerate(keys):
            # A column of integers with a gap in it is often saved as floats.
            if isinstance(key, float) and key.is_integer() and abs(key) < 2**53:
                keys[row] = int(key)
            elif type(key) not in (int, str):
                raise _native.FormatError(
                    f"{os.fspath(path)}: row {row} has {json.dumps(key)} in {key_column!r}, but a "
                    'key is an integer or a string; id_column="none" reads it as a plain column'
                )
    return Table(_matrix(found), keys, others, found["vector_columns"], key_column, found["metric"])


Table.__module__ = "vecmend"

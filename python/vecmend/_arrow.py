"""Reads Parquet and Arrow with pyarrow, and writes Parquet, for src/formats/arrow.cpp.

The command carries this file and runs it as a program, so it needs no package but pyarrow. A count
is written as 8 bytes, and a text as the count of its bytes and then the bytes.
"""

from __future__ import annotations

import datetime
import decimal
import json
import math
import os
import pathlib
import re
import struct
import sys
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, BinaryIO
from urllib.parse import unquote

_BATCH_ROWS = 4096
_MARKS = (b"PAR1", b"ARROW1", b"\xff\xff\xff\xff")
_EXTENSIONS = (".parquet", ".pq", ".arrow", ".feather", ".ipc", ".arrows")


class _Refusal(Exception):
    pass


def _start(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read(32)


def _natural_order(path: str) -> list[tuple[int, str]]:
    """Puts part-2 before part-10."""
    pieces = ("".join(run) for _, run in groupby(path, str.isdecimal))
    return [(int(piece), "") if piece.isdecimal() else (-1, piece) for piece in pieces]


def _raise(error: OSError) -> None:
    """A folder that cannot be listed would otherwise be passed over, and its rows with it."""
    raise error


def _refuse_old_rows(path: str) -> None:
    """Delta Lake and Iceberg keep the files that they have replaced, and only their logs tell."""
    folder = pathlib.Path(path)
    for pattern, mark in (
        ("_delta_log/*.json", b'{"remove"'),
        ("metadata/*.metadata.json", b"deleted-"),
    ):
        if any(mark in log.read_bytes() for log in folder.glob(pattern)):
            raise _Refusal(
                "it is a Delta Lake or Iceberg table, whose files also hold rows that were changed "
                "or deleted; read it with its own library, and save it as Parquet"
            )


def _parts(path: str) -> list[str]:
    if not os.path.isdir(path):
        return [path]
    _refuse_old_rows(path)
    parts = []
    for folder, folders, names in os.walk(path, onerror=_raise, followlinks=True):
        folders[:] = [name for name in folders if not name.startswith((".", "_"))]
        for name in names:
            part = os.path.join(folder, name)
            if name.startswith((".", "_")) or not os.path.isfile(part):
                continue
            if name.lower().endswith(_EXTENSIONS) or _start(part).startswith(_MARKS):
                parts.append(part)
    if not parts:
        raise _Refusal("it is a folder with no Parquet or Arrow files in it")
    return sorted(parts, key=_natural_order)


def _open(part: str, names: list[str] | None) -> tuple[Any, Iterator[Any]]:
    """Return a file's schema and its batches of rows, which hold at least the columns named."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    start = _start(part)
    if start.startswith(b"version https://git-lfs"):
        raise _Refusal("it is a Git LFS pointer, not the data; fetch that with `git lfs pull`")
    if start.startswith(b"ARROW1"):
        file = pa.ipc.open_file(pa.memory_map(part))
        return file.schema, map(file.get_batch, range(file.num_record_batches))
    if start.startswith(b"\xff\xff\xff\xff"):
        stream = pa.ipc.open_stream(pa.memory_map(part))
        return stream.schema, iter(stream)
    file = pq.ParquetFile(pa.memory_map(part))
    return file.schema_arrow, file.iter_batches(_BATCH_ROWS, columns=names)


def _batches(path: str, wanted: list[int] | None) -> Iterator[tuple[str, int, dict[int, Any]]]:
    """Yield where each batch is from, its first row there, and its columns by number."""
    import pyarrow as pa

    parts = _parts(path)
    names = _names(path, parts[0])
    numbers = range(len(names)) if wanted is None else wanted
    for part in parts:
        where = "" if part == path else os.path.relpath(part, path) + ": "
        try:
            own = set(_names(path, part))
            if absent := [names[i] for i in numbers if names[i] not in own]:
                raise _Refusal(f'it has no column "{absent[0]}", unlike the first part')
            fixed = _partition(path, part)
            ranges = _ranges(part)
            read = [names[i] for i in numbers if names[i] not in (*fixed, *ranges)]
            row = 0
            for whole in _open(part, list(dict.fromkeys(read)))[1]:
                whole.validate(full=True)
                for first in range(0, len(whole), _BATCH_ROWS):
                    batch = whole.slice(first, _BATCH_ROWS)
                    columns = {
                        i: pa.array([fixed[names[i]]] * len(batch))
                        if names[i] in fixed
                        else pa.array(ranges[names[i]][row : row + len(batch)])
                        if names[i] in ranges
                        else _plain(batch.column(names[i]))
                        for i in numbers
                    }
                    yield where, row, columns
                    row += len(batch)
        except (pa.ArrowException, OSError, _Refusal) as error:
            raise _Refusal(f"{where}{error}") from None


def _partition(path: str, part: str) -> dict[str, int | str | None]:
    """The columns that a part's folders give, as in year=2024/part-0.parquet."""
    fixed: dict[str, int | str | None] = {}
    for folder in os.path.relpath(part, path).split(os.sep)[:-1]:
        name, equals, value = map(unquote, folder.partition("="))
        if equals:
            whole = value.isdecimal() and len(value) < 19 and str(int(value)) == value
            special = {"__HIVE_DEFAULT_PARTITION__": None, "true": True, "false": False}
            fixed[name] = int(value) if whole else special.get(value, value)
    return fixed


def _ranges(part: str) -> dict[str, range]:
    """pandas writes an index of evenly spaced numbers in the schema, and not as a column.

    A file that was cut from a longer one may keep that index, which then no longer fits its rows.
    """
    import pyarrow.parquet as pq

    schema, batches = _open(part, None)
    ranges = {
        str(index["name"]): range(index["start"], index["stop"], index["step"])
        for index in (schema.pandas_metadata or {}).get("index_columns", ())
        if isinstance(index, dict) and index["name"] not in (None, *schema.names)
    }
    if not ranges:
        return {}
    is_parquet = _start(part).startswith(b"PAR1")
    rows = pq.read_metadata(part).num_rows if is_parquet else sum(map(len, batches))
    return {name: values for name, values in ranges.items() if len(values) == rows}


def _names(path: str, part: str) -> list[str]:
    try:
        names: list[str] = [*_open(part, None)[0].names, *_ranges(part)]
    except (ValueError, OSError, _Refusal) as error:
        raise _Refusal(f"{os.path.basename(part)} cannot be read: {error}") from None
    if len(set(names)) < len(names):
        raise _Refusal("two of its columns have the same name")
    return names + [name for name in _partition(path, part) if name not in names]


def _plain(column: Any) -> Any:
    import pyarrow as pa

    if isinstance(column, pa.ExtensionArray) and _is_list(column.storage.type):
        return column.storage
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def _is_number(kind: Any) -> bool:
    from pyarrow import types

    return bool(types.is_floating(kind) or types.is_integer(kind) or types.is_decimal(kind))


def _is_list(kind: Any) -> bool:
    return "list" in str(kind).partition("<")[0] and _is_number(kind.value_type)


def _is_text(kind: Any) -> bool:
    return str(kind) in ("string", "large_string", "string_view")


def _list_in(value: object) -> list[float] | None:
    """The numbers in a text such as "[0.1, 0.2]", which is how some programs save a vector."""
    if not isinstance(value, str) or not (value.startswith("[") and value.endswith("]")):
        return None
    try:
        return [float(word) for word in value[1:-1].replace(",", " ").split()] or None
    except ValueError:
        return None


def _text(value: str) -> bytes:
    data = value.encode()
    return struct.pack("<Q", len(data)) + data


def _describe(path: str, out: BinaryIO) -> None:
    import pyarrow as pa

    names = _names(path, _parts(path)[0])
    first = next(_batches(path, None), None)
    if first is None:
        raise _Refusal("it holds no rows")
    for number, column in first[2].items():
        kind, length = "number" if _is_number(column.type) else "other", 0
        if _is_list(column.type):
            kind = "whole list" if pa.types.is_integer(column.type.value_type) else "list"
            length = len(column[0].as_py() or ())
        elif _is_text(column.type) and (numbers := _list_in(column[0].as_py())):
            kind = "whole list" if all(map(float.is_integer, numbers)) else "list"
            length = len(numbers)
        elif re.search(r"list<.*list<|<.*list<[^>]*(float|double)", str(column.type)):
            kind = "wrapper"
        out.write(_text(names[number]) + _text(kind) + struct.pack("<Q", length))


def _numbers(column: Any, kind: str, place: str, row: int) -> tuple[Any, int]:
    """Return the column's values in one flat array, and how many there are to a row."""
    import pyarrow as pa
    import pyarrow.compute as pc

    def refuse_gaps(values: Any, width: int) -> None:
        if values.null_count:
            gap = pc.index(values.is_null(), True).as_py()
            raise _Refusal(f"{place}, row {row + gap // width}: a value is missing")

    refuse_gaps(column, 1)
    width = 1
    if kind == "float32" and _is_text(column.type) and column[0].as_py()[:1] == "[":
        lists = [_list_in(value) for value in column.to_pylist()]
        if None in lists:
            raise _Refusal(f"{place}, row {row + lists.index(None)} is not a list of numbers")
        column = pa.array(lists)
    if _is_list(column.type):
        lengths = pc.list_value_length(column)
        width = lengths[0].as_py()
        if (odd := pc.index(pc.not_equal(lengths, width), True).as_py()) >= 0:
            raise _Refusal(
                f"{place}, row {row + odd} has {lengths[odd]} values, but row {row} has {width}"
            )
        column = column.flatten()
        refuse_gaps(column, width)
    try:
        return column.cast(kind, safe=kind == "int64"), width
    except pa.ArrowException as error:
        wanted = "ids (64-bit integers)" if kind == "int64" else "numbers"
        raise _Refusal(f"{place} does not hold {wanted}: {error}") from None


def _row_by_row(pieces: list[tuple[Any, int]], rows: int, code: str) -> memoryview:
    views = [
        memoryview(values.buffers()[1])[: (values.offset + len(values)) * struct.calcsize(code)]
        .cast("B")
        .cast(code)[values.offset :]  # type: ignore[call-overload]
        for values, _ in pieces
    ]
    if len(views) == 1:
        return memoryview(views[0])
    total = sum(width for _, width in pieces)
    matrix = memoryview(bytearray(rows * total * struct.calcsize(code)))
    cells, at = matrix.cast(code), 0  # type: ignore[call-overload]
    for view, (_, width) in zip(views, pieces):  # noqa: B905 (the command may find Python 3.9)
        for within in range(width):
            cells[at + within :: total] = view[within::width]
        at += width
    return matrix


def _without_nanoseconds(value: Any) -> Any:
    """As `as_py`, which needs pandas for nanoseconds. Those become ISO 8601 text here."""
    import pyarrow as pa

    kind = value.type
    if not value.is_valid or "[ns" not in str(kind):
        return value.as_py()
    if pa.types.is_struct(kind):
        return {name: _without_nanoseconds(item) for name, item in value.items()}
    if pa.types.is_map(kind):
        return [list(_without_nanoseconds(pair).values()) for pair in value.values]
    if pa.types.is_nested(kind):
        return [_without_nanoseconds(item) for item in value.values]
    micro, nano = divmod(value.value, 1000)
    if pa.types.is_duration(kind):
        span = datetime.timedelta(microseconds=micro)
        minutes, seconds = divmod(span.seconds, 60)
        rest = f"{seconds}.{span.microseconds:06}{nano:03}".rstrip("0").rstrip(".")
        return f"P{span.days}DT{minutes // 60}H{minutes % 60}M{rest}S"
    coarse = pa.time64("us") if pa.types.is_time(kind) else pa.timestamp("us", kind.tz)
    text = pa.scalar(micro, coarse).as_py().isoformat(timespec="microseconds" if nano else "auto")
    return re.sub(r"\.\d+", rf"\g<0>{nano:03}", text, count=1) if nano else text


def _for_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _for_json(item) for name, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_for_json(item) for item in value]
    if isinstance(value, decimal.Decimal):
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, (int, str)):
        return value
    if isinstance(value, bytes):
        return value.hex()
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def _read(path: str, kind: str, chosen: str, others: str, most: str, out: BinaryIO) -> None:
    vector, kept = ([int(word) for word in words.split()] for words in (chosen, others))
    names = _names(path, _parts(path)[0])
    texts = {number: bytearray() for number in kept}
    rows = width = 0
    for where, row, columns in _batches(path, vector + kept):
        if most:
            columns = {number: column[: int(most) - rows] for number, column in columns.items()}
        count = len(columns[vector[0]])
        if count == 0:
            break
        pieces = [_numbers(columns[i], kind, f'{where}column "{names[i]}"', row) for i in vector]
        total = sum(length for _, length in pieces)
        if not all(length for _, length in pieces):
            raise _Refusal(f"{where}row {row} has an empty list")
        if rows and total != width:
            raise _Refusal(f"{where}row {row} has {total} values, but the first row has {width}")
        out.write(_row_by_row(pieces, count, "q" if kind == "int64" else "f"))
        for number, text in texts.items():
            column = columns[number]
            is_fine = "[ns" in str(column.type)
            for value in map(_without_nanoseconds, column) if is_fine else column.to_pylist():
                text += _text(json.dumps(_for_json(value), ensure_ascii=False))
        rows, width = rows + count, total
    for text in texts.values():
        out.write(text)
    out.write(struct.pack("<QQ", rows, width))


def _write(metric: str, dim: int, out: BinaryIO) -> None:
    """Write the records on standard input as Parquet.

    Each batch of them is a text of JSON, with a row for each, and then their vectors.
    """
    import pyarrow as pa
    import pyarrow.parquet as pq

    schema = pa.schema(
        [(name, pa.large_string()) for name in ("vecmend_metric", "id", "document", "metadata")]
    ).append(pa.field("vector", pa.list_(pa.float32(), dim)))
    source = sys.stdin.buffer
    source.seek(0)
    with pq.ParquetWriter(out, schema, use_dictionary=["vecmend_metric"]) as writer:
        while length := source.read(8):
            rows = json.loads(source.read(*struct.unpack("<Q", length)))
            count = len(rows) * dim
            values = pa.Array.from_buffers(
                pa.float32(), count, [None, pa.py_buffer(source.read(4 * count))]
            )
            texts = [[row[i] for row in rows] for i in range(3)]
            vectors = pa.FixedSizeListArray.from_arrays(values, dim)
            writer.write_table(pa.table([[metric] * len(rows), *texts, vectors], schema=schema))


def serve(request: Sequence[str], file: int) -> str:
    """Write the answer to an open file. Return what went wrong, or an empty string."""
    try:
        import pyarrow as pa
    except ImportError:
        return (
            f"Parquet and Arrow need pyarrow: run `{sys.executable} -m pip install "
            "pyarrow`, or for the command set VECMEND_PYTHON to a Python that has it"
        )
    try:
        with open(file, "wb", closefd=False) as out:
            if request[0] == "describe":
                _describe(request[1], out)
            elif request[0] == "write":
                _write(request[1], int(request[2]), out)
            else:
                _, path, kind, chosen, others, most = request
                _read(path, kind, chosen, others, most, out)
    except (_Refusal, pa.ArrowException, OSError, ValueError) as error:
        return " ".join(str(error).split())
    return ""


if __name__ == "__main__":
    sys.exit(serve(sys.argv[1:], 1) or 0)

"""Checks arguments, and brings them to the types that the native layer takes."""

from __future__ import annotations

import operator
import os
import reprlib
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence, Sized
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vecmend import _files, _native

RowsLike = ArrayLike | os.PathLike[str]
IdsLike = ArrayLike | Iterable[int] | os.PathLike[str]
Rounds = Sequence[int | tuple[int, int]]

NO_IDS = np.empty(0, np.int64)
_GLANCE = 16
_LARGEST_BYTE = 255
_SEARCHED = 1_000_000
_READ_IN_PLACE = frozenset(map(np.dtype, ("f2", "f4", "f8", "i1", "u1", "i4")))


def _array(values: Any) -> NDArray[Any]:
    if hasattr(values, "detach"):  # a tensor, which may need a gradient or be of a type NumPy lacks
        values = values.detach()
        if "bfloat16" in str(values.dtype):
            values = values.float()
    if hasattr(values, "__dlpack__") and not hasattr(values, "__array__"):
        return np.from_dlpack(values)
    # Importing that module would stall the first call, and without it no array is masked.
    if "numpy.ma" in sys.modules and np.ma.is_masked(values):
        raise ValueError("some values are masked; fill them first")
    return np.asarray(values)


def rows(
    values: RowsLike, name: str, *, log: bool = False, like: NDArray[Any] | None = None
) -> tuple[NDArray[Any], bool]:
    """Return a matrix that can be read in place, and whether `values` was a single vector.

    `values` may be a path. From a file of several matrices, `name` chooses the vectors or the test
    queries, and `log` the queries to repair for. Its columns are matched by name with those of
    `like`, if that came from a file too.
    """
    array: NDArray[Any]
    if type(values) is np.ndarray:
        array = values
    elif isinstance(values, (str, os.PathLike)):
        role = "log" if log else "vectors" if name == "vectors" else "queries"
        return _files.read_rows(values, role, getattr(like, "names", ())), False
    else:
        array = _rows_as_array(values, name)
    if array.dtype not in _READ_IN_PLACE:
        array = _as_real(array, name)
    single = array.ndim == 1 and array.size > 0
    if array.ndim == 1:
        array = array.reshape(int(single), array.size)
    elif array.ndim != 2:
        raise ValueError(f"{name} must be a vector or a matrix, not of shape {array.shape}")
    if not array.flags.c_contiguous:
        between, within = array.strides
        if within != array.itemsize or between < 0 or between % array.itemsize:
            array = np.ascontiguousarray(array)
    return array, single


def _rows_as_array(values: Any, name: str) -> NDArray[Any]:
    try:
        return _array(values)
    except ValueError as error:
        raise ValueError(f"{name}: {_uneven_row(values) or error}") from None


def _as_real(array: NDArray[Any], name: str) -> NDArray[Any]:
    if array.dtype.kind == "O" and array.ndim > 0:  # such as a pandas column of vectors
        array = _rows_as_array(array.tolist(), name)
        if array.dtype in _READ_IN_PLACE:
            return array
    # The types of ml_dtypes, such as bfloat16, are of no kind that NumPy knows.
    if array.dtype.kind not in "fiub" and not np.can_cast(array.dtype, np.float32):
        raise TypeError(f"{name} must be real numbers, {_culprit(array, _is_real)}")
    with np.errstate(over="ignore"):
        return array.astype(np.float32, order="C")


def _is_real(value: object) -> bool:
    if isinstance(value, str):  # one word among numbers turns them all into text
        return value.lstrip("-").replace(".", "", 1).isdecimal()
    return isinstance(value, (int, float, np.integer, np.floating))


def _is_whole(value: object) -> bool:
    if isinstance(value, str):
        return value.lstrip("-").isdecimal()
    return isinstance(value, (int, np.integer)) or (isinstance(value, float) and value.is_integer())


def _culprit(array: NDArray[Any], fits: Callable[[object], bool]) -> str:
    """Say which value is of the wrong type, in Python's terms."""
    values = array.reshape(-1)[:_SEARCHED].tolist()
    if not values:
        return f"not {array.dtype}"
    at = next((at for at, value in enumerate(values) if not fits(value)), 0)
    value = values[at]
    shown = "None" if value is None else f"the {type(value).__name__} {reprlib.repr(value)}"
    if array.ndim == 0:
        return f"not {shown}"
    if array.ndim == 2:
        return "but row {}, column {} holds {}".format(*divmod(at, array.shape[1]), shown)
    return f"but item {at} is {shown}"


def _uneven_row(values: Any) -> str | None:
    if not isinstance(values, Iterable):
        return None
    lengths = []
    for row, item in enumerate(values):
        if not isinstance(item, Sized) or getattr(item, "ndim", 1) == 0:
            return f"row {row} is {reprlib.repr(item)}, but other rows are lists of numbers"
        lengths.append(len(item))
    for row, length in enumerate(lengths):
        if length != lengths[0]:
            return f"row {row} has {length} values, but row 0 has {lengths[0]}"
    for row, item in enumerate(values):
        if isinstance(item, (list, tuple)) and any(isinstance(x, (list, tuple)) for x in item):
            return f"row {row} has a list where a number should be"
    return None


def ids(values: IdsLike, name: str = "ids") -> NDArray[np.int64]:
    if isinstance(values, (str, os.PathLike)):
        if isinstance(values, str) and not os.path.exists(values) and "." not in values:
            raise TypeError(f"{name} must be 64-bit integers or a file of them, not {values!r}")
        return _files.read_ids(values)
    if isinstance(values, Iterable) and not hasattr(values, "__getitem__"):  # a set or an iterator
        values = list(values)
    try:
        array = _array(values)
    except ValueError:
        if not isinstance(values, (list, tuple)):
            raise
        raise ValueError(f"{name} must be one id or a flat list, but it holds lists") from None
    if array.size == 0:
        return NO_IDS
    if array.dtype.kind == "b":
        raise TypeError(f"{name} must be ids, not a mask; numpy.flatnonzero turns one into ids")
    if array.dtype.kind == "O" and all(isinstance(item, int) for item in array.flat):
        too_large = not -(2**63) <= array.min() <= array.max() < 2**63
    elif array.dtype.kind in "iu":
        too_large = array.dtype.kind == "u" and int(array.max()) >= 2**63
    else:
        raise TypeError(f"{name} must be 64-bit integers, {_culprit(array, _is_whole)}")
    if too_large:
        raise ValueError(f"{name} must fit in a signed 64-bit integer")
    if array.ndim > 1:
        raise ValueError(f"{name} must be one id or a flat list, not of shape {array.shape}")
    return np.require(array.reshape(-1), np.int64, ["C", "A"])


def recall(value: float | None) -> float | None:
    return None if value is None else float(value)


def search_filter(
    given: IdsLike | Callable[[int], object] | None,
) -> NDArray[np.int64] | Callable[[int], object] | None:
    return given if given is None or callable(given) else filter_ids(given, stacklevel=4)


def filter_ids(values: IdsLike, stacklevel: int = 3) -> NDArray[np.int64]:
    """A mask that is not of booleans is also a list of ids, and is read as one, with a warning."""
    array = ids(values, "filter")
    # Real ids show themselves in the first few, which spares a long filter a pass.
    if len(array) > 2 and (head := array[:_GLANCE].view(np.uint64)).max() <= _LARGEST_BYTE:
        cause = None
        if head.max() <= 1 and array.view(np.uint64).max() <= 1:
            cause = "holds only zeros and ones, like a mask"
        elif getattr(values, "dtype", None) == np.uint8 and len(set(array.tolist())) < len(array):
            cause = "is bytes with repeats, like a mask or packed bits"
        if cause:
            warnings.warn(
                f"filter {cause}, but it is read as a list of ids; numpy.flatnonzero turns a mask "
                "into ids, after numpy.unpackbits if it is packed",
                stacklevel=stacklevel,
            )
    return array


def ids_for(vectors: NDArray[Any], values: IdsLike | None) -> NDArray[np.int64]:
    if values is None:
        own = vectors.ids if isinstance(vectors, _files.FileRows) else None
        return NO_IDS if own is None else own
    array = ids(values)
    if len(array) != len(vectors):
        raise ValueError(f"there are {len(array)} ids for {len(vectors)} vectors")
    return array


def count(value: int, name: str, least: int = 0) -> int:
    try:
        value = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {value!r}") from None
    if not least <= value < 2**64:
        raise ValueError(f"{name} must be at least {least} and below 2**64, not {value}")
    return value


def threads(value: int | None) -> int:
    """None, 0 and -1 all mean every core, as they do in one library or another."""
    return 0 if value is None or value == -1 else count(value, "threads")


def index_options(
    profile: str, storage: str, base_graph: str, tau: float | None, lean: bool, **counts: int | None
) -> _native.IndexOptions:
    options = _native.IndexOptions()
    options.profile = profile
    options.storage = storage
    options.base_graph = base_graph
    options.lean = bool(lean)
    options.tau = 0 if tau is None else float(tau)
    for name, value in counts.items():
        if value is not None:
            setattr(options, name, count(value, name, 0 if name in ("log_capacity", "seed") else 1))
    return options


def repair_options(
    rounds: Rounds | None,
    exact: bool,
    fix_reachability: bool,
    augment: float | None,
    passes: int,
    perturbations: int,
) -> _native.RepairOptions:
    options = _native.RepairOptions()
    if rounds is not None:
        pairs = [item if isinstance(item, Sequence) else (item, item) for item in rounds]
        options.set_rounds([(count(a, "a round", 1), count(b, "a round", 1)) for a, b in pairs])
    options.exact = bool(exact)
    options.fix_reachability = bool(fix_reachability)
    if augment is not None:
        options.augment = float(augment)
    options.passes = count(passes, "passes", 1)
    options.perturbations = count(perturbations, "perturbations")
    return options

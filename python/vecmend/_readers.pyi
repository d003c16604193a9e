import os
from collections.abc import Callable, Sequence
from typing import Any

def read(
    path: str | os.PathLike[str],
    role: int,
    format: str,
    columns: Sequence[str],
    id_column: str,
    header: bool | None,
    rows: int | None,
    match_columns: Sequence[str],
    keep_columns: bool,
    arrow: Callable[[Sequence[str], int], str],
) -> dict[str, Any]: ...

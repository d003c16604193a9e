"""The recall of an index as a whole, which no shard can measure alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vecmend import _native
from vecmend._index import Answers
from vecmend._types import AuditReport


def audit(
    search: Callable[[NDArray[Any], float | None], Answers],
    queries: NDArray[Any],
    recall: float | None,
) -> AuditReport:
    if len(queries) == 0:
        raise ValueError("there are no queries to audit")
    together = search(queries, recall)
    alone = [search(query[None], recall) for query in queries]
    ids, distances = map(np.vstack, zip(together, *alone, search(queries, 1), strict=True))
    return _native.judge_answers(ids.ravel(), distances.ravel(), ids.shape[1], recall)

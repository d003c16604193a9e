"""A nearest-neighbour index that mends itself from the queries it is asked.

index = vecmend.build(vectors, past_queries, metric="cosine")
ids, distances = index.search(queries, k=10, recall=0.95)
"""

from vecmend import _native
from vecmend._building import build, exact_search, load
from vecmend._collection import Collection
from vecmend._files import Table, read_table
from vecmend._index import Index
from vecmend._native import FormatError
from vecmend._records import Matches, Records
from vecmend._types import (
    AuditReport,
    CollectionStats,
    Diagnosis,
    Explanation,
    Relevance,
    RepairReport,
    Stats,
    VerifyReport,
)

__version__ = _native.version

__all__ = [
    "AuditReport",
    "Collection",
    "CollectionStats",
    "Diagnosis",
    "Explanation",
    "FormatError",
    "Index",
    "Matches",
    "Records",
    "Relevance",
    "RepairReport",
    "Stats",
    "Table",
    "VerifyReport",
    "build",
    "exact_search",
    "load",
    "read_table",
]

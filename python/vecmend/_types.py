"""The dictionaries that an index reports in."""

from typing import TypedDict


class RepairReport(TypedDict):
    """What a repair found and did. Edges count those added for noisy copies too."""

    queries: int
    hard_queries: int
    """Those with over a tenth of their pairs of neighbours too hard to travel between."""
    stalled_queries: int
    """Those whose search stopped before it reached their neighbours."""
    synthetic_queries: int
    edges_added: int
    edges_evicted: int
    """Edges that made way for harder ones."""
    edges_refused: int
    """Edges not added, because their source was full of harder ones."""
    passes: int
    seconds: float


class Stats(TypedDict):
    size: int
    removed: int
    """Vectors that are hidden from results but still lie in the graph."""
    copies: int
    """Vectors equal to another, whose place in the graph they share."""
    base_edges: int
    extra_edges: int
    code_bytes: int
    memory_bytes: int
    """Not counting vectors left in a mapped file."""
    logged_queries: int
    calibration: str
    """What `recall` is calibrated on: "queries", "data", or "none" if searches are exhaustive."""
    kernels: str
    learning: bool
    queued_queries: int
    learned_queries: int
    hard_share: list[float]
    """The share of hard queries in each run of 250 learnt ones, oldest first."""


class VerifyReport(TypedDict):
    vectors: int
    unreachable: int
    """Vectors that no path leads to from the entry point. It should be zero."""

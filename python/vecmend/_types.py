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
    cache_hits: int
    learning: bool
    queued_queries: int
    learned_queries: int
    hard_share: list[float]
    """The share of hard queries in each run of 250 learnt ones, oldest first."""
    audited_queries: int
    """How many live queries the learner has checked against a scan."""
    measured_recall: float | None
    """The mean recall of the latest 200 of those."""
    value_bits: int
    """The bits that are kept of each value of a full vector; zero if there are only codes."""


class Relevance(TypedDict):
    """Means over the judged queries, for their first k records, as trec_eval defines them."""

    ndcg: float
    mrr: float
    recall: float


class CollectionStats(TypedDict):
    index: Stats
    journalled: int
    """Changes that reopening would have to apply to the index again."""
    checkpoint_error: str | None
    """Why the last checkpoint failed, if it did. Nothing is lost by that, and it is tried again."""
    memory_bytes: int
    """About how much memory it uses in all, not counting what is left in a file."""
    holds_removed: bool
    """Whether its files may hold something of a deleted or replaced record, until `erase`."""


class SearchStage(TypedDict):
    """One part of a search."""

    name: str
    compared: int
    stopped: str


class Explanation(TypedDict):
    """What one query's search did."""

    stages: list[SearchStage]
    compared: int
    seconds: float


class AuditReport(TypedDict):
    """The recall that some queries got, measured against a scan."""

    queries: int
    k: int
    target: float
    """The recall that was asked for."""
    recall: float
    """The mean share of answers that were no farther than the k-th true one."""
    low: float
    high: float
    """With `low`, its 95% confidence interval for all the queries that these are a sample of."""
    recall_alone: float
    """The mean when each is asked in a call of its own, and so shares no scan with the others."""


class VerifyReport(TypedDict):
    vectors: int
    unreachable: int
    """Vectors that no path leads to, or in a region that searches miss. It should be zero."""


class Shift(TypedDict):
    """How far the queries lie from the data, beside held-out stored vectors as a yardstick."""

    mahalanobis: list[float]
    mahalanobis_of_data: list[float]
    wasserstein: float
    wasserstein_of_data: float


class CurvePoint(TypedDict):
    ef: int
    recall: float
    distances: float


class TrialRepair(TypedDict):
    """A copy of the graph, repaired for some of the queries and measured on others."""

    repaired_queries: int
    measured_queries: int
    edges_added: int
    before: list[CurvePoint]
    after: list[CurvePoint]
    recall: float
    """The highest, up to 0.99, that both reach."""
    gain: float
    """How many times fewer vectors a search compares at that recall, after the repair."""


class NeighbourGraph(TypedDict):
    """The edges among a query's nearest vectors, and those that a search found; all by rank."""

    sources: list[int]
    targets: list[int]
    found: list[int]


class HardQuery(TypedDict):
    row: int
    ids: list[int]
    x: list[float]
    y: list[float]
    before: NeighbourGraph
    after_trial: NeighbourGraph
    after_own_repair: NeighbourGraph


class Diagnosis(TypedDict):
    k: int
    ef: int
    vectors: int
    copies: int
    unreachable: int
    rows: list[int]
    """The queries that were examined. The next three have an entry for each."""
    recall: list[float]
    hardness: list[int]
    """The highest Escape Hardness between two of the k nearest; -1 if above five times `ef`."""
    hard_pairs: list[float]
    """The share of those pairs whose hardness is above `ef`."""
    stalled_queries: int
    shift: Shift
    trial: TrialRepair
    hardest: list[HardQuery]

"""Sets each of the paper's claims beside its experiment's result, and judges it by a fixed rule."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from bench.curves import Panel, Points, at_rderr, at_recall, plot
from bench.report import Result, as_text

OURS = "HNSW-NGFix*"
# Runs differ by about this much in vectors compared, so a smaller difference is none.
NOISE = 1.05
# What the paper says and what was measured, both in whole sentences, and whether it holds.
Claim = tuple[str, str, str]

INTRODUCTION = """\
# The paper's claims

vecmend implements the method of [Hua et al., 2025](https://doi.org/10.1145/3769783), "the paper".
The method *repairs* a graph: it adds edges where a *log* of past queries shows that searching is
hard. Each item below gives a verdict, then the paper's claim, then our measurement.

`python -m bench.paper` wrote this page. We used the {name}
[workload](../benchmarks.md#workloads), with {vectors:,} vectors, a log of {log:,} queries and
{test:,} test queries. The machine was {machine}.
The paper had millions of vectors and, in most experiments, as many logged queries. **Our log is
far smaller**, which affects every comparison.

## Terms

- *Recall* is the share of the true k nearest neighbours that a search returns. Unless an item says
  otherwise, we measure at k=100 and a recall of 0.95, interpolating between runs that double ef.
- *Work* is the number of vectors that a search compares with the query, so less is better.
- How *fast* a graph is means how many queries it answers a second on one thread. Builds use all
  threads.
- A node's *degree* is its number of edges.
- A claim *holds* if the effect is there and is over 80% of the smallest size that the paper gives.
  It holds *in part* if the effect is smaller, or is there in some cases only. A difference in work
  of under 5% counts as none.

Every graph is vecmend's own implementation on float32. Each is searched by the same loop, starting
from the vector nearest the centroid.

- *HNSW* is the bottom level of an HNSW with M=32.
- *NSG* and *tau-MNG* are [graphs](../design.md#the-base-graph) made by choosing an HNSW's edges
  again, up to a degree of 64. Their build times include that HNSW.
- *The repaired graph* is an HNSW with M=16, repaired by the published method (`profile="paper"`)
  from each logged query's exact neighbours. The paper and the plots call it HNSW-NGFix\\*.
- *RoarGraph* is another graph built from a log, so our small log affects it most. It has a degree
  of 35 and is built with an `ef_construction` of 500. We build the other four with 200, where the
  paper uses 2,000.

Repair has [two steps](../design.md#the-method). *NGFix* links those of a logged query's nearest
neighbours that are hard to reach from each other. *RFix* adds edges where a search stalls before it
gets near the query.
"""

# Each experiment's heading, and the terms that its claims need.
HEADINGS = {
    "baselines": "## Against other graphs\n",
    "single_modal": "## When queries resemble the data\n",
    "log_size": "## The size of the log\n",
    "neighbours": """\
## Build time

Repair needs each logged query's nearest neighbours. It can find them exactly, by a scan, or
approximately, by searching the graph.
""",
    "hardness": "## Which queries get edges\n",
    "fixing": """\
## Which edges to add

NGFix is compared with linking a query's neighbours at random, and with linking them as a *relative
neighbourhood graph* (RNG), which leaves out the longest edge of every triangle.
""",
    "eviction": """\
## Which edges to drop

The *hardness* from one vector to another is an ef that is enough for a search to get from the one
to the other. A full node drops the added edge that fixed the lowest hardness. It could instead drop
a random one, or use the *MRNG* (monotonic RNG) rule, which resembles HNSW's pruning heuristic.
""",
    "rfix": "## RFix\n",
    "rounds": """\
## Settings

NGFix runs in *rounds*, each on a set number of a query's nearest neighbours. It links two of them
only if the hardness between them is above the *hardness limit*.
""",
    "augmentation": "## Making more of a small log\n",
    "ngfix_plus": """\
## NGFix+

*NGFix+* is NGFix that also repairs for random points near each logged query.
""",
    "deletion": "## Deletion\n",
}


def number(value: float, form: str = ",.0f") -> str:
    return "not reached" if math.isnan(value) else format(value, form)


def times(value: float) -> str:
    return "not reached" if math.isnan(value) else f"{value:.2f}x"


def verdict(*parts: bool) -> str:
    return "Holds" if all(parts) else "Holds in part" if any(parts) else "Does not hold"


def gain(ratio: float, claimed: float) -> tuple[bool, bool]:
    """Whether there is a gain, and whether it is near the size claimed."""
    return ratio > NOISE, ratio > max(NOISE, 1 + 0.8 * (claimed - 1))


def work(entry: Mapping[str, Any], recall: float = 0.95) -> float:
    return at_recall(entry["points"], recall)


def series(words: Iterable[str]) -> str:
    """Join words as a sentence would: "a, b and c"."""
    *rest, last = words
    return f"{', '.join(rest)} and {last}" if rest else last


def works(entries: Mapping[str, Any], recall: float = 0.95) -> dict[str, str]:
    return {name: number(work(entry, recall)) for name, entry in entries.items()}


def as_fast(ratios: Mapping[str, float]) -> str:
    return series(f"{times(ratio)} as fast as {name}" for name, ratio in ratios.items())


def group(points: Points, place: int) -> Points:
    return [point["groups"][place] for point in points]


def speed_up(graphs: Result, peer: str, recall: float, curve: str = "points") -> float:
    ours, theirs = (at_recall(graphs[name][curve], recall, "qps") for name in (OURS, peer))
    return ours / theirs


def baselines(results: Result) -> Iterator[Claim]:
    graphs = results["baselines"]
    spans = "{} as fast as {} at a recall of 0.95, and {} as fast at 0.99"
    for peer, claimed, least in (
        ("HNSW", spans.format("1.7 to 3.66x", "HNSW", "1.78 to 6.88x"), (1.7, 1.78)),
        ("RoarGraph", spans.format("1.3 to 1.6x", "RoarGraph", "1.31 to 2.25x"), (1.3, 1.31)),
        ("NSG", "faster than NSG, but gives no figure", (1, 1)),
    ):
        low, high = (speed_up(graphs, peer, recall) for recall in (0.95, 0.99))
        yield (
            f"The paper says that at k=100 the repaired graph is {claimed}.",
            f"Ours is {times(low)} as fast at a recall of 0.95, and {times(high)} as fast at 0.99.",
            verdict(*gain(low, least[0]), *gain(high, least[1])),
        )
    ratios = {name: speed_up(graphs, name, 0.95, "k10") for name in graphs if name != OURS}
    yield (
        "The paper says that the repaired graph is also the fastest at k=10.",
        f"Ours is {as_fast(ratios)}.",
        verdict(*(ratio > NOISE for ratio in ratios.values())),
    )
    ours, roar = (at_rderr(graphs[name]["points"], 1e-4) for name in (OURS, "RoarGraph"))
    yield (
        "The paper says that the repaired graph needs 48.5 to 78% of RoarGraph's work to bring the "
        "mean relative error of the returned distances (rderr in the plot) down to 0.0001.",
        f"Ours needs {number(ours / roar, '.0%')} of RoarGraph's work.",
        verdict(*gain(roar / ours, 1 / 0.78)),
    )
    thirds = [
        {name: at_recall(group(entry["points"], third)) for name, entry in graphs.items()}
        for third in range(3)
    ]
    best_peer = [
        np.nanmin([*(v for n, v in third.items() if n != OURS), math.inf]) for third in thirds
    ]
    pairs = [(third[OURS], peer) for third, peer in zip(thirds, best_peer, strict=True)]
    yield (
        "The paper says that the repaired graph is the best however far a query is from the logged "
        "ones.",
        "For the nearest, middle and farthest thirds of our test queries, its work is "
        f"{series(number(a) for a, _ in pairs)}. The best of the other graphs needs "
        f"{series(number(b) for _, b in pairs)}.",
        verdict(*(b > NOISE * a for a, b in pairs)),
    )
    own_kind = graphs[OURS]["own_kind"], results["unrepaired_own_kind"]
    after, before = (at_recall(points, 0.99) for points in own_kind)
    yield (
        "The paper says that repairing for queries unlike the data does not harm queries that "
        "resemble it.",
        "When we search for vectors that were held out of the index, the work at a recall of 0.99 "
        f"is {number(before)} before repair and {number(after)} after it.",
        verdict(after < NOISE * before),
    )
    repaired = {n.removesuffix("-NGFix*"): work(e) for n, e in results["other_bases"].items()}
    plain = {name: work(graphs[name]) for name in repaired}
    changes = (f"from {number(plain[n])} to {number(repaired[n])} on {n}" for n in plain)
    yield (
        "The paper says that repair also helps graphs other than HNSW.",
        f"In our runs, it takes the work {series(changes)}.",
        verdict(*(plain[name] > NOISE * repaired[name] for name in plain)),
    )
    sizes = {name: entry["edge_bytes"] / 2**20 for name, entry in graphs.items()}
    others = (f"{size:.1f} MiB for {name}" for name, size in sizes.items() if name != OURS)
    yield (
        "The paper says that the repaired graph is smaller than HNSW, and a little larger than "
        "RoarGraph and NSG.",
        f"Ours uses {sizes[OURS]:.1f} MiB for its edges, against {series(others)}.",
        verdict(
            sizes[OURS] < sizes["HNSW"], sizes[OURS] < 1.3 * min(sizes["NSG"], sizes["RoarGraph"])
        ),
    )
    share = results["cache"]["hit_seconds"] / results["cache"]["miss_seconds"]
    yield (
        "The paper says that a cache answers a repeated query in 9.3% of the time of a search.",
        f"Our cache answers in {share:.1%} of that time.",
        verdict(share < 1, share < 0.093 / 0.8),
    )


def single_modal(results: Result) -> Iterator[Claim]:
    control = results["single_modal"]
    graphs = control["baselines"]
    # At k=100 the least ef already passes 0.99 on such data, which leaves nothing to compare.
    ratios = {name: speed_up(graphs, name, 0.99, "k10") for name in graphs if name != OURS}
    yield (
        "The paper says that the repaired graph is about 10% faster than the others when queries "
        "and data are of one kind (single-modal in the plot).",
        f"On the {control['name']} workload, at k=10 and a recall of 0.99, ours is "
        f"{as_fast(ratios)}.",
        verdict(*(ratio > NOISE for ratio in ratios.values())),
    )


def log_size(results: Result) -> Iterator[Claim]:
    sizes, graphs = results["log_size"], results.get("baselines")
    shares = works(sizes)
    small = shares.pop("1% of the vectors")
    yield (
        "The paper says that a larger log gives a better graph.",
        f"We measure a work of {series(f'{w} with {name}' for name, w in shares.items())}. "
        f"With a log 1% the size of the data, the work is {small}.",
        verdict(work(sizes["3% of the log"]) > NOISE * work(sizes["100% of the log"])),
    )
    if graphs:
        ratio = work(sizes["30% of the log"]) / work(graphs["RoarGraph"])
        yield (
            "The paper says that repair with 8 to 30% of the log matches a RoarGraph built from "
            "all of it.",
            f"With 30% of the log, our repaired graph needs {times(ratio)} the work of RoarGraph.",
            verdict(ratio < NOISE),
        )
        ratio = work(sizes["1% of the vectors"]) / work(graphs["HNSW"])
        yield (
            "The paper says that repair with a log 1% the size of the data matches HNSW with M=32.",
            f"With such a log, our repaired graph needs {times(ratio)} the work of HNSW.",
            verdict(ratio < NOISE),
        )


def neighbours(results: Result) -> Iterator[Claim]:
    entries, graphs = results["neighbours"], results.get("baselines")
    widest = list(entries.values())[-1]
    sources = {name: f"with those found at ef={name.split()[-1]}" for name in entries}
    sources["exact"] = "with exact neighbours"
    yield (
        "The paper says that approximate neighbours are almost as good as exact ones.",
        f"We measure a work of {series(f'{w} {sources[n]}' for n, w in works(entries).items())}. "
        f"At a recall of 0.99, the same graphs need {series(works(entries, 0.99).values())}.",
        verdict(*(work(widest, r) < 1.1 * work(entries["exact"], r) for r in (0.95, 0.99))),
    )
    if graphs:
        spent = {name: entry["seconds"] for name, entry in graphs.items()}
        ours = widest["seconds"]
        others = (f"{name} takes {s:.0f} s" for name, s in spent.items() if name != OURS)
        yield (
            "The paper says that, with approximate neighbours, the repaired graph builds 2.35 to "
            "9x as fast as RoarGraph, in 82 to 210% of HNSW's time and in 17 to 96% of NSG's.",
            f"Ours builds in {ours:.0f} s with neighbours found at the larger ef, and in "
            f"{spent[OURS]:.0f} s with exact ones. {series(others)}.",
            verdict(
                *gain(spent["RoarGraph"] / ours, 2.35),
                ours < 2.1 * spent["HNSW"],
                ours < spent["NSG"],
            ),
        )


def hardness(results: Result) -> Iterator[Claim]:
    recalls, edges = np.array(results["hardness"]).T
    varied = recalls.std() > 0 and edges.std() > 0
    correlation = float(np.corrcoef(recalls, edges)[0, 1]) if varied else 0.0
    yield (
        "The paper says that NGFix adds more edges for queries with lower recall.",
        f"We measure a correlation of {correlation:.2f} between a query's recall at ef=100 before "
        "repair and the number of edges added for it. We require less than -0.6 to say it holds.",
        verdict(correlation < -0.3, correlation < -0.6),
    )


def ranked(entries: Iterable[Mapping[str, Any]]) -> str:
    """Judge the claim that the entries come in order, from the least work to the most."""
    costs = [math.inf if math.isnan(work(entry)) else work(entry) for entry in entries]
    return verdict(*(later > NOISE * earlier for earlier, later in pairwise(costs)))


def fixing(results: Result) -> Iterator[Claim]:
    entries = results["fixing"]
    ngfix, rng, random = works(entries).values()
    yield (
        "The paper says that NGFix is better than the RNG, which is better than random edges.",
        f"We measure a work of {ngfix} with NGFix, {rng} with the RNG and {random} with random "
        "edges.",
        ranked(entries.values()),
    )
    ratio = entries["rebuilt RNG"]["degree"] / entries["NGFix"]["degree"]
    yield (
        "The paper says that the mean degree is 1.37x as high with the RNG as with NGFix.",
        f"We find it {times(ratio)} as high.",
        verdict(*gain(ratio, 1.37)),
    )


def eviction(results: Result) -> Iterator[Claim]:
    entries = results["eviction"]
    by_hardness, at_random, by_mrng = works(entries).values()
    yield (
        "The paper says that dropping edges by hardness is better than dropping them at random, "
        "which is better than the MRNG rule.",
        f"With room for 4 added edges at each node, we measure a work of {by_hardness} by "
        f"hardness, {at_random} at random and {by_mrng} by the MRNG rule.",
        ranked(entries.values()),
    )


def rfix(results: Result) -> Iterator[Claim]:
    fixed, unfixed = (work(results["rfix"][name]) for name in ("with RFix", "without"))
    yield (
        "The paper says that RFix improves performance by 18% on data where many searches stall, "
        "and by a little elsewhere.",
        f"We measure a work of {number(fixed)} with RFix and {number(unfixed)} without it.",
        verdict(*gain(unfixed / fixed, 1.18)),
    )


def parameters(results: Result) -> Iterator[Claim]:
    caps, limits, rounds = (results[key] for key in ("max_extra_edges", "hardness_limit", "rounds"))
    least = min(map(work, caps.values()))
    yield (
        "The paper says that a cap of 48 added edges for each node is about the best.",
        f"With caps of {series(caps)}, we measure a work of {series(works(caps).values())}.",
        verdict(work(caps["48"]) < NOISE * least),
    )
    degrees = series(f"{entry['degree']:.1f}" for entry in limits.values())
    yield (
        "The paper says that a lower hardness limit gives a faster but larger graph.",
        f"With limits of {series(limits)}, we measure a work of {series(works(limits).values())}. "
        f"The mean degrees are {degrees}.",
        ranked(limits.values()),
    )
    alone, then_10, then_20 = (work(rounds[name]) for name in ("100", "100, 10", "100, 20"))
    yield (
        "The paper says that searches at k=20 gain when a round on 100 neighbours is followed by "
        "one on 10, and that a second round on 20 is at most a little better.",
        f"At k=20, we measure a work of {number(alone)} with no second round, {number(then_10)} "
        f"with one on 10 and {number(then_20)} with one on 20.",
        verdict(alone > NOISE * then_10, then_10 < 1.1 * then_20),
    )


def augmentation(results: Result) -> Iterator[Claim]:
    real, copied = results["augmentation"].values()
    yield (
        "The paper says that a small log does better if copies of its queries are added, with "
        "random noise.",
        f"With a twentieth of our log, the work is {number(work(copied))} with nine noisy copies "
        f"of each query and {number(work(real))} with the real queries alone.",
        ranked([copied, real]),
    )


def ngfix_plus(results: Result) -> Iterator[Claim]:
    plus, plain = (results["ngfix_plus"][name] for name in ("NGFix+", "NGFix"))
    yield (
        "The paper says that NGFix+ gives a better graph than NGFix from a small log, but takes "
        "19.2x as long.",
        f"With a twentieth of our log, the work is {number(work(plus))} after NGFix+ and "
        f"{number(work(plain))} after NGFix. NGFix+ takes "
        f"{plus['seconds'] / plain['seconds']:.0f}x as long.",
        ranked([plus, plain]),
    )


def deletion(results: Result) -> Iterator[Claim]:
    swept, rebuilt = results["deletion"].values()
    yield (
        "The paper says that deleting 20% of an NSG's vectors and repairing the gaps with NGFix "
        "gives a better graph than rebuilding it.",
        f"On a fifth of our vectors, the work is {number(work(swept))} after deleting and "
        f"repairing, and {number(work(rebuilt))} after rebuilding. Deleting and repairing takes "
        f"{swept['seconds'] / rebuilt['seconds']:.0%} of the time of a rebuild.",
        verdict(work(swept) < NOISE * work(rebuilt), NOISE * work(swept) < work(rebuilt)),
    )


JUDGES: dict[str, Callable[[Result], Iterator[Claim]]] = {
    "baselines": baselines,
    "single_modal": single_modal,
    "log_size": log_size,
    "neighbours": neighbours,
    "hardness": hardness,
    "fixing": fixing,
    "eviction": eviction,
    "rfix": rfix,
    "rounds": parameters,
    "augmentation": augmentation,
    "ngfix_plus": ngfix_plus,
    "deletion": deletion,
}


def curves_of(entries: Mapping[str, Any], key: str = "points") -> dict[str, Points]:
    return {name: entry[key] for name, entry in entries.items()}


def baseline_panels(results: Result) -> list[Panel]:
    graphs = results["baselines"]
    farthest = {name: group(points, 2) for name, points in curves_of(graphs).items()}
    panels: list[Panel] = [
        ("k=100", curves_of(graphs), "recall", "qps"),
        ("k=10", curves_of(graphs, "k10"), "recall", "qps"),
        ("k=100", curves_of(graphs), "rderr", "distances"),
        ("the third farthest from the log", farthest, "recall", "distances"),
        ("queries like the data", curves_of(graphs, "own_kind"), "recall", "distances"),
    ]
    if control := results.get("single_modal"):
        panels.append(
            ("single-modal data, k=10", curves_of(control["baselines"], "k10"), "recall", "qps")
        )
    return panels


def roargraph_check(results: Result) -> str:
    graphs = results["baselines"]
    ratios = [
        times(
            speed_up(graphs, "HNSW", recall, curve) / speed_up(graphs, "RoarGraph", recall, curve)
        )
        for curve in ("k10", "points")
        for recall in (0.95, 0.99)
    ]
    return (
        f"\nAs a check on our RoarGraph, we compare it with our HNSW. At k=10 it is {ratios[0]} as "
        f"fast at a recall of 0.95, and {ratios[1]} as fast at 0.99. At k=100 it is {ratios[2]} "
        f"and {ratios[3]} as fast.\n"
    )


def item(claim: str, measured: str, holds: str) -> str:
    if "not reached" in measured:
        holds = "Undecided, because a search did not reach the target"
    return f"- **{holds}.** {as_text(claim)}\n  {as_text(measured)}\n"


def write(results: Result, folder: Path) -> str:
    names = {key: as_text(results[key]) for key in ("name", "machine")}
    page = INTRODUCTION.format(**{**results, **names})
    for key, judge in JUDGES.items():
        if key in results:
            page += f"\n{HEADINGS[key]}\n" + "".join(item(*claim) for claim in judge(results))
            if key == "baselines":
                page += roargraph_check(results)
    plots = ""
    if "baselines" in results:
        plot(baseline_panels(results), folder / "baselines.png")
        plots += "\n![Against other graphs](baselines.png)\n"
    keys = [*list(JUDGES)[2:], "max_extra_edges", "hardness_limit", "other_bases"]
    panels: list[Panel] = [
        (key.replace("_", " "), curves_of(results[key]), "recall", "distances")
        for key in keys
        if key in results and key != "hardness"
    ]
    if panels:
        plot(panels, folder / "variants.png")
        plots += "\n![Each variant's work against its recall](variants.png)\n"
    if plots:
        page += "\n## Plots\n" + plots
    (folder / "claims.md").write_text(page)
    return page

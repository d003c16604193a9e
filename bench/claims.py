"""Sets each of the paper's claims beside its experiment's result, and judges it by a fixed rule."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from bench.curves import Panel, Points, at_rderr, at_recall, plot
from bench.report import Result, as_text

OURS = "HNSW-NGFix*"
# Runs differ by about this much in vectors compared, so a smaller difference is none.
NOISE = 1.05
# What the paper says, what was measured, and whether it holds.
Claim = tuple[str, str, str]

INTRODUCTION = """\
# The paper's claims

Written by `python -m bench.paper`, on {name}: {vectors:,} vectors, a log of {log:,} and {test:,}
test queries; {machine}. The claims are those of
[Hua et al., 2025](https://doi.org/10.1145/3769783), who had millions of vectors and, in most
experiments, as many logged queries. **Our log is far smaller**, which bears on every comparison,
and most on RoarGraph's.

Every graph is vecmend's own implementation on float32. Each is searched by the same loop, starting
from the vector nearest the centroid. HNSW means its bottom level, with M=32. NSG and tau-MNG have
a degree of 64, and their build times include the HNSW that they start from. HNSW-NGFix\\* is an
HNSW with M=16 that was repaired under the paper profile, with exact neighbours. Those four are
built with a search list of 200, where the paper uses 2,000. RoarGraph, another graph that is built
from a log of queries, has a degree of 35 and a search list of 500. [How it
works](../design.md#the-method) explains NGFix, NGFix+ and RFix. RNG and MRNG are the pruning rules
of the relative neighbourhood graph and of its monotonic form, and *rderr* is the relative error in
the distances returned.

*Work* is the number of vectors that a search compares to reach a recall@100 of 0.95, unless a row
says otherwise, so less is better. It is interpolated between runs that each double ef. Search
rates are measured on one thread, and build times on all threads. A claim *holds* if the effect is
there and is over 80% of the smallest size that the paper gives. It holds *in part* if the effect
is smaller, or is there in some cases only. A difference in work of under 5% counts as none.
"""


def number(value: float, form: str = ",.0f") -> str:
    return "not reached" if math.isnan(value) else format(value, form)


def times(value: float) -> str:
    return "not reached" if math.isnan(value) else f"{value:.2f}x"


def verdict(*parts: bool) -> str:
    return "holds" if all(parts) else "in part" if any(parts) else "**does not hold**"


def gain(ratio: float, claimed: float) -> tuple[bool, bool]:
    """Whether there is a gain, and whether it is near the size claimed."""
    return ratio > NOISE, ratio > max(NOISE, 1 + 0.8 * (claimed - 1))


def work(entry: Mapping[str, Any], recall: float = 0.95) -> float:
    return at_recall(entry["points"], recall)


def listing(entries: Mapping[str, Any], recall: float = 0.95) -> str:
    return "; ".join(f"{name}: {number(work(entry, recall))}" for name, entry in entries.items())


def group(points: Points, place: int) -> Points:
    return [point["groups"][place] for point in points]


def speed_up(graphs: Result, peer: str, recall: float, curve: str = "points") -> float:
    ours, theirs = (at_recall(graphs[name][curve], recall, "qps") for name in (OURS, peer))
    return ours / theirs


def baselines(results: Result) -> Iterator[Claim]:
    graphs = results["baselines"]
    for peer, span, least in (
        ("HNSW", "1.7 to 3.66x at 0.95, and 1.78 to 6.88x at 0.99", (1.7, 1.78)),
        ("RoarGraph", "1.3 to 1.6x at 0.95, and 1.31 to 2.25x at 0.99", (1.3, 1.31)),
        ("NSG", "it gives no figure", (1, 1)),
    ):
        low, high = (speed_up(graphs, peer, recall) for recall in (0.95, 0.99))
        measured = f"{times(low)} and {times(high)}"
        parts = (*gain(low, least[0]), *gain(high, least[1]))
        yield f"Faster than {peer} at k=100: {span}", measured, verdict(*parts)
    ratios = {name: speed_up(graphs, name, 0.95, "k10") for name in graphs if name != OURS}
    yield (
        "The fastest at k=10 too",
        "at 0.95, " + ", ".join(f"{times(ratio)} {name}" for name, ratio in ratios.items()),
        verdict(*(ratio > NOISE for ratio in ratios.values())),
    )
    ours, roar = (at_rderr(graphs[name]["points"], 1e-4) for name in (OURS, "RoarGraph"))
    yield (
        "At an rderr of 0.0001, 48.5 to 78% of RoarGraph's work",
        number(ours / roar, ".0%"),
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
        "The best however near a query is to the log",
        "work, against the best peer's, from the nearest third to the farthest: "
        + "; ".join(f"{number(a)} against {number(b)}" for a, b in pairs),
        verdict(*(b > NOISE * a for a, b in pairs)),
    )
    own_kind = graphs[OURS]["own_kind"], results["unrepaired_own_kind"]
    after, before = (at_recall(points, 0.99) for points in own_kind)
    yield (
        "Repair for foreign queries does not harm those like the data",
        f"work for held-out vectors, at 0.99: {number(before)} before, {number(after)} after",
        verdict(after < NOISE * before),
    )
    plain = {name: work(graphs[name.removesuffix("-NGFix*")]) for name in results["other_bases"]}
    repaired = {name: work(entry) for name, entry in results["other_bases"].items()}
    yield (
        "It works on other base graphs",
        "work: "
        + "; ".join(f"{n} from {number(plain[n])} to {number(repaired[n])}" for n in plain),
        verdict(*(plain[name] > NOISE * repaired[name] for name in plain)),
    )
    sizes = {name: entry["edge_bytes"] / 2**20 for name, entry in graphs.items()}
    yield (
        "Smaller than HNSW, and a little larger than RoarGraph and NSG",
        "MiB of edges in use: " + ", ".join(f"{name} {size:.1f}" for name, size in sizes.items()),
        verdict(
            sizes[OURS] < sizes["HNSW"], sizes[OURS] < 1.3 * min(sizes["NSG"], sizes["RoarGraph"])
        ),
    )
    share = results["cache"]["hit_seconds"] / results["cache"]["miss_seconds"]
    yield (
        "A table of repeated queries answers in 9.3% of a search's time",
        f"{share:.1%}",
        verdict(share < 1, share < 0.093 / 0.8),
    )


def single_modal(results: Result) -> Iterator[Claim]:
    control = results["single_modal"]
    graphs = control["baselines"]
    # At k=100 the least ef already passes 0.99 on such data, which leaves nothing to compare.
    ratios = {name: speed_up(graphs, name, 0.99, "k10") for name in graphs if name != OURS}
    yield (
        "On single-modal data, about 10% faster than the rest",
        f"on {control['name']}, at k=10 and 0.99: "
        + ", ".join(f"{times(ratio)} {name}" for name, ratio in ratios.items()),
        verdict(*(ratio > NOISE for ratio in ratios.values())),
    )


def log_size(results: Result) -> Iterator[Claim]:
    sizes, graphs = results["log_size"], results.get("baselines")
    measured = "work: " + listing(sizes)
    yield (
        "More queries give more",
        measured,
        verdict(work(sizes["3% of the log"]) > NOISE * work(sizes["100% of the log"])),
    )
    for claim, name, peer in (
        ("8 to 30% of the log matches RoarGraph with all of it", "30% of the log", "RoarGraph"),
        ("A log of 1% of the vectors matches HNSW with M=32", "1% of the vectors", "HNSW"),
    ):
        if graphs:
            ratio = work(sizes[name]) / work(graphs[peer])
            yield claim, f"with {name}, {times(ratio)} its work", verdict(ratio < NOISE)


def neighbours(results: Result) -> Iterator[Claim]:
    entries, graphs = results["neighbours"], results.get("baselines")
    widest = list(entries.values())[-1]
    yield (
        "Searched neighbours are almost as good as exact ones",
        f"work: {listing(entries)}. At 0.99: {listing(entries, 0.99)}",
        verdict(*(work(widest, r) < 1.1 * work(entries["exact"], r) for r in (0.95, 0.99))),
    )
    if graphs:
        spent = {name: entry["seconds"] for name, entry in graphs.items()}
        ours = widest["seconds"]
        yield (
            "With them it builds 2.35 to 9x faster than RoarGraph, in 82 to 210% of HNSW's time "
            "and 17 to 96% of NSG's",
            f"{ours:.0f} s, against "
            + ", ".join(f"{n} {s:.0f}" for n, s in spent.items())
            + " (exact)",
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
        "Harder queries get more edges",
        f"a correlation of {correlation:.2f} between recall at ef=100 and edges added",
        verdict(correlation < -0.3, correlation < -0.6),
    )


def ranked(claim: str, entries: Mapping[str, Any]) -> Claim:
    """The claim is that the entries come in order, from the least work to the most."""
    works = [math.inf if math.isnan(work(entry)) else work(entry) for entry in entries.values()]
    steps = (later > NOISE * earlier for earlier, later in pairwise(works))
    return claim, "work: " + listing(entries), verdict(*steps)


def fixing(results: Result) -> Iterator[Claim]:
    entries = results["fixing"]
    yield ranked("NGFix beats rebuilding an RNG, which beats random edges", entries)
    ratio = entries["rebuilt RNG"]["degree"] / entries["NGFix"]["degree"]
    yield "The RNG leaves 1.37x the degree", times(ratio), verdict(*gain(ratio, 1.37))


def eviction(results: Result) -> Iterator[Claim]:
    claim = "Evicting by hardness beats random, which beats MRNG (here with room for 4 edges)"
    yield ranked(claim, results["eviction"])


def rfix(results: Result) -> Iterator[Claim]:
    entries = results["rfix"]
    ratio = work(entries["without"]) / work(entries["with RFix"])
    claim = "RFix gains 18% where many searches stall, and a little elsewhere"
    yield claim, "work: " + listing(entries), verdict(*gain(ratio, 1.18))


def parameters(results: Result) -> Iterator[Claim]:
    caps, limits, rounds = (results[key] for key in ("max_extra_edges", "hardness_limit", "rounds"))
    least = min(map(work, caps.values()))
    yield (
        "A cap of 48 extra edges is about the best",
        "work: " + listing(caps),
        verdict(work(caps["48"]) < NOISE * least),
    )
    claim, measured, holds = ranked("A lower hardness limit is faster, and larger", limits)
    degrees = ", ".join(f"{entry['degree']:.1f}" for entry in limits.values())
    yield claim, f"{measured}. Mean degrees: {degrees}", holds
    yield (
        "For k=20, a second round of 10 helps, and one of 20 is at most a little better",
        "work at k=20: " + listing(rounds),
        verdict(
            work(rounds["100"]) > NOISE * work(rounds["100, 10"]),
            work(rounds["100, 10"]) < 1.1 * work(rounds["100, 20"]),
        ),
    )


def augmentation(results: Result) -> Iterator[Claim]:
    entries = dict(reversed(results["augmentation"].items()))
    yield ranked("Noisy copies help a small log (here a twentieth of it)", entries)


def ngfix_plus(results: Result) -> Iterator[Claim]:
    entries = dict(reversed(results["ngfix_plus"].items()))
    claim, measured, holds = ranked(
        "NGFix+ beats NGFix on a small log, for 19.2x the time", entries
    )
    cost = entries["NGFix+"]["seconds"] / entries["NGFix"]["seconds"]
    yield claim, f"{measured}; for {cost:.0f}x the time", holds


def deletion(results: Result) -> Iterator[Claim]:
    swept, rebuilt = results["deletion"].values()
    yield (
        "After deleting 20% of an NSG with NGFix, it is better than a rebuilt one (here on a fifth "
        "of the vectors)",
        f"work: {listing(results['deletion'])}; in {swept['seconds'] / rebuilt['seconds']:.0%} of "
        "the time",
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
        "\nAs a check on our RoarGraph: at k=10 and then 100, each at 0.95 and 0.99, its rate is "
        f"{', '.join(ratios)} our HNSW's.\n"
    )


def write(results: Result, folder: Path) -> str:
    names = {key: as_text(results[key]) for key in ("name", "machine")}
    page = INTRODUCTION.format(**{**results, **names})
    page += "\n| the paper says | we measure | |\n| --- | --- | --- |\n"
    for key, judge in JUDGES.items():
        for claim, measured, holds in judge(results) if key in results else ():
            judged = "undecided" if "not reached" in measured else holds
            page += f"| {as_text(claim)} | {as_text(measured)} | {judged} |\n"
    if "baselines" in results:
        plot(baseline_panels(results), folder / "baselines.png")
        page += roargraph_check(results) + "\n![Against other graphs](baselines.png)\n"
    keys = [*list(JUDGES)[2:], "max_extra_edges", "hardness_limit", "other_bases"]
    panels: list[Panel] = [
        (key.replace("_", " "), curves_of(results[key]), "recall", "distances")
        for key in keys
        if key in results and key != "hardness"
    ]
    if panels:
        plot(panels, folder / "variants.png")
        page += "\n![Each variant's work against its recall](variants.png)\n"
    (folder / "claims.md").write_text(page)
    return page

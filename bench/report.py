"""Turns the field benchmark's figures into tables and plots."""

from __future__ import annotations

import json
import os
import platform
import re
import statistics
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

KS = (10, 100)
TARGETS = (0.90, 0.95, 0.99)

OURS = "vecmend"
HINDSIGHT = ", best ef"
REFERENCE = "hnswlib"

Result = dict[str, Any]


def machine() -> str:
    """A virtual machine's CPU may have a vague name, so its family and model are given too."""
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    facts = {name.strip(): value.strip() for name, _, value in (x.partition(":") for x in lines)}
    name = facts.get("model name", platform.machine())
    if "cpu family" in facts:
        flags = facts["flags"].split()
        widest = "AVX-512" if "avx512f" in flags else "AVX2" if "avx2" in flags else "SSE"
        name += f" (family {facts['cpu family']}, model {facts['model']}, {widest})"
    return f"{name}, {len(os.sched_getaffinity(0))} cores"


def as_text(words: str) -> str:
    """Keep a name or a message from being read as Markdown or HTML."""
    return re.sub(r"([\\`*_\[\]<>|&#!~$])", r"\\\1", " ".join(words.split()))


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def libraries(result: Result) -> list[str]:
    names = [build["library"] for build in result["builds"]]
    entrants = ([name, name + HINDSIGHT] if name.startswith(OURS) else [name] for name in names)
    return list(dict.fromkeys(name for some in entrants for name in some))


def point(result: Result, library: str, k: int, target: float) -> dict[str, Any] | None:
    wanted = (library, k, target)
    return next(
        (p for p in result["points"] if (p["library"], p["k"], p["target"]) == wanted), None
    )


def rate(result: Result, library: str, k: int, target: float, calls: str = "batch") -> float:
    found = point(result, library, k, target)
    return float(statistics.median(found[calls])) if found else 0.0


def speed_cell(result: Result, library: str, k: int, target: float) -> str:
    found = point(result, library, k, target)
    if found is None:
        built = library.removesuffix(HINDSIGHT)
        best = max(b["best_recall"][str(k)] for b in result["builds"] if b["library"] == built)
        return f"stops at {best:.3f}"
    batch = statistics.median(found["batch"])
    spread = (max(found["batch"]) - min(found["batch"])) / (2 * batch)
    cell = f"{batch:,.0f} ±{spread:.0%} ({statistics.median(found['single']):,.0f})"
    return cell + (f", got {found['recall']:.3f}" if found["setting"].startswith("recall") else "")


def memory_cell(result: Result, library: str) -> str:
    """Return the range over the set-ups whose rates the library's row gives."""
    used = {p["build"] for p in result["points"] if p["library"] == library}
    raw = 4 * result["shape"][0] * result["shape"][1]
    shares = sorted(b["bytes"] / raw for b in result["builds"] if b["build"] in used)
    return " to ".join(dict.fromkeys(f"{share:.2f}" for share in shares[:1] + shares[-1:]))


def ratio_cell(result: Result, ours: str, rivals: list[str], k: int, target: float) -> str:
    theirs = {
        calls: max(rate(result, rival, k, target, calls) for rival in rivals)
        for calls in ("batch", "single")
    }
    if theirs["batch"] == 0:
        return "-"
    batch, single = (rate(result, ours, k, target, calls) / best for calls, best in theirs.items())
    cell = f"{batch:.1f}x ({single:.1f}x)"
    return f"**{cell}, lost**" if min(batch, single) < 1 else cell


def speed_table(result: Result) -> str:
    columns = [(k, target) for k in KS for target in TARGETS]
    names = libraries(result)
    rows = [
        [
            name,
            *(speed_cell(result, name, *column) for column in columns),
            memory_cell(result, name),
        ]
        for name in names
    ]
    others = [name for name in names if not name.startswith(OURS)]
    without_log = {build["library"] for build in result["builds"] if not build["uses_log"]}
    for ours in (name for name in names if name.startswith(OURS) and not name.endswith(HINDSIGHT)):
        # An index with no log meets the peers that have none.
        alike = [name for name in others if name in without_log or ours not in without_log]
        for title, rivals in {REFERENCE: [REFERENCE], "the fastest peer": alike}.items():
            if rivals and set(rivals) <= set(others):
                cells = [ratio_cell(result, ours, rivals, *column) for column in columns]
                rows.append([f"**{ours} / {title}**", *cells, ""])
    titles = [f"k={k}, {target:.2f}" for k, target in columns]
    return table(["queries a second", *titles, "memory, of the raw vectors"], rows)


def build_table(result: Result) -> str:
    rows = [
        [
            as_text(b["build"]),
            as_text(b["version"]),
            f"{b['seconds']:.1f}",
            f"{b['bytes'] / 2**20:.0f}",
        ]
        for b in result["builds"]
    ]
    return table(["index", "version", "build, s", "memory, MiB"], rows)


def section(result: Result) -> str:
    rows, dim = result["shape"]
    failures = [
        f"{as_text(name)} did not run: {as_text(why)}\n" for name, why in result["failures"].items()
    ]
    return "\n".join(
        [
            f"## {as_text(result['name'])}\n",
            f"{rows:,} vectors of {dim}, {result['metric']}; {result['log']:,} logged and "
            f"{result['test']:,} test queries; {as_text(result['machine'])}.\n",
            f"![Recall against speed]({quote(result['name'])}.png)\n",
            speed_table(result),
            build_table(result),
            *failures,
        ]
    )


def plot(result: Result, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4.2), layout="constrained")
    panels = figure.subplots(1, len(KS), sharey=True)
    for axes, k in zip(panels, KS, strict=True):
        plotted = [name for name in libraries(result) if not name.endswith(HINDSIGHT)]
        for number, library in enumerate(plotted):
            found = [p for target in TARGETS if (p := point(result, library, k, target))]
            ours = library.startswith(OURS)
            axes.plot(
                [min(p["recall"], 0.996) for p in found],
                [statistics.median(p["batch"]) for p in found],
                label=library,
                color="black" if ours else f"C{number % 10}",
                linestyle="--" if ours and library != OURS else "-",
                linewidth=2.4 if library == OURS else 1.2,
                marker="osD^v<>pPX*"[number % 11],
                markersize=4,
            )
        axes.set(xscale="logit", yscale="log", xlabel=f"recall@{k}", xlim=(0.89, 0.9965))
        axes.set_xticks(TARGETS, [f"{target:.2f}" for target in TARGETS])
        axes.set_xticks([], minor=True)
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("queries a second, one thread")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.suptitle(result["name"], parse_math=False)
    figure.savefig(path, dpi=100)


def write(folder: Path) -> None:
    """Make results.md and the plots from every workload's figures in the folder."""
    results = [json.loads(path.read_text()) for path in sorted(folder.glob("*.json"))]
    for result in results:
        plot(result, folder / f"{result['name']}.png")
    introduction = (
        "# vecmend and its peers\n\n"
        "Written by `python -m bench.field`. `vecmend` is the call that users make: it asks for\n"
        "the recall, and its cell says what it got. Every other row has the fastest setting that\n"
        "reaches the recall, found with hindsight. A cell is the median rate for whole batches,\n"
        "± half its range over the rounds, and in brackets the rate at one query a call. All are\n"
        "on one thread, through Python. With no log, vecmend is set against peers that have none.\n"
    )
    (folder / "results.md").write_text("\n".join([introduction, *map(section, results)]))

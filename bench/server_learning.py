"""Plot how the server improves as it answers a stream of a workload's logged queries.

After each stretch, a copy of its index is timed on the test queries, which it has never seen.
"""

from __future__ import annotations

import argparse
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import vecmend
from bench.records import best_seconds
from bench.servers import Server
from bench.workload import Workload, load

STEP = 500


def teach(server: Server, path: str, queries: np.ndarray) -> int:
    """Ask at the pace at which it learns, and return how many it has learnt."""
    learnt = 0
    for first in range(0, len(queries), STEP):
        batch = queries[first : first + STEP]
        server.send("POST", f"{path}/query", {"query_embeddings": batch.tolist(), "include": []})
        wanted, deadline = learnt + 0.9 * len(batch), time.monotonic() + 120
        while learnt < wanted and time.monotonic() < deadline:
            time.sleep(0.2)
            learnt = int(server.metric("learned_queries_total", "stream") or 0)
    return learnt


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", type=Path, metavar="WORKLOAD")
    parser.add_argument("--rows", type=int, default=60_000)
    parser.add_argument("--stops", type=int, nargs="+", default=[500, 1000, 2000, 4000])
    parser.add_argument("--out", type=Path, default=Path("build/server-learning.png"))
    args = parser.parse_args()
    whole = load(args.workload, max_test=500)
    workload = Workload(whole.name, whole.metric, whole.base[: args.rows], whole.log, whole.test)
    stream = np.random.default_rng(0).permutation(workload.log)
    indexes, learnt, path = [], [0], ""
    with tempfile.TemporaryDirectory() as folder:
        for first, last in zip([0, 0, *args.stops], [0, *args.stops], strict=False):
            with Server("vecmend", Path(folder) / "data") as server:
                if last == 0:
                    path = server.create(
                        "stream", configuration={"hnsw": {"space": workload.metric}}
                    )
                    server.fill(path, workload.base)
                else:
                    learnt.append(learnt[-1] + teach(server, path, stream[first:last]))
                server.process.terminate()  # which saves the index
                if server.process.wait():
                    raise subprocess.SubprocessError(server.log.read_text())
            indexes.append(vecmend.load(next(Path(folder).rglob("*.vmi"))))
    searches = [partial(index.search, workload.test, threads=1) for index in indexes]
    rates = [len(workload.test) / seconds for seconds in best_seconds(*searches)]
    recalls = [workload.recall(search()[0], 10) for search in searches]
    print(
        *(
            f"{n} learnt: {rate:,.0f} a second, recall {recall:.3f}"
            for n, rate, recall in zip(learnt, rates, recalls, strict=True)
        ),
        sep="\n",
    )

    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(learnt, rates, "o-")
    for n, rate, recall in zip(learnt, rates, recalls, strict=True):
        axes.annotate(f"{recall:.2f}", (n, rate), (0, 7), textcoords="offset points", ha="center")
    axes.set(
        xlabel="live queries learnt",
        ylabel="searches a second, one thread",
        ylim=(0, 1.15 * max(rates)),
    )
    axes.set_title(
        f"{workload.name}, {len(workload.base):,} records, with the recall at each point",
        parse_math=False,
    )
    figure.savefig(args.out, dpi=110)


if __name__ == "__main__":
    main()

"""Write a synthetic workload of wide embeddings, of any size. A seed gives the same one every time.

Its spectrum, and the similarities of a vector to its 1st, 10th, 100th and 1,000th neighbours, are
matched to those of OpenAI's text-embedding-3-small on mixed passages, without their near copies.
A vector is a sum of parts, each of which it shares with a group of about a set size. The queries
are drawn with the vectors.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from numpy.random import Generator

from bench.synthetic import normal
from bench.workload import Vectors, unit

# The share of a vector's squared length that all have in common, that its topic has, and then that
# each group has, by its mean size. The rest is its own.
COMMON = 0.19
TOPICS = 12
TOPIC = 0.13
GROUPS = {1000: 0.04, 150: 0.11, 25: 0.11, 4: 0.17}
ROWS_AT_ONCE = 50_000


def deviations(dim: int) -> Vectors:
    """A power law with a cut-off, which keeps its shape when the dimension changes."""
    places = np.arange(dim, dtype=np.float32) * np.float32(1536 / dim)
    return unit(np.sqrt(np.exp(-places / 800) / (places + 11))[None])[0]  # type: ignore[no-any-return]


def draw(rows: int, topics: Vectors, random: Generator) -> Vectors:
    """Return rows on the principal axes, as the leaves of a random tree."""
    dim = topics.shape[1]
    shares = [*GROUPS.values(), 1 - COMMON - TOPIC - sum(GROUPS.values())]
    level = topics
    for size, share in zip([*GROUPS, 1], shares, strict=True):
        count = max(rows // size, len(level)) if size > 1 else rows
        level = level[random.integers(len(level), size=count)]
        level += normal(random, count, dim) * (np.float32(share**0.5) * deviations(dim))
    return level


def write(parent: Path, rows: int, dim: int, log: int, test: int = 1000, seed: int = 0) -> Path:
    folder = parent / f"wide-{rows}x{dim}"
    folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(seed)
    axes = np.linalg.qr(normal(random, dim, dim))[0]
    topics = np.float32(COMMON**0.5) * unit(normal(random, 1, dim) * deviations(dim))
    topics = topics + normal(random, TOPICS, dim) * (np.float32(TOPIC**0.5) * deviations(dim))
    counts = {"base": rows, "log": log, "test": test}
    files = {
        name: np.lib.format.open_memmap(folder / f"{name}.npy", "w+", np.float32, (count, dim))
        for name, count in counts.items()
    }
    turns = -(-rows // ROWS_AT_ONCE)
    for turn in range(turns):
        parts = [
            file[len(file) * turn // turns : len(file) * (turn + 1) // turns]
            for file in files.values()
        ]
        ends = np.cumsum([len(part) for part in parts])
        drawn = unit(draw(ends[-1], topics, random) @ axes)
        for part, values in zip(parts, np.split(drawn, ends[:-1]), strict=True):
            part[:] = values
    (folder / "metric.txt").write_text("cosine\n")
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--dim", type=int, default=1536)
    parser.add_argument("--log", type=int, help="logged queries (default: one for 50 vectors)")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    log = args.rows // 50 if args.log is None else args.log
    if min(args.rows, args.dim, log) < 1 or args.seed < 0:
        parser.error("--rows, --dim and --log must be at least 1, and --seed at least 0")
    print(write(args.out, args.rows, args.dim, log, seed=args.seed))


if __name__ == "__main__":
    main()

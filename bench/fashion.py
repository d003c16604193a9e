"""Write the two Fashion-MNIST workloads, from Debian's dataset-fashion-mnist package.

The 60,000 training photos are stored. `fashion-outlines` searches them by the outlines of the test
photos; `fashion-photos`, the in-distribution control, by the test photos themselves.
"""

import argparse
import gzip
from pathlib import Path

import numpy as np

from bench.workload import Vectors, Workload, save

SIDE = 28
LOGGED = 8000


def photos(path: Path) -> Vectors:
    pixels = np.frombuffer(gzip.decompress(path.read_bytes()), dtype=np.uint8, offset=16)
    return pixels.reshape(-1, SIDE * SIDE).astype(np.float32)


def outlines(rows: Vectors) -> Vectors:
    images = rows.reshape(-1, SIDE, SIDE)
    edges = np.zeros_like(images)
    edges[:, 1:, :] += np.abs(np.diff(images, axis=1))
    edges[:, :, 1:] += np.abs(np.diff(images, axis=2))
    return edges.reshape(rows.shape)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--source", type=Path, default=Path("/usr/share/datasets/fashion-mnist"))
    args = parser.parse_args()
    base = photos(args.source / "train-images-idx3-ubyte.gz")
    unseen = photos(args.source / "t10k-images-idx3-ubyte.gz")
    for name, queries in {"fashion-outlines": outlines(unseen), "fashion-photos": unseen}.items():
        print(save(Workload(name, "cosine", base, queries[:LOGGED], queries[LOGGED:]), args.out))


if __name__ == "__main__":
    main()

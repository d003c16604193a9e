"""Write variants of a workload, to check that gains do not depend on its particulars.

NAME-rotated is randomly rotated. NAME-subset has a random third of the vectors and of the log.
NAME-own-kind keeps the log, but is searched by vectors held out from the stored ones.
"""

import argparse
import dataclasses
from pathlib import Path

import numpy as np

from bench.workload import Workload, load, save


def rotated(workload: Workload, random: np.random.Generator) -> Workload:
    rotation = np.linalg.qr(random.normal(size=(workload.dim, workload.dim)))[0].astype(np.float32)
    base, log, test = (rows @ rotation for rows in (workload.base, workload.log, workload.test))
    return dataclasses.replace(workload, base=base, log=log, test=test)


def subset(workload: Workload, random: np.random.Generator) -> Workload:
    base, log = (random.permutation(rows)[::3] for rows in (workload.base, workload.log))
    return dataclasses.replace(workload, base=base, log=log)


def own_kind(workload: Workload, random: np.random.Generator) -> Workload:
    rows, count = random.permutation(workload.base), len(workload.test)
    return dataclasses.replace(workload, base=rows[count:], test=rows[:count])


def main() -> None:
    makers = {"rotated": rotated, "subset": subset, "own-kind": own_kind}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--only", nargs="+", choices=makers, default=makers)
    args = parser.parse_args()
    workload = load(args.workload)
    for name in args.only:
        variant = makers[name](workload, np.random.default_rng(0))
        print(save(dataclasses.replace(variant, name=f"{workload.name}-{name}"), args.out))


if __name__ == "__main__":
    main()

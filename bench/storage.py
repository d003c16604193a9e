"""Measure the memory and recall of each storage option, and of a mapped load, beside hnswlib.

WORKLOAD is as for bench.field.
"""

from __future__ import annotations

import argparse
from pathlib import Path

from bench import peers
from bench.contender import Ladder
from bench.host import Host
from bench.ours import Vecmend
from bench.report import table
from bench.workload import load

PROBES = ((10, 40), (10, 400), (100, 200))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", type=Path, metavar="WORKLOAD")
    parser.add_argument("--cache", type=Path, default=Path(".bench-cache"))
    args = parser.parse_args()
    workload = load(args.workload, max_test=2000)
    reference = Host(peers.reference(), workload, args.cache)
    reference.close()

    def memory(size: int) -> list[str]:
        return [f"{size / 2**20:.0f}", f"{size / reference.memory_bytes:.2f}x"]

    def row(name: str, host: Host) -> list[str]:
        cells = [name, *memory(host.memory_bytes)]
        for k, ef in PROBES:
            found, _ = host.call("answer", workload.test, k, Ladder("ef", k, ef), ef)
            cells.append(f"{workload.recall(found, k):.4f}")
        host.close()
        return cells

    rows = [["hnswlib", *memory(reference.memory_bytes), *["-"] * len(PROBES)]]
    for storage in ("float32", "float16", "codes"):
        rows.append(row(storage, Host(Vecmend(storage=storage), workload, args.cache)))
        if storage == "float32":
            mapped = Vecmend(storage=storage)
            mapped.mmap = mapped.cached = True  # the file that was just built
            rows.append(row("float32, mapped", Host(mapped, workload, args.cache)))
    header = [
        "",
        "MiB after loading",
        "of hnswlib's",
        *(f"recall@{k}, ef={ef}" for k, ef in PROBES),
    ]
    print(table(header, rows))


if __name__ == "__main__":
    main()

"""Run mixed load against the server, kill it, and check that nothing is lost and memory is flat.

Writers replace and delete records of a collection of steady size while readers query it.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from bench.servers import Server

DIM = 32
KEYS_PER_WRITER = 5000
WRITERS = 2
READERS = 3
# Between the second fifth of the run and the last.
MOST_GROWTH = 1.25


def call(server: Server, path: str, body: object) -> dict[str, list[object]]:
    status, answer = server.send("POST", path, body)
    if status > 299:
        raise RuntimeError(answer)
    return dict(answer)


def write(
    server: Server, path: str, number: int, end: float, pause: float
) -> tuple[dict[str, str], int]:
    """Return the document that each of this writer's keys should have, and the count of calls."""
    rng, calls = np.random.default_rng(number), 0
    held: dict[str, str] = {}
    while time.monotonic() < end:
        ids = [
            f"{number}/{n}"
            for n in rng.choice(KEYS_PER_WRITER, 10 if calls else KEYS_PER_WRITER, False)
        ]
        calls += 1
        if calls % 5 == 0:
            call(server, f"{path}/delete", {"ids": ids})
            held = {key: text for key, text in held.items() if key not in ids}
        else:
            texts = [f"call {calls}"] * len(ids)
            fields = [{"n": n} for n in rng.integers(100, size=len(ids)).tolist()]
            vectors = rng.normal(size=(len(ids), DIM)).tolist()
            call(
                server,
                f"{path}/upsert",
                {"ids": ids, "embeddings": vectors, "metadatas": fields, "documents": texts},
            )
            held.update(zip(ids, texts, strict=True))
        time.sleep(pause)
    return held, calls


def read(server: Server, path: str, number: int, end: float, pause: float) -> int:
    rng, calls = np.random.default_rng(100 + number), 0
    while time.monotonic() < end:
        where = {"n": {"$lt": int(rng.integers(1, 100))}} if calls % 2 else None
        call(
            server,
            f"{path}/query",
            {"query_embeddings": [rng.normal(size=DIM).tolist()], "where": where},
        )
        calls += 1
        time.sleep(pause)
    return calls


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--pause", type=float, default=0.01, help="of each client between calls")
    parser.add_argument("--no-log", action="store_true", help="keep no queries")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(WRITERS + READERS) as pool:
        with Server("vecmend", Path(folder) / "data") as server:
            path = server.create("soak", metadata={"vecmend:keep_queries": not args.no_log})
            end, memory = time.monotonic() + args.seconds, []
            writers = [pool.submit(write, server, path, n, end, args.pause) for n in range(WRITERS)]
            readers = [pool.submit(read, server, path, n, end, args.pause) for n in range(READERS)]
            while time.monotonic() < end:
                memory.append(server.memory() / 2**20)
                time.sleep(args.seconds / 200)
            writes, reads = sum(w.result()[1] for w in writers), sum(r.result() for r in readers)
        with Server("vecmend", Path(folder) / "data") as server:
            held = call(server, f"{path}/get", {})
    wanted = {key: text for writer in writers for key, text in writer.result()[0].items()}
    is_whole = dict(zip(held["ids"], held["documents"], strict=True)) == wanted
    fifths = [float(np.median(part)) for part in np.array_split(memory, 5)]
    print(f"{writes:,} writes and {reads:,} queries; all records right after a kill: {is_whole}")
    print("MiB in each fifth of the run:", *(f"{size:.0f}" for size in fifths))
    sys.exit(0 if is_whole and fifths[-1] <= MOST_GROWTH * fifths[1] else 1)


if __name__ == "__main__":
    main()

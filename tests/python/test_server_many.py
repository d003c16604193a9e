"""A server with more collections than it can keep open."""

import json
import socket
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np

from bench.servers import Server, packed

# Room for about ten collections.
FEW_FILES = 128


def nearest(server, path, query):
    found = server.call("POST", f"{path}/query", {"query_embeddings": [query], "n_results": 1})
    return found["ids"][0][0]


def test_collections_outnumber_descriptors_and_watching_opens_none(tmp_path):
    with Server("vecmend", tmp_path / "data", open_files=FEW_FILES) as server:
        paths = [
            server.create(f"user{n}", metadata={"vecmend:storage": "disk" if n % 2 else "float32"})
            for n in range(40)
        ]
        for n, path in enumerate(paths):
            server.call("POST", f"{path}/add", {"ids": [f"of {n}"], "embeddings": [[n, 1]]})
        idle = [socket.create_connection(("127.0.0.1", server.port)) for _ in range(40)]
        with ThreadPoolExecutor(8) as pool:
            found = list(pool.map(lambda path: nearest(server, path, [0, 0]), paths * 3))
        assert found == [f"of {n}" for n in range(40)] * 3
        assert server.metric("openings_total") > 80
        for connection in idle:
            connection.close()
    with Server("vecmend", tmp_path / "data") as server:
        assert "Collections: 40" in server.call("GET", "/")
        assert len(server.call("GET", "~/collections")) == server.metric("collections") == 40
        assert server.metric("openings_total") == 0
        for path in paths:
            nearest(server, path, [0, 0])
        assert server.metric("open_collections") == 40
        assert server.call("GET", "/metrics").count("\nvecmend_records{") == 20
        assert server.call("GET", "/").count("<td><b>") == 20


def test_memory_keeps_within_its_budget(tmp_path, rng):
    # An open collection holds its vectors, so all of these together take 60 MiB at the least.
    batch = {"ids": list(map(str, range(128))), "embeddings": packed(rng.normal(size=(128, 4096)))}
    batch = json.dumps(batch).encode()
    peaks = []
    for budget in ("1G", "32M"):
        with Server("vecmend", tmp_path / budget, "--memory", budget) as server:
            paths, used = [server.create(f"user{n}") for n in range(30)], []
            for path in paths:
                server.call("POST", f"{path}/add", batch)
                used.append(server.memory("RssAnon") / 2**20)
            assert all(server.call("GET", f"{path}/count") == 128 for path in paths)
            peaks.append(np.median(used[-10:]))
    assert peaks[1] < 40 < 50 < peaks[0]


def test_a_collection_larger_than_the_budget_is_still_served(cli, tmp_path):
    assert "with a unit" in cli("serve", "data", "--memory", "512", status=2)
    with Server("vecmend", tmp_path / "data", "--memory", "1M") as server:
        paths = [server.create(f"user{n}") for n in range(2)]
        for path in paths:
            server.fill(path, np.eye(3))
        assert [nearest(server, path, [0, 1, 0]) for path in paths] == ["1", "1"]
        assert server.metric("open_collections") == 1


def test_an_evicted_collection_keeps_what_it_has_learnt(tmp_path, rng):
    with Server("vecmend", tmp_path / "data", "--memory", "1M") as server:
        path, other = server.create("learns"), server.create("other")
        server.fill(path, rng.normal(size=(700, 24)))
        server.fill(other, np.eye(3))
        queries = (3 + rng.normal(size=(20, 24))).tolist()
        server.call("POST", f"{path}/query", {"query_embeddings": queries})
        deadline = time.monotonic() + 60
        while server.metric("learned_queries_total", "learns") != len(queries):
            assert time.monotonic() < deadline
            time.sleep(0.02)
        edges = server.metric("repair_edges", "learns")
        nearest(server, other, [0, 1, 0])
        assert server.metric("repair_edges", "learns") is None
    with Server("vecmend", tmp_path / "data") as server:
        server.call("GET", f"{path}/count")
        assert server.metric("repair_edges", "learns") == edges > 0


def test_threads_do_not_grow_with_collections_and_an_idle_server_sleeps(tmp_path, rng):
    rows = rng.normal(size=(510, 2))
    with Server("vecmend", tmp_path / "data") as server:
        threads = []
        for n in range(25):
            path = server.create(f"user{n}")
            server.fill(path, rows)
            nearest(server, path, [0, 0])
            threads.append(server.threads())
        assert threads[-1] <= threads[4] + 3
        deadline, before = time.monotonic() + 60, None
        while before != (before := server.cpu_seconds()):
            assert time.monotonic() < deadline
            time.sleep(0.5)


def test_a_hundred_thousand_collections(tmp_path):
    with Server("vecmend", tmp_path / "data") as server:
        server.create("model")
    # Requests would take a minute to make them.
    with closing(sqlite3.connect(tmp_path / "data/server.sqlite3")) as catalog, catalog:
        catalog.execute("""
            WITH RECURSIVE numbers (n) AS (SELECT 1 UNION SELECT n + 1 FROM numbers LIMIT 99999),
            made (new_id, new_name) AS (
                SELECT printf('00000000-0000-4000-a000-%012d', n), 'user' || n FROM numbers)
            INSERT INTO collections
            SELECT NULL, new_id, tenant, database, new_name, 0,
                   json_set(description, '$.id', new_id, '$.name', new_name)
            FROM made, collections""")
    with Server("vecmend", tmp_path / "data") as server:
        path = server.create("last")
        server.fill(path, np.eye(3))
        assert server.call("GET", "~/collections_count") == 100_001
        page = server.call("GET", "~/collections?offset=99999")
        assert [one["name"] for one in page] == ["user99999", "last"]
        assert len(server.call("GET", "/")) + len(server.call("GET", "/metrics")) < 20_000

"""Kills, evictions and backups, all at once. Set VECMEND_SOAK_ROUNDS for a longer run."""

import contextlib
import http.client
import os
import random
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bench.servers import BUILD, Server

ROUNDS = int(os.environ.get("VECMEND_SOAK_ROUNDS", 4))
WRITERS = 3
SERVER_HAS_GONE = (OSError, http.client.HTTPException)


class Model:
    """Every state that a collection has been in. The last may not have been acknowledged."""

    def __init__(self, server, name, size):
        self.path = server.create(name)
        server.fill(self.path, np.array([[n, 0] for n in range(size)]))
        self.states = [{str(n): ([n, 0], None) for n in range(size)}]
        self.acknowledged = 0

    def write(self, server, draw):
        ids, serial = [str(n) for n in draw.sample(range(30), 4)], len(self.states)
        if draw.random() < 0.25:
            state = {key: value for key, value in self.states[-1].items() if key not in ids}
            verb, body = "delete", {"ids": ids}
        else:
            vectors, texts = [[int(key), serial] for key in ids], [f"write {serial}"] * len(ids)
            state = self.states[-1] | dict(zip(ids, zip(vectors, texts, strict=True), strict=True))
            verb, body = "upsert", {"ids": ids, "embeddings": vectors, "documents": texts}
        self.states.append(state)
        server.call("POST", f"{self.path}/{verb}", body)
        self.acknowledged = serial
        key = draw.choice(list(state) or [None])
        if key is not None:
            query = {"query_embeddings": [state[key][0]], "n_results": 1}
            assert set(server.call("POST", f"{self.path}/query", query)["ids"][0]) <= set(state)

    def held_by(self, server):
        got = server.call("POST", f"{self.path}/get", {"include": ["embeddings", "documents"]})
        values = zip(got["embeddings"], got["documents"], strict=True)
        return dict(zip(got["ids"], values, strict=True))


def keep_writing(server, models, draw):
    with contextlib.suppress(*SERVER_HAS_GONE):
        while True:
            draw.choice(models).write(server, draw)


def keep_making_and_deleting(server):
    with contextlib.suppress(*SERVER_HAS_GONE):
        while True:
            server.fill(server.create("fleeting", get_or_create=True), np.eye(2))
            server.call("DELETE", "~/collections/fleeting")


def test_no_acknowledged_write_is_lost_to_a_kill_an_eviction_or_a_backup(tmp_path):
    draw, data = random.Random(0), tmp_path / "data"
    with Server("vecmend", data) as server:
        # The larger ones learn from their queries.
        models = [Model(server, f"user{n}", 30 if n % 6 else 600) for n in range(12)]
    for number in range(ROUNDS):
        backup = tmp_path / f"backup{number}"
        with (
            ThreadPoolExecutor(WRITERS + 1) as pool,
            Server("vecmend", data, "--erase-within", str(number % 2), open_files=100) as server,
        ):
            jobs = [pool.submit(keep_making_and_deleting, server)] + [
                pool.submit(keep_writing, server, models[n::WRITERS], random.Random(draw.random()))
                for n in range(WRITERS)
            ]
            while server.metric("openings_total") < 2 * len(models):
                assert not any(job.done() and job.result() is None for job in jobs)
                time.sleep(0.01)
            earliest = [model.acknowledged for model in models]
            copying = subprocess.Popen([BUILD / "vecmend", "backup", data, backup])
            # Every other kill comes while the backup is being made.
            copying.wait(100) if number % 2 else time.sleep(draw.uniform(0, 0.1))
        for job in jobs:
            job.result()
        with Server("vecmend", data) as server:
            held = [model.held_by(server) for model in models]
            assert copying.wait(100) == 0
        with Server("vecmend", backup) as restored:
            for model, first in zip(models, earliest, strict=True):
                assert model.held_by(restored) in model.states[first:]
        for model, state in zip(models, held, strict=True):
            assert state in model.states[model.acknowledged :]
            model.states, model.acknowledged = [state], 0

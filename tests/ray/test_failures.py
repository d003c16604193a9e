import errno
import os
import signal
import stat
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import ray

from vecmend.ray import ShardedIndex, ShardError
from vecmend.ray._routing import shard_of

DIM = 8


def ask_shards(index, question):
    return index._fleet.read(index._fleet.to_all(lambda _: question()))


def kill(index, shard):
    os.kill(ask_shards(index, os.getpid)[shard], signal.SIGKILL)


def test_a_killed_shard_comes_back_from_its_save_and_says_what_it_lost(nodes, rng, tmp_path):
    vectors = rng.normal(size=(600, DIM))
    with ShardedIndex(DIM, shards=2) as index:
        index.add(vectors[:500])
        index.save(tmp_path)
        index.start_learning(sample_rate=1e-9)
        with pytest.raises(ValueError, match="has 3 values"):
            index.repair(vectors[:, :3])  # a refused write is not one to lose
        expected = index.search(vectors, recall=1)
        kill(index, 1)
        assert np.array_equal(index.search(vectors, recall=1), expected)
        assert index.stats()[1]["learning"]

        ids = index.add(vectors[500:])
        lost, kept = (ids[shard_of(ids, 2) == shard] for shard in (1, 0))
        kill(index, 1)
        for needs_it in (
            lambda: index.search(vectors),
            lambda: index.get(lost),
            lambda: index.add(vectors[:20], range(1000, 1020)),
            lambda: index.remove(range(20)),
            lambda: index.save(tmp_path),
            lambda: len(index),
        ):
            with pytest.raises(ShardError, match=r"shard 1 .* lacks 1 of the writes"):
                needs_it()
        assert index.search(vectors[kept[0]], 1, filter=kept)[0] == kept[0]

        assert index.recover() == [1]
        assert index.ids().tolist() == [*range(500), *kept]
        index.add(vectors[lost], lost)
        assert index.search(vectors, 1, recall=1)[0].ravel().tolist() == list(range(600))


def test_a_write_during_which_a_shard_dies_fails_and_is_not_forgotten(nodes, rng):
    with ShardedIndex(DIM, shards=1) as index, ThreadPoolExecutor() as pool:
        adding = pool.submit(index.add, rng.normal(size=(300_000, DIM)), threads=1)
        while len(index) == 0:
            assert not adding.done()
            time.sleep(0.01)
        kill(index, 0)
        with pytest.raises(ShardError, match="shard 0 died"):
            adding.result()
        with pytest.raises(ShardError, match="since it was created"):
            index.search(np.ones(DIM))


def test_the_shards_of_a_killed_node_move_to_another(nodes, rng, tmp_path):
    vectors = rng.normal(size=(500, DIM))
    with ShardedIndex(DIM, shards=2) as index:
        homes = ask_shards(index, lambda: ray.get_runtime_context().get_node_id())
        assert len(set(homes.values())) == 2
        index.add(vectors)
        index.save(tmp_path)
        expected = index.search(vectors, recall=1)
        nodes.kill_worker()
        try:
            assert np.array_equal(index.search(vectors, recall=1), expected)
        finally:
            nodes.start_worker()


def test_a_shard_with_nowhere_to_go_is_an_error_until_a_node_joins(nodes, rng, tmp_path):
    on_worker = {"resources": {"worker": 1}}
    with ShardedIndex(DIM, shards=1, actor_options=on_worker) as index:
        index.add(rng.normal(size=(50, DIM)))
        index.save(tmp_path)
        nodes.kill_worker()
        usual, index._fleet.timeout = index._fleet.timeout, 1
        try:
            with pytest.raises(ShardError, match="shard 0 is out of reach"):
                index.search(np.ones(DIM))
            with pytest.raises(ShardError, match="shard 0 is out of reach"):
                ShardedIndex(DIM, shards=1, actor_options=on_worker, restart_timeout=1)
        finally:
            nodes.start_worker()
        index._fleet.timeout = usual
        assert index.ids().tolist() == list(range(50))


def test_an_actor_that_is_dead_for_good_is_reported_at_once_with_its_cause(nodes):
    with ShardedIndex(DIM, shards=1, restart_timeout=float("inf")) as index:
        index.add(np.ones(DIM))
        ray.kill(index._fleet.actors[0])
        time.sleep(1)
        with pytest.raises(ShardError, match=r"(?s)will not restart.*ray\.kill"):
            index.search(np.ones(DIM))


def test_a_write_that_is_sent_to_only_some_shards_is_counted_for_those(nodes):
    with ShardedIndex(DIM, shards=2) as index:
        with pytest.raises(TypeError, match="serialize"):
            index._fleet.write({0: (len,), 1: (len, threading.Lock())})
        assert [record.written for record in index._fleet.records] == [1, 0]


def test_a_share_of_a_core_is_one_thread(nodes):
    with ShardedIndex(DIM, shards=1, actor_options={"num_cpus": 0.5}) as index:
        assert index._fleet.threads == 1


def test_a_folder_that_cannot_be_synced_is_saved_in(nodes, tmp_path, monkeypatch):
    def sync(descriptor, real=os.fsync):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")
        real(descriptor)

    with ShardedIndex(DIM, shards=1) as index:
        index.add(np.ones(DIM))
        monkeypatch.setattr(os, "fsync", sync)
        index.save(tmp_path)
        index.save(tmp_path)
    assert len(list(tmp_path.glob("*.vmi"))) == 1


def test_shards_on_disk_come_back_from_their_save(nodes, rng, tmp_path):
    vectors = rng.normal(size=(600, DIM))
    with ShardedIndex(DIM, shards=2, storage="disk", path=tmp_path / "work") as index:
        index.add(vectors)
        index.save(tmp_path / "saved")
        kill(index, 1)
        assert [index.search(row, 1, recall=1)[0][0] for row in vectors[:20]] == list(range(20))
        assert all(stats["memory_bytes"] < 300 * 100 for stats in index.stats())

import os
import resource
import time
from pathlib import Path

import numpy as np
import pytest

import vecmend
import vecmend.ray
from vecmend.ray import ShardedIndex
from vecmend.ray._routing import shard_of

DIM = 24


@pytest.fixture(scope="module")
def shared_index(nodes):
    with ShardedIndex(DIM, "l2", shards=3, storage="float16") as index:
        yield index


@pytest.fixture
def index(shared_index):
    """Empty. Starting actors is slow, so tests that harm none share them."""
    shared_index.remove(shared_index.ids())
    shared_index.compact()
    shared_index.clear_log()
    return shared_index


def normal(rng, rows):
    return rng.normal(size=(rows, DIM)).astype(np.float16)


def test_random_changes_and_exhaustive_searches_agree_with_brute_force(index, rng):
    model, queries = {}, normal(rng, 20)
    for _ in range(8):
        ids, vectors = rng.integers(0, 600, 150) * 7 - 700, normal(rng, 150)
        assert np.array_equal(index.add(vectors, ids), ids)
        model.update(zip(ids.tolist(), vectors, strict=True))
        doomed = rng.choice(list(model), 40, replace=False)
        index.remove(doomed)
        for id in doomed:
            del model[id]

        known = np.array(sorted(model))
        stored = np.float32([model[id] for id in known])
        assert np.array_equal(index.ids(), known)
        assert np.array_equal(index.get(known[::-1]), stored[::-1])
        assert (len(index), known[0] in index, doomed[0] in index) == (len(known), True, False)
        rows, distances = vecmend.exact_search(stored, queries, 30, "l2")
        found = index.search(queries, 30, recall=1)
        assert np.array_equal(found[0], known[rows])
        assert np.allclose(found[1], distances)


def test_neighbours_that_all_lie_in_one_shard_are_all_found(index, rng):
    ids = np.arange(900)
    vectors = normal(rng, 900) + np.float16(20 * shard_of(ids, 3))[:, None]
    index.add(vectors, ids)
    truth = vecmend.exact_search(vectors, vectors[:30], 50, "l2")[0]
    assert np.array_equal(index.search(vectors[:30], 50, recall=1)[0], truth)


def test_filters_single_queries_and_padding(index, rng):
    vectors = normal(rng, 300)
    ids = index.add(vectors)
    assert np.array_equal(index.add(vectors[0] + 1), [ids[-1] + 1])
    for admits in (ids[ids % 5 == 0], lambda id: id % 5 == 0 and id <= ids[-1]):
        nearest = vecmend.exact_search(vectors[ids % 5 == 0], vectors[:9], 10, "l2")[0]
        assert np.array_equal(
            index.search(vectors[:9], filter=admits)[0], ids[ids % 5 == 0][nearest]
        )
    found, distances = index.search(vectors[7], 3, filter=[ids[7]])
    assert (found.tolist(), distances.tolist()) == ([ids[7], -1, -1], [0, np.inf, np.inf])
    assert index.search(vectors[:2], 2, filter=[])[0].tolist() == [[-1, -1]] * 2
    assert index.search(vectors[:0], 4)[0].shape == (0, 4)
    assert np.array_equal(index.get(int(ids[3])), vectors[3])


def test_exclusions_and_radii_agree_with_one_index(index, rng):
    vectors, queries = normal(rng, 400), normal(rng, 12)
    one = vecmend.Index(DIM, "l2")
    one.add(vectors, index.add(vectors))
    seen = [row[:count] for count, row in enumerate(one.search(queries, 40)[0])]
    for arguments, exclude in (((queries, 30), seen), ((queries[5], 3), seen[5])):
        got, wanted = (own.search(*arguments, exclude=exclude) for own in (index, one))
        assert np.array_equal(got[0], wanted[0])
    for filter in (None, one.ids()[::3], []):
        got, wanted = (own.search_within(queries, 30, filter=filter) for own in (index, one))
        assert all(map(np.array_equal, got, wanted))
    assert len(one.search_within(queries, 30)[1]) > 100
    with pytest.raises(ValueError, match="ids for 12 queries, but there are 2"):
        index.search(queries[:2], exclude=seen)


def test_audit_gives_the_recall_of_the_merged_answers(index, rng):
    vectors, queries = normal(rng, 30000), normal(rng, 60)
    first = index.add(vectors)[0]
    truth = vecmend.exact_search(vectors, queries, 10, "l2")[0] + first
    found = index.search(queries, recall=0.5)[0]
    share = (found[:, :, None] == truth[:, None, :]).any(axis=2).mean()
    report = index.audit(queries, recall=0.5)
    assert report["low"] < report["recall"] == pytest.approx(share)
    assert (report["queries"], report["k"], report["target"]) == (60, 10, 0.5)
    assert 0.48 < report["recall_alone"] < 1
    with pytest.raises(ValueError, match="no queries"):
        index.audit(queries[:0])


def test_repaired_shards_deliver_the_recall_of_one_index(index, rng):
    spread = np.geomspace(2, 0.2, DIM)
    vectors, queries = normal(rng, 9000) * spread, normal(rng, 2500) * spread[::-1] * 4 + 3
    vectors, log, test = vectors.astype(np.float16), queries[:2000], queries[2000:]
    first = index.add(vectors)[0]
    truth = vecmend.exact_search(vectors, test, 10, "l2")[0]

    def recall(ids):
        return (ids[:, :, None] == truth[:, None, :]).any(axis=2).mean()

    before = recall(index.search(test, ef=10)[0] - first)
    assert all(r["queries"] == len(log) and r["edges_added"] > 0 for r in index.repair(log))
    assert recall(index.search(test, ef=10)[0] - first) > before + 0.02
    assert np.array_equal(index.search(test, 60, ef=1), index.search(test, 60, ef=60))
    one = vecmend.build(vectors, log, "l2")
    for target in (0.9, 0.99):
        sharded = recall(index.search(test, recall=target)[0] - first)
        assert sharded > recall(one.search(test, recall=target)[0]) - 0.01
    assert all(report["queries"] > 0 for report in index.refresh())


def test_every_shard_learns_from_searches(index, rng):
    index.add(normal(rng, 3000))
    index.start_learning(cpu_budget=1)
    deadline, sent = time.monotonic() + 60, 0
    # A search that finds the queue in use is not sampled. With k=1, no shard is asked twice.
    while min(stats["learned_queries"] for stats in index.stats()) < 50:
        index.search(normal(rng, 50) + 2, k=1)
        sent += 50
        while any(stats["queued_queries"] for stats in index.stats()):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        assert time.monotonic() < deadline
    index.stop_learning()
    for stats in index.stats():
        assert not stats["learning"]
        assert stats["logged_queries"] == stats["learned_queries"] <= sent


@pytest.mark.parametrize("value", [np.nan, -np.inf, 1e300, 70000])
def test_a_bad_row_is_named_and_no_shard_changes(index, rng, tmp_path, value):
    vectors = normal(rng, 100).astype(np.float64)
    vectors[83, 5] = value
    np.save(tmp_path / "bad.npy", vectors)
    for add in (lambda: index.add(vectors), lambda: index.add_file(tmp_path / "bad.npy")):
        with pytest.raises(ValueError, match=r"row 83 has .* in column 5"):
            add()
    assert len(index) == 0


def test_other_bad_input_is_refused_and_changes_nothing(index, rng):
    vectors = normal(rng, 30)
    ids = index.add(vectors)
    for error, words, action in (
        (KeyError, "id -7 is not", lambda: index.remove([*ids, -7])),
        (KeyError, "-7", lambda: index.get([ids[0], -7])),
        (ValueError, "row 2 is -1", lambda: index.add(vectors[:3], [1, 2, -1])),
        (ValueError, "2 ids for 3", lambda: index.add(vectors[:3], [1, 2])),
        (ValueError, "has 5 values", lambda: index.add(vectors[:, :5])),
        (ValueError, "has 5 values", lambda: index.repair(vectors[:, :5])),
        (ValueError, "not both", lambda: index.search(vectors, ef=9, recall=0.9)),
        (ValueError, "k must be from", lambda: index.search(vectors[0], 2**24 + 1)),
        (TypeError, "pases", lambda: index.repair(vectors, pases=2)),
        (ZeroDivisionError, "zero", lambda: index.search(vectors, filter=lambda id: id / 0)),
        (ValueError, "shards must be", lambda: ShardedIndex(DIM, shards=0)),
        (ValueError, "manhattan", lambda: ShardedIndex(DIM, "manhattan", shards=2)),
    ):
        with pytest.raises(error, match=words):
            action()
    assert np.array_equal(index.ids(), ids)
    assert index.recover() == []


def test_shards_read_their_own_rows_of_a_file(index, rng, tmp_path):
    vectors = rng.integers(0, 255, (500, DIM), np.uint8)
    np.save(tmp_path / "plain.npy", vectors)
    np.save(tmp_path / "odd.npy", np.asfortranarray(vectors.astype(">f8")))
    (tmp_path / "rows.U8BIN").write_bytes(np.uint32(vectors.shape).tobytes() + vectors.tobytes())
    for name in ("plain.npy", "odd.npy", "rows.U8BIN"):
        assert np.array_equal(index.get(index.add_file(tmp_path / name)), vectors)
        whole = (tmp_path / name).read_bytes()
        for damaged in (whole[:-1], whole + b"\0", whole[:5], b""):
            (tmp_path / f"cut-{name}").write_bytes(damaged)
            with pytest.raises(vecmend.FormatError, match=f"cut-{name}"):
                index.add_file(tmp_path / f"cut-{name}")
    assert index.add_file(tmp_path / "plain.npy", 10**12) == range(10**12, 10**12 + 500)
    with pytest.raises(FileNotFoundError):
        index.add_file(tmp_path / "absent.npy")
    assert len(index) == 2000


def test_a_save_loads_whole_and_replaces_the_last(index, rng, tmp_path):
    vectors = normal(rng, 2000)
    ids = index.add(vectors)
    index.save(tmp_path)
    (tmp_path / "notes.txt").write_text("the user's")
    index.remove(ids[1000:])
    index.save(tmp_path)
    assert len(list(tmp_path.glob("*.vmi"))) == 3
    assert (tmp_path / "notes.txt").exists()
    with vecmend.ray.load(tmp_path, mmap=True) as loaded:
        assert (loaded.dim, loaded.metric, loaded.shards) == (DIM, "l2", 3)
        assert np.array_equal(loaded.search(vectors, ef=20), index.search(vectors, ef=20))
        assert loaded.add(vectors[0]) == ids[-1] + 1
        with pytest.raises(ValueError, match="float16"):
            loaded.add(np.full(DIM, 1e5))
    with pytest.raises(ValueError, match="closed"):
        len(loaded)


def test_a_save_that_fails_on_one_shard_leaves_the_last(index, rng, tmp_path):
    index.add(normal(rng, 100))
    index.save(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    index.add(normal(rng, 100))

    victim = index._fleet.read({1: (lambda _: os.getpid(),)})[1]
    usual = resource.prlimit(victim, resource.RLIMIT_FSIZE)
    resource.prlimit(victim, resource.RLIMIT_FSIZE, (1000, usual[1]))
    with pytest.raises(OSError, match="shard-1"):
        index.save(tmp_path)
    resource.prlimit(victim, resource.RLIMIT_FSIZE, usual)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_damaged_folder_is_refused(index, rng, tmp_path):
    index.add(normal(rng, 100))
    index.save(tmp_path)
    manifest = tmp_path / "manifest.json"
    whole = manifest.read_bytes()
    for place in range(len(whole) - 1):
        for damaged in (
            whole[:place],
            whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :],
        ):
            manifest.write_bytes(damaged)
            with pytest.raises(vecmend.FormatError, match="manifest"):
                vecmend.ray.load(tmp_path)
    manifest.write_bytes(whole)
    first, second, _ = sorted(tmp_path.glob("*.vmi"))
    first.write_bytes(second.read_bytes())
    with pytest.raises(vecmend.FormatError, match="saved for shard 0"):
        vecmend.ray.load(tmp_path)


def test_a_folder_of_version_one_opens_whole(nodes):
    with vecmend.ray.load(Path(__file__).parents[1] / "data" / "sharded-1") as index:
        vectors = np.arange(80).reshape(20, 4)
        assert (index.metric, index.shards) == ("l2", 2)
        assert index.ids().tolist() == list(range(19))
        assert np.array_equal(index.get(range(19)), vectors[:19])
        assert index.add(vectors[19]) == 20


def test_quantized_shards_deliver_the_recall_and_are_saved(nodes, rng, tmp_path):
    vectors, queries = (np.float32(rng.normal(size=(rows, 128))) for rows in (3000, 100))
    with ShardedIndex(128, "l2", shards=2, storage="quantized") as index:
        index.add(vectors)
        kept = index.get(index.ids())
        index.save(tmp_path)
    assert 0 < np.linalg.norm(kept - vectors) < 0.015 * np.linalg.norm(vectors)
    truth = vecmend.exact_search(vectors, queries, 10, "l2")[0]
    with vecmend.ray.load(tmp_path) as index:
        assert np.array_equal(index.get(index.ids()), kept)
        found = index.search(queries, recall=0.99)[0]
    assert (found[:, :, None] == truth[:, None, :]).any(axis=2).mean() > 0.97

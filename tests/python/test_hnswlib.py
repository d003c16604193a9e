"""vecmend.hnswlib against the real package."""

import copy
import os
import pickle
import stat
import struct
from pathlib import Path

import hnswlib
import numpy as np
import pytest
from test_command import stderr_of

import vecmend
import vecmend.hnswlib

DIM = 8
SPACES = ["l2", "ip", "cosine"]
PROPERTIES = ["space", "dim", "M", "ef_construction", "max_elements", "element_count", "ef"]


class Pair:
    """Makes each call on both libraries, and checks that they agree."""

    def __init__(self, kind, space):
        self.kind, self.space = kind, space
        self.sides = [getattr(module, kind)(space, DIM) for module in (hnswlib, vecmend.hnswlib)]
        self.errors = set()

    def call(self, method, *arguments, **options):
        outcomes = []
        for side in self.sides:
            try:
                outcomes.append(getattr(side, method)(*arguments, **options))
            except (RuntimeError, ValueError) as error:
                outcomes.append(error)
        theirs, ours = outcomes
        assert type(ours) is type(theirs), (method, theirs, ours)
        if isinstance(theirs, Exception):
            assert str(ours).strip() == str(theirs).strip()
            self.errors.add(str(ours))
        elif method == "knn_query":
            assert ours[0].dtype == theirs[0].dtype
            np.testing.assert_array_equal(ours[0], theirs[0])
            np.testing.assert_allclose(ours[1], theirs[1], atol=1e-4)
        elif method == "get_items":
            assert np.asarray(ours).dtype == np.asarray(theirs).dtype
            np.testing.assert_allclose(ours, theirs, rtol=1e-6 * (self.space == "cosine"))
        elif method == "get_ids_list":
            assert sorted(ours) == sorted(theirs)
        else:
            assert ours == theirs

    def save_and_load(self, folder, **options):
        for number, side in enumerate(self.sides):
            side.save_index(str(folder / "index"))
            self.sides[number] = type(side)(self.space, DIM)
            self.sides[number].load_index(str(folder / "index"), **options)

    def check_properties(self):
        theirs, ours = ([getattr(side, name) for name in PROPERTIES] for side in self.sides)
        assert ours == theirs


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("space", SPACES)
def test_random_calls_agree(tmp_path, space, seed):
    rng = np.random.default_rng(seed)
    pair = Pair("Index", space)
    pair.check_properties()
    pair.sides = [pickle.loads(pickle.dumps(side)) for side in pair.sides]
    pair.call("init_index", 30, M=40, ef_construction=100)
    pair.call("init_index", 30)
    pair.call("add_items", rng.normal(size=(5, DIM)))

    def vectors(count):
        # Equal lengths, or hnswlib itself cannot reach every vector under inner product.
        rows = rng.normal(size=(count, DIM))
        return 3 * rows / np.linalg.norm(rows, axis=1, keepdims=True)

    for _ in range(300):
        count, label = int(rng.integers(1, 5)), int(rng.integers(60))
        labels = rng.integers(60, size=count).tolist()
        pair.call("set_ef", 500)  # so wide that both are exact; the next test narrows it
        match int(rng.integers(13)):
            case 0 | 1:
                pair.call("add_items", vectors(count), labels, num_threads=1)
            case 2:
                pair.call("add_items", vectors(1)[0], label if label % 2 else None)
            case 3:
                pair.call("knn_query", vectors(count), k=int(rng.integers(1, 30)))
            case 4:
                pair.call("knn_query", vectors(1)[0], 3, 1, lambda label: label % 3 == 0)
            case 5:
                pair.call("get_items", labels, return_type=["list", "numpy"][label % 2])
            case 6:
                pair.call("mark_deleted", label)
            case 7:
                pair.call("unmark_deleted", label)
            case 8:
                pair.call("resize_index", label + 1)
            case 9:
                pair.save_and_load(tmp_path, max_elements=label)
            case 10:
                pair.sides = [pickle.loads(pickle.dumps(side)) for side in pair.sides]
            case 11:
                pair.call("add_items", np.ones((1, DIM + 1)))
                pair.call("add_items", vectors(2), [1, 2, 3])
                pair.call("add_items", vectors(1), replace_deleted=True)
            case _:
                pair.call("get_items", label)
                pair.call("get_items")
        pair.check_properties()
        for method in ("get_ids_list", "get_max_elements", "get_current_count", "__repr__"):
            pair.call(method)
    assert len(pair.errors) >= 8


@pytest.mark.parametrize("space", SPACES)
def test_recall_follows_ef_as_in_hnswlib(rng, space):
    data, queries = rng.normal(size=(3000, 32)), rng.normal(size=(200, 32))
    truth = vecmend.exact_search(data, queries, 10, space)[0]
    recalls = []
    for module in (hnswlib, vecmend.hnswlib):
        index = module.Index(space, 32)
        index.init_index(len(data), M=8, ef_construction=60)
        index.add_items(data, num_threads=1)
        recalls.append([])
        for ef in (1, 10, 30, 100):
            index.set_ef(ef)
            found = index.knn_query(queries, 10)[0].astype(int)
            recalls[-1].append((found[:, :, None] == truth[:, None]).sum() / truth.size)
    theirs, ours = np.array(recalls)
    assert ours[0] == ours[1]  # an ef below k counts as k
    assert (np.diff(ours[1:]) > 0.05).all()
    assert (ours > theirs - 0.03).all()


def test_every_shape_and_type_that_hnswlib_takes(tmp_path, rng):
    pair = Pair("Index", "l2")
    pair.call("init_index", np.int32(40), np.uint8(200), np.int64(200), np.uint64(3))
    pair.call("add_items", np.asfortranarray(rng.normal(size=(10, DIM))), np.arange(10.0))
    pair.call("add_items", rng.integers(9, size=(3, DIM)).tolist(), range(10, 13))
    pair.call("add_items", tuple(rng.random(DIM)), np.uint8(13))
    pair.call("add_items", rng.random((2, DIM)).astype(object), ("14", "15"))
    pair.call("add_items", np.empty((0, DIM)), [])
    pair.call("set_ef", np.int16(50))
    labels = np.arange(12, dtype=np.uint64)
    for shape in ((12, 1), (4, 3), (1, 12), (3, 2, 2)):
        pair.call("get_items", labels.reshape(shape))
        pair.call("get_items", labels.reshape(shape).T)
        pair.call("get_items", labels.reshape(shape).tolist(), "list")
    pair.call("get_items", labels[::-2])
    pair.call("mark_deleted", np.uint64(3))
    pair.call("knn_query", rng.random(DIM).astype(">f2"), np.int8(5), np.int64(1))
    pair.call("resize_index", np.uint16(50))
    assert not pair.errors
    for side, name in zip(list(pair.sides), "ab", strict=True):
        side.save_index(bytes(tmp_path / name))
        type(side)(b"l2", DIM).load_index(bytes(tmp_path / name))
    pair.sides = [type(side)(side.__getstate__()[0]) for side in pair.sides]
    pair.check_properties()
    pair.call("get_ids_list")


def test_brute_force_saves_as_hnswlib_does(tmp_path, rng):
    index = vecmend.hnswlib.BFIndex("l2", DIM)
    index.init_index(5)
    index.add_items(rng.random((5, DIM)))
    (tmp_path / "file").touch(0o600)
    index.save_index(tmp_path / "file")
    assert stat.S_IMODE((tmp_path / "file").stat().st_mode) == 0o600
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        index.save_index(tmp_path / "pipe")
        assert pipe.read() == (tmp_path / "file").read_bytes()


def test_a_label_on_two_live_records_is_reported(cli, rng):
    theirs = hnswlib.Index("l2", DIM)
    theirs.init_index(50, allow_replace_deleted=True)
    theirs.add_items(rng.random((50, DIM)), num_threads=1)
    theirs.mark_deleted(3)
    theirs.add_items(rng.random(DIM), [40], replace_deleted=True)
    theirs.save_index("old.bin")
    with pytest.warns(UserWarning, match=r"add these labels again: \[40\]"):
        vecmend.hnswlib.Index("l2", DIM).load_index("old.bin")
    assert "such as 40" in stderr_of("import", "old.bin", "--metric", "l2", "-o", "new.vmi")


def test_replace_deleted_reuses_room_at_full_capacity(rng):
    pair = Pair("Index", "l2")
    pair.call("init_index", 20, allow_replace_deleted=True)
    pair.call("add_items", rng.normal(size=(20, DIM)), np.arange(20))
    for label in range(5):
        pair.call("mark_deleted", label)
    pair.call("add_items", rng.normal(size=DIM), 0)
    labels = [2**63 + 5, 101, 102, 103, 104]
    pair.call("add_items", rng.normal(size=(5, DIM)), np.uint64(labels), replace_deleted=True)
    pair.call("add_items", rng.normal(size=DIM), 105, replace_deleted=True)
    pair.call("get_ids_list")
    pair.call("get_items", np.uint64(labels))
    pair.call("knn_query", rng.normal(size=DIM), k=20)
    assert len(pair.errors) == 2


@pytest.mark.parametrize("space", SPACES)
def test_brute_force_agrees(tmp_path, rng, space):
    queries = rng.normal(size=(4, DIM))
    # Of unit length, since under cosine the real BFIndex leaves its queries as they are.
    queries /= np.linalg.norm(queries, axis=1, keepdims=True)
    pair = Pair("BFIndex", space)
    pair.call("init_index", 50)
    pair.call("add_items", rng.normal(size=(30, DIM)))
    pair.call("add_items", rng.normal(size=(10, DIM)), np.arange(25, 35))
    pair.call("delete_vector", 3)
    pair.call("knn_query", queries, k=5)
    pair.call("knn_query", queries[0], k=34)
    pair.call("get_current_count")
    pair.call("get_max_elements")
    pair.call("add_items", rng.normal(size=(30, DIM)), np.arange(100, 130))
    pair.save_and_load(tmp_path)
    pair.call("knn_query", queries, k=5)
    labels, _ = pair.sides[1].knn_query(rng.normal(size=DIM), 5, filter=lambda label: label > 99)
    assert labels.min() > 99


def test_a_stored_vector_finds_itself_at_the_default_ef(tmp_path, rng):
    data = rng.random((10_000, 16), np.float32)
    index = vecmend.hnswlib.Index("l2", 16)
    index.init_index(len(data), ef_construction=100)
    index.add_items(data)
    assert (index.knn_query(data)[0][:, 0] == np.arange(len(data))).mean() > 0.999
    index.save_index(tmp_path / "index")
    assert index.index_file_size() == (tmp_path / "index").stat().st_size
    copy.copy(index).mark_deleted(0)
    assert index.knn_query(data[0])[0] == 0


def saved_by_hnswlib(space, data, path):
    index = hnswlib.Index(space, data.shape[1])
    index.init_index(len(data) + 7, M=5, ef_construction=50)
    index.add_items(data, np.arange(len(data)) * 3, num_threads=1)
    index.mark_deleted(30)
    index.save_index(str(path))
    return index


@pytest.mark.parametrize("space", SPACES)
def test_an_hnswlib_file_keeps_its_labels_and_deletions_and_can_be_repaired(tmp_path, rng, space):
    data = rng.standard_normal((3000, 32), np.float32)
    theirs = saved_by_hnswlib(space, data, tmp_path / "index")
    ours = vecmend.hnswlib.Index(space, 32)
    ours.load_index(str(tmp_path / "index"))
    assert [getattr(ours, name) for name in PROPERTIES] == [getattr(theirs, n) for n in PROPERTIES]
    assert sorted(ours.get_ids_list()) == sorted(theirs.get_ids_list())
    with pytest.raises(RuntimeError, match="Label not found"):
        ours.get_items([30])
    for index in (ours, theirs):
        index.unmark_deleted(30)
    np.testing.assert_array_equal(ours.get_items([0, 30, 60]), theirs.get_items([0, 30, 60]))

    queries = rng.normal(size=(1200, 4)) @ rng.normal(size=(4, 32)) + 2
    truth = vecmend.exact_search(data, queries[:200], 10, space)[0] * 3

    def recall():
        return (ours.knn_query(queries[:200], 10)[0][:, :, None] == truth[:, None]).sum() / 2000

    before = recall()
    ours.repair(queries[200:])
    assert recall() > max(before + 0.05, 0.9)


def test_import_keeps_the_graph_and_refuses_a_damaged_file(cli, rng):
    saved_by_hnswlib("l2", rng.normal(size=(500, DIM)), "old.bin")
    whole = Path("old.bin").read_bytes()
    record = struct.unpack_from("<Q", whole, 24)[0]
    links = sum(struct.unpack_from("<H", whole, 96 + node * record)[0] for node in range(500))
    cli("import", "old.bin", "--metric", "l2", "-o", "new.vmi")
    stats = vecmend.load("new.vmi").stats()
    assert (stats["size"], stats["removed"]) == (499, 1)
    assert (
        links <= stats["base_edges"] <= links + 10
    )  # a few may join what hnswlib left unreachable

    for damaged, cause in [
        (whole[:50], "cut short"),
        (whole[:9000], "cut short"),
        (whole[:-1], "cut short"),
        (whole + b"x", "stray bytes"),
        (whole[:16] + struct.pack("<Q", 2**60) + whole[24:], "header is damaged"),
        (whole[:100] + struct.pack("<I", 500) + whole[104:], "record 0 links to no record"),
        (Path("new.vmi").read_bytes(), "not an hnswlib index"),
    ]:
        Path("bad.bin").write_bytes(damaged)
        assert cause in cli("import", "bad.bin", "--metric", "l2", "-o", "bad.vmi", status=1)
    assert "not a cosine" in cli(
        "import", "old.bin", "--metric", "cosine", "-o", "bad.vmi", status=1
    )
    assert not Path("bad.vmi").exists()

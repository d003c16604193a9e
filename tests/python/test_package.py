import copy
import multiprocessing
import pickle
import re
import signal
import subprocess
import sys
import threading
import time
import tracemalloc

import numpy as np
import pytest
from conftest import ROOT

import vecmend


@pytest.fixture(scope="module")
def base():
    return np.random.default_rng(1).integers(0, 100, (1500, 24)).astype(np.float32)


@pytest.fixture(scope="module")
def index(base):
    return vecmend.build(base, base[:200] + 30, "l2", threads=1)


def same(a, b):
    return all(np.array_equal(x, y) for x, y in zip(a, b, strict=True))


@pytest.mark.parametrize("metric", ["l2", "ip", "cosine"])
def test_distances_follow_hnswlib(rng, metric):
    base, queries = rng.normal(size=(300, 9)), rng.normal(size=(5, 9))
    lengths = np.outer(np.linalg.norm(queries, axis=1), np.linalg.norm(base, axis=1))
    expected = {
        "l2": ((queries[:, None] - base) ** 2).sum(axis=2),
        "ip": 1 - queries @ base.T,
        "cosine": 1 - queries @ base.T / lengths,
    }[metric]
    for ids, distances in (
        vecmend.build(base, metric=metric).search(queries, 4),
        vecmend.exact_search(base, queries, 4, metric),
    ):
        assert (ids.dtype, distances.dtype) == (np.int64, np.float32)
        np.testing.assert_array_equal(ids, expected.argsort(axis=1)[:, :4])
        np.testing.assert_allclose(distances, np.sort(expected, axis=1)[:, :4], atol=1e-5)


class Tensor:
    """Like a framework's CPU tensor, which offers DLPack and no buffer."""

    def __init__(self, array):
        self.array = array

    def __dlpack__(self, **options):
        return self.array.__dlpack__(**options)

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()


def read_only(rows):
    return np.frombuffer(rows.tobytes(), np.float32).reshape(rows.shape)


def unaligned(rows):
    return np.frombuffer(b"x" + rows.tobytes(), np.float32, offset=1).reshape(rows.shape)


def column_of_vectors(rows):
    column = np.empty(len(rows), object)
    column[:] = list(rows)
    return column


FORMS = {
    **{
        kind: lambda rows, kind=kind: rows.astype(kind)
        for kind in ("f2", "f8", ">f4", "i1", "u1", "i2", "i4", "i8", "g")
    },
    "fortran": np.asfortranarray,
    "every other row": lambda rows: np.repeat(rows, 2, axis=0)[::2],
    "every other column": lambda rows: np.repeat(rows, 2, axis=1)[:, ::2],
    "some columns": lambda rows: np.hstack([rows, rows])[:, : rows.shape[1]],
    "backwards": lambda rows: rows[::-1].copy()[::-1],
    "read-only": read_only,
    "unaligned": unaligned,
    "lists": lambda rows: rows.tolist(),
    "objects": column_of_vectors,
    "tensor": Tensor,
}


@pytest.mark.parametrize("form", FORMS)
def test_any_array_like_gives_the_clean_result(base, index, form):
    rows = base[:40].copy()
    assert same(index.search(FORMS[form](rows)), index.search(rows))
    other = vecmend.Index(24, "l2")
    np.testing.assert_array_equal(other.get(other.add(FORMS[form](rows))), rows)


def test_a_mapped_file_is_read_without_a_copy(tmp_path, base):
    np.save(tmp_path / "base.npy", np.tile(base, (10, 1)).astype(np.float64))
    mapped = np.load(tmp_path / "base.npy", mmap_mode="r")[::2]
    tracemalloc.start()
    ids, _ = vecmend.exact_search(mapped, base[4], 1, "l2")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert ids.tolist() == [2]
    assert peak < mapped.nbytes / 20


def test_one_vector_or_none():
    index = vecmend.Index(2, "l2")
    assert index.add([]).shape == (0,)
    assert index.add([3, 4], 77).tolist() == [77]
    ids, distances = index.search([0, 0], k=2)
    assert (ids.tolist(), distances.tolist()) == ([77, -1], [25, np.inf])
    assert index.search(np.empty((0, 2)), k=3)[0].shape == (0, 3)
    assert index.get(77).tolist() == [3, 4]
    assert index.get([]).shape == (0, 2)
    assert [key in index for key in (77, np.uint8(77), 78, "77", 2**70)] == [1, 1, 0, 0, 0]


@pytest.mark.parametrize(
    "allowed", [[3, 4, 5], {3, 4, 5}, range(3, 6), np.uint16([5, 3, 4]), lambda id: 3 <= id <= 5]
)
def test_filters(base, index, allowed):
    ids, _ = index.search(base[:20], k=4, filter=allowed)
    assert np.sort(ids).tolist() == [[-1, 3, 4, 5]] * 20


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda i: i.add(np.ones((2, 5))), ValueError, "has 5 values, but the index holds .* 24"),
        (lambda i: i.add([[1] * 24, [1] * 23]), ValueError, "row 1 has 23 values"),
        (lambda i: i.add([[1] * 24, [np.nan] * 24]), ValueError, "row 1 has NaN"),
        (lambda i: i.add([[1e300] * 24]), ValueError, "row 0 has an infinite"),
        (lambda i: i.add(np.ones((1, 24), complex)), TypeError, "real numbers"),
        (lambda i: i.add([["1"] * 24]), TypeError, "real numbers"),
        (lambda i: i.add(np.ones((1, 1, 24))), ValueError, "shape"),
        (lambda i: i.add(np.ones((1, 24)), []), ValueError, "0 ids for 1"),
        (lambda i: i.add(np.ones(24), [1.5]), TypeError, "integers"),
        (lambda i: i.add(np.ones(24), [2**63]), ValueError, "signed 64-bit"),
        (lambda i: i.add(np.ones(24), -1), ValueError, "reserved"),
        (lambda i: i.remove([1, 10**9]), KeyError, "1000000000"),
        (lambda i: i.get([10**9]), KeyError, "1000000000"),
        (lambda i: i.search(np.ones(24), k=-1), ValueError, "k must"),
        (lambda i: i.search(np.ones(24), k=2.5), TypeError, "k must"),
        (lambda i: i.search(np.ones(24), ef=9, recall=0.9), ValueError, "not both"),
        (lambda i: i.search(np.ones(24), filter=np.ones(9, bool)), TypeError, "flatnonzero"),
        (lambda i: i.search(np.ones((99, 24)), filter=lambda id: 1 / 0), ZeroDivisionError, None),
        (lambda i: i.save("/no/such/folder/x"), FileNotFoundError, "/no/such/folder/x"),
        (lambda i: vecmend.load("/no/such/file"), FileNotFoundError, "/no/such/file"),
        (lambda i: vecmend.load(__file__), vecmend.FormatError, "not a vecmend index"),
        (lambda i: vecmend.Index(4, "hamming"), ValueError, "l2, ip, cosine"),
    ],
)
def test_errors_are_ordinary_and_change_nothing(index, call, error, message):
    before = pickle.dumps(index)
    with pytest.raises(error, match=message):
        call(index)
    assert pickle.dumps(index) == before


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda mask: mask.astype(np.uint8), "only zeros and ones"),
        (lambda mask: mask.astype(int).tolist(), "only zeros and ones"),
        (np.packbits, "packed bits"),
    ],
)
def test_a_filter_that_looks_like_a_mask_is_read_as_ids_with_a_warning(base, index, make, cause):
    given = make(np.arange(len(base)) % 3 == 0)
    with pytest.warns(UserWarning, match=cause) as caught:
        ids, _ = index.search(base[0], filter=given)
    assert caught[0].filename == __file__
    assert set(ids.tolist()) - {-1} == set(np.asarray(given).tolist())


@pytest.mark.filterwarnings("error")
def test_plain_ids_get_no_warning(base, index):
    for given in ([0, 1], np.arange(9, dtype=np.uint8), [0] * 20 + [7], [-5, 0, 1]):
        assert index.search(base[0], filter=given)[0][0] == 0


def test_audit_and_the_recall_that_a_learning_index_measures(base):
    index = vecmend.build(base)
    report = index.audit(base[:50] + 1, k=5, recall=0.9)
    assert (report["queries"], report["k"], report["target"]) == (50, 5, 0.9)
    assert 0.8 < report["low"] < report["recall"] <= report["high"] <= 1
    assert index.audit(base[0])["target"] == 0.95
    assert index.stats()["measured_recall"] is None
    index.start_learning(cpu_budget=1)
    index.search(base[:30] + 1)
    while index.stats()["queued_queries"]:
        time.sleep(0.01)
    assert index.stats()["audited_queries"] > 0
    assert index.stats()["measured_recall"] > 0.8


@pytest.mark.parametrize("seed", [0, 1])
def test_shortlists_deliver_the_recall_for_topics_between_those_of_the_log(seed):
    rng = np.random.default_rng(seed)
    items = rng.normal(size=(6000, 30)) * np.exp(0.25 * rng.normal(size=(6000, 1)))
    logged = rng.normal(size=(3, 30))
    new = (logged + np.roll(logged, 1, axis=0)) / np.sqrt(2)
    log, queries = (
        topics[rng.integers(3, size=count)] + 0.5 * rng.normal(size=(count, 30))
        for topics, count in ((logged, 3000), (new, 300))
    )
    index = vecmend.build(items, log, "ip", threads=1)
    assert index.explain(queries[0])["stages"][0]["name"] == "shortlist"
    for k in (10, 100):
        assert index.audit(queries, k)["recall"] >= 0.93


def test_the_life_of_an_index(tmp_path, base):
    index = vecmend.build(base, metric="l2", ids=np.arange(1500) * 2, log_capacity=50)
    assert index.stats()["calibration"] == "data"
    report = index.repair(base[:80] + 30, rounds=[20, (5, 8)], augment=1)
    assert (report["queries"], report["synthetic_queries"]) == (80, 80)
    index.remove({0, 2})
    assert (len(index), index.stats()["removed"]) == (1498, 2)
    index.compact()
    assert index.refresh(1)["queries"] == 50
    index.log_capacity = 10
    index.save(tmp_path / "x.vmi")
    index = vecmend.load(tmp_path / "x.vmi", mmap=True)
    assert index.verify() == {"vectors": 1498, "unreachable": 0}
    assert (index.ids()[0], index.log_capacity, index.stats()["logged_queries"]) == (4, 10, 10)
    index.clear_log()
    index.start_learning(cpu_budget=1)
    index.search(base[:5])
    while index.stats()["queued_queries"]:
        time.sleep(0.01)
    index.stop_learning()
    assert index.stats()["learned_queries"] == index.stats()["logged_queries"] > 0


def test_pickles_and_copies(base, index):
    for twin in (pickle.loads(pickle.dumps(index)), copy.deepcopy(index)):
        assert same(twin.search(base[:50]), index.search(base[:50]))
        twin.remove([0])
        assert 0 in index


@pytest.mark.slow
def test_pickles_past_two_gibibytes(tmp_path):
    rows = np.broadcast_to(np.arange(16384, dtype=np.float32), (33000, 16384))
    # Through a file, so that at most two copies are in memory at once.
    with open(tmp_path / "pickle", "w+b") as file:
        pickle.dump(vecmend.build(rows, metric="l2", profile="paper"), file)
        assert file.tell() > 2**31
        file.seek(0)
        (tmp_path / "pickle").unlink()
        np.testing.assert_array_equal(pickle.load(file).get(32999), rows[0])


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_works_in_a_child_forked_while_learning(base, index):
    index = copy.deepcopy(index)
    index.start_learning(cpu_budget=1)

    def child():
        assert not index.stats()["learning"]
        assert (index.search(base[:100], 1, ef=50, threads=2)[0][:, 0] == range(100)).all()
        index.add(base[:50] + 1)
        index.stop_learning()

    for _ in range(5):
        index.search(base[:300] + 40, threads=2)
        process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
        process.start()
        process.join(60)
        assert process.exitcode == 0


def test_ctrl_c_stops_long_work_and_leaves_a_usable_index(rng):
    rows = rng.standard_normal((200_000, 64), np.float32)
    index = vecmend.Index(64, "l2")
    sent = []
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts deaf to it

    def interrupt():  # it gets to run only because add releases the GIL
        while len(index) < 2000:
            time.sleep(0.01)
        sent.append(True)
        signal.raise_signal(signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        index.add(rows)
    assert sent
    assert 2000 <= len(index) < 50_000
    assert index.verify()["unreachable"] == 0
    np.testing.assert_array_equal(index.get(index.ids()), rows[index.ids()])


def test_progress_is_shown_when_asked_for(rng, capsys):
    rows, seen = rng.normal(size=(8000, 32)), []
    vecmend.build(rows, threads=1, progress=lambda *step: seen.append(step))
    assert any(stage == "linking" and 0 < done < total for stage, done, total in seen)
    assert not capsys.readouterr().err
    vecmend.build(rows, threads=1, progress=True)
    assert "% linking" in capsys.readouterr().err


def test_the_readme_examples_run(tmp_path):
    code = "".join(re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL))
    check = "\nassert ids.shape[1] == 10 and (ids >= 0).all()"
    subprocess.run([sys.executable, "-c", code + check], cwd=tmp_path, check=True)


def test_base_graphs_perturbations_and_the_cache_are_within_reach(rng):
    base = rng.normal(size=(700, 8))
    options = {"base_graph": "tau-mng", "degree": 16}
    index, denser = (vecmend.build(base, tau=tau, **options) for tau in (None, 0.2))
    assert denser.stats()["base_edges"] > index.stats()["base_edges"]
    index.repair(base[:20] + 1, rounds=[10], augment=0, passes=5)
    assert index.repair(base[:20] + 1, rounds=[10], augment=0, perturbations=20)["edges_added"] > 0
    index.cache_bytes = 10_000
    np.testing.assert_array_equal(index.search(base[0])[0], index.search(base[0])[0])
    assert (index.cache_bytes, index.stats()["cache_hits"]) == (10_000, 1)
    assert set(index.stats()) == set(vecmend.Stats.__annotations__)
    with pytest.raises(ValueError, match="choose from hnsw, nsg, tau-mng"):
        vecmend.Index(8, base_graph="vamana")

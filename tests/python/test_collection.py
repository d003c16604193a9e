import datetime
import pickle

import numpy as np
import pytest

import vecmend


def test_dates_and_times_sort_as_they_happened(tmp_path):
    def at(hour, zone, microsecond=0):
        offset = datetime.timezone(datetime.timedelta(hours=zone))
        return datetime.datetime(2024, 3, 1, hour, 0, 0, microsecond, offset)

    moments = [at(12, 9), at(4, 0), at(4, 0, 1), at(1, -5)]
    days = [datetime.date(2024, 2, 29), "2024-03-01", np.datetime64("2024-10-01"), 20240301]
    with vecmend.Collection(tmp_path, 1, "l2") as records:
        fields = [{"at": moment, "day": day} for moment, day in zip(moments, days, strict=True)]
        records.upsert(list("abcd"), np.ones((4, 1)), fields)
        assert records.get("a").metadata == [
            {"at": "2024-03-01T03:00:00+00:00", "day": "2024-02-29"}
        ]
        assert records.get(where={"at": {"$gt": at(5, 1)}}).keys == ["c", "d"]
        assert records.get(where={"at": {"$gte": at(5, 1), "$lt": at(6, 0)}}).keys == ["b", "c"]
        assert records.get(where={"day": {"$gte": datetime.date(2024, 3, 1)}}).keys == ["b", "c"]


def test_bad_everyday_calls_are_named_and_change_nothing(tmp_path):
    with vecmend.Collection(tmp_path, 2) as records:
        records.upsert("a", [1, 0], {"n": 1})
        with pytest.raises(KeyError, match=r'no record has the key .*"b'):
            records.update(["a", "b"], metadata=[{"n": 2}, {"n": 2}])
        with pytest.raises(KeyError, match="like: no record"):
            records.search(like="b")
        for bad, message in (
            ({}, "either queries or like"),
            ({"queries": [1, 0], "like": "a"}, "either queries or like"),
            ({"queries": np.eye(2), "exclude": [["a"]]}, "1 queries, but there are 2"),
            ({"like": "a", "offset": -1}, "offset"),
        ):
            with pytest.raises(ValueError, match=message):
                records.search(**bad)
        for everything in ({}, {"$or": [{"n": 5}, {}]}):
            with pytest.raises(ValueError, match="say what to delete"):
                records.delete(where=everything)
        assert records.get().metadata == [{"n": 1}]


def test_a_filter_costs_what_its_narrowest_clause_admits(tmp_path, rng):
    with vecmend.Collection(tmp_path, 2, "l2") as records:
        fields = [{"user": n % 100, "time": n} for n in range(2000)]
        records.upsert(map(str, range(2000)), rng.random((2000, 2)), fields, ["a fox"] * 2000)
        where = {"#document": {"$contains": "fox"}, "time": {"$gte": 1000}, "user": 7}
        stages = records.explain([0, 0], where=where)["stages"]
        assert [(stage["name"], stage["compared"]) for stage in stages[:3]] == [
            ("filter: postings", 20),
            ("filter: fields", 20),
            ("filter: documents", 10),
        ]
        assert len(stages) > 3
        narrow = records.explain([0, 0], where={"time": {"$gte": 1000, "$lt": 1003}})
        assert narrow["stages"][0]["compared"] == 3


def test_pages_neither_repeat_nor_skip_a_record(tmp_path, rng):
    vectors, queries = rng.normal(size=(8000, 48)), rng.normal(size=(100, 48))
    with vecmend.Collection(tmp_path, 48, "l2", recall=0.8) as records:
        records.upsert(map(str, range(len(vectors))), vectors)
        truth = vecmend.exact_search(vectors, queries, 10, "l2")[0]
        records.checkpoint()

        def pages(open_one):
            found = []
            for offset in range(0, 50, 10):
                with open_one() as one:
                    found.append([one.search(query, offset=offset).keys[0] for query in queries])
            return np.int64(found).transpose(1, 0, 2).reshape(len(queries), 50)

        # A new reader for each page remembers nothing, as when each page goes to another worker.
        for read_only in (True, False):
            found = pages(lambda mode=read_only: vecmend.Collection(tmp_path, read_only=mode))
            assert all(len(set(row)) == 50 for row in found)
            is_found = found[:, :, None] == truth[:, None]
            assert is_found[:, :10].sum() < truth.size, "the first page should miss some"
            assert is_found.sum() >= 0.99 * truth.size


@pytest.mark.parametrize("batch", [1200, 100])
def test_replacing_every_vector_keeps_the_rest_and_drops_a_log_that_no_longer_fits(
    tmp_path, rng, batch
):
    keys, vectors = list(map(str, range(1200))), rng.normal(size=(1200, 16))
    with vecmend.Collection(tmp_path, 16, "l2") as records:
        records.upsert(keys, vectors, [{"key": key} for key in keys], keys)
        records.repair(rng.normal(size=(100, 16)))
        reader = vecmend.Collection(tmp_path, read_only=True)
        for new, logged in ((vectors + 0.01, 100), (rng.normal(size=(1200, 16)), 0)):
            for first in range(0, 1200, batch):
                records.update(keys[first:][:batch], new[first:][:batch])
            assert records.stats()["index"]["logged_queries"] == logged
            assert reader.search(new[::10], 1, recall=1).documents == [[k] for k in keys[::10]]
    reader.close()
    with vecmend.Collection(tmp_path) as records:
        got = records.get()
        assert (got.keys, got.metadata, got.documents) == (keys, [{"key": k} for k in keys], keys)
        assert np.array_equal(got.vectors, np.float32(new))


def test_any_filter_keeps_the_recall(tmp_path, rng):
    vectors, queries = rng.normal(size=(10_000, 16)), rng.normal(size=(150, 16)) + np.eye(16)[0] * 2
    with vecmend.Collection(tmp_path, 16, "l2") as records:
        records.upsert(
            map(str, range(10_000)),
            vectors,
            [{"n": n, "x": row[0]} for n, row in enumerate(vectors)],
        )
        records.repair(rng.normal(size=(500, 16)) + np.eye(16)[0] * 2)
        for where in (
            *({"n": {"$lt": n}} for n in (1, 100, 2000, 9900)),
            {"x": {"$lt": 0}},
            {"x": {"$gt": 1}},
        ):
            rows = np.int64(records.get(where=where).keys)
            truth = rows[vecmend.exact_search(vectors[rows], queries, min(10, len(rows)), "l2")[0]]
            found = np.int64(records.search(queries, where=where).keys)
            assert np.isin(found, rows).all()
            assert (found[:, :, None] == truth[:, None]).sum() / truth.size > 0.93, where


def test_what_was_found_outlives_writes_and_the_collection(tmp_path):
    with vecmend.Collection(tmp_path, 2, "l2") as records:
        records.upsert(["a", "b"], [[0, 1], [5, 5]], [{"v": np.int32(1)}, None], ["first", None])
        before = records.search([0, 0], 1)
        records.upsert("a", [0, 2], {"v": 2}, "second")
        after = records.search([[0, 0], [9, 9]], 1)
    assert (before.metadata, before.documents, before.distances) == (
        [[{"v": 1}]],
        [["first"]],
        [[1]],
    )
    assert pickle.loads(pickle.dumps(after)).documents == [["second"], [None]]
    assert [own.tolist() for own in after.vectors] == [[[0, 2]], [[5, 5]]]
    with pytest.raises(ValueError, match="closed"):
        len(records)


def nested(depth):
    return {"$and": [nested(depth - 1)]} if depth else {"a": 1}


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"a": {}}, "needs a value or an operator"),
        ({"$or": [{"a": 1}, {"b": {"$lt": True}}]}, r'in {"b":{"\$lt":true}}: \$lt needs a number'),
        ({"a": {"$exists": 1}}, "true or false"),
        ({"#document": {"$regex": r"(a)\1"}}, "not one of RE2's"),
        ({"a": {"$like": 1}}, r"\$like.*the operators are"),
        ({"a": {"$in": [1, "x"]}}, "of one type"),
        ({"a": None}, "a string, a number or a boolean"),
        ({"a": float("nan")}, "finite"),
        (nested(33), "nests over 32"),
        ({"$or": [{"a": n} for n in range(1000)]}, "over 1000 clauses"),
    ],
)
def test_a_bad_filter_is_named(tmp_path, where, message):
    with vecmend.Collection(tmp_path, 2) as records, pytest.raises(ValueError, match=message):
        records.delete(where=where)


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        ((["a", 2], np.ones((2, 2))), "keys: row 1 is int"),
        ((["a", ""], np.ones((2, 2))), "keys: row 1 must be from 1"),
        ((["a", "\ud800"], np.ones((2, 2))), "keys: row 1 has a lone surrogate"),
        ((["a", "b"], np.ones((1, 2))), "2 keys for 1 vectors"),
        ((["a", "b"], [[1, 1], [1, np.nan]]), "row 1 has NaN"),
        ((["a", "b"], np.ones((2, 2)), [{}]), "1 entries of metadata"),
        ((["a", "b"], np.ones((2, 2)), [{}, {"x": {"y": 1}}]), "row 1: the field 'x' is dict"),
        ((["a", "b"], np.ones((2, 2)), [{}, {"x": [np.inf]}]), "row 1.*not a finite number"),
        ((["a", "b"], np.ones((2, 2)), [{}, {"x": 2**63}]), "row 1.*64-bit"),
        ((["a", "b"], np.ones((2, 2)), None, ["", b"x"]), "documents: row 1 is bytes"),
    ],
)
def test_a_bad_batch_changes_nothing(tmp_path, batch, message):
    with vecmend.Collection(tmp_path, 2, "l2") as records:
        records.upsert("a", [3, 4])
        with pytest.raises((ValueError, TypeError), match=message):
            records.upsert(*batch)
        with pytest.raises(ValueError, match="say what to delete"):
            records.delete()
        assert records.get().vectors.tolist() == [[3, 4]]


def test_settings_are_kept_and_must_agree(tmp_path):
    with pytest.raises(ValueError, match="give dim to create one"):
        vecmend.Collection(tmp_path / "none")
    assert not (tmp_path / "none").exists()
    vecmend.Collection(tmp_path, 3, "ip").close()
    with pytest.raises(ValueError, match="dimension is 3, not 4"):
        vecmend.Collection(tmp_path, 4)
    with pytest.raises(ValueError, match="metric is ip, not cosine"):
        vecmend.Collection(tmp_path, metric="cosine")
    assert vecmend.Collection(tmp_path).metric == "ip"


def test_quantized_vectors_come_back_near_and_never_change(tmp_path, rng):
    keys, rows = list(map(str, range(1500))), rng.normal(size=(1500, 128)) * 7
    with vecmend.Collection(tmp_path, 128, storage="quantized") as records:
        records.upsert(keys, rows)
        kept = records.get(keys[:100]).vectors
        errors = np.linalg.norm(kept - rows[:100], axis=1) / np.linalg.norm(rows[:100], axis=1)
        assert 0 < errors.max() < 0.015
        for _ in range(2):
            records.upsert(keys[100:], rng.normal(size=(1400, 128)) + 1)
            records.update(keys[:100], metadata=[{"seen": True}] * 100)
    for read_only in (True, False):
        with vecmend.Collection(tmp_path, read_only=read_only) as records:
            assert np.array_equal(records.get(keys[:100]).vectors, kept)
            assert records.search(rows[:5], k=1).keys == [[key] for key in keys[:5]]

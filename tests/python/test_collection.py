import operator
import pickle
import random
import resource
import shutil
import sqlite3

import numpy as np
import pytest
from conftest import ROOT

import vecmend

ODD = ["'; DROP TABLE records; --", 'a"b', "$and", "a.b", "é\0😀", "%"]
VALUES = [True, False, 0, 1, 1.0, 1.5, -3, 2**53 + 1, float(2**53), "1", "", *ODD[:2]]
ORDER = {"$lt": operator.lt, "$lte": operator.le, "$gt": operator.gt, "$gte": operator.ge}


def kind(value):
    return float if type(value) is int else type(value)


def same(a, b):
    return kind(a) is kind(b) and a == b


def passes(where, fields, document):
    ((name, operand),) = where.items()
    if name in ("$and", "$or"):
        return (all if name == "$and" else any)(passes(part, fields, document) for part in operand)
    ((verb, value),) = operand.items() if isinstance(operand, dict) else [("$eq", operand)]
    held = fields.get(name)
    if verb in ORDER:
        return kind(held) is float and ORDER[verb](held, value)
    if name == "#document":
        found = document is not None and value in document
    elif verb.endswith("contains"):
        found = isinstance(held, list) and any(same(item, value) for item in held)
    else:
        found = any(same(held, item) for item in (value if isinstance(value, list) else [value]))
    return found != verb.startswith("$n")


def some_filter(draw, depth=0):
    if depth < 2 and draw.random() < 0.4:
        return {draw.choice(["$and", "$or"]): [some_filter(draw, depth + 1) for _ in range(2)]}
    name, value = draw.choice(["x", "y", ODD[0], ODD[4]]), draw.choice(VALUES)
    return draw.choice(
        [
            {name: value},
            {name: {draw.choice(["$eq", "$ne", "$contains", "$not_contains"]): value}},
            {
                name: {
                    draw.choice(["$in", "$nin"]): [v for v in VALUES[::2] if kind(v) is kind(value)]
                }
            },
            {name: {draw.choice(list(ORDER)): draw.choice(VALUES[2:9])}},
            {"#document": {draw.choice(["$contains", "$not_contains"]): draw.choice(ODD)}},
        ]
    )


def some_fields(draw):
    names = draw.sample(["x", "y", *ODD], 4)
    return {
        n: draw.choices(VALUES, k=draw.randrange(4)) if draw.random() < 0.3 else draw.choice(VALUES)
        for n in names
    }


@pytest.mark.parametrize(("metric", "storage"), [("l2", "float32"), ("cosine", "disk")])
def test_random_operations_agree_with_a_model(tmp_path, rng, metric, storage):
    draw, model = random.Random(1), {}
    records = vecmend.Collection(tmp_path, 6, metric, storage=storage)
    names = [*map(str, range(150)), *ODD]
    for step in range(150):
        keys, where = draw.sample(names, draw.randrange(1, 20)), some_filter(draw)
        if step % 5 == 4:
            gone = [key for key in keys if key in model and passes(where, *model[key][1:])]
            assert records.delete(keys, where) == len(gone)
            model = {key: record for key, record in model.items() if key not in gone}
        else:
            new = [
                (np.float32(rng.normal(size=6)), some_fields(draw), draw.choice([None, "", *ODD]))
                for _ in keys
            ]
            records.upsert(keys, *zip(*new, strict=True))
            model.update(zip(keys, new, strict=True))
        if step % 40 == 39:
            records.close()
            records = vecmend.Collection(tmp_path)
        admitted = [key for key in model if passes(where, *model[key][1:])]
        got = records.get(where=where)
        assert (len(records), got.keys) == (len(model), admitted), where
        assert repr([sorted(m.items()) for m in got.metadata]) == repr(
            [sorted(model[key][1].items()) for key in admitted]
        )
        assert got.documents == [model[key][2] for key in admitted]
        assert np.allclose(got.vectors.ravel(), np.ravel([model[key][0] for key in admitted]), 1e-6)
        assert records.get(keys).keys == [key for key in keys if key in model]
        query = rng.normal(size=6)
        nearest = vecmend.exact_search(got.vectors, query, 5, metric)[0]
        assert records.search(query, 5, where).keys == [
            [admitted[row] for row in nearest if row >= 0]
        ]
    assert records.get(limit=7, offset=3).keys == list(model)[3:10]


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
        ({}, "exactly one field"),
        ({"a": 1, "b": 2}, r"join several with \$and"),
        ({"$or": [{"a": 1}, {"b": {"$lt": "x"}}]}, r'in {"b":{"\$lt":"x"}}: \$lt needs a number'),
        ({"a": {"$like": 1}}, r"\$like.*the operators are"),
        ({"a": {"$in": [1, "x"]}}, "of one type"),
        ({"a": {"$in": []}}, "at least one"),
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


def test_erasing_leaves_no_trace_in_any_file(tmp_path, rng):
    vectors, queries = np.float32(rng.normal(size=(1500, 12))), rng.normal(size=(50, 12))
    logged = np.int16(np.minimum(np.round(queries[0] / abs(queries[0]).max() * 2**15), 32767))
    secrets = [
        b"key-secret",
        b"field-secret",
        b"text-secret",
        vectors[-1].tobytes(),
        logged.tobytes(),
    ]

    def traces():
        files = b"".join(path.read_bytes() for path in tmp_path.iterdir())
        return [secret in files for secret in secrets]

    with vecmend.Collection(tmp_path, 12, "l2") as records:
        records.upsert(map(str, range(1499)), vectors[:-1])
        records.upsert("key-secret", vectors[-1], {"a": "field-secret"}, "text-secret")
        records.repair(queries)
        records.delete("key-secret")
    assert all(traces())
    with vecmend.Collection(tmp_path) as records:
        records.erase(queries=True)
    assert not any(traces())


def test_damage_is_an_error(tmp_path):
    with vecmend.Collection(tmp_path / "whole", 2) as records:
        records.upsert("a", [1, 2], {"n": 1}, "text")
        records.checkpoint()
        records.upsert("b", [3, 4])
    for number, (sql, message) in enumerate(
        [
            ("UPDATE records SET document = 'next'", "fails its checksum"),
            ("UPDATE journal SET vectors = zeroblob(12)", "journal fails its checksum"),
            ("DELETE FROM journal", "2 records, but vectors for 1"),
            ("DELETE FROM records WHERE key = 'a'", "some records are missing"),
            ("PRAGMA user_version = 2", "upgrade vecmend"),
        ]
    ):
        copy = shutil.copytree(tmp_path / "whole", tmp_path / str(number))
        database = sqlite3.connect(copy / "records.sqlite3", isolation_level=None)
        database.execute(sql)
        database.close()
        with pytest.raises(vecmend.FormatError, match=message):
            vecmend.Collection(copy)


def test_a_collection_of_format_version_1_opens_whole(tmp_path):
    with vecmend.Collection(
        shutil.copytree(ROOT / "tests/data/collection-1", tmp_path / "c")
    ) as records:
        got, numbers = records.get(), range(1, 30)
        assert got.keys == [f"key {n}" for n in numbers]
        assert np.allclose(got.vectors, [[n, 1, 2, -n] for n in numbers])
        assert got.metadata == [
            {"n": n, "half": n / 2, "odd": n % 2 == 1, "tags": ["é", str(n)]} for n in numbers
        ]
        assert got.documents == [f"text {n}" if n % 3 else None for n in numbers]
        assert records.search([25, 1, 2, -25], 1, {"odd": True}).keys == [["key 25"]]


def test_exclusions_ranges_and_neighbours_take_what_users_have(rng):
    vectors = rng.normal(size=(50, 4))
    index = vecmend.build(vectors, metric="l2")
    order = index.search(vectors[:2], 5)[0]
    for exclude in (
        order[:, :2],
        order[:, :2].tolist(),
        list(np.int32(order[:, :2])),
        map(set, order[:, :2]),
    ):
        assert np.array_equal(index.search(vectors[:2], 3, exclude=exclude)[0], order[:, 2:])
    assert np.array_equal(index.search(vectors[0], 4, exclude=[0])[0], order[0, 1:])
    with pytest.raises(TypeError, match="row 0 is 1"):
        index.search(vectors[:2], exclude=[1, 2])
    assert np.array_equal(index.neighbours(k=4)[0][:2], order[:, 1:])
    offsets, ids, distances = index.search_within(vectors[:2], 1e-9)
    assert (offsets.tolist(), ids.tolist(), distances.tolist()) == ([0, 1, 2], [0, 1], [0, 0])
    with pytest.warns(UserWarning, match="rows 0 and 1 both have the id 0"):
        vecmend.build(vectors, ids=np.arange(50) // 2)


@pytest.mark.parametrize("cause", ["missing", "empty"])
def test_a_lost_database_never_costs_the_saved_vectors(tmp_path, cause):
    with vecmend.Collection(tmp_path, 2) as records:
        records.upsert(["a", "b"], np.eye(2))
        records.checkpoint()
    (tmp_path / "records.sqlite3").unlink()
    if cause == "empty":
        (tmp_path / "records.sqlite3").touch()
    for dim in (2, None, 2):
        with pytest.raises(vecmend.FormatError, match=f"damaged.*is {cause}"):
            vecmend.Collection(tmp_path, dim)
    assert len(vecmend.load(next(tmp_path.glob("*.vmi")))) == 2


def test_an_erasure_of_queries_that_failed_is_finished_on_opening(tmp_path):
    rows = np.random.default_rng(0).normal(size=(850, 16))
    with vecmend.Collection(tmp_path, 16) as records:
        records.upsert([str(n) for n in range(800)], rows[:800])
        records.repair(rows[800:])

    def logged():
        return [vecmend.load(path).stats()["logged_queries"] for path in tmp_path.glob("*.vmi")]

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))
    try:
        with pytest.raises(OSError, match="large"):
            vecmend.Collection(tmp_path, keep_queries=False)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert logged() == [50]
    with vecmend.Collection(tmp_path):
        assert logged() == [0]

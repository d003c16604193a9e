import datetime
import operator
import pickle
import random
import re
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


def holds(name, verb, value, fields, document):
    held = document if name == "#document" else fields.get(name)
    if verb == "$exists":
        return (held is not None) == value
    if verb in ORDER:
        return kind(held) is kind(value) and ORDER[verb](held, value)
    if verb.endswith("regex"):
        found = isinstance(held, str) and re.search(value, held) is not None
    elif name == "#document":
        found = held is not None and value in held
    elif verb.endswith("contains"):
        found = isinstance(held, list) and any(same(item, value) for item in held)
    else:
        found = any(same(held, item) for item in (value if isinstance(value, list) else [value]))
    return found != verb.startswith("$n")


def passes(where, *record):
    def admits(name, operand):
        if name in ("$and", "$or"):
            return (all if name == "$and" else any)(passes(part, *record) for part in operand)
        tests = operand if isinstance(operand, dict) else {"$eq": operand}
        return all(holds(name, verb, value, *record) for verb, value in tests.items())

    return all(admits(*member) for member in where.items())


def some_test(draw, name):
    value = draw.choice(VALUES)
    tests = [
        ("$exists", draw.random() < 0.6),
        (draw.choice(["$regex", "$not_regex"]), draw.choice(["^a", "DROP.*s", "^$", "[1%]"])),
    ]
    if name == "#document":
        return draw.choice(
            [*tests, (draw.choice(["$contains", "$not_contains"]), draw.choice(ODD))]
        )
    alike = [v for v in VALUES if kind(v) is kind(value) and draw.random() < 0.6]
    bound = draw.choice(list(ORDER)), draw.choice([*VALUES[2:], -(2**63) - 1, 2**70 + 1])
    return draw.choice(
        [
            *tests,
            (draw.choice(["$eq", "$ne", "$contains", "$not_contains"]), value),
            (draw.choice(["$in", "$nin"]), alike),
            bound,
            bound,
        ]
    )


def some_filter(draw, depth=0):
    where = {}
    if depth < 2 and draw.random() < 0.4:
        where[draw.choice(["$and", "$or", "$or"])] = [
            some_filter(draw, depth + 1) for _ in range(2)
        ]
    names = ["x", "y", ODD[0], ODD[4], "#document"]
    for name in draw.sample(names, draw.choice([0, 0, 1] if where else [0, 1, 1, 1, 1, 1, 2])):
        if name != "#document" and draw.random() < 0.15:
            where[name] = draw.choice(VALUES)
        else:
            where[name] = dict(some_test(draw, name) for _ in range(draw.choice([1, 1, 2])))
    return where


def some_fields(draw):
    names = draw.sample(["x", "y", *ODD], 4)
    return {
        n: draw.choices(VALUES, k=draw.randrange(4)) if draw.random() < 0.3 else draw.choice(VALUES)
        for n in names
    }


def write_something(records, model, names, draw, rng):
    keys = draw.sample(names, draw.randrange(1, 20))
    new = [
        (np.float32(rng.normal(size=6)), some_fields(draw), draw.choice([None, "", *ODD]))
        for _ in keys
    ]
    vectors, fields, texts = zip(*new, strict=True)
    if (chance := draw.random()) < 0.5 or len(model) < len(keys):
        records.upsert(keys, vectors, fields, texts)
        model.update(zip(keys, new, strict=True))
    elif chance < 0.8:
        keys, moves = draw.choices(list(model), k=len(keys)), draw.random() < 0.5
        fields = [own | {draw.choice("xy"): None} for own in fields]
        records.update(keys, vectors if moves else None, fields, texts)
        for key, vector, own, text in zip(keys, vectors, fields, texts, strict=True):
            was = model[key]
            merged = {name: v for name, v in (was[1] | own).items() if v is not None}
            model[key] = (vector if moves else was[0], merged, was[2] if text is None else text)
    else:
        where = some_filter(draw)
        gone = [key for key in keys if key in model and passes(where, *model[key][1:])]
        assert records.delete(keys, where) == len(gone)
        for key in gone:
            del model[key]


def check_some_reads(records, model, names, draw, rng):
    where, keys, offset = some_filter(draw), draw.sample(names, 20), draw.randrange(12)
    admitted = [key for key in model if passes(where, *model[key][1:])]
    got = records.get(where=where)
    assert (len(records), got.keys) == (len(model), admitted), where
    assert repr([sorted(m.items()) for m in got.metadata]) == repr(
        [sorted(model[key][1].items()) for key in admitted]
    )
    assert got.documents == [model[key][2] for key in admitted]
    assert np.allclose(got.vectors.ravel(), np.ravel([model[key][0] for key in admitted]), 1e-6)
    assert records.count(where) == len(admitted)
    assert records.get(keys, where).keys == [key for key in keys if key in admitted]
    assert records.get(where=where, limit=7, offset=offset).keys == admitted[offset:][:7]

    def ranking(query, *left_out):
        rows = vecmend.exact_search(got.vectors, query, len(names), records.metric)[0]
        return [admitted[row] for row in rows if row >= 0 and admitted[row] not in left_out]

    query, liked = rng.normal(size=6), draw.choice(list(model))
    assert records.search(query, 5, where).keys == [ranking(query)[:5]]
    assert records.search(query, 5, where, exclude=keys, offset=offset).keys == [
        ranking(query, *keys)[offset:][:5]
    ]
    assert records.search(k=5, where=where, like=[liked] * 2, exclude=[[], keys]).keys == [
        ranking(model[liked][0], liked, *more)[:5] for more in ([], keys)
    ]


@pytest.mark.parametrize(("metric", "storage"), [("l2", "float32"), ("cosine", "disk")])
def test_random_operations_agree_with_a_model(tmp_path, rng, metric, storage):
    draw, model = random.Random(metric), {}
    records = vecmend.Collection(tmp_path, 6, metric, storage=storage)
    reader = vecmend.Collection(tmp_path, read_only=True)
    names = [*map(str, range(150)), *ODD]
    for step in range(150):
        write_something(records, model, names, draw, rng)
        if step % 40 == 39:
            records.close()
            records = vecmend.Collection(tmp_path)
        if step % 23 == 22:
            draw.choice([records.checkpoint, records.erase])()
        for one in [records, reader] if draw.random() < 0.5 else [records]:
            check_some_reads(one, model, names, draw, rng)
    records.close()
    reader.close()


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
        records.upsert("b", [3, 4], None, "more")

    def run(sql):
        def change(path):
            database = sqlite3.connect(path, isolation_level=None)
            database.execute(sql)
            database.close()

        return change

    def edit(change):
        return lambda path: path.write_bytes(change(path.read_bytes()))

    for number, (name, damage, message) in enumerate(
        [
            ("*.sqlite3", run("UPDATE records SET document = 'next'"), "fails its checksum"),
            ("*.sqlite3", run("DELETE FROM records"), "some records are missing"),
            ("*.sqlite3", run("PRAGMA user_version = 3"), "upgrade vecmend"),
            ("*.vmj", edit(lambda data: data.replace(b"more", b"less")), "fails its checksum"),
            ("*.vmj", edit(lambda data: data[:-1]), "cut short"),
            ("*.vmj", edit(lambda data: data[:56]), "cut short"),
            ("*.vmj", edit(lambda data: data[:24] + bytes(8) + data[32:]), "header fails"),
            ("*.vmj", lambda path: path.unlink(), "file is missing"),
            ("*.vmi", lambda path: path.unlink(), "2 records, but vectors for 1"),
            ("*.vmc", edit(lambda data: data.replace(b"\1nn", b"\1mn")), "damaged"),
        ]
    ):
        copy = shutil.copytree(tmp_path / "whole", tmp_path / str(number))
        damage(next(copy.glob(name)))
        for read_only in (True, False):
            with pytest.raises(vecmend.FormatError, match=f"^{re.escape(str(copy))}.*{message}"):
                vecmend.Collection(copy, read_only=read_only).get()
    next(copy.glob("*.vmc")).unlink()
    assert vecmend.Collection(copy).get(where={"n": 1}).keys == ["a"]


@pytest.mark.parametrize("sample", ["collection-1", "collection-1-killed", "collection-2"])
def test_what_a_release_saved_opens_whole(tmp_path, sample):
    folder = shutil.copytree(ROOT / "tests/data" / sample, tmp_path / "c")
    files = {path: path.read_bytes() for path in folder.iterdir()}
    with vecmend.Collection(folder, read_only=True) as reader:
        reader.backup(tmp_path / "backup")
        assert files == {path: path.read_bytes() for path in folder.iterdir()}
    for place, read_only in (("c", True), ("c", False), ("c", True), ("backup", False)):
        with vecmend.Collection(tmp_path / place, read_only=read_only) as records:
            got, numbers = records.get(), range(1, 30)
            assert got.keys == [f"key {n}" for n in numbers]
            assert np.allclose(got.vectors, [[n, 1, 2, -n] for n in numbers])
            assert got.metadata == [
                {"n": n, "half": n / 2, "odd": n % 2 == 1, "tags": ["é", str(n)]} for n in numbers
            ]
            assert got.documents == [f"text {n}" if n % 3 else None for n in numbers]
            assert records.search([25, 1, 2, -25], 1, {"odd": True}).keys == [["key 25"]]
            assert records.get(["key 0", "key 7"]).keys == ["key 7"]
    with vecmend.Collection(folder) as records:
        records.upsert("new", [0, 0, 0, 1])
    with vecmend.Collection(folder) as records:
        assert np.allclose(records.get().vectors, [*got.vectors, [0, 0, 0, 1]])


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

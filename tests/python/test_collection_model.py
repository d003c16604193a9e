"""Random calls on a collection agree with a plain model of it."""

import operator
import random
import re
import sys

import numpy as np
import pytest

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
    if storage == "disk" and sys.platform == "win32":
        with pytest.raises(ValueError, match="Windows has no disk storage"):
            vecmend.Collection(tmp_path, 6, metric, storage=storage)
        with pytest.raises(ValueError, match="Windows has no disk storage"):
            vecmend.Index(6, storage=storage, path=tmp_path / "index.vmi")
        storage = "float32"  # the refusal has left nothing behind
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

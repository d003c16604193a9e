"""Chroma's Search API, sparse vectors and schemas over HTTP, against a plain reference."""

import math
import random

import numpy as np
import pytest

from bench.servers import Server


def index(name, enabled, **config):
    return {name: {"enabled": enabled, "config": config}}


def sparse_schema(*keys, **config):
    return {
        "keys": {
            key: {"sparse_vector": index("sparse_vector_index", True, **config)} for key in keys
        }
    }


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server("vecmend", tmp_path_factory.mktemp("search") / "data") as started:
        yield started


def some_sparse(draw):
    indices = sorted(draw.sample([*range(20), 2**32 - 1], draw.randrange(6)))
    values = [round(draw.uniform(-1, 3), 5) for _ in indices]
    return {"#type": "sparse_vector", "indices": indices, "values": values, "tokens": None}


def some_record(draw):
    fields = {"n": draw.randrange(5), "f": draw.choice([1, 1.5, 2, 0.5]), "s": some_sparse(draw)}
    fields["kind"] = draw.choice("abc")
    return {
        "embeddings": [draw.uniform(-1, 1) for _ in range(3)],
        "metadatas": {name: value for name, value in fields.items() if draw.random() < 0.9} or None,
        "documents": draw.choice(["red hat", "blue hat", None]),
    }


def some_rank(draw, depth=0):
    kind = draw.choice(
        ["$knn"] * 3 * (depth + 1)
        + ["$sum", "$mul", "$min", "$max", "$sub", "$div", "$abs", "$exp", "$log"]
    )
    if kind == "$knn":
        knn = {"query": [draw.uniform(-1, 1) for _ in range(3)], "limit": draw.choice([1, 30, 999])}
        if draw.random() < 0.5:
            knn |= {"query": some_sparse(draw), "key": "s"}
        options = {"default": draw.choice([None, 5]), "return_rank": draw.random() < 0.3}
        return {kind: knn | options}
    first, second = some_rank(draw, depth + 1), some_rank(draw, depth + 1)
    positive = {"$sum": [{"$abs": second}, {"$val": 1}]}
    return {
        kind: {
            "$abs": first,
            "$exp": {"$mul": [{"$val": -0.1}, positive]},
            "$log": positive,
            "$sub": {"left": first, "right": second},
            "$div": {"left": first, "right": positive},
        }.get(kind, [first, second])
    }


def plain_knn(knn, records, admitted, bm25):
    query, scores = knn["query"], {}
    sparse = {key: (own["metadatas"] or {}).get("s") for key, own in records.items()}
    sparse = {
        key: dict(zip(s["indices"], s["values"], strict=True)) for key, s in sparse.items() if s
    }
    if isinstance(query, list):
        scores = {key: math.dist(query, records[key]["embeddings"]) ** 2 for key in admitted}
    else:
        for place, value in zip(query["indices"], query["values"], strict=True):
            having = [key for key, own in sparse.items() if place in own]
            rarity = math.log((len(records) - len(having) + 0.5) / (len(having) + 0.5) + 1)
            for key in admitted.intersection(having):
                scores[key] = scores.get(key, 1) - value * sparse[key][place] * (
                    rarity if bm25 else 1
                )
    best = sorted(scores, key=scores.get)[: knn["limit"]]
    return {key: rank if knn["return_rank"] else scores[key] for rank, key in enumerate(best)}


OPERATORS = {
    "$sum": sum,
    "$mul": math.prod,
    "$min": min,
    "$max": max,
    "$sub": lambda pair: pair[0] - pair[1],
    "$div": lambda pair: pair[0] / pair[1],
    "$abs": lambda one: abs(*one),
    "$exp": lambda one: math.exp(*one),
    "$log": lambda one: math.log(*one),
}


def plain_rank(rank, *context):
    """Scores by key, and under None that of every other record, if those have one."""
    ((kind, inside),) = rank.items()
    if kind == "$val":
        return {None: inside}
    if kind == "$knn":
        others = {} if inside["default"] is None else {None: inside["default"]}
        return plain_knn(inside, *context) | others
    if kind in ("$sub", "$div"):
        inside = [inside["left"], inside["right"]]
    parts = [
        plain_rank(part, *context) for part in (inside if isinstance(inside, list) else [inside])
    ]
    rows = {key: [part.get(key, part.get(None)) for part in parts] for key in set().union(*parts)}
    return {key: OPERATORS[kind](row) for key, row in rows.items() if None not in row}


def plain_groups(ranking, grouping, fields):
    ((kind, aggregate),) = grouping["aggregate"].items()
    groups = {}
    for key in ranking:
        groups.setdefault(tuple(map(fields[key].get, grouping["keys"])), []).append(key)

    def order(key):
        return [fields[key].get(name, -math.inf) for name in aggregate["keys"]]

    chosen = (sorted(keys, key=order, reverse=kind == "$max_k") for keys in groups.values())
    kept = {key for keys in chosen for key in keys[: aggregate["k"]]}
    return [key for key in ranking if key in kept]


@pytest.mark.parametrize("bm25", [False, True])
def test_random_searches_get_the_plain_answers(server, bm25):
    draw, records = random.Random(bm25), {}
    path = server.create(f"random-{bm25}", schema=sparse_schema("s", bm25=bm25))

    def run(**search):
        answer = server.call("POST", f"{path}/search", {"searches": [{}, search]})
        assert answer["ids"][0] == list(records)
        return {name: lists[1] for name, lists in answer.items()}

    assert run(rank=some_rank(draw))["ids"] == []
    for step in range(60):
        if step % 6 == 0:
            gone = draw.sample(list(records), len(records) // 4)
            server.call("POST", f"{path}/delete", {"ids": [*gone, "absent"]})
            new = {f"{step}-{number}": some_record(draw) for number in range(40)}
            columns = {part: [own[part] for own in new.values()] for part in some_record(draw)}
            server.call("POST", f"{path}/add", {"ids": list(new), **columns})
            records = {key: own for key, own in records.items() if key not in gone} | new
            key, change = draw.choice(list(records)), {"s": some_sparse(draw)}
            server.call("POST", f"{path}/update", {"ids": [key], "metadatas": [change]})
            records[key]["metadatas"] = (records[key]["metadatas"] or {}) | change
        fields = {key: own["metadatas"] or {} for key, own in records.items()}
        named = draw.sample(list(records), 20)
        where, admitted = draw.choice(
            [
                (None, set(records)),
                ({"n": {"$gte": 2}}, {key for key in records if fields[key].get("n", 0) >= 2}),
                (
                    {"$or": [{"#id": {"$in": named}}, {"#document": {"$contains": "red"}}]},
                    {*named, *(key for key in records if records[key]["documents"] == "red hat")},
                ),
            ]
        )
        search = {"filter": where, "rank": some_rank(draw), "select": {"keys": ["#score"]}}
        wanted = plain_rank(search["rank"], records, admitted, bm25)
        wanted.pop(None, None)
        whole = run(**search)
        scores = dict(zip(whole["ids"], whole["scores"], strict=True))
        assert scores == pytest.approx(wanted, rel=1e-4, abs=1e-3)
        assert whole["ids"] == sorted(filter(scores.__contains__, records), key=scores.get)
        assert whole["documents"] is whole["embeddings"] is whole["metadatas"] is None

        order = {
            "keys": draw.choice([["#score"], ["f", "#score"], ["n"]]),
            "k": draw.choice([1, 3]),
        }
        grouping = {
            "keys": draw.choice([["kind"], ["kind", "n"]]),
            "aggregate": {draw.choice(["$min_k", "$max_k"]): order},
        }
        scored = {key: fields[key] | {"#score": score} for key, score in scores.items()}
        keys = plain_groups(whole["ids"], grouping, scored)[1:8]
        search["select"] = {"keys": ["#document", "#embedding", "s"]}
        page = run(**search, group_by=grouping, limit={"offset": 1, "limit": 7})
        assert page["ids"] == keys
        assert page["documents"] == [records[key]["documents"] for key in keys]
        assert page["metadatas"] == [
            {"s": fields[key]["s"]} if "s" in fields[key] else None for key in keys
        ]
        assert np.allclose(page["embeddings"], [records[key]["embeddings"] for key in keys])
        listed = run(filter=where, limit={"offset": 2, "limit": 3}, select={"keys": ["#metadata"]})
        assert listed["ids"] == [key for key in records if key in admitted][2:5]
        assert listed["metadatas"] == [records[key]["metadatas"] for key in listed["ids"]]


def nested(depth, rank):
    return rank if depth == 1 else {"$sum": [nested(depth - 1, rank)]}


def test_limits_hold_at_the_limit_and_faults_are_named(server):
    path = server.create("limits", schema=sparse_schema("s"))
    server.call("POST", f"{path}/add", {"ids": ["a", "b"], "embeddings": [[0, 0], [1, 0]]})
    knn = {"$knn": {"query": [0, 0], "limit": 2**64 - 1}}

    def send(*searches):
        return server.send("POST", f"{path}/search", {"searches": searches})

    def wide(count):
        return {"indices": list(range(count)), "values": [1] * count}

    for most, make in [
        (32, lambda count: [{"rank": nested(count, knn)}]),
        (32, lambda count: [{"rank": {"$sum": [knn] * count}}]),
        (256, lambda count: [{"rank": {"$sum": [knn] + [{"$val": 1}] * (count - 2)}}]),
        (256, lambda count: [{"rank": knn}] * count),
        (100_000, lambda count: [{"rank": {"$knn": {"query": wide(count), "key": "s"}}}]),
    ]:
        assert send(*make(most))[0] == 200
        status, answer = send(*make(most + 1))
        assert status == 400
        assert str(most) in answer["message"]

    ratio = {"$div": {"left": knn, "right": knn}}
    answer = send({"rank": ratio, "select": {"keys": ["#score"]}})[1]
    assert (answer["ids"], answer["scores"]) == ([["b", "a"]], [[1, None]])

    grouping = {"keys": ["n"], "aggregate": {"$min_k": {"keys": ["#score"], "k": 1}}}
    for search, message in [
        ({"rank": {"$knn": {"query": [1]}}}, "dimension of 2, got 1"),
        ({"rank": {"$knn": {"query": "words"}}}, "the client embeds any text"),
        ({"rank": {"$knn": {"query": [1, 2], "key": "s"}}}, "needs the key #embedding"),
        ({"rank": {"$knn": {"query": wide(1), "key": "other"}}}, "a schema that has a sparse"),
        ({"rank": {"$knn": {"query": {"indices": [2, 1], "values": [1, 1]}}}}, "ascending"),
        ({"rank": {"$knn": {"query": {"indices": [2**32], "values": [1]}}}}, "below 2^32"),
        ({"rank": {"$knn": {"query": {"indices": [1], "values": [1e99]}}}}, "1e15"),
        ({"rank": {"$pow": []}}, "the operators are"),
        ({"rank": {"$min": []}}, "at least one operand"),
        ({"group_by": grouping}, "group_by needs a rank"),
        ({"rank": knn, "group_by": grouping | {"keys": ["#score"]}}, "cannot take the key #score"),
        ({"limit": {"limit": -1}}, "a whole number"),
    ]:
        status, answer = send(search)
        assert status in (400, 422)
        assert message in answer["message"]


def test_a_schema_is_checked_enforced_and_kept(tmp_path):
    schema = sparse_schema("s", bm25=True)
    schema["defaults"] = {
        "int": index("int_inverted_index", False),
        "float_list": index("vector_index", False, space="ip"),
    }
    schema["keys"]["year"] = {"int": index("int_inverted_index", True)}
    schema["keys"]["#document"] = {"string": index("fts_index", False)}
    sparse = {"#type": "sparse_vector", "indices": [7], "values": [2.0], "tokens": ["é"]}
    with Server("vecmend", tmp_path / "data") as server:
        path = server.create("declared", schema=schema)
        added = {"ids": ["a"], "embeddings": [[1, 2]], "metadatas": [{"s": sparse, "year": 1}]}
        server.call("POST", f"{path}/add", added)
        described = server.call("GET", "~/collections/declared")
        for given, message in [
            ({"schema": sparse_schema("s", "t")}, "at most one key"),
            ({"schema": sparse_schema("#s")}, "cannot begin with #"),
            ({"schema": sparse_schema("s", source_key="#embedding")}, "source_key"),
            ({"schema": {"cmek": {"gcp": "key"}}}, "does not offer encryption"),
            ({"schema": schema, "configuration": {"hnsw": {"space": "cosine"}}}, "conflict"),
        ]:
            assert (
                message
                in server.send("POST", "~/collections", {"name": "bad"} | given)[1]["message"]
            )
    with Server("vecmend", tmp_path / "data") as server:
        assert server.call("GET", "~/collections/declared") == described
        ranks = [{"$knn": {"query": sparse, "key": "s"}}, {"$knn": {"query": [3, 4]}}]
        searches = [{"rank": rank, "select": {"keys": ["#score"]}} for rank in ranks]
        scores = server.call("POST", f"{path}/search", {"searches": searches})["scores"]
        assert np.allclose(scores, [[1 - 4 * math.log(4 / 3)], [1 - 11]])
        got = server.call("POST", f"{path}/get", {"where": {"year": 1}})
        assert got["metadatas"] == added["metadatas"]
        for where in ({"n": 1}, {"n": {"$in": [1]}}, {"#document": {"$contains": "a"}}):
            status, answer = server.send("POST", f"{path}/get", {"where": where})
            assert (status, answer["message"].endswith("indexing is disabled")) == (400, True)

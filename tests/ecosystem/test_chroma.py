"""The server, through Chroma's own client, and beside Chroma's own server."""

import os
import random
import re
import subprocess
from pathlib import Path

import chromadb
import numpy as np
import pytest
from langchain_chroma import Chroma
from langchain_tests.integration_tests import VectorStoreIntegrationTests

from bench.servers import BUILD, Server


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    with Server("vecmend", tmp_path_factory.mktemp("ours") / "data") as server:
        yield server


@pytest.fixture(scope="module")
def theirs(tmp_path_factory):
    with Server("Chroma", tmp_path_factory.mktemp("theirs") / "data") as server:
        yield server


class TestThroughLangChain(VectorStoreIntegrationTests):
    @pytest.fixture
    def vectorstore(self, ours):
        store = Chroma(embedding_function=self.get_embeddings(), client=ours.client())
        yield store
        store.delete_collection()


async def test_the_async_client(ours):
    client = await chromadb.AsyncHttpClient("127.0.0.1", ours.port)
    assert await client.heartbeat() > 0
    notes = await client.create_collection("async", embedding_function=None)
    await notes.add(["a", "b"], [[0, 1], [3, 4]], documents=["one", "two"])
    found = await notes.query([[3, 3]], n_results=1, where_document={"$regex": "^t"})
    assert (found["ids"], found["distances"], await notes.count()) == ([["b"]], [[1]], 2)


@pytest.mark.parametrize("number", range(4))
def test_the_metric_comes_from_where_chroma_takes_it(ours, theirs, number):
    given = [None, {}, {"hnsw": {"ef_search": 50}}, {"hnsw": {"space": "ip"}}][number]
    distances = []
    for server in (ours, theirs):
        notes = server.client().create_collection(
            f"metric{number}",
            configuration=given,
            metadata={"hnsw:space": "cosine"},
            embedding_function=None,
        )
        notes.add(["a"], [[3, 4]])
        distances.append(notes.query([[2, 0]], n_results=1)["distances"][0][0])
    assert distances[0] == pytest.approx(distances[1])


def some_call(draw):
    """Fractions are compared only with fractions, since Chroma rounds one to meet an integer."""
    ids = draw.sample([f"id{n}" for n in range(60)], draw.randrange(1, 8))
    values = {
        "n": range(4),
        "f": [0.5, 1.0, 2.5],
        "s": ["a", "é", ""],
        "b": [True, False],
        "l": [["a"], ["a", "b"]],
    }

    def where():
        name = draw.choice("nfsb")
        value = draw.choice(values[name])
        operator = draw.choice(["$eq", "$ne", *(["$lt", "$gte"] if name in "nf" else [])])
        return draw.choice(
            [
                {name: {operator: value}},
                {name: {draw.choice(["$in", "$nin"]): [value]}},
                {"l": {draw.choice(["$contains", "$not_contains"]): draw.choice("ab")}},
            ]
        )

    def maybe(value):
        return value if draw.random() < 0.6 else None

    vectors = [[draw.gauss(0, 1) for _ in range(4)] for _ in ids]
    fields = [
        {name: draw.choice(values[name]) for name in draw.sample(list(values), 2)} for _ in ids
    ]
    texts = [draw.choice(["Red hat", "red shoe", "a hat"]) for _ in ids]
    write = {
        "ids": ids,
        "embeddings": vectors,
        "metadatas": maybe(fields),
        "documents": maybe(texts),
    }
    filters = {
        "where": maybe(draw.choice([where(), {draw.choice(["$and", "$or"]): [where(), where()]}])),
        "where_document": maybe(
            maybe(
                draw.choice([{"$contains": "hat"}, {"$not_contains": "red"}, {"$regex": "^[Rr]ed"}])
            )
        ),
    }
    parts = ["embeddings", "metadatas", "documents", "uris"]
    return draw.choice(
        [
            *((verb, write) for verb in ("add", "upsert", "update")),
            ("update", {"ids": ids, "metadatas": [{draw.choice("nfsb"): None} for _ in ids]}),
            ("add", {"ids": ids[:1], "embeddings": [[1.0, 2.0]]}),
            ("delete", {"ids": ids, **filters}),
            ("get", {"ids": maybe(ids), "include": draw.sample(parts, 3), **filters}),
            ("get", {"limit": draw.randrange(9), "offset": draw.randrange(30), **filters}),
            (
                "query",
                {"query_embeddings": vectors[:2], "n_results": draw.randrange(1, 9), **filters},
            ),
            ("count", {}),
        ]
    )


def outcome(collection, verb, arguments):
    """Return the answer, and apart from it the numbers that may differ by rounding."""
    try:
        answer = getattr(collection, verb)(**arguments)
    except chromadb.errors.ChromaError as error:
        return (type(error), str(error)), []
    if verb not in ("get", "query"):
        return None if verb == "delete" else answer, []
    numbers = [answer.pop(name, None) for name in ("embeddings", "distances")]
    return answer, [x for part in numbers if part is not None for row in part for x in row]


def nearest(collection, space, query_embeddings, n_results, **filters):
    """Return the ids that a query should get, by brute force."""
    held = collection.get(include=["embeddings"], **filters)
    rows, queries = np.array(held["embeddings"]), np.array(query_embeddings)
    if space == "cosine":
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    costs = ((queries[:, None] - rows) ** 2).sum(2) if space == "l2" else -queries @ rows.T
    return np.array(held["ids"])[costs.argsort(1)[:, :n_results]].tolist()


@pytest.mark.parametrize("space", ["l2", "cosine", "ip"])
def test_random_operations_get_chromas_answers(ours, theirs, space):
    draw = random.Random(space)
    pair = [
        server.client().create_collection(
            f"same-{space}", configuration={"hnsw": {"space": space}}, embedding_function=None
        )
        for server in (ours, theirs)
    ]
    assert pair[0].configuration_json == pair[1].configuration_json
    for step in range(400):
        call = some_call(draw) if step else ("add", {"ids": ["id0"], "embeddings": [[1, 2, 3, 4]]})
        (got, our_numbers), (wanted, their_numbers) = (outcome(side, *call) for side in pair)
        if call[0] == "query" and got != wanted and isinstance(wanted, dict):
            # Chroma's graph is random, and now and then its search misses a record.
            assert got["ids"] == nearest(pair[1], space, **call[1]) != wanted["ids"], (step, call)
            continue
        assert got == wanted, (step, call)
        assert np.allclose(our_numbers, their_numbers, atol=1e-4), (step, call)


def test_management_gets_chromas_statuses_and_errors(ours, theirs):
    tenant = "/api/v2/tenants/shop"
    for call in [
        ("GET", tenant),
        *[("POST", "/api/v2/tenants", {"name": "shop"})] * 2,
        *[("POST", f"{tenant}/databases", {"name": "stock"})] * 2,
        ("POST", f"{tenant}/databases/none/collections", {"name": "hats"}),
        *[("POST", f"{tenant}/databases/stock/collections", {"name": "hats"})] * 2,
        ("GET", f"{tenant}/databases/stock/collections_count"),
        ("GET", "~/collections/hats"),
        ("POST", "~/collections", {"name": "a"}),
        ("POST", "~/collections", {"name": "empty", "metadata": {}}),
        ("POST", "~/collections", {}),
        *[
            ("POST", "~/collections", {"name": name})
            for name in ("2024.01.02.1", "10.0.0.1", "1.2.3.256", "abc+def", "a+b", "abc+def+ghi")
        ],
        ("GET", "~/collections/abc%2Bdef"),
        ("GET", "~/collections/hats/count"),
        *[("DELETE", f"{tenant}/databases/stock/collections/hats")] * 2,
        *[("DELETE", f"{tenant}/databases/stock")] * 2,
        ("GET", "/api/v1/heartbeat"),
    ]:
        got, wanted = (
            (status, body["error"] if status > 299 else type(body))
            for status, body in (ours.send(*call), theirs.send(*call))
        )
        assert got == wanted, call
    for path in ("version", "pre-flight-checks", "auth/identity", "healthcheck"):
        assert ours.send("GET", f"/api/v2/{path}") == theirs.send("GET", f"/api/v2/{path}")


def test_the_recipe_for_moving_from_chroma(tmp_path):
    page = (Path(__file__).parents[2] / "docs/server.md").read_text()
    recipe = page.partition("## Moving from Chroma")[2]
    commands, check = re.findall(r"```\w+\n(.*?)```", recipe, re.DOTALL)[:2]
    copying, serving = commands.splitlines()
    assert serving.startswith("vecmend serve data ")
    with Server("Chroma", tmp_path / "chroma") as old:
        rng = np.random.default_rng(0)
        for space in ("l2", "cosine", "ip"):
            old.client().create_collection(
                f"by-{space}", metadata={"hnsw:space": space}, embedding_function=None
            ).add([str(n) for n in range(50)], rng.normal(size=(50, 4)))
        old.client().create_collection("empty", embedding_function=None)
        copying = copying.replace("localhost:8000", f"127.0.0.1:{old.port}")
        path = {"PATH": f"{BUILD.resolve()}:{os.environ['PATH']}"}
        subprocess.run(copying, shell=True, cwd=tmp_path, env=os.environ | path, check=True)
        with Server("vecmend", tmp_path / "data") as new:
            ports = {"8000": str(old.port), "8001": str(new.port)}
            check = re.sub(r"\b800[01]\b", lambda found: ports[found[0]], check)
            exec(check, {})
            new.client().get_collection("by-ip").delete(["7"])
            with pytest.raises(AssertionError, match="by-ip"):
                exec(check, {})


def test_import_copies_a_running_chroma(theirs, tmp_path):
    source = theirs.client().create_collection(
        "copied",
        configuration={"hnsw": {"space": "ip"}},
        metadata={"by": "me"},
        embedding_function=None,
    )
    ids = [f"id{n}" for n in range(2100)]
    fields = [{"n": n, "half": n / 2, "l": [n]} for n in range(2100)]
    source.add(ids, np.random.default_rng(0).normal(size=(2100, 4)), fields, ids, uris=ids)
    command = [
        BUILD / "vecmend",
        "import",
        f"http://127.0.0.1:{theirs.port}",
        "-o",
        tmp_path / "data",
    ]
    subprocess.run(command, check=True)
    assert "is here already" in subprocess.run(command, capture_output=True, text=True).stderr
    with Server("vecmend", tmp_path / "data") as server:
        copy = server.client().get_collection("copied")
        assert (copy.metadata, copy.configuration_json) == (
            source.metadata,
            source.configuration_json,
        )
        call = "get", {"include": ["embeddings", "metadatas", "documents", "uris"]}
        (got, our_numbers), (wanted, their_numbers) = outcome(copy, *call), outcome(source, *call)
        assert got == wanted
        assert np.array_equal(np.float32(our_numbers), np.float32(their_numbers))

"""Each adapter beside its framework's in-memory store, over the same seeded calls."""

import datetime
import random

import numpy as np
import pytest
from langchain_core.documents import Document
from langchain_core.embeddings import DeterministicFakeEmbedding
from langchain_core.vectorstores import InMemoryVectorStore
from llama_index.core import MockEmbedding, StorageContext, VectorStoreIndex
from llama_index.core.schema import IndexNode, NodeRelationship, RelatedNodeInfo, TextNode
from llama_index.core.vector_stores import (
    FilterOperator,
    MetadataFilter,
    MetadataFilters,
    SimpleVectorStore,
    VectorStoreQuery,
)

import vecmend.langchain
import vecmend.llama_index

WORDS = ["red", "Red wine", "blue", "a red hat"]


def some_metadata(rng):
    fields = {
        "n": rng.randrange(6),
        "share": rng.randrange(8) / 4,
        "word": rng.choice(WORDS),
        "tags": rng.sample(WORDS, rng.randrange(3)),
    }
    return {name: value for name, value in fields.items() if rng.random() < 0.8}


@pytest.mark.parametrize("seed", range(4))
def test_langchain(tmp_path, seed):
    rng, embedding = random.Random(seed), DeterministicFakeEmbedding(size=8)
    ours = vecmend.langchain.VecmendVectorStore(tmp_path, embedding)
    stores = ours, InMemoryVectorStore(embedding)
    odd = [None, {"a": [1, {"b": None}]}, datetime.date(2024, 2, 29), 2**70, [[1], [2]]]
    for step in range(80):
        keys = [str(key) for key in rng.sample(range(40), rng.randrange(1, 6))]
        documents = [
            Document(f"{key} {step}", id=key, metadata={**some_metadata(rng), "x": rng.choice(odd)})
            for key in keys
        ]
        k, query, least = rng.randrange(1, 9), f"query {step}", rng.randrange(6)
        chosen = rng.choice([None, lambda found, least=least: found.metadata.get("n", 0) >= least])
        verb, arguments, options = rng.choice(
            [
                ("add_documents", [documents], {}),
                ("add_documents", [documents], {"ids": keys[::-1]}),
                ("add_texts", [keys], {"ids": keys}),
                ("get_by_ids", [keys], {}),
                ("similarity_search", [query, k], {"filter": chosen}),
                ("similarity_search_by_vector", [embedding.embed_query(query), k], {}),
                ("max_marginal_relevance_search", [query, k], {"fetch_k": 12, "filter": chosen}),
            ]
        )
        got, wanted = (getattr(store, verb)(*arguments, **options) for store in stores)
        assert got == wanted, (step, verb)
        if step % 9 == 8:
            for store in stores:
                store.delete(keys)
    ours.delete()
    assert ours.similarity_search("anything") == []


def some_test(rng):
    key, operator = rng.choice(
        [
            *(("n", operator) for operator in ("==", "!=", "<", "<=", ">", ">=", "in", "nin")),
            *(("share", operator) for operator in ("==", "<", ">=")),
            *(("word", operator) for operator in ("==", "!=", ">", "in", "nin", "contains")),
            *(("word", operator) for operator in ("text_match", "text_match_insensitive")),
            *(("tags", operator) for operator in ("contains", "any", "all", "is_empty")),
            ("n", "is_empty"),
        ]
    )
    values = WORDS if key in ("word", "tags") else [0, 1, 1.5, 3]
    takes_list = operator in ("in", "nin", "any", "all")
    value = rng.sample(values, rng.randrange(3)) if takes_list else rng.choice(values)
    return MetadataFilter(key=key, operator=FilterOperator(operator), value=value)


@pytest.mark.parametrize("seed", range(4))
def test_llama_index(tmp_path, seed):
    rng = random.Random(seed)
    stores = vecmend.llama_index.VecmendVectorStore(tmp_path), SimpleVectorStore()

    def some_vector():
        return [rng.gauss(0, 1) for _ in range(8)]

    def some_node(key):
        source = {NodeRelationship.SOURCE: RelatedNodeInfo(node_id=f"d{key % 9}")}
        return TextNode(
            id_=str(key), embedding=some_vector(), metadata=some_metadata(rng), relationships=source
        )

    for step in range(150):
        tests = [some_test(rng) for _ in range(rng.randrange(1, 4))]
        filters = MetadataFilters(filters=tests, condition=rng.choice(["and", "or"]))
        keys = rng.sample(range(60), 20)
        if step % 10 == 0:
            nodes = list(map(some_node, keys))
            for store in stores:
                store.add(nodes)
        elif step % 25 == 1:
            for store in stores:
                store.delete(f"d{step % 9}")
                store.delete_nodes(list(map(str, keys)), filters)
        query = VectorStoreQuery(
            query_embedding=some_vector(),
            similarity_top_k=rng.randrange(1, 30),
            filters=rng.choice([None, filters, filters]),
            node_ids=rng.choice([None, None, list(map(str, keys))]),
        )
        got, wanted = (store.query(query) for store in stores)
        assert got.ids == wanted.ids, (step, query.filters)
        assert np.allclose(got.similarities, wanted.similarities, atol=1e-5)


def test_llama_index_negates_nests_and_learns(tmp_path):
    vectors = np.random.default_rng(0).normal(size=(12, 4)).tolist()
    nodes = [TextNode(id_=str(n), embedding=vectors[n], metadata={"n": n}) for n in range(12)]
    ours, theirs = vecmend.llama_index.VecmendVectorStore(tmp_path), SimpleVectorStore()
    for store in (ours, theirs):
        store.add(nodes)
    low, high = (MetadataFilter(key="n", operator=op, value=n) for op, n in (("<", 4), (">", 6)))
    neither = MetadataFilters(filters=[low, high], condition="not")
    nested = MetadataFilters(filters=[neither, high], condition="or")
    assert [node.metadata["n"] for node in ours.get_nodes(filters=neither)] == [4, 5, 6]
    assert [node.metadata["n"] for node in ours.get_nodes(filters=nested)] == list(range(4, 12))
    for mode in ("svm", "logistic_regression"):
        query = VectorStoreQuery(query_embedding=vectors[0], similarity_top_k=3, mode=mode)
        assert ours.query(query).ids == theirs.query(query).ids


def test_llama_index_retrieves_text_nodes_beside_index_nodes(tmp_path):
    store = vecmend.llama_index.VecmendVectorStore(tmp_path)
    index = VectorStoreIndex(
        [TextNode(id_="a", text="a"), IndexNode(id_="b", text="b", index_id="elsewhere")],
        storage_context=StorageContext.from_defaults(vector_store=store),
        embed_model=MockEmbedding(embed_dim=4),
    )
    index.insert_nodes([TextNode(id_="c", text="c")])
    found = index.as_retriever(similarity_top_k=9).retrieve("anything")
    assert sorted(node.node_id for node in found) == ["a", "b", "c"]

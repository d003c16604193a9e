"""The adapters' searches by words, each beside the collection's own."""

import numpy as np
import pytest
from langchain_core.embeddings import DeterministicFakeEmbedding
from llama_index.core import MockEmbedding, QueryBundle, VectorStoreIndex
from llama_index.core.schema import TextNode
from llama_index.core.vector_stores import MetadataFilter, MetadataFilters, VectorStoreQuery

import vecmend.langchain
import vecmend.llama_index

TEXTS = [f"{'disk ' * (n % 4)}failed with ERR-{n}" for n in range(40)]
QUESTION = "disk ERR-17"
ODD = {"odd": 1}


async def test_langchain_has_a_hybrid_search_type(tmp_path):
    embedding = DeterministicFakeEmbedding(size=8)
    store = vecmend.langchain.VecmendVectorStore(tmp_path, embedding)
    assert store.hybrid_search(QUESTION) == []
    store.add_texts(TEXTS, [{"odd": n % 2} for n in range(40)])
    records, vector = vecmend.Collection(tmp_path), embedding.embed_query(QUESTION)

    wanted = records.search(vector, 5, ODD, text=QUESTION, text_weight=0.7)
    options = {"k": 5, "filter": ODD, "text_weight": 0.7}
    scored = store.hybrid_search_with_score(QUESTION, **options)
    assert [score for _, score in scored] == wanted.scores[0]
    retriever = store.as_retriever(search_type="hybrid", search_kwargs=options)
    for found in (retriever.invoke(QUESTION), await retriever.ainvoke(QUESTION)):
        assert [document.id for document in found] == wanted.keys[0]
        assert found[0].page_content == TEXTS[17]
    assert len(retriever.invoke(QUESTION, score_threshold=wanted.scores[0][1])) == 2

    by_words = vecmend.langchain.VecmendVectorStore(tmp_path, None)
    found = by_words.search("17", "hybrid", text_weight=1)
    assert [document.page_content for document in found] == [TEXTS[17]]


@pytest.mark.parametrize(
    ("mode", "given", "ours"),
    [
        ("hybrid", {}, {"text": QUESTION}),
        (
            "hybrid",
            {"alpha": 0.75, "hybrid_top_k": 3},
            {"text": QUESTION, "text_weight": 0.25, "k": 3},
        ),
        ("hybrid", {"alpha": 0}, {"queries": None, "text": QUESTION}),
        ("text_search", {}, {"queries": None, "text": QUESTION}),
        ("sparse", {"sparse_top_k": 2}, {"queries": None, "text": QUESTION, "k": 2}),
        ("mmr", {}, {"diversity": 0.5}),
        ("mmr", {"vector_store_kwargs": {"mmr_threshold": 0}}, {"diversity": 1}),
    ],
)
def test_llama_index_modes_are_the_collections_searches(tmp_path, mode, given, ours):
    *vectors, query = np.random.default_rng(0).normal(size=(41, 8)).tolist()
    store = vecmend.llama_index.VecmendVectorStore(tmp_path)
    store.add(
        [
            TextNode(text=text, embedding=vectors[n], metadata={"odd": n % 2})
            for n, text in enumerate(TEXTS)
        ]
    )
    retriever = VectorStoreIndex.from_vector_store(store, MockEmbedding(8)).as_retriever(
        vector_store_query_mode=mode,
        similarity_top_k=6,
        filters=MetadataFilters(filters=[MetadataFilter(key="odd", value=1)]),
        **given,
    )
    found = retriever.retrieve(QueryBundle(QUESTION, embedding=query))
    wanted = store.client.search(**{"queries": query, "k": 6, "where": ODD} | ours)
    assert [node.text for node in found] == wanted.documents[0]
    scores = wanted.scores or 1 - np.array(wanted.distances)
    assert [node.score for node in found] == pytest.approx(scores[0])


def test_llama_index_says_what_a_mode_lacks(tmp_path):
    store = vecmend.llama_index.VecmendVectorStore(tmp_path)
    for given, message in [
        ({"mode": "hybrid", "query_embedding": [1]}, "needs a query_str"),
        ({"mode": "mmr"}, "needs an embedding"),
        ({"mode": "hybrid", "alpha": 2}, "alpha must be from 0 to 1"),
        ({"mode": "semantic_hybrid"}, "has no query mode"),
    ]:
        with pytest.raises(ValueError, match=message):
            store.query(VectorStoreQuery(**given))

import numpy as np
import pytest
from langchain_tests.integration_tests import VectorStoreIntegrationTests
from llama_index.core import Document, MockEmbedding, VectorStoreIndex
from llama_index.core.schema import NodeRelationship, TextNode
from llama_index.core.vector_stores import (
    MetadataFilter,
    MetadataFilters,
    SimpleVectorStore,
    VectorStoreQuery,
)
from sklearn.neighbors import KNeighborsTransformer
from sklearn.utils.estimator_checks import check_estimator

import vecmend.langchain
import vecmend.llama_index
from vecmend.sklearn import VecmendTransformer


class TestLangChain(VectorStoreIntegrationTests):
    @pytest.fixture
    def vectorstore(self, tmp_path):
        store = vecmend.langchain.VecmendVectorStore(tmp_path, self.get_embeddings())
        yield store
        store.close()


def test_langchain_filters_scores_and_reopens(tmp_path):
    store, embedding = vecmend.langchain.VecmendVectorStore, TestLangChain.get_embeddings()
    texts = [f"text {n}" for n in range(20)]
    store.from_texts(texts, embedding, [{"n": n} for n in range(20)], folder=tmp_path).close()
    again = store(tmp_path, embedding)
    (best, score), _ = again.similarity_search_with_relevance_scores("text 3", 2)
    assert (best.page_content, score) == ("text 3", pytest.approx(1))
    found = again.max_marginal_relevance_search("text 3", 3, filter={"n": {"$gte": 17}})
    assert sorted(document.metadata["n"] for document in found) == [17, 18, 19]


def one(key, operator, value):
    return MetadataFilter(key=key, operator=operator, value=value)


# LlamaIndex publishes no test suite for stores, so its own simple store is the reference.
@pytest.mark.parametrize(
    "filters",
    [
        None,
        MetadataFilters(filters=[one("n", ">", 20), one("kind", "!=", "a")]),
        MetadataFilters(filters=[one("n", "<=", 3), one("kind", "in", ["b"])], condition="or"),
        MetadataFilters(filters=[one("tags", "any", ["0", "1"]), one("n", "nin", [5, 6])]),
        MetadataFilters(filters=[one("tags", "all", ["x", "2"])]),
        MetadataFilters(filters=[one("tags", "contains", "4")]),
    ],
)
def test_llama_index_agrees_with_its_own_store(tmp_path, filters):
    vectors = np.random.default_rng(0).normal(size=(60, 8)).tolist()
    fields = [
        {"n": n, "kind": "abc"[n % 3], "tags": ["x", str(n % 5)], "deep": {"a": n}}
        for n in range(60)
    ]
    nodes = [
        TextNode(id_=str(n), text=f"t{n}", embedding=vectors[n], metadata=fields[n])
        for n in range(60)
    ]
    ours, theirs = vecmend.llama_index.VecmendVectorStore(tmp_path), SimpleVectorStore()
    for store in (ours, theirs):
        store.add(nodes)
        store.delete_nodes(["7", "8"])
    query = VectorStoreQuery(query_embedding=vectors[0], similarity_top_k=5, filters=filters)
    got, wanted = ours.query(query), theirs.query(query)
    assert got.ids == wanted.ids
    assert got.similarities == pytest.approx(wanted.similarities, abs=1e-5)
    assert [(node.text, node.metadata) for node in got.nodes] == [
        (f"t{n}", fields[int(n)]) for n in got.ids
    ]


def test_llama_index_inserts_retrieves_and_deletes_documents(tmp_path):
    store = vecmend.llama_index.VecmendVectorStore(tmp_path)
    index = VectorStoreIndex.from_vector_store(
        store, MockEmbedding(embed_dim=4), transformations=[lambda nodes: nodes]
    )
    for name in "ab":
        node = TextNode(text=name)
        node.relationships[NodeRelationship.SOURCE] = Document(
            id_=name, text=name
        ).as_related_node_info()
        index.insert_nodes([node])
    index.delete_ref_doc("a")
    assert [found.text for found in index.as_retriever().retrieve("anything")] == ["b"]
    store.clear()
    assert store.get_nodes() == []


def test_the_transformer_passes_scikit_learns_checks():
    check_estimator(VecmendTransformer())


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("mode", ["distance", "connectivity"])
def test_the_transformer_agrees_with_scikit_learns(metric, mode):
    rows = np.random.default_rng(0).normal(size=(300, 6))
    ours = VecmendTransformer(mode=mode, metric=metric).fit_transform(rows)
    theirs = KNeighborsTransformer(mode=mode, metric=metric).fit_transform(rows)
    assert np.allclose(ours.toarray(), theirs.toarray(), atol=1e-5)

"""A program for Chroma Cloud, through Chroma's own client."""

import chromadb
import pytest
from chromadb import K, Knn, Rrf, Schema, Search, SparseVectorIndexConfig, VectorIndexConfig
from chromadb.execution.expression.operator import GroupBy, MinK
from chromadb.utils.embedding_functions import ChromaBm25EmbeddingFunction

from bench.servers import Server


async def test_a_hybrid_search_with_chromas_bm25(tmp_path):
    words = SparseVectorIndexConfig(
        embedding_function=ChromaBm25EmbeddingFunction(), source_key=K.DOCUMENT, bm25=True
    )
    schema = Schema().create_index(words, key="words")
    schema.create_index(VectorIndexConfig(space="cosine", embedding_function=None))
    with Server("vecmend", tmp_path / "data") as server:
        server.client().create_collection("cloud", schema=schema).add(
            list("abcd"),
            [[9, 0], [9, 1], [1, 1], [0, 1]],
            [{"file": name, "year": year} for year, name in enumerate("xxyz")],
            ["red hat", "blue hats on zebras", "a zebra", "nothing"],
        )
        notes = server.client().get_collection("cloud")
        notes.modify(configuration={"spann": {"search_nprobe": 32}})
        parts = [
            Knn(query=[1, 0], return_rank=True, default=99),
            Knn(query="zebra", key="words", return_rank=True, default=99),
        ]
        search = Search().rank(Rrf(parts, weights=[2, 1])).select(K.SCORE, K.DOCUMENT, "year")
        grouped = search.where(K.ID.not_in(["d"])).group_by(GroupBy(K("file"), MinK(K.SCORE, 1)))
        found = notes.search([search, grouped, search.limit(1, offset=2)])
        assert found["ids"] == [list("bcad"), list("bc"), ["a"]]
        best = found.rows()[0][0]
        assert best.pop("score") == pytest.approx(-2 / 61 - 1 / 61)
        assert best == {"id": "b", "document": "blue hats on zebras", "metadata": {"year": 1}}
        stored = notes.get("c")["metadatas"][0]["words"]
        assert stored.indices == words.embedding_function(["a zebra"])[0].indices

        client = await chromadb.AsyncHttpClient("127.0.0.1", server.port)
        again = await (await client.get_collection("cloud")).search(search)
        assert again["ids"] == found["ids"][:1]

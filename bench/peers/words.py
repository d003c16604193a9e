"""The libraries that search by words, each with English stemming and stop words."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from bench.workload import Vectors

K = 10
Search = Callable[[str, Vectors], list[int]]
"""Gives the rows of the best K documents for a query's text and vector."""


def bm25s_search(documents: list[str], backend: str) -> Search:
    import bm25s
    import Stemmer

    words = partial(
        bm25s.tokenize, stopwords="en", stemmer=Stemmer.Stemmer("english"), show_progress=False
    )
    index = bm25s.BM25(backend=backend)
    index.index(words(documents), show_progress=False)

    def search(text: str, _: Vectors) -> list[int]:
        terms = words(text, return_ids=False)
        if not any(term in index.vocab_dict for term in terms[0]):
            return []
        rows, scores = index.retrieve(terms, k=K, show_progress=False, n_threads=0)
        return list(rows[0][scores[0] > 0])

    return search


def tantivy_search(documents: list[str]) -> Search:
    """One segment, with frequencies but no positions, and no count of the matches."""
    import tantivy

    steps = tantivy.TextAnalyzerBuilder(tantivy.Tokenizer.simple()).filter(
        tantivy.Filter.lowercase()
    )
    steps = steps.filter(tantivy.Filter.stopword("english"))
    analyzer = steps.filter(tantivy.Filter.stemmer("english")).build()
    fields = tantivy.SchemaBuilder()
    fields.add_text_field("text", tokenizer_name="english", index_option="freq")
    schema = fields.build()
    index = tantivy.Index(schema)
    index.register_tokenizer("english", analyzer)
    writer = index.writer(2**30, 1)
    for document in documents:
        writer.add_document(tantivy.Document(text=document))
    writer.commit()
    writer.wait_merging_threads()
    index.reload()
    searcher = index.searcher()
    assert searcher.num_segments == 1

    def search(text: str, _: Vectors) -> list[int]:
        query = tantivy.Query.boolean_query(
            [
                (tantivy.Occur.Should, tantivy.Query.term_query(schema, "text", term, "freq"))
                for term in analyzer.analyze(text)
            ]
        )
        return [address.doc for _, address in searcher.search(query, K, count=False).hits]

    return search


class LanceDb:
    """A table with its own full-text index. Hybrid queries use its default fusion, which is RRF."""

    def __init__(
        self, folder: Path, documents: list[str], vectors: Vectors, index: str | None = None
    ) -> None:
        os.environ["LANCEDB_LOG"] = "error"  # or it would spend time on two warnings a query
        import lancedb
        import pyarrow as pa

        database, name = lancedb.connect(folder), index or "exact"
        self.index, self.lists = index, 1 if index == "IVF_HNSW_SQ" else len(vectors) // 1000 + 1
        if not (ready := folder / f"{name}.ready").exists():
            column = pa.FixedSizeListArray.from_arrays(vectors.reshape(-1), vectors.shape[1])
            rows = pa.table({"row": range(len(documents)), "text": documents, "vector": column})
            table = database.create_table(name, rows, mode="overwrite")
            table.create_fts_index("text", stem=True, remove_stop_words=True, with_position=False)
            if index:
                table.create_index("cosine", self.lists, index_type=index)
            ready.touch()
        self.table = database.open_table(name)

    def ladders(self) -> Iterator[list[dict[str, int]]]:
        """Settings of its vector search, each list in the order of effort."""
        efforts = [round(10 * 1.4**step) for step in range(10)]
        if self.index == "IVF_HNSW_SQ":
            yield [{"ef": effort} for effort in efforts]
            yield [{"ef": 2 * effort, "refine_factor": 2} for effort in efforts]
        else:
            for factor in (3, 6):
                yield [{"nprobes": effort, "refine_factor": factor} for effort in efforts]

    def nearest(self, settings: dict[str, int], _: str, vector: Vectors) -> list[int]:
        return self._rows(self.table.search(vector).select(["row", "_distance"]), settings)

    def hybrid(self, settings: dict[str, int], text: str, vector: Vectors) -> list[int]:
        query = self.table.search(query_type="hybrid").vector(vector).text(text)
        return self._rows(query.select(["row"]), settings)

    def _rows(self, query: Any, settings: dict[str, int]) -> list[int]:
        for name, value in settings.items():
            query = getattr(query, name)(value)
        return list(query.distance_type("cosine").limit(K).to_arrow()["row"].to_pylist())

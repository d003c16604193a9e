"""`vecmend import`, from a stand-in for Chroma. tests/ecosystem imports from the real one."""

import json
import os
import threading
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest

import vecmend

ROWS = np.random.default_rng(0).normal(size=(20, 6))
DEFAULTS = {"space": "l2", "ef_construction": 100, "ef_search": 100, "max_neighbors": 16}


@dataclass
class Source:
    """A collection: the space that it is searched by, and what Chroma says of it."""

    space: str | None
    hnsw: dict = field(default_factory=dict)
    metadata: dict | None = None
    rows: np.ndarray = field(default_factory=lambda: ROWS)
    count: int = len(ROWS)

    def query(self, request):
        [query] = np.array(request["query_embeddings"])
        lengths = np.linalg.norm(self.rows, axis=1) * np.linalg.norm(query)
        distances = {
            "l2": ((self.rows - query) ** 2).sum(1),
            "ip": 1 - self.rows @ query,
            "cosine": 1 - self.rows @ query / lengths,
            "l1": abs(self.rows - query).sum(1),
        }[self.space]
        order = distances.argsort()[: request["n_results"]]
        return {"ids": [list(map(str, order))], "distances": [distances[order].tolist()]}


@pytest.fixture
def chroma():
    """Yields its address, and its collections by name."""
    sources = {}

    class Handler(BaseHTTPRequestHandler):
        def answer(self, request):
            url = urlsplit(self.path)
            name, verb = url.path.split("/")[-2:]
            if verb == "collections":
                page = {key: int(value) for key, [value] in parse_qs(url.query).items()}
                return [
                    {"id": name, "name": name, "metadata": one.metadata}
                    | {"configuration_json": {"hnsw": DEFAULTS | one.hnsw}}
                    for name, one in sources.items()
                ][page["offset"] :][: page["limit"]]
            if name not in sources:
                return [{"name": "default_database"}]
            one = sources[name]
            if verb == "query":
                return one.space and one.query(request)
            records = {"ids": list(map(str, range(len(one.rows)))), "embeddings": one.rows.tolist()}
            return one.count if verb == "count" else records

        def do_GET(self):
            request = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            answer = self.answer(json.loads(request or "null"))
            self.send_response(500 if answer is None else 200)
            self.end_headers()
            self.wfile.write(json.dumps(answer).encode())

        do_POST = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", sources
        server.shutdown()


@pytest.mark.parametrize("unit_length", [False, True])
def test_the_metric_is_the_one_that_chroma_searches_by(cli, chroma, unit_length):
    address, sources = chroma
    legacy = {"hnsw:space": "cosine"}
    sources |= {
        "plain": Source("l2"),
        "configured": Source("ip", {"space": "ip"}, legacy),
        "older": Source("cosine", {}, legacy),
        "older-and-tuned": Source("cosine", {"ef_search": 10}, legacy),
        "older-with-new-metadata": Source("ip", {}, {"about": "hats"}),
        "mislabelled": Source("l2", {}, legacy),
    }
    for one in sources.values():
        one.rows = ROWS / np.linalg.norm(ROWS, axis=1, keepdims=True) if unit_length else ROWS
    cli("import", address, "-o", "data")
    for name, one in sources.items():
        with vecmend.Collection(f"data/{name}") as copy:
            assert (copy.metric, len(copy)) == (one.space, len(ROWS)), name


def test_one_bad_collection_does_not_stop_the_rest(cli, chroma, tmp_path):
    address, sources = chroma
    sources |= {
        "other-distances": Source("l1"),
        "not-finite": Source("l2", rows=ROWS * np.inf),
        "changing": Source("l2", count=21),
        "cannot-search": Source(None, {}, {"hnsw:space": "cosine"}),
        "sound": Source("l2"),
    }
    log = cli("import", address, "-o", "data", status=1)
    for cause in ("at a distance of", "not finite", "it changed", "cannot be checked", "at 3;"):
        assert cause in log
    for name in ("other-distances", "not-finite", "changing"):
        assert f'the collection "{name}" of default_database is not copied' in log
    links = [path for path in (tmp_path / "data").iterdir() if path.is_symlink()]
    assert sorted(path.name for path in links) == ["cannot-search", "sound"]
    assert len(list((tmp_path / "data/collections").iterdir())) == 2
    sources |= dict.fromkeys(sources, Source("l2"))
    assert json.loads(cli("import", address, "-o", "data", "--json"))["collections"] == 3


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can write in another user's folder")
def test_what_root_imports_belongs_to_the_folders_owner(cli, chroma, tmp_path):
    address, sources = chroma
    sources["notes"] = Source("l2")
    state, outside = tmp_path / "private", tmp_path / "outside"
    state.mkdir(0o700)
    os.chown(state, 61234, 61235)
    (tmp_path / "data").symlink_to("private")
    outside.touch()
    (state / "link").symlink_to(outside)
    cli("import", address, "-o", "data")
    assert (state / "notes").is_dir()
    assert {(p.lstat().st_uid, p.lstat().st_gid) for p in state.rglob("*")} == {(61234, 61235)}
    assert outside.stat().st_uid == 0

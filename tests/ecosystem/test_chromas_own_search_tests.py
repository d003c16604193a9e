"""The tests of search and schemas in Chroma's wheel, as they run against Chroma Cloud."""

import types

import chromadb
import numpy as np
import pytest
from chromadb.test.api import test_schema_e2e, test_search_api
from chromadb.utils.embedding_functions import DefaultEmbeddingFunction

from bench.servers import Server

NO_DISCOVERY = "a key is not added to the schema when it is first written"
FAILING = {
    "test_schema_discovers_new_keys_after_compaction": NO_DISCOVERY,
    "test_schema_rejects_conflicting_discoverable_key_types": NO_DISCOVERY,
    "test_schema_precedence_for_overrides_discoverables_and_defaults": NO_DISCOVERY,
}

for module in (test_schema_e2e, test_search_api):
    for name, test in vars(module).items():
        if name.startswith("test_"):
            fails = pytest.mark.xfail(
                name in FAILING, reason=FAILING.get(name, ""), raises=AssertionError, strict=True
            )
            globals()[name] = fails(test)
del test


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server("vecmend", tmp_path_factory.mktemp("cloud") / "data", "--allow-reset") as started:
        yield started


@pytest.fixture
def client_factories(server, monkeypatch):
    """No model is downloaded, and there is no compaction to wait for."""
    monkeypatch.setattr(
        DefaultEmbeddingFunction,
        "__call__",
        lambda self, input: [np.float32([len(text), 1]) for text in input],
    )
    monkeypatch.setattr(test_schema_e2e, "wait_for_version_increase", lambda *_: None)
    return types.SimpleNamespace(
        create_client_from_system=lambda: chromadb.HttpClient("127.0.0.1", server.port)
    )


@pytest.fixture
def client(client_factories):
    return client_factories.create_client_from_system()

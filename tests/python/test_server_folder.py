"""A server's folder: sharing it with programs, erasure, backups, and that of an earlier release."""

import re
import shlex
import shutil
import time
from pathlib import Path

import numpy as np
import pytest

import vecmend
from bench.servers import DATABASE, Server

ROOT = Path(__file__).resolve().parents[2]


def path_of(server, name, database=DATABASE):
    return f"{database}/collections/{server.call('GET', f'{database}/collections/{name}')['id']}"


def names_in(server):
    return sorted(one["name"] for one in server.call("GET", "~/collections"))


def holds(folder, part):
    for file in folder.rglob("*"):
        try:
            if file.is_file() and part in file.read_bytes():
                return True
        except FileNotFoundError:
            return holds(folder, part)
    return False


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def make(folder, **options):
    with vecmend.Collection(folder, dim=2, **options) as records:
        records.upsert(["a", "b"], [[10, 0], [1, 1]], [{"n": 1}, {"n": 2}], ["one", "two"])


def test_a_programs_collections_are_served_under_their_folders_names(cli, tmp_path):
    data = tmp_path / "data"
    make(data / "my notes")
    (data / "photos").mkdir()
    assert "serve the folder that holds it" in cli("serve", data / "my notes", status=1)
    with Server("vecmend", data) as server:
        assert names_in(server) == ["my notes"]
        path = path_of(server, "my%20notes")
        assert server.call("GET", "~/collections/my%20notes")["dimension"] == 2
        found = server.call("POST", f"{path}/query", {"query_embeddings": [[1, 0]]})
        assert (found["ids"], found["documents"]) == ([["a", "b"]], [["one", "two"]])  # by cosine
        server.call("POST", f"{path}/add", {"ids": ["c"], "embeddings": [[0, 1]]})
        assert server.send("PUT", path, {"new_name": "other"})[0] == 400

        make(data / "later", metric="l2")
        assert server.send("POST", "~/collections", {"name": "later"})[0] == 409
        later = path_of(server, "later")
        with vecmend.Collection(data / "later"):
            status, answer = server.send("GET", f"{later}/count")
            assert (status, "another program" in answer["message"]) == (409, True)
        assert server.call("GET", f"{later}/count") == 2
        (data / "later").rename(data / "moved")
        assert server.send("PUT", later, {"new_name": "later"})[0] == 404
        assert names_in(server) == ["moved", "my notes"]
        server.call("DELETE", "~/collections/moved")
        assert not (data / "moved").exists()
    with Server("vecmend", data) as server:
        assert (names_in(server), path_of(server, "my%20notes")) == (["my notes"], path)
    with vecmend.Collection(data / "my notes") as records:
        assert records.get().keys == ["a", "b", "c"]


def test_a_program_reads_a_served_collection_by_name(tmp_path):
    data = tmp_path / "data"
    with Server("vecmend", data) as server:
        path = server.create("notes")
        server.fill(path, np.eye(3))
        with vecmend.Collection(data / "notes", read_only=True) as reader:
            server.call("POST", f"{path}/add", {"ids": ["new"], "embeddings": [[5, 5, 5]]})
            assert reader.search([5, 5, 4], 1).keys == [["new"]]
        server.call("PUT", path, {"new_name": "renamed"})
        server.call("POST", "/api/v2/tenants/default_tenant/databases", {"name": "other"})
        other = "/api/v2/tenants/default_tenant/databases/other/collections"
        made = server.call("POST", other, {"name": "renamed"})
        server.fill(f"{other}/{made['id']}", np.eye(2))
        server.fill(server.create("lock"), np.eye(5))
        server.fill(server.create("x" * 512), np.eye(2))  # too long for a link
        for place, count in (
            ("renamed", 4),
            ("@default_tenant/other/renamed", 2),
            ("@default_tenant/default_database/lock", 5),
        ):
            with vecmend.Collection(data / place, read_only=True) as reader:
                assert len(reader) == count
        assert not (data / "notes").is_symlink()
        assert names_in(server) == ["lock", "renamed", "x" * 512]


@pytest.mark.parametrize("when", ["in time", "at a stop", "at an eviction", "after a kill"])
def test_deleted_records_leave_the_files(tmp_path, when):
    data, vector = tmp_path / "data", [1234.5, 6789.25]
    traces = [b"private key", b"private value", b"private text", np.float32(vector).tobytes()]
    options = {"in time": ["--erase-within", "0"], "at an eviction": ["--memory", "1M"]}
    with Server("vecmend", data, *options.get(when, [])) as server:
        path = server.create("notes")
        batch = {
            "ids": ["kept", "private key"],
            "embeddings": [[1, 2], vector],
            "metadatas": [None, {"field": "private value"}],
            "documents": ["kept text", "private text"],
        }
        server.call("POST", f"{path}/add", batch)
        assert all(holds(data, trace) for trace in traces)
        server.call("POST", f"{path}/delete", {"where": {"field": "private value"}})
        if when == "in time":
            wait_until(lambda: server.metric("unerased_collections") == 0)
        elif when == "at a stop":
            server.stop()
        elif when == "at an eviction":
            server.fill(server.create("other"), np.eye(2))
            wait_until(lambda: server.metric("records", "notes") is None)
            server.call("GET", f"{path}/count")
    if when == "after a kill":
        with Server("vecmend", data) as server:
            wait_until(lambda: server.metric("unerased_collections") == 0)
    assert [trace for trace in traces if holds(data, trace)] == []
    with vecmend.Collection(data / "notes") as records:
        assert records.get().documents == ["kept text"]


def test_a_deleted_collection_leaves_the_files_at_once(tmp_path):
    with Server("vecmend", tmp_path / "data") as server:
        server.fill(server.create("private-name", metadata={"about": "private"}), np.eye(2))
        assert holds(tmp_path / "data", b"private")
        server.call("DELETE", "~/collections/private-name")
        assert not holds(tmp_path / "data", b"private")


def everything_in(server, tenants):
    held = {}
    for tenant in tenants:
        for database in server.call("GET", f"/api/v2/tenants/{tenant}/databases"):
            place = f"/api/v2/tenants/{tenant}/databases/{database['name']}/collections"
            for one in server.call("GET", place):
                parts = {"include": ["embeddings", "metadatas", "documents", "uris"]}
                records = server.call("POST", f"{place}/{one['id']}/get", parts)
                held[tenant, database["name"], one["name"]] = one, records
    return held


def test_a_backup_of_a_running_server_restores_everything(cli, tmp_path, rng):
    data, tenants = tmp_path / "data", ["default_tenant", "shop"]
    make(data / "guest")
    with Server("vecmend", data) as server:
        server.call("POST", "/api/v2/tenants", {"name": "shop"})
        server.call("POST", "/api/v2/tenants/shop/databases", {"name": "stock"})
        server.call("POST", "/api/v2/tenants/shop/databases/stock/collections", {"name": "empty"})
        path = server.create("notes", metadata={"hnsw:space": "ip", "vecmend:storage": "disk"})
        server.fill(path, rng.normal(size=(300, 4)))
        server.call("POST", f"{path}/update", {"ids": ["7"], "documents": ["private"]})
        server.call("POST", f"{path}/delete", {"ids": ["7"]})
        before = everything_in(server, tenants)
        assert "301" in cli("backup", data, "monday")
        assert "new or empty" in cli("backup", data, "monday", status=1)
        server.call("DELETE", "~/collections/notes")
    shutil.rmtree(data)
    shutil.copytree(tmp_path / "monday", data, symlinks=True)
    with Server("vecmend", data) as server:
        assert everything_in(server, tenants) == before
        server.call("POST", f"{path}/add", {"ids": ["new"], "embeddings": [[1, 2, 3, 4]]})
        server.stop()
    assert not holds(data, b"private")
    with vecmend.Collection(data / "notes") as records:
        assert len(records) == 300


def test_a_damaged_collection_spoils_no_other_and_no_backup_hides_it(cli, tmp_path):
    data = tmp_path / "data"
    with Server("vecmend", data) as server:
        paths = [server.create(name) for name in ("sound", "lost")]
        for path in paths:
            server.fill(path, np.eye(2))
    shutil.rmtree((data / "lost").resolve())
    with Server("vecmend", data) as server:
        status, answer = server.send("POST", f"{paths[1]}/get", {})
        assert (status, "missing" in answer["message"]) == (500, True)
        assert server.call("GET", f"{paths[0]}/count") == 2
        assert paths[1][-36:] in cli("backup", data, "backups/monday", status=1)
        assert not list((tmp_path / "backups").iterdir())
        server.call("DELETE", "~/collections/lost")
        cli("backup", data, "backups/monday")
    (data / "server.sqlite3").unlink()
    assert "restore" in cli("serve", data, "--port", 0, status=1)


@pytest.mark.parametrize("through_a_backup", [False, True])
def test_a_folder_of_version_1_opens_whole(cli, tmp_path, through_a_backup):
    data = shutil.copytree(ROOT / "tests/data/server-1", tmp_path / "old")
    assert holds(data, b"text 0.")
    if through_a_backup:
        cli("backup", data, data := tmp_path / "copy")
    for _ in range(2):
        with Server("vecmend", data) as server:
            held = everything_in(server, ["default_tenant", "shop"])
            assert list(held) == [
                ("default_tenant", "default_database", "notes"),
                ("default_tenant", "default_database", "empty"),
                ("shop", "stock", "hats"),
            ]
            (notes, records), (empty, nothing), (hats, hat) = held.values()
            assert notes["metadata"] == {"hnsw:space": "cosine", "vecmend:recall": 0.9}
            assert records["ids"] == [str(n) for n in range(1, 130)]
            assert np.allclose(records["embeddings"], [[n, 1] for n in range(1, 130)], rtol=1e-6)
            assert records["metadatas"] == [{"n": n} for n in range(1, 130)]
            assert records["documents"] == [f"text {n}." for n in range(1, 130)]
            assert (empty["dimension"], nothing["ids"]) == (None, [])
            assert hats["configuration_json"]["hnsw"]["space"] == "ip"
            assert (hat["ids"], hat["uris"]) == (["cap"], ["file:cap.png"])
            query = {"query_embeddings": [[50, 10]], "n_results": 1}
            assert server.call("POST", f"{path_of(server, 'notes')}/query", query)["ids"] == [["5"]]
            server.stop()
    assert not holds(data, b"text 0.")
    with vecmend.Collection(data / "@shop/stock/hats", read_only=True) as records:
        assert records.metric == "ip"


def test_the_systemd_units_command_serves_with_its_token(tmp_path):
    [command] = re.findall("^ExecStart=(.*)", (ROOT / "docs/server.md").read_text(), re.M)
    assert "%" not in command  # systemd 249 has no specifier for credentials
    (tmp_path / "token").write_text("s3cret\n")
    _, verb, _, *options = shlex.split(command.replace("${CREDENTIALS_DIRECTORY}", str(tmp_path)))
    assert verb == "serve"
    # With DynamicUser, the state folder is a link.
    (tmp_path / "private").mkdir()
    (tmp_path / "data").symlink_to("private")
    with Server("vecmend", tmp_path / "data", *options) as server:
        assert server.send("GET", "~/collections")[0] == 401
        assert server.send("GET", "~/collections", X_Chroma_Token="s3cret") == (200, [])

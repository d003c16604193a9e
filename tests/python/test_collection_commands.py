"""The command on the folder of a collection."""

import csv
import io
import json
import subprocess
import sys

import numpy as np
import pytest
from conftest import BUILD

import vecmend

KEYS = ["007", "12", 'a,"b"', "line\nbreak", " é漢 ", "-1", "=SUM(A1)"]
METADATA = [
    {"n": 1, "id": "own", "vector": [0.5, 1.5], "metadata": "x"},
    {"n": 1.0, "big": 2**63 - 1, "tiny": 5e-324},
    {"n": True, "tags": ["a", 1, 2.0, False], "none": []},
    {"n": "1", "json": '{"a": 1}', "nul": "a\0b"},
    {},
    {"n": -3, "vecmend_metric": "l2"},
    {"n": 7},
]
DOCUMENTS = ["[0.5, 0.25]", None, "", 'tab\t"quoted"\r\n', "null", "\ufeff\u2028", "12"]


@pytest.fixture
def notes(cli, rng):
    """A collection whose writer stays open."""
    vectors = rng.normal(size=(7, 3)) * 10.0 ** rng.integers(-9, 9, (7, 3))
    with vecmend.Collection("notes", 3, "ip") as records:
        records.upsert(KEYS, vectors, METADATA, DOCUMENTS)
        yield records


def whole(folder):
    with vecmend.Collection(folder, read_only=True) as records:
        got = records.get()
        # The text tells 1 from 1.0 and True.
        return records.metric, got.keys, repr(got.metadata), got.documents, got.vectors.tobytes()


def lines(text):
    return [json.loads(line) for line in text.split("\n") if line]


@pytest.mark.parametrize("name", ["out.jsonl", "out.parquet"])
def test_an_export_is_read_back_whole(cli, notes, name, monkeypatch):
    monkeypatch.setenv("VECMEND_PYTHON", sys.executable)
    notes.upsert([f"k{n}" for n in range(2100)], np.arange(6300).reshape(-1, 3) / 7)
    notes.upsert("long", [1, 2, 3], documents="\x01" * (1 << 20))
    assert json.loads(cli("export", "notes", name, "--json"))["records"] == 2108
    cli("upsert", "by-command", name)
    with vecmend.Collection("by-python", 3, "ip") as records:
        records.upsert_table(vecmend.read_table(name))
    assert whole("by-command") == whole("by-python") == whole("notes")


def test_an_export_is_filtered_and_piped_and_keeps_its_metric(cli, notes):
    text = cli("export", "notes", "-", "--where", '{"n": {"$gte": 7}}')
    assert [line["id"] for line in lines(text)] == KEYS[-1:]
    cli("upsert", "part", "-", input=text.encode())
    assert whole("part")[:2] == ("ip", KEYS[-1:])
    vecmend.Collection("other", 3, "l2").close()
    assert "l2" in cli("upsert", "other", "-", input=text.encode(), status=1)
    assert ".jsonl or .parquet" in cli("export", "notes", "-o", "out.csv", status=2)


def test_search_and_explain_agree_with_python(cli, notes, rng):
    queries = rng.normal(size=(2, 3)).astype(np.float32)
    np.save("queries.npy", queries)
    for where in ({}, {"n": {"$lt": 2}}):
        found = notes.search(queries, 7, where)
        options = ["notes", "queries.npy", "-k", 7, "--where", json.dumps(where)]
        answers = lines(cli("search", *options, "--json"))
        assert [answer["ids"] for answer in answers] == found.keys
        assert [answer["metadata"] for answer in answers] == found.metadata
        assert [answer["documents"] for answer in answers] == found.documents
        rows = list(csv.DictReader(io.StringIO(cli("search", *options), newline="")))
        assert [row["id"] for row in rows] == found.keys[0] + found.keys[1]
        assert np.allclose([float(row["distance"]) for row in rows], np.ravel(found.distances))
        assert json.loads(cli("explain", *options, "--json"))["compared"] >= len(found.keys[0])
    assert "--ef is for an index" in cli("search", "notes", "queries.npy", "--ef", 9, status=2)
    assert ".csv or .jsonl" in cli("search", "notes", "queries.npy", "-o", "x.npy", status=2)
    cli("build", "queries.npy", "-o", "x.vmi")
    assert "no metadata" in cli("search", "x.vmi", "queries.npy", "--where", "{}", status=2)


def test_get_info_verify_and_backup_run_beside_a_writer(cli, notes):
    assert lines(cli("get", "notes", "12", "absent", "007")) == [
        {"id": KEYS[row], "document": DOCUMENTS[row], "metadata": METADATA[row]} for row in (1, 0)
    ]
    page = lines(cli("get", "notes", "--offset", 2, "--limit", 3, "--vectors"))
    assert [line["id"] for line in page] == KEYS[2:5]
    assert (np.float32([line["vector"] for line in page]) == notes.get(KEYS[2:5]).vectors).all()
    info = json.loads(cli("info", "notes", "--json"))
    assert (info["size"], info["dim"], info["metric"]) == (7, 3, "ip")
    assert json.loads(cli("verify", "notes", "--json"))["ok"]
    assert json.loads(cli("backup", "notes", "copy", "--json"))["records"] == 7
    assert whole("copy") == whole("notes")
    cli("backup", "notes", "-o", "copy", status=1)


def test_delete_needs_a_choice_and_a_collection(cli, notes, tmp_path):
    cli("delete", "notes", "12", status=1)  # the writer has it
    notes.close()
    assert "say what to delete" in cli("delete", "notes", "--where", "{}", status=2)
    assert "$near" in cli("delete", "notes", "--where", '{"n": {"$near": 1}}', status=1)
    assert json.loads(cli("delete", "notes", "--json", "--", "-1", "x")) == {
        "deleted": 1,
        "size": 6,
    }
    cli("delete", "notes", "--where", '{"n": 7}')
    assert whole("notes")[1] == KEYS[:5]
    (tmp_path / "empty").mkdir()
    for words in (["delete", "a"], ["get"], ["info"], ["verify"], ["backup", "b"]):
        assert "no collection here" in cli(words[0], "empty", *words[1:], status=1)
    assert not list((tmp_path / "empty").iterdir())


def test_row_numbers_that_replace_records_are_warned_of(cli, tmp_path):
    (tmp_path / "t.csv").write_text('text,embedding\na,"[1, 0.5]"\nb,"[2, 0.5]"\n')
    with vecmend.Collection("notes", 2) as records:
        records.upsert_table(vecmend.read_table("t.csv"))
        with pytest.warns(UserWarning, match="replaced 2 records"):
            records.upsert_table(vecmend.read_table("t.csv"))
    done = subprocess.run([BUILD / "vecmend", "upsert", "notes", "t.csv"], capture_output=True)
    assert b"replaced 2 records" in done.stderr

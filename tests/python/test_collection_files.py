"""A collection's files: erasing, damage, and those that a release saved."""

import re
import resource
import shutil
import sqlite3

import numpy as np
import pytest
from conftest import ROOT

import vecmend


def test_erasing_leaves_no_trace_in_any_file(tmp_path, rng):
    vectors, queries = np.float32(rng.normal(size=(1500, 12))), rng.normal(size=(50, 12))
    logged = np.int16(np.minimum(np.round(queries[0] / abs(queries[0]).max() * 2**15), 32767))
    secrets = [
        b"key-secret",
        b"field-secret",
        b"text-secret",
        vectors[-1].tobytes(),
        logged.tobytes(),
    ]

    def traces():
        files = b"".join(path.read_bytes() for path in tmp_path.iterdir())
        return [secret in files for secret in secrets]

    with vecmend.Collection(tmp_path, 12, "l2") as records:
        records.upsert(map(str, range(1499)), vectors[:-1])
        records.upsert("key-secret", vectors[-1], {"a": "field-secret"}, "text-secret")
        records.repair(queries)
        records.delete("key-secret")
    assert all(traces())
    with vecmend.Collection(tmp_path) as records:
        records.erase(queries=True)
    assert not any(traces())


def test_damage_is_an_error(tmp_path):
    with vecmend.Collection(tmp_path / "whole", 2) as records:
        records.upsert("a", [1, 2], {"n": 1}, "text")
        records.checkpoint()
        records.upsert("b", [3, 4], None, "more")

    def run(sql):
        def change(path):
            database = sqlite3.connect(path, isolation_level=None)
            database.execute(sql)
            database.close()

        return change

    def edit(change):
        return lambda path: path.write_bytes(change(path.read_bytes()))

    for number, (name, damage, message) in enumerate(
        [
            ("*.sqlite3", run("UPDATE records SET document = 'next'"), "fails its checksum"),
            ("*.sqlite3", run("DELETE FROM records"), "some records are missing"),
            ("*.sqlite3", run("PRAGMA user_version = 3"), "upgrade vecmend"),
            ("*.vmj", edit(lambda data: data.replace(b"more", b"less")), "fails its checksum"),
            ("*.vmj", edit(lambda data: data[:-1]), "cut short"),
            ("*.vmj", edit(lambda data: data[:56]), "cut short"),
            ("*.vmj", edit(lambda data: data[:24] + bytes(8) + data[32:]), "header fails"),
            ("*.vmj", lambda path: path.unlink(), "file is missing"),
            ("*.vmi", lambda path: path.unlink(), "2 records, but vectors for 1"),
            ("*.vmc", edit(lambda data: data.replace(b"\1nn", b"\1mn")), "damaged"),
        ]
    ):
        copy = shutil.copytree(tmp_path / "whole", tmp_path / str(number))
        damage(next(copy.glob(name)))
        for read_only in (True, False):
            with pytest.raises(vecmend.FormatError, match=f"^{re.escape(str(copy))}.*{message}"):
                vecmend.Collection(copy, read_only=read_only).get()
    next(copy.glob("*.vmc")).unlink()
    assert vecmend.Collection(copy).get(where={"n": 1}).keys == ["a"]


@pytest.mark.parametrize("sample", ["collection-1", "collection-1-killed", "collection-2"])
def test_what_a_release_saved_opens_whole(tmp_path, sample):
    folder = shutil.copytree(ROOT / "tests/data" / sample, tmp_path / "c")
    files = {path: path.read_bytes() for path in folder.iterdir()}
    with vecmend.Collection(folder, read_only=True) as reader:
        reader.backup(tmp_path / "backup")
        assert files == {path: path.read_bytes() for path in folder.iterdir()}
    for place, read_only in (("c", True), ("c", False), ("c", True), ("backup", False)):
        with vecmend.Collection(tmp_path / place, read_only=read_only) as records:
            got, numbers = records.get(), range(1, 30)
            assert got.keys == [f"key {n}" for n in numbers]
            assert np.allclose(got.vectors, [[n, 1, 2, -n] for n in numbers])
            assert got.metadata == [
                {"n": n, "half": n / 2, "odd": n % 2 == 1, "tags": ["é", str(n)]} for n in numbers
            ]
            assert got.documents == [f"text {n}" if n % 3 else None for n in numbers]
            assert records.search([25, 1, 2, -25], 1, {"odd": True}).keys == [["key 25"]]
            assert records.get(["key 0", "key 7"]).keys == ["key 7"]
    with vecmend.Collection(folder) as records:
        records.upsert("new", [0, 0, 0, 1])
    with vecmend.Collection(folder) as records:
        assert np.allclose(records.get().vectors, [*got.vectors, [0, 0, 0, 1]])


@pytest.mark.parametrize("cause", ["missing", "empty"])
def test_a_lost_database_never_costs_the_saved_vectors(tmp_path, cause):
    with vecmend.Collection(tmp_path, 2) as records:
        records.upsert(["a", "b"], np.eye(2))
        records.checkpoint()
    (tmp_path / "records.sqlite3").unlink()
    if cause == "empty":
        (tmp_path / "records.sqlite3").touch()
    for dim in (2, None, 2):
        with pytest.raises(vecmend.FormatError, match=f"damaged.*is {cause}"):
            vecmend.Collection(tmp_path, dim)
    assert len(vecmend.load(next(tmp_path.glob("*.vmi")))) == 2


def test_an_erasure_of_queries_that_failed_is_finished_on_opening(tmp_path):
    rows = np.random.default_rng(0).normal(size=(850, 16))
    with vecmend.Collection(tmp_path, 16) as records:
        records.upsert([str(n) for n in range(800)], rows[:800])
        records.repair(rows[800:])

    def logged():
        return [vecmend.load(path).stats()["logged_queries"] for path in tmp_path.glob("*.vmi")]

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))
    try:
        with pytest.raises(OSError, match="large"):
            vecmend.Collection(tmp_path, keep_queries=False)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert logged() == [50]
    with vecmend.Collection(tmp_path):
        assert logged() == [0]

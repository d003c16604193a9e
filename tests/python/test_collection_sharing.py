"""A collection's folder, among other objects, threads, processes and programs."""

import multiprocessing
import re
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import vecmend


def python(code, *arguments):
    command = [sys.executable, "-c", f"import os, sys, vecmend\n{code}", *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, timeout=60, check=True).stdout


def empty_it(folder):
    for path in folder.iterdir():
        path.unlink()


@pytest.mark.parametrize("remove", [shutil.rmtree, empty_it])
def test_a_folder_that_was_rebuilt_is_left_alone(tmp_path, rng, remove):
    folder, keys = tmp_path / "notes", list(map(str, range(300)))
    old = vecmend.Collection(folder, 4, "l2")
    old.upsert(keys, rng.normal(size=(300, 4)))
    reader = vecmend.Collection(folder, read_only=True)
    remove(folder)
    with vecmend.Collection(folder, 4, "l2") as new:
        new.upsert(keys, vectors := np.float32(rng.normal(size=(300, 4))))
    files = {path: path.read_bytes() for path in folder.iterdir()}
    for call in (
        lambda: old.upsert("a", np.ones(4)),
        lambda: old.delete("1"),
        old.checkpoint,
        old.erase,
        reader.get,
    ):
        with pytest.raises(OSError, match="removed or replaced while it was open"):
            call()
    old.close()
    assert files == {path: path.read_bytes() for path in folder.iterdir()}
    assert np.array_equal(vecmend.Collection(folder).get().vectors, vectors)


def test_a_writer_follows_its_folder_when_that_is_renamed(tmp_path):
    with vecmend.Collection(tmp_path / "a", 2) as records:
        (tmp_path / "a").rename(tmp_path / "b")
        vecmend.Collection(tmp_path / "a", 2).upsert("other", [1, 0])
        records.upsert("own", [0, 1])
        records.checkpoint()
    assert [vecmend.Collection(tmp_path / name).get().keys for name in "ab"] == [["other"], ["own"]]


def write_key(folder, key):
    with vecmend.Collection(folder) as records:
        records.upsert(key, [0, 1])


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_workers_that_were_forked_while_it_was_open_keep_their_writes(tmp_path):
    fork = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(1, fork) as one, ProcessPoolExecutor(1, fork) as two:
        for pool in one, two:
            with vecmend.Collection(tmp_path, 2):
                pool.submit(abs, 1).result()
        for pool, key in ((one, "a"), (two, "b"), (one, "c")):
            pool.submit(write_key, tmp_path, key).result()
    assert vecmend.Collection(tmp_path).get().keys == ["a", "b", "c"]


def test_reading_its_files_by_other_means_frees_no_lock_and_loses_no_write(tmp_path):
    with vecmend.Collection(tmp_path, 2) as records:
        records.upsert("before", [1, 0])
        records.checkpoint()
        database = sqlite3.connect(tmp_path / "records.sqlite3")
        assert database.execute("SELECT key FROM records").fetchall() == [("before",)]
        database.close()
        for path in tmp_path.iterdir():
            path.read_bytes()
        records.upsert("after", [0, 1])
        said = python(
            "print(vecmend.Collection(sys.argv[1], read_only=True).get().keys)\n"
            "try: vecmend.Collection(sys.argv[1])\n"
            "except OSError as error: print(error)",
            tmp_path,
        )
    assert said.startswith("['before', 'after']")
    assert "another process has it open for writing" in said


def test_close_waits_for_a_write_and_frees_the_folder(tmp_path, rng):
    records, begun = vecmend.Collection(tmp_path, 16), threading.Event()
    writer = threading.Thread(
        target=records.upsert,
        args=(map(str, range(3000)), rng.normal(size=(3000, 16))),
        kwargs={"threads": 1, "progress": lambda *_: begun.set()},
    )
    writer.start()
    assert begun.wait(60)
    records.close()
    assert tmp_path / "lock" not in [path.resolve() for path in Path("/proc/self/fd").iterdir()]
    assert python("print(len(vecmend.Collection(sys.argv[1])))", tmp_path) == "3000\n"
    writer.join()


def test_a_folder_that_cannot_be_written_can_be_read():
    # Root may write anywhere, and no other user may enter pytest's folders.
    with tempfile.TemporaryDirectory() as folder:
        with vecmend.Collection(folder, 2, storage="disk") as records:
            records.upsert(["a", "b"], np.eye(2))
            records.checkpoint()
            records.upsert(["a", "c"], [[-1, 0], [1, 0.1]])
        subprocess.run(["chmod", "-R", "a+rX,a-w", folder], check=True)
        said = python(
            "os.getuid() or os.setuid(65534)\n"
            "reader = vecmend.Collection(sys.argv[1], read_only=True)\n"
            "print(reader.search([1, 0]).keys)\n"
            "for call in lambda: reader.delete('a'), lambda: vecmend.Collection(sys.argv[1]):\n"
            "    try: call()\n"
            "    except OSError as error: print(error)",
            folder,
        ).splitlines()
    assert said[0] == "[['c', 'b', 'a']]"
    assert "was opened read-only" in said[1]
    assert "open it read-only" in said[2]


def test_a_reader_makes_no_collection(tmp_path):
    with pytest.raises(FileNotFoundError, match="no collection here"):
        vecmend.Collection(tmp_path, 2, read_only=True)
    assert not list(tmp_path.iterdir())


def test_a_reader_shares_the_index_and_goes_on_doing_so_after_writes(tmp_path, rng):
    def own_bytes():
        return 1024 * int(re.findall(r"RssAnon:\s*(\d+)", Path("/proc/self/status").read_text())[0])

    vectors = np.float32(rng.normal(size=(8000, 4)) @ rng.normal(size=(4, 512)))
    with vecmend.Collection(tmp_path, 512, "l2", keep_queries=False) as records:
        records.upsert(map(str, range(len(vectors))), vectors)
        records.checkpoint()
        before = own_bytes()
        readers = [vecmend.Collection(tmp_path, read_only=True) for _ in range(8)]
        records.delete(map(str, range(10, 40)))
        records.upsert("0", -vectors[0])
        for reader in readers:
            assert reader.search([-vectors[0], vectors[1]], 1).keys == [["0"], ["1"]]
        assert own_bytes() - before < 2 * vectors.nbytes

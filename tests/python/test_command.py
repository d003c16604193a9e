import contextlib
import json
import os
import pty
import re
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import hnswlib
import numpy as np
import pytest
from conftest import BUILD, ROOT

import vecmend


def stderr_of(*arguments):
    """What a command that succeeds has to say beside its results."""
    command = [BUILD / "vecmend", *arguments]
    return subprocess.run(command, capture_output=True, check=True, text=True).stderr


@pytest.fixture
def built(cli, rng):
    np.save("base.npy", rng.standard_normal((1500, 20), np.float32))
    np.save("log.npy", rng.normal(size=(200, 20)) + 1)
    np.save("test.npy", rng.normal(size=(30, 20)) + 1)
    return json.loads(
        cli("build", "base.npy", "--queries", "log.npy", "--metric", "l2", "-o", "x.vmi", "--json")
    )


def test_build_info_and_verify(cli, built):
    assert (built["size"], built["metric"], built["logged_queries"]) == (1500, "l2", 200)
    size = Path("x.vmi").stat().st_size
    assert (built["wrote"], built["file_bytes"]) == ("x.vmi", size)
    assert re.search(r"wrote +y\.vmi \(\d+\.\d kB\)", cli("build", "test.npy", "-o", "y.vmi"))
    assert json.loads(cli("info", "x.vmi", "--json"))["extra_edges"] == built["extra_edges"] > 0
    assert "1500" in cli("info", "x.vmi")
    assert json.loads(cli("verify", "x.vmi", "--json"))["unreachable"] == 0
    altered = bytearray(Path("x.vmi").read_bytes())
    altered[-500] ^= 1
    Path("x.vmi").write_bytes(altered)
    assert "x.vmi: the file is damaged" in cli("verify", "x.vmi", status=1)


def test_every_output_format_holds_the_same_answers(cli, built):
    ids, distances = vecmend.load("x.vmi").search(np.load("test.npy"), k=3, ef=20)
    search = ("search", "x.vmi", "test.npy", "-k", 3, "--ef", 20)
    for extension in ("npy", "csv", "jsonl", "ibin", "ivecs"):
        assert cli(*search, "-o", f"out.{extension}") == ""
    np.testing.assert_array_equal(np.load("out.npy"), ids)
    np.testing.assert_array_equal(np.fromfile("out.ivecs", "i4").reshape(-1, 4)[:, 1:], ids)
    np.testing.assert_array_equal(np.fromfile("out.ibin", "f4")[92:], distances.ravel())
    table = np.loadtxt("out.csv", np.float32, delimiter=",", skiprows=1)
    np.testing.assert_array_equal(table[:, 2:].T, [ids.ravel(), distances.ravel()])
    assert cli(*search, "--mmap") == Path("out.csv").read_text()
    assert cli(*search, "--json") == Path("out.jsonl").read_text()
    assert [json.loads(line)["ids"] for line in cli(*search, "--json").splitlines()] == ids.tolist()


@pytest.mark.parametrize("truth", ["t.npy", "t.ibin", "t.ivecs", "t.jsonl", None])
def test_eval_agrees_with_a_count_by_hand(cli, built, truth):
    cli("build", "base.npy", "--metric", "l2", "--degree", 8, "-o", "x.vmi")
    base, queries = np.load("base.npy"), np.load("test.npy")
    exact = np.sort(np.linalg.norm(queries[:, None] - base, axis=2))[:, :10]
    found = np.sqrt(vecmend.load("x.vmi").search(queries, ef=10)[1])
    if truth:
        cli("truth", "base.npy", "test.npy", "--metric", "l2", "-k", 20, "-o", truth)
    given = ["--truth", truth] if truth else []
    report = cli("eval", "x.vmi", "test.npy", "--ef", "10,1500", "--json", *given)
    quick, exhaustive = json.loads(report)["results"]
    assert quick["recall"] == pytest.approx((found <= exact[:, -1:] + 1e-5).mean())
    assert quick["rderr"] == pytest.approx((found / exact - 1).mean(), abs=1e-6)
    assert quick["recall"] < exhaustive["recall"] == 1
    assert quick["distances"] < exhaustive["distances"] == 1500
    assert 0 < quick["p50_ms"] <= quick["p99_ms"]


def test_explain_agrees_with_the_library(cli, built):
    options = ["--query", 3, "-k", 5, "--recall", 0.9]
    report = json.loads(cli("explain", "x.vmi", "test.npy", *options, "--json"))
    own = vecmend.load("x.vmi").explain(np.load("test.npy")[3], 5, recall=0.9)
    assert (report["stages"], report["compared"]) == (own["stages"], own["compared"])
    assert own["compared"] == sum(stage["compared"] for stage in own["stages"]) > 0
    assert own["stages"][0]["stopped"] in cli("explain", "x.vmi", "test.npy", *options)
    with pytest.raises(ValueError, match="one query, but there are 2"):
        vecmend.load("x.vmi").explain(np.load("test.npy")[:2])


def test_audit_agrees_with_the_library(cli, built):
    report = json.loads(cli("audit", "x.vmi", "test.npy", "-k", 5, "--recall", 0.9, "--json"))
    assert report == vecmend.load("x.vmi").audit(np.load("test.npy"), 5, 0.9)
    assert "0.95" in cli("audit", "x.vmi", "test.npy")


def test_eval_counts_a_tie_as_right(cli):
    np.save("base.npy", np.ones((5, 2)))
    np.save("truth.npy", [[4]] * 5)
    cli("build", "base.npy", "-o", "x.vmi")
    report = cli("eval", "x.vmi", "base.npy", "-k", 1, "--truth", "truth.npy", "--json")
    assert json.loads(report)["results"][0]["recall"] == 1
    assert vecmend.load("x.vmi").search([1, 1], 1)[0] != 4


def test_eval_sees_a_wrong_truth(cli, built):
    run = ("eval", "x.vmi", "test.npy", "--ef", "1500", "--truth", "t.npy", "--json")
    cli("truth", "base.npy", "test.npy", "--metric", "ip", "-o", "t.npy")
    assert "it is for another metric" in cli(*run, status=1)
    cli("truth", "base.npy", "test.npy", "--metric", "l2", "-k", 11, "-o", "t.npy")
    assert stderr_of(*run) == ""
    truth = np.load("t.npy")
    truth[:3, 0] = truth[:3, 10]
    np.save("t.npy", truth)
    assert "1% of the answers are not in this truth" in stderr_of(*run)
    assert json.loads(cli(*run))["results"][0]["recall"] == pytest.approx(0.99)
    for filler in (-1, 7):
        np.save("t.npy", np.full((30, 10), filler))
        assert "different ids, but 10 are needed" in cli(*run, status=1)


def test_big_anns_own_file_names(cli, built):
    queries = np.load("test.npy").astype("f4")
    for name in ("q.fbin.crop_nb_30", "queries"):
        Path(name).write_bytes(np.uint32(queries.shape).tobytes() + queries.tobytes())
    cli("truth", "base.npy", "q.fbin.crop_nb_30", "--metric", "l2", "-o", "t.ibin")
    for name in ("text2image-10M", "gt100-heldout.30K.fbin"):
        os.link("t.ibin", name)
        report = cli("eval", "x.vmi", "test.npy", "--truth", name, "--ef", 1500, "--json")
        assert json.loads(report)["results"][0]["recall"] == 1
    options = ("--format", "fbin", "--queries", "queries", "-o", "y.vmi", "--json")
    assert json.loads(cli("build", "q.fbin.crop_nb_30", *options))["logged_queries"] == 30


@pytest.mark.parametrize(
    ("arguments", "targets"),
    [
        ("x.vmi test.npy --recall 0.9 0.95", [0.9, 0.95]),
        ("--recall 0.9 0.95 x.vmi test.npy", [0.9, 0.95]),
        ("x.vmi test.npy --recall=0.8, 0.9 0.95 --ef 10 20", [None, None, 0.8, 0.9, 0.95]),
        ("x.vmi --recall 0.9 0.5", [0.9]),  # here 0.5 is the file of queries
    ],
)
def test_a_sweep_may_have_spaces(cli, built, arguments, targets):
    os.link("test.npy", "0.5")
    results = json.loads(cli("eval", *arguments.split(), "--json"))["results"]
    assert [row["target"] for row in results] == targets


def test_the_example_in_each_help_runs(cli, rng, monkeypatch):
    monkeypatch.setenv("VECMEND_PYTHON", sys.executable)
    np.save("base.npy", rng.normal(size=(200, 4)))
    for name in ("log.npy", "queries.npy"):
        np.save(name, rng.normal(size=(20, 4)))
    np.savetxt("ids.txt", range(200), "%d")
    theirs = hnswlib.Index("cosine", 4)
    theirs.init_index(1)
    theirs.save_index("hnswlib.bin")
    Path("table.csv").write_text("id,text,dim_0,dim_1\na,hat,1,2\n")
    for command in re.findall(r"^  (\w+)  ", cli("--help"), re.MULTILINE):
        if command != "serve":  # which never ends, and has tests of its own
            cli(*shlex.split(cli(command, "--help").split("Example:\n  vecmend ")[1]))


def test_changing_an_index(cli, built):
    def run(*arguments, **options):
        return json.loads(cli(*arguments, "--json", **options))

    Path("ids.txt").write_text("\n".join(map(str, range(1490, 1520))))
    assert run("add", "x.vmi", "test.npy", "--ids", "ids.txt")["replaced"] == 10
    assert run("add", "x.vmi", "test.npy")["first_id"] == 1520
    assert run("remove", "x.vmi", 1, "2,3", "--ids", "-", input=b"4 5\n6")["removed"] == 6
    assert run("compact", "x.vmi")["removed"] == 0
    assert run("repair", "x.vmi", "test.npy", "--rounds", "20,5:8", "--exact")["queries"] == 30
    assert run("refresh", "x.vmi", "--fraction", 1)["queries"] == 230
    assert run("log", "x.vmi", "--capacity", 40)["logged_queries"] == 40
    assert run("log", "x.vmi", "--clear", "-o", "y.vmi")["logged_queries"] == 0
    assert run("info", "x.vmi")["logged_queries"] == 40
    cli("search", "y.vmi", "test.npy", "--filter", "ids.txt", "--learn", "-o", "out.npy")
    assert set(np.load("out.npy").flat) <= set(range(1490, 1520))
    assert run("info", "y.vmi")["logged_queries"] == 30


def test_commands_that_change_one_file_lose_none_of_each_others_work(cli, built):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda id: cli("remove", "x.vmi", id), range(16)))
    assert vecmend.load("x.vmi").ids()[0] == 16


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (
            "add x.vmi wide.npy",
            1,
            "wide.npy: row 0 has 21 values, but the index holds vectors of 20",
        ),
        ("repair x.vmi nan.npy", 1, "nan.npy: row 12 has NaN in column 3"),
        ("build base.npy --queries nan.npy -o x.vmi", 1, "nan.npy: row 12"),
        ("add x.vmi absent.npy", 1, "absent.npy: cannot open: No such file"),
        ("add x.vmi test.npy --ids base.npy", 1, "an id is a 64-bit signed integer"),
        ("remove x.vmi 1 99999", 1, "id 99999 is not in the index"),
        ("remove x.vmi --ids counts.csv", 1, "counts.csv: it has several columns"),
        ("search base.npy test.npy", 1, "base.npy: not a vecmend index"),
        ("search x.vmi x.vmi", 1, "it is a vecmend index"),
        ("build base.npy -o absent/x.vmi", 1, "absent/x.vmi: cannot write"),
        ("build base.npy -o base.npy", 2, "both an input and the output"),
        ("search x.vmi test.npy --ef 5 --recall 0.9", 2, "excludes"),
        ("search x.vmi test.npy --recall 95", 2, "at most 1"),
        ("search x.vmi test.npy -k -3", 2, "whole number of 1 or more"),
        ("search x.vmi test.npy -o out.xlsx", 2, ".npy, .csv"),
        ("build base.npy --metric hamming -o y.vmi", 2, "hamming"),
        ("remove x.vmi", 2, "name some ids"),
        ("serach", 2, "no command serach"),
    ],
)
def test_mistakes_are_named_and_change_nothing(cli, built, arguments, status, message):
    Path("counts.csv").write_text("item,count\n10,3\n")
    np.save("wide.npy", np.ones((2, 21)))
    np.save("nan.npy", np.where(np.arange(400).reshape(20, 20) == 243, np.nan, 1))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in cli(*arguments.split(), status=status)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_kernels_can_be_forced(cli, built):
    portable = {"env": {**os.environ, "VECMEND_KERNELS": "portable"}}
    assert json.loads(cli("info", "x.vmi", "--json", **portable))["kernels"] == "portable"
    cli("search", "x.vmi", "test.npy", "-o", "a.npy", **portable)
    cli("search", "x.vmi", "test.npy", "-o", "b.npy")
    assert (np.load("a.npy") == np.load("b.npy")).mean() > 0.98
    assert "portable" in cli("info", "x.vmi", status=1, env={"VECMEND_KERNELS": "sse9"})


def test_disk_storage_exclusions_ranges_and_neighbours(cli, tmp_path):
    np.save("base.npy", np.arange(10.0)[:, None] ** 2)
    np.save("queries.npy", [[0.0], [81.0], [16.0]])
    (tmp_path / "seen.txt").write_text("0, 1\n\n[4]\n")

    def ids(*arguments):
        return [json.loads(line)["ids"] for line in cli(*arguments, "--json").splitlines()]

    cli("build", "base.npy", "--metric", "l2", "--storage", "disk", "-o", "x.vmi")
    cli("convert", "x.vmi", "--storage", "float32", "-o", "y.vmi")
    for name, storage in (("x.vmi", "disk"), ("y.vmi", "float32")):
        assert json.loads(cli("info", name, "--json"))["storage"] == storage
        assert ids("search", name, "queries.npy", "-k", 1, "--exclude", "seen.txt") == [
            [2],
            [9],
            [3],
        ]
        assert ids("search", name, "queries.npy", "--radius", 49) == [[0, 1, 2], [9], [4, 3]]
        assert ids("neighbours", name, 0, 9, "-k", 2) == [[1, 2], [8, 7]]


def test_a_table_goes_into_a_collection_alike_from_the_command_and_python(cli, tmp_path):
    (tmp_path / "t.csv").write_text('id,text,year,d0,d1\nhat,"Red, wool",1990,0.5,1\nbag,,,1,0.5\n')
    cli("upsert", "first", "t.csv", "--document-column", "text")
    with vecmend.Collection("second", 2) as records:
        records.upsert_table(vecmend.read_table("t.csv"), "text")
    for folder in ("first", "second"):
        with vecmend.Collection(folder) as records:
            got = records.get()
        assert (got.keys, got.documents) == (["hat", "bag"], ["Red, wool", None])
        assert got.metadata == [{"year": 1990}, {}]
        assert np.allclose(got.vectors, [[0.5, 1], [1, 0.5]])


def test_progress_is_drawn_only_on_a_terminal(tmp_path, rng):
    np.save(tmp_path / "base.npy", rng.normal(size=(12_000, 64)))
    command = [BUILD / "vecmend", "build", "base.npy", "--threads", "1", "-o", "x.vmi"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stderr == b""
    reader, terminal = pty.openpty()
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=terminal):
        os.close(terminal)
        drawn = b""
        with contextlib.suppress(OSError):
            while part := os.read(reader, 4096):
                drawn += part
    assert b"% linking" in drawn


def test_an_outside_project_uses_the_installed_package(tmp_path):
    def run(*command):
        return subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE).stdout

    run("cmake", "--install", BUILD, "--prefix", tmp_path / "prefix")
    run("cmake", ROOT / "tests" / "consumer", "-Bbuild", f"-DCMAKE_PREFIX_PATH={tmp_path}/prefix")
    run("cmake", "--build", "build")
    assert run("build/consumer") == f"{vecmend.__version__}\n".encode()
    assert run("prefix/bin/vecmend", "--version").split() == [
        b"vecmend",
        vecmend.__version__.encode(),
    ]


def test_other_base_graphs_and_the_cache(cli, built):
    options = ("--base-graph", "nsg", "--queries", "log.npy", "--perturbations", 2, "--json")
    assert json.loads(cli("build", "base.npy", *options, "-o", "x.vmi"))["base_graph"] == "nsg"
    np.save("twice.npy", np.tile(np.load("test.npy"), (2, 1)))
    search = ("search", "x.vmi", "twice.npy")
    assert cli(*search, "--cache-bytes", 10**6) == cli(*search)

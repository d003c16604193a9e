"""Every way to save the same vectors gives the same index, or a message that says why not."""

import gzip
import io
import json
import resource
import struct
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from conftest import BUILD

import vecmend

WHOLE = np.array([[3, 1, 4, 1], [3, 9, 2, 6], [3, 3, 5, 8], [2, 7, 9, 3], [3, 3, 8, 4]])
REAL = WHOLE / 4 - 1.125
IDS = [10, 12, 17, 40, 41]


@pytest.fixture
def read(cli):
    """Builds from the content, and returns the ids and vectors that were stored."""

    def build(name, content, *options):
        content = content.encode() if isinstance(content, str) else content
        if name != "-":
            Path(name).write_bytes(content)
        cli("build", name, "--metric", "l2", "-o", "x.vmi", *options, input=content)
        index = vecmend.load("x.vmi")
        if name != "-" and not options:
            stored = vecmend.build(name, metric="l2").get(index.ids())
            np.testing.assert_array_equal(stored, index.get(index.ids()))
        return index.ids().tolist(), index.get(index.ids()).tolist()

    return build


def npy(array, version=None):
    out = io.BytesIO()
    np.lib.format.write_array(out, np.asanyarray(array), version)
    return out.getvalue()


def bin_file(array, kind):
    return struct.pack("<II", *array.shape) + array.astype(kind).tobytes()


def vecs_file(array, kind):
    return b"".join(struct.pack("<i", len(row)) + row.astype(kind).tobytes() for row in array)


def table(between=",", before="", after="", head="", rows=REAL):
    """`before` and `after` may name each row's {id}, {row} or {word}."""
    words = ["the", ",", '"', "1990", "#"]
    return head + "".join(
        (before + between.join(map(str, row)) + after + "\n").format(id=id, row=n, word=words[n])
        for n, (id, row) in enumerate(zip(IDS, rows, strict=True))
    )


BINARY = {
    **{
        f"{order}{kind}.npy": npy(WHOLE.astype(order + kind))
        for order in "<>"
        for kind in ("f2", "f4", "f8", "g", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8")
    },
    "fortran.npy": npy(np.asfortranarray(WHOLE, "f4")),
    "v2.npy": npy(WHOLE, (2, 0)),
    "v3.NPY": npy(WHOLE, (3, 0)),
    "misnamed.csv": npy(WHOLE),
    "a.fbin": bin_file(WHOLE, "f4"),
    "a.U8BIN": bin_file(WHOLE, "u1"),
    "a.i8bin": bin_file(WHOLE, "i1"),
    "a.ibin": bin_file(WHOLE, "i4"),
    "a.fvecs": vecs_file(WHOLE, "f4"),
    "a.bvecs": vecs_file(WHOLE, "u1"),
    "a.ivecs": vecs_file(WHOLE, "i4"),
    "whole.csv": table(rows=WHOLE).encode(),
}


@pytest.mark.parametrize("name", BINARY)
def test_binary_files(read, name):
    expected = ([0, 1, 2, 3, 4], WHOLE.tolist())
    assert read(name, BINARY[name]) == expected
    assert read(name + ".gz", gzip.compress(BINARY[name])) == expected
    assert read("-", BINARY[name], "--format", name.split(".")[1].lower()) == expected


WITHOUT_IDS = {
    "plain.csv": table(),
    "upper.CSV": table(", "),
    "tabs.tsv": table("\t"),
    "spaces.txt": table("  ", " "),
    "bom.csv": table().encode("utf-8-sig"),
    "utf16.csv": table("\t").encode("utf-16"),
    "utf16be.csv": table().encode("utf-16-be"),
    "crlf.csv": table().replace("\n", "\r\n"),
    "cr.csv": table().replace("\n", "\r").rstrip(),
    "header.csv": table(head="a,b,c,d\n"),
    "title.csv": table(head="Embeddings, spring 2024\n\na,b,c,d\n"),
    "latin1.csv": table(head="größe,b,c,d\n").encode("latin-1"),
    "savetxt.txt": table(" ", head="# a b c d\n"),
    "empty_rows.csv": table(after=",\n\n,,,"),
    "european.csv": table(";", head="sep=;\n").replace(".", ","),
    "european.txt": table(" ").replace(".", ","),
    "quoted.csv": table('","', '"', '"'),
    "pandas.csv": table(before="{row},", head=",0,1,2,3\n"),
    "pandas_twice.csv": table(before="{row},{id},", head=",Unnamed: 0,0,1,2,3\n"),
    "pandas_no_index.csv": table(head="0,1,2,3\n"),
    "lists.txt": table(", ", "[", "]"),
    "glove.txt": table(" ", "{word} "),
    "word2vec.txt": table(" ", "{word} ", " ", head="5 4\n"),
    "labelled.csv": table(after=",shoe", head="a,b,c,d,kind\n"),
    "arrays.jsonl": table(", ", "[", "]"),
    "objects.jsonl": table(", ", '{{"text": "x", "emb": [', "]}}").encode("utf-16"),
}

WITH_IDS = {
    "id.csv": table(before="{id},", head="id,a,b,c,d\n"),
    "last.tsv": table("\t", after="\t{id}", head="a\tb\tc\td\tmovieId\n"),
    "floats.csv": table(before="{id}.0,", head="ID,0,1,2,3\n"),
    "pandas.csv": table(before="{row},{id},", head=",id,a,b,c,d\n"),
    "list.csv": table(", ", '{id},"a, ""b""",7,"[', ']"', head="id,title,year,embedding\n"),
    "units.csv": table(before="{id},", head="id,a,b,c,d\nint,m,m,m,m\n"),
    "acid.csv": table(before="{id},", head="userID,CITRIC_ACID,b,c,CENTROID\n"),
    "from_one.csv": table(before="{id},", head="id,1,2,3,4\n"),
    "wrapped.csv": table("\n ", '{id},"two\nlines","[', ']"', head="id,text,v\n"),
    "doc_id.jsonl": table(", ", '{{"doc_id": {id}, "t": "5\\"", "v": [', "]}}"),
    "numpy_list.csv": table(" ", "{id},[", "]"),
    "word2vec.txt": table(" ", "{id} ", head="5 4\n"),
    "objects.jsonl": table(", ", '{{"id": "{id}", "tags": [1], "vector": [', "]}}"),
}


@pytest.mark.parametrize(
    ("name", "content", "ids"),
    [pytest.param(n, c, [0, 1, 2, 3, 4], id=n) for n, c in WITHOUT_IDS.items()]
    + [pytest.param(n, c, IDS, id=f"ids-{n}") for n, c in WITH_IDS.items()],
)
def test_text_files(read, name, content, ids):
    assert read(name, content) == (ids, REAL.tolist())
    assert read("-", content) == (ids, REAL.tolist())


def test_options_settle_what_is_ambiguous(read):
    numbered = table(before="{id},")
    assert read("a.csv", numbered, "--id-column", 1) == (IDS, REAL.tolist())
    assert [row[0] for row in read("a.csv", numbered, "--id-column", "none")[1]] == IDS
    counting = table(head="0,1,2,3\n", rows=WHOLE)
    assert read("a.csv", counting, "--header")[1] == WHOLE.tolist()
    assert read("a.csv", counting, "--no-header")[1] == [[0, 1, 2, 3], *WHOLE.tolist()]
    assert read("a.fbin", bin_file(WHOLE, "f4")[:-20], "--rows", 3)[1] == WHOLE[:3].tolist()


REFUSED = {
    "ids.csv": (table(before="{id},"), "column 1 holds distinct whole numbers"),
    "ids_last.csv": (table(after=",{id}"), "--id-column 5"),
    "whole_ids.csv": (table(before="{id},", rows=WHOLE), "--id-column 1"),
    "named_ids.csv": (table(before="{id},", head="sku,a,b,c,d\n"), "--id-column 1"),
    "counting.csv": (table(head="0,1,2,3\n", rows=WHOLE), "line 1 counts up from 0"),
    "word_ids.csv": (table(before="a{id},", head="id,a,b,c,d\n"), 'line 2, column 1: "a10"'),
    "two_delimiters.csv": (table(before="cat\t"), "may be a label and a value"),
    "missing_row.csv": (table(head="a,b,c,d\nNA,NA,NA,NA\n"), 'line 2, column 1: "NA"'),
    "missing_column.csv": (table(after=",NA", head="a,b,c,d,e\n"), "line 2, column 5"),
    "from_one.csv": (table(head="1,2,3,4\n"), "line 1 counts up from 1"),
    "same_id.csv": (table(before="7,", head="user_id,a,b,c,d\n"), "rows 0 and 1 both have"),
    "only_thousands.tsv": ("1,234\t5\n2,500\t7\n900\t5\n", "decimal point"),
    "open_quote.csv": ('id,t,a\n1,"x,0.5\n2,y,0.5\n', "line 2 opens a quote"),
    "text_vector.jsonl": ('{"vector": "[0.5]", "span": [0, 9]}', '"vector" is not a list'),
    "rounded_id.csv": ("id,a\n1.23457E+11,0.5\n", "is not an id"),
    "ragged.csv": (table() + "0.5,0.5\n", "line 6 has 2 values, but line 1 has 4"),
    "short_first.csv": ("0.5,0.5\n" + table(), "line 2 has 4 values, but line 1 has 2"),
    "typo_first.csv": ("o.5,0.5,0.5,0.5\n" + table(), 'line 1, column 1: "o.5" is not a number'),
    "gap.csv": (table() + "0.5,,0.5,0.5\r\n", "line 6, column 2"),
    "nan.csv": (table().replace("\n", "\r\n") + "0.5,nan,0.5,0.5\n", "line 6 has nan"),
    "thousands.tsv": ("0.5\t1,250\n0.5\t2.5\n", "decimal point"),
    "ellipsis.csv": ('v\n"[0.1 0.2 ... 0.3]"\n', '"..." is not a number'),
    "cut.txt": (table(" ", "{word} ", head="9 4\n"), "claims 9 rows, but it holds 5"),
    "prose.txt": ("Dear reader,\nhello.\n", "no rows of numbers"),
    "empty.csv": ("", "it is empty"),
    "broken.jsonl": ("[1, 2]\n[1, 2\n", "line 2 is not one whole JSON value"),
    "null.jsonl": ("[1, null]\n", 'line 1 has "null"'),
    "some_ids.jsonl": ('{"id": 1, "v": [1]}\n{"v": [2]}\n', "line 2 has no id"),
    "deep.jsonl": ("[" * 100_000, "nests over 64 deep"),
    "long.csv.gz": (gzip.compress(b"1" * (1 << 24)) * 256, "line 1 is over 4 MiB"),
    "wide.csv": ("0.5," * 20_000, "from 1 to 16384"),
    "cut.csv.gz": (gzip.compress(table().encode())[:-9], "gzip data is cut short"),
    "prefix.fbin": (bin_file(WHOLE, "f4")[:-20], "read it with --rows 3"),
    "huge.fbin": (struct.pack("<II", 2**32 - 1, 16384) + bytes(99), "claims 4294967295 rows"),
    "floats.u8bin": (bin_file(WHOLE, "f4"), "60 bytes follow"),
    "cut.fvecs": (vecs_file(WHOLE, "f4")[:-1], "cut short in row 4"),
    "ragged.fvecs": (vecs_file(WHOLE, "f4") + vecs_file(WHOLE.T, "f4"), "row 5 has 5 values"),
    "unknown.bin": (bin_file(WHOLE, "f4"), "--format"),
    "cut.npy": (npy(WHOLE)[:-1], "cut short"),
    "huge.npy": (
        npy(WHOLE).replace(b"(5, 4), }" + b" " * 17, b"(5" + b"0" * 17 + b", 4), }"),
        "cut",
    ),
    "complex.npy": (npy(WHOLE.astype(complex)), "real numbers"),
    "objects.npy": (npy(WHOLE.astype(object)), "real numbers"),
    "cube.npy": (npy(np.ones((2, 2, 2))), "3 dimensions"),
    "text.npy": (table(), "not a .npy file"),
    "many.npz": (b"PK\x03\x04" + bytes(99), "zip archive"),
    "cut.hdf5": (b"\x89HDF\r\n\x1a\n" + bytes(99), "damaged or cut short"),
}


def cap_memory_and_time():
    resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (1, 2))


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_read_for_sure_is_refused_at_once(cli, name):
    content, cause = REFUSED[name]
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    message = cli("build", name, "-o", "x.vmi", status=1, preexec_fn=cap_memory_and_time)
    assert message.startswith(f"vecmend: {name}: ")
    assert cause in message
    assert not Path("x.vmi").exists()


@pytest.mark.parametrize(("distance", "metric"), [("euclidean", "l2"), (np.bytes_("ip"), "ip")])
def test_hdf5_gives_the_metric_the_log_and_the_truth(cli, rng, distance, metric):
    base, test = rng.normal(size=(200, 6)), rng.normal(size=(9, 6))
    truth = vecmend.exact_search(base, test, 10, metric)[0]
    with h5py.File("a.hdf5", "w") as file:
        file.attrs["distance"] = distance
        file.create_dataset("train", data=base, compression="gzip")
        file.update(test=test, learn=test[:4] + 1, neighbors=truth.astype("i4"))
    zipped = gzip.compress(Path("a.hdf5").read_bytes())
    built = json.loads(cli("build", "-", "-o", "x.vmi", "--json", input=zipped))
    assert (built["metric"], built["size"], built["logged_queries"]) == (metric, 200, 4)
    cli("build", "a.hdf5", "-o", "poor.vmi", "--degree", 4, "--ef-construction", 4, "--threads", 1)
    found = vecmend.load("poor.vmi").search(test, ef=10)[0]
    shared = (found[:, :, None] == truth[:, None]).sum() / truth.size
    report = json.loads(cli("eval", "poor.vmi", "a.hdf5", "--ef", 10, "--json"))
    assert report["results"][0]["recall"] == pytest.approx(shared)
    assert shared < 1
    cli("truth", "a.hdf5", "-o", "truth.npy")
    np.testing.assert_array_equal(np.load("truth.npy"), truth)
    with h5py.File("a.hdf5", "a") as file:
        file["neighbors"][:] = truth[::-1]
    assert "not in this truth" in cli("eval", "x.vmi", "a.hdf5", status=1)


@pytest.mark.parametrize("rows", [0x8B1F, 0x88B1F])
def test_a_count_of_rows_that_looks_like_gzip(cli, rng, rows):
    content = bin_file(rng.integers(200, size=(rows, 2)), "u1")[:-2] + bytes([255, 255])
    Path("a.u8bin").write_bytes(content)
    np.save("q.npy", [[255, 255]])
    for name in ("a.u8bin", "-"):
        options = ("--format", "u8bin", "--metric", "l2", "-k", 1)
        assert cli("truth", name, "q.npy", *options, input=content).endswith(f",{rows - 1},0\n")


def test_gzip_files_may_be_joined_and_of_any_date(read):
    parts = table().encode()[:30], table().encode()[30:]
    content = b"".join(gzip.compress(part, mtime=1) for part in parts)
    assert read("a.csv", content)[1] == REAL.tolist()


@pytest.mark.parametrize("chunks", [None, (1000, 100)])
def test_hdf5_that_claims_more_than_it_holds_is_refused(cli, chunks):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("train", (10**9, 100), "f4", chunks=chunks)
    message = cli("build", "a.h5", "-o", "x.vmi", status=1, preexec_fn=cap_memory_and_time)
    assert "claims rows that the file does not hold" in message


@pytest.mark.slow
def test_a_big_binary_file_is_not_held_twice(cli, rng):
    rows = np.tile(rng.random((4000, 2), np.float32), 8192)  # in a plane, so quick to calibrate
    Path("big.fbin").write_bytes(np.int32(rows.shape).tobytes() + rows.tobytes())
    # A small process starts it, since a child inherits the peak of the one that it was forked from.
    peak_of = (
        "import resource, subprocess, sys; subprocess.check_output(sys.argv[1:]);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    options = ["--profile", "paper", "--degree", "8", "--ef-construction", "8", "-o", "big.vmi"]
    command = [sys.executable, "-c", peak_of, BUILD / "vecmend", "build", "big.fbin", *options]
    kibibytes = int(subprocess.check_output(command))
    assert rows.nbytes < 1024 * kibibytes < 1.5 * rows.nbytes

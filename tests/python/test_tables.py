"""Tables and archives as people have them give the same vectors in the command and in Python."""

import csv
import datetime
import gzip
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import faiss
import ml_dtypes
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import safetensors.numpy
from test_command import stderr_of

import vecmend

ROWS = (np.arange(60).reshape(5, 12) * 7 % 23 / 8 - 1.0625).astype(np.float32)
IDS = [41, 10, 17, 40, 12]
DIMS = [f"dim_{i}" for i in range(12)]
OTHERS = {
    "title": ["[draft] Intro", 'Red, "big" shoes, size 42', "two\n\nlines", "[1] é😀", "5 6\t7"],
    "created": [f"2024-01-0{day}" for day in range(1, 6)],
    "price": [9.5, 12.0, 1.25, 7.5, 3.0],
    "label": [0, 1, 2, 0, 1],
    "zip": ["00123", "10115", "75001", "02134", "90210"],
    "remark": [None, None, "sale", None, None],
}


@pytest.fixture(autouse=True)
def _this_python(monkeypatch):
    monkeypatch.setenv("VECMEND_PYTHON", sys.executable)


@pytest.fixture
def check(cli):
    """Reads the file three ways, and returns its Table."""

    def read(name, ids=IDS, rows=ROWS):
        cli("build", name, "--metric", "l2", "-o", "x.vmi")
        for index in (vecmend.load("x.vmi"), vecmend.build(Path(name), metric="l2")):
            assert index.ids().tolist() == sorted(ids)
            np.testing.assert_array_equal(index.get(ids), rows)
        return vecmend.read_table(name)

    return read


def write_csv(name, columns, encoding="utf-8", **options):
    with open(name, "w", newline="", encoding=encoding) as file:
        csv.writer(file, **options).writerows([columns, *zip(*columns.values(), strict=True)])


def wide(order=range(12)):
    return {DIMS[i]: ROWS[:, i].tolist() for i in order}


def arrangements(vector):
    """The vector's columns first, last, and with every other column among them."""
    columns = {**vector, "id": IDS, **OTHERS}
    yield columns
    yield {"id": IDS, **OTHERS, **vector}
    for seed in range(3):
        yield {name: columns[name] for name in np.random.default_rng(seed).permutation([*columns])}


@pytest.mark.parametrize("delimiter", ",;\t|")
@pytest.mark.parametrize("vector", [wide(), {"embedding": ROWS.tolist()}], ids=["run", "list"])
def test_other_columns_may_stand_anywhere_in_text(check, delimiter, vector):
    for columns in arrangements(vector):
        write_csv("a.csv", columns, "utf-16" if delimiter == "\t" else "utf-8", delimiter=delimiter)
        table = check("a.csv")
        assert (table.keys, table.key_column, table.columns) == (IDS, "id", OTHERS)
        assert table.vector_columns == list(vector)


def write_json(name, columns):
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    text = "\n".join(map(json.dumps, rows)) if name.endswith("l") else json.dumps(rows, indent=1)
    Path(name).write_text(text)


def write_arrow(name, columns):
    table = pa.table({str(name): values for name, values in columns.items()})
    if name.endswith(".parquet"):
        return pq.write_table(table, name, row_group_size=2)
    new = pa.ipc.new_stream if name.endswith("s") else pa.ipc.new_file
    with new(name, table.schema) as writer:
        writer.write_table(table, 2)


@pytest.mark.parametrize("name", ["a.json", "a.jsonl", "a.parquet", "a.arrow", "a.arrows"])
@pytest.mark.parametrize("vector", [wide(), {"v": ROWS.tolist()}], ids=["run", "list"])
def test_other_columns_may_stand_anywhere_in_typed_tables(check, name, vector):
    others = {**OTHERS, "tags": [[1, 2], [3], [], [4], [5]]}
    columns = {**list(arrangements(vector))[-1], **others}
    (write_json if "json" in name else write_arrow)(name, columns)
    table = check(name)
    assert (table.keys, table.columns) == (IDS, others)
    assert vecmend.read_table(name, rows=3).keys == IDS[:3]


@pytest.mark.parametrize(
    "text",
    [
        'id,title,embedding\n7,[draft] Intro,"[0.5, 0.25]"\n9,[2024],"[0.75, 1.5]"\n',
        "id,created,a,b\n7,2024-01-02,0.5,0.25\n9,2024-01-03,0.75,1.5\n",
        "id;a;day;b\n7;0,5;02.01.2024;0,25\n9;0,75;03.01.2024;1,5\n",
        "id,a,b,label,unit price\n7,0.5,0.25,1,9.99\n9,0.75,1.5,0,5.5\n",
        "id\ttitle\ta\tb\n7\tRed shoes, 1, 42\t0.5\t0.25\n9\tHat, 7 8 9 10 11\t0.75\t1.5\n",
        'id\ttitle\tv\n7\the said, "go 12\t[0.5, 0.25]\n9\t5" nail\t[0.75, 1.5]\n',
        'id, t, a, b\n7, "x,\ny", 0.5, 0.25\n9, z, 0.75, 1.5\n',
        'id\tt\ta\tb\n7\t"Hello\t0.5\t0.25\n9\tworld"\t0.75\t1.5\n',
        "id,d0,d1,price\n7,0.5,0.25,\n9,0.75,1.5,3.5\n",
        '[{"id": 7, "z": 0.5, "a": 0.25}, {"a": 1.5, "z": 0.75, "id": 9}]',
        f"id,a,b,text\n7,0.5,0.25,at {'1.5 ' * 20}\n9,0.75,1.5,at {'2.5 ' * 20}\n",
        f"id\ta\tb\ttext\n7\t0.5\t0.25\tat {'1.5,' * 20}\n9\t0.75\t1.5\tat {'2.5,' * 20}\n",
        "id,v[1],v[0],note\n7,0.25,0.5,\n9,1.5,0.75,\n",
        'id,pos1,pos2,vector\n7,1,2,"[0.5, 0.25]"\n9,3,4,"[0.75, 1.5]"\n',
    ],
)
def test_text_beside_the_vector(check, text):
    Path("a.txt").write_text(text)
    check("a.txt", [7, 9], [[0.5, 0.25], [0.75, 1.5]])


@pytest.mark.parametrize("head", ["5 12\n", ""])
@pytest.mark.parametrize("words", ['the "Hello of world" a', '"Hi said," [ ] "', 'a,"b c d e f'])
def test_a_quote_is_part_of_a_word_in_word_vectors(check, head, words):
    lines = (" ".join([w, *map(str, row)]) for w, row in zip(words.split(), ROWS, strict=True))
    Path("w.txt").write_text(head + "\n".join(lines))
    assert check("w.txt", range(5)).keys == words.split()


def test_the_columns_are_reported_and_can_be_chosen(cli, caplog):
    write_csv("a.csv", {"id": IDS, **wide(), "label": OTHERS["label"]})
    note = 'the vector is "dim_0", "dim_1", ... "dim_11" (12 columns); the ids are "id"; left out'
    assert note in stderr_of("build", "a.csv", "-o", "x.vmi")
    vecmend.build("a.csv")
    assert note in caplog.text
    for columns, expected in [("dim_3,2", [3, 0]), ("dim_1*", [1, 10, 11]), ("dim_2:5", [2, 3])]:
        cli("build", "a.csv", "--columns", columns, "--metric", "l2", "-o", "x.vmi")
        np.testing.assert_array_equal(vecmend.load("x.vmi").get(IDS), ROWS[:, expected])
        table = vecmend.read_table("a.csv", columns=columns.split(","))
        np.testing.assert_array_equal(table.vectors, ROWS[:, expected])


@pytest.mark.parametrize("names", [DIMS, list("abcdefghijkl")])
def test_queries_are_matched_by_name(cli, names):
    write_csv("base.csv", dict(zip(names, ROWS.T.tolist(), strict=True)))
    backwards = dict(zip(names[::-1], ROWS.T[::-1].tolist(), strict=True))
    write_csv("q.csv", {"id": list("vwxyz"), **backwards})
    found = cli("truth", "base.csv", "q.csv", "--metric", "l2", "-k", 1)
    assert found.split()[1:] == [f"{row},1,{row},0" for row in range(5)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a_0,a_1,b_0,b_1\n.5,.5,.5,.5\n", "several runs of numbered columns"),
        ("d0,d1,d3\n.5,.5,.5\n", 'go from "d1" to "d3"'),
        ("d0,d1,d1\n.5,.5,.5\n", "missing or repeated"),
        ('a,b\n"[0.5]","[0.5]"\n', '2 lists of numbers, "a", "b"'),
        ("id,embedding,stock\n1,none yet,5\n", '"embedding" is not a list'),
        ("id,name,price\n1,hat,5.5\n", "no column holds a vector"),
        ("d0,d1,price\n.5,.5,9.5\n.5,9.5\n.5,.5,\n", "line 3 has 2 values"),
        ('{"ids": [1, 2], "embeddings": [[0.5], [1.5]]}', 'lie inside "embeddings"'),
        ("3,1,0,2\n.5,.5,.5,.5\n", "may be the numbers of the columns"),
        ("[[1, 2], [3, 4]", "does not end"),
        ("[[1, 2],\n[3]]", "line 2 has 1 values"),
        ("[[1, 2],]", "a comma too many"),
        ("[[1, 2]] x", "after the end"),
        ("version https://git-lfs.github.com/spec/v1\noid sha256:12\nsize 99\n", "git lfs pull"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(cli, text, cause):
    name = "a.fbin" if "lfs" in text else "a.txt"
    Path(name).write_text(text)
    assert cause in cli("build", name, "-o", "x.vmi", status=1)
    with pytest.raises(vecmend.FormatError, match=cause):
        vecmend.read_table(name)


def test_keys_may_be_text_in_a_table_but_not_in_an_index(cli):
    keys = ["007", "é", "a b", "12", "€"]
    write_csv("a.csv", {"id": keys, **wide()}, "cp1252")
    write_json("a.json", {"id": keys, **wide()})
    write_arrow("a.parquet", {"id": keys, **wide()})
    np.savez("a.npz", ids=keys, x=ROWS)
    for name in ("a.csv", "a.json", "a.parquet", "a.npz"):
        assert vecmend.read_table(name).keys == keys
        with pytest.raises(vecmend.FormatError, match='id_column="none"'):
            vecmend.build(name)
    write_csv("a.csv", {"id": [1, 2, None, 4, 5], **wide()})
    with pytest.raises(vecmend.FormatError, match="row 2 has null"):
        vecmend.read_table("a.csv")


@pytest.mark.parametrize(
    "kind", [pa.list_(pa.float32(), 12), pa.large_list(pa.float64()), pa.list_(pa.float16())]
)
def test_a_folder_of_parquet_parts(check, kind):
    vectors = pa.FixedSizeListArray.from_arrays(ROWS.ravel(), 12).cast(kind)
    table = pa.table({"id": IDS, "emb": vectors, "day": [datetime.date(2024, 1, 2)] * 5})
    for part, rows in (
        ("k=1/part-2", table[:2]),
        ("k=1/part-10", table[2:4]),
        ("k=2/0", table[4:]),
    ):
        Path("parts", part).parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(rows, f"parts/{part}.parquet")
    Path("parts/_SUCCESS").touch()
    found = check("parts")
    assert (found.keys, found.columns) == (IDS, {"day": ["2024-01-02"] * 5, "k": [1, 1, 1, 1, 2]})
    Path("parts/k=2/0.parquet").write_bytes(b"PAR1 cut")
    with pytest.raises(vecmend.FormatError, match=r"0\.parquet"):
        vecmend.read_table("parts")


@pytest.mark.parametrize(
    ("vectors", "cause"),
    [
        ([[1.0], [2.0], None], "row 2: a value is missing"),
        ([[1.0, 2.0], [2.0, None], [1.0, 1.0]], "row 1: a value is missing"),
        ([[1.0], [2.0, 3.0], [4.0]], "row 1 has 2 values"),
    ],
)
def test_gaps_in_parquet_are_named(cli, vectors, cause):
    write_arrow("a.parquet", {"v": vectors})
    assert cause in cli("build", "a.parquet", "-o", "x.vmi", status=1)


def test_the_command_says_how_to_get_pyarrow(cli):
    write_arrow("a.parquet", {"v": ROWS.tolist()})
    Path("pyarrow.py").write_text("raise ImportError")
    # The current folder is not searched, and a pipe will do.
    cli("build", "-", "-o", "x.vmi", input=Path("a.parquet").read_bytes())
    for setting in ({"PYTHONPATH": os.getcwd()}, {"VECMEND_PYTHON": "./absent"}):
        message = cli("build", "a.parquet", "-o", "x.vmi", status=1, env=os.environ | setting)
        assert "pip install pyarrow" in message


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz(cli, check, save):
    save("a.npz", ROWS)
    check("a.npz", range(5))
    save("a.npz", x=np.asfortranarray(ROWS), ids=IDS, label=OTHERS["label"], model="clip")
    assert check("a.npz").columns == {"label": OTHERS["label"]}
    save("a.npz", train=ROWS, test=ROWS[::-1], other=ROWS[:, :3])
    assert vecmend.build("a.npz", metric="l2").search("a.npz", 1)[0].T.tolist() == [[4, 3, 2, 1, 0]]
    assert vecmend.read_table("a.npz", columns="other").vectors.shape == (5, 3)
    save("a.npz", a=ROWS, b=ROWS)
    assert '"a", "b"; name the one' in cli("build", "a.npz", "-o", "x.vmi", status=1)


@pytest.mark.parametrize("kind", [np.float32, np.float16, np.float64, ml_dtypes.bfloat16])
def test_safetensors(check, kind):
    tensors = {"weight": ROWS.astype(kind), "ids": np.array(IDS)}
    safetensors.numpy.save_file(tensors, "a.safetensors", {"format": "pt"})
    check("a.safetensors")


@pytest.mark.parametrize("metric", [faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT])
@pytest.mark.parametrize(
    "kind", ["Flat", "HNSW4", "IDMap,Flat", "IDMap2,HNSW4", "IVF2,Flat", "IVF40_HNSW4,Flat"]
)
def test_faiss(check, rng, kind, metric):
    index = faiss.index_factory(12, kind, metric)
    index.train(rng.normal(size=(100, 12)))
    ids = IDS if kind[0] == "I" else range(5)
    index.add_with_ids(ROWS, np.array(IDS)) if kind[0] == "I" else index.add(ROWS)
    if kind == "IVF2,Flat":
        index.set_direct_map_type(faiss.DirectMap.Hashtable)
    faiss.write_index(index, "a.index")
    assert check("a.index", ids).metric == ("l2" if metric == faiss.METRIC_L2 else "ip")


def test_a_faiss_index_that_has_lost_its_vectors_is_refused(cli):
    faiss.write_index(faiss.index_factory(12, "SQ8"), "a.index")
    assert "only Flat, HNSWFlat and IVFFlat" in cli("build", "a.index", "-o", "x.vmi", status=1)


def test_a_file_that_is_cut_short_is_refused(tmp_path):
    flat, zipped = faiss.IndexFlatL2(12), io.BytesIO()
    flat.add(ROWS)
    np.savez_compressed(zipped, ROWS)
    files = [faiss.serialize_index(flat).tobytes(), safetensors.numpy.save({"x": ROWS})]
    for whole in [*files, zipped.getvalue(), json.dumps(ROWS.tolist()).encode()]:
        for size in range(8, len(whole) - 2, 7):
            (tmp_path / "cut").write_bytes(whole[:size])
            with pytest.raises(vecmend.FormatError):
                vecmend.read_table(tmp_path / "cut")


def test_a_json_array_may_be_one_long_line(tmp_path, rng):
    rows = rng.random((2000, 128), np.float32)
    (tmp_path / "a.json.gz").write_bytes(gzip.compress(json.dumps(rows.tolist()).encode(), 1))
    np.testing.assert_array_equal(vecmend.read_table(tmp_path / "a.json.gz").vectors, rows)


ID_FILES = [
    '41, red shoe\n10, 42 inch screen\n17\n40\t"hat\n12, 1984\n',
    "# to go\n41 10 # two\n17,40,12\n",
    "id,name\n41,red, big\n10,b\n17,\n40,d\n12,e\n",
    "name,id\na,41\nb,10\nc,17\nd,40\ne,12\n",
    "ids\n41\n10\n17\n40\n12\n",
    "41,2024-01-02\n10,2024-01-03\n17\n40\n12\n",
    "41 a\n10 b\n17 c\n40 d\n12 e\n",
    json.dumps(IDS),
    json.dumps(IDS, indent=1),
    json.dumps([{"id": id} for id in IDS]),
    "a.parquet",
    "a.npz",
]


@pytest.mark.parametrize("content", ID_FILES)
def test_files_of_ids(cli, content):
    np.save("base.npy", ROWS)
    np.savez("a.npz", ids=IDS, x=ROWS)
    write_arrow("a.parquet", {"doc_id": IDS, **OTHERS})
    Path("ids.txt").write_text(content)
    name = content if content.startswith("a.") else "ids.txt"
    cli("build", "base.npy", "--ids", name, "--metric", "l2", "-o", "x.vmi")
    for index in (vecmend.load("x.vmi"), vecmend.build("base.npy", ids=name, metric="l2")):
        np.testing.assert_array_equal(index.get(IDS), ROWS)
        np.testing.assert_array_equal(index.get(name), ROWS)


@pytest.mark.parametrize("text", ["1,2,x3\n", "1\n2x\n", "1,2.5\n", "1 2 3\n4 5 six\n"])
def test_a_mistyped_id_is_not_a_comment(tmp_path, text):
    (tmp_path / "ids").write_text(text)
    with pytest.raises(vecmend.FormatError, match="is not an id"):
        vecmend.build(ROWS).get(tmp_path / "ids")


def test_bare_numbers_as_names_may_be_in_any_order(check):
    write_csv("a.csv", {i: ROWS[:, i].tolist() for i in range(12)[::-1]})
    check("a.csv", range(5))


def test_parquet_may_hold_its_vectors_as_text(check):
    write_arrow("a.parquet", {"id": IDS, **OTHERS, "v": list(map(str, ROWS.tolist()))})
    assert check("a.parquet").columns == OTHERS


def test_a_pickled_column_is_left_out_aloud(tmp_path, caplog):
    np.savez(tmp_path / "a.npz", x=ROWS, title=np.array(OTHERS["title"], object))
    assert vecmend.read_table(tmp_path / "a.npz").columns == {}
    assert "pickled" in caplog.text


def test_a_binary_file_is_mapped(tmp_path):
    path = tmp_path / "a.fbin"
    with open(path, "wb") as file:
        file.write(np.uint32([2**18, 2**10]).tobytes())
        file.truncate(8 + 2**30)
    program = (
        "import psutil, sys, vecmend; rows = vecmend.read_table(sys.argv[1]).vectors;"
        "assert rows.shape == (2**18, 2**10) and not rows[-1].any();"
        "print(psutil.Process().memory_info().rss)"
    )
    assert int(subprocess.check_output([sys.executable, "-c", program, path])) < 2**28


PAIR = [[0.1, 0.2, 0.3], [0.3, 0.2, 0.1]]


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("name", ["reply.json", "reply.txt"])
@pytest.mark.parametrize(
    "body",
    [
        {"data": [{"index": i, "embedding": row} for i, row in enumerate(PAIR)]},
        {"data": [{"index": 0, "embedding": "zczMPc3MTD6amZk+"}]},
        {"embeddings": PAIR, "total_duration": 14143917},
        {"embeddings": {"float": PAIR}, "texts": ["a", "b"]},
        {"response": {"body": {"data": [{"embedding": PAIR[0]}]}}, "tokens": [3, 4]},
        {"rows": PAIR, "scores": [0.5, 0.25]},
        {"result": [[1, 2], [3, 4]]},
    ],
)
def test_json_that_wraps_its_vectors_is_refused(tmp_path, body, name, indent):
    (tmp_path / name).write_text(json.dumps({"created": 1700000000, **body}, indent=indent))
    with pytest.raises(vecmend.FormatError, match="unwrap"):
        vecmend.read_table(tmp_path / name)


def test_only_a_nested_column_that_may_be_the_vector_is_in_the_way(tmp_path):
    rows = [{"x": 0.5, "y": 1.5, "info": {"pages": [1, 2]}, "place": {"at": [0.5, 2.5]}}]
    (tmp_path / "t.json").write_text(json.dumps(rows))
    pq.write_table(pa.Table.from_pylist(rows), tmp_path / "t.parquet")
    for name in ("t.json", "t.parquet"):
        with pytest.raises(vecmend.FormatError, match='inside "place"'):
            vecmend.read_table(tmp_path / name)
        assert vecmend.read_table(tmp_path / name, columns="x:y").vectors.tolist() == [[0.5, 1.5]]


@pytest.mark.parametrize("mark", ["NaN", "nan", "NA", "n/a", "#N/A", "<NA>", "NULL", "\\N", "-"])
def test_a_missing_value_does_not_make_its_column_text(tmp_path, mark):
    columns = {"price": [12.5, mark, 7], "new": ["true", "false", mark], "land": ["DE", "NA", "FR"]}
    write_csv(tmp_path / "t.csv", {**columns, "embedding": ["[1, 2]"] * 3})
    assert vecmend.read_table(tmp_path / "t.csv").columns == {
        "price": [12.5, None, 7],
        "new": [True, False, None],
        "land": ["DE", "NA", "FR"],
    }


def test_a_cell_that_makes_its_column_text_is_named(tmp_path, caplog):
    write_csv(tmp_path / "t.csv", {"price": [12.5, "ask us", 7], "embedding": ["[1, 2]"] * 3})
    assert vecmend.read_table(tmp_path / "t.csv").columns == {"price": ["12.5", "ask us", "7"]}
    assert '"price" is read as text, since it holds "ask us"' in caplog.text


@pytest.mark.parametrize("brackets", ["[]", "{}"])
@pytest.mark.parametrize("first", ["\\N", "NULL", ""])
@pytest.mark.parametrize("last", ["", "\t\t\t\t"])
def test_a_dump_with_no_header_keeps_its_first_row(tmp_path, brackets, first, last):
    row = "{}\tnote\t{}\t" + brackets[0].replace("{", "{{") + "1,2" + brackets[1].replace("}", "}}")
    more = "\ta\tb\tc\td" if last else ""
    lines = [row.format(1, first) + last, row.format(2, 5) + more, row.format(3, 7) + more]
    (tmp_path / "dump.tsv").write_text("\n".join(lines))
    table = vecmend.read_table(tmp_path / "dump.tsv", id_column=1)
    assert (table.keys, table.columns["3"]) == ([1, 2, 3], [None, 5, 7])
    assert table.vectors.tolist() == [[1, 2]] * 3


@pytest.mark.parametrize("name", ["t.parquet", "t.arrow"])
@pytest.mark.parametrize(("stop", "keys"), [(1006, [1000, 1002, 1004]), (1020, None)])
def test_an_index_that_pandas_keeps_in_the_schema_is_a_column(tmp_path, name, stop, keys):
    index = {"kind": "range", "name": "id", "start": 1000, "stop": stop, "step": 2}
    table = pa.table({"vector": ROWS[:3].tolist()}).replace_schema_metadata(
        {"pandas": json.dumps({"index_columns": [index]})}
    )
    if name == "t.parquet":
        pq.write_table(table, tmp_path / name, row_group_size=2)
    else:
        with pa.ipc.new_file(tmp_path / name, table.schema) as file:
            file.write_table(table, max_chunksize=2)
    assert vecmend.read_table(tmp_path / name).keys == keys


def test_nanoseconds_are_read_without_pandas(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    moment, exact = 1_700_000_000_123_456_789, "2023-11-14T22:13:20.123456789"
    columns = {
        "utc": pa.array([moment, None], pa.timestamp("ns", "+01:00")),
        "many": pa.array([[moment], [10**9]], pa.list_(pa.timestamp("ns"))),
        "clock": pa.array([1, 10**9], pa.time64("ns")),
        "span": pa.array([61 * 10**9 + 1, 0], pa.duration("ns")),
    }
    pq.write_table(pa.table({"vector": PAIR, **columns}), tmp_path / "t.parquet")
    assert vecmend.read_table(tmp_path / "t.parquet").columns == {
        "utc": ["2023-11-14T23:13:20.123456789+01:00", None],
        "many": [[exact], ["1970-01-01T00:00:01"]],
        "clock": ["00:00:00.000000001", "00:00:01"],
        "span": ["P0DT0H1M1.000000001S", "P0DT0H0M0S"],
    }


@pytest.mark.parametrize(
    ("name", "content", "advice"),
    [
        ("chroma.sqlite3", "", "vecmend import"),
        ("index.faiss", "", "name the index.faiss"),
        ("docstore.json", "", "LlamaIndex"),
        ("notes.lance/_versions/1.manifest", "", "LanceDB"),
        ("_delta_log/1.json", '{"remove":{"path":"part.parquet"}}', "changed or deleted"),
    ],
)
def test_the_folder_of_another_store_is_named(tmp_path, name, content, advice):
    pq.write_table(pa.table({"vector": PAIR}), tmp_path / "part.parquet")
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text(content)
    with pytest.raises(vecmend.FormatError, match=advice):
        vecmend.read_table(tmp_path)

"""Seed each fuzzer with good files, and run it: briefly and repeatably, or for some seconds.

An input that fails is left in BUILD/fuzz, and the fuzzer replays it if given its path.
"""

import argparse
import gzip
import io
import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import faiss
import hnswlib
import numpy as np
import safetensors.numpy

import vecmend

ROWS = np.random.default_rng(0).normal(size=(1000, 17)).astype(np.float32) * 20
SMALL = ROWS[:4, :3]
TABLES = [
    "1.5,2,3\n4,5e-1,-6\n",
    'title\n\nid;a;b;c\r\n7;1,5;2;3\r\n"8";4;5;6\r\n',
    ',name,vector\n0,x,"[0.1, 0.2, 0.3]"\n1,y,"[1 2\n 3]"\n',
    "2 3\nthe 0.1 0.2 0.3\nof -1 nan inf\n",
    "sep=\t\n0\t1\t2\n3\t4\t5\n",
    "1,2,x\n",
    'id,d1,day,d0,label,note\nx,0.5,2024-01-02,1,2,"a ""b""\nc"\ny,1,2024-01-03,2,0,\n',
]
ID_LISTS = [b"1007, red shoe\n8\t42 inch\n", b"# ids\n1 2,3 # three\n", b"id,name\n1,a, b\n"]
JSON_ARRAYS = [
    "[[1, 2.5],\n [3, 4]]",
    "[\n1,\n2]",
    '[{"id": "a]", "d0": 1, "d1": 2, "t": {"x": []}}]',
]
JSON_LINES = [
    "[1, 2.5, -3e2]\n[4, 5, 6]\n",
    '{"id": 7, "vector": [1, 2, 3], "more": {"a": ["\\u00e9", null]}}\n',
    '{"query": 0, "ids": [1, 2, 3], "distances": [0.1, 0.2, 0.3]}\n',
]


def with_options(files):
    """The first byte chooses the format, and the second the other options."""
    choices = ((0, 0), (0, 2), (0, 3), (0, 137), (140, 0), (140, 7))
    return [
        bytes([kind + more, options]) + file for kind, file in files for more, options in choices
    ]


def texts(samples):
    files = [text.encode(code) for text in samples for code in ("utf-8", "utf-8-sig", "utf-16")]
    return with_options((0, file) for file in [*files, gzip.compress(files[0], mtime=0)])


def npy(_):
    files = []
    for kind, version in (("<f4", 1), (">f8", 2), ("<f2", 3), ("|i1", 1), (">i8", 1), ("<u4", 1)):
        for array in (SMALL, np.asfortranarray(SMALL), SMALL[0]):
            file = io.BytesIO()
            np.lib.format.write_array(file, abs(array).astype(kind), (version, 0))
            files.append((0, file.getvalue()))
    return with_options(files)


def npz(_):
    files = []
    for save in (np.savez, np.savez_compressed):
        file = io.BytesIO()
        save(file, x=SMALL, ids=np.arange(4), name=list("abcd"))
        files.append((0, file.getvalue()))
    return with_options(files)


def tensors(_):
    kinds = ({"x": SMALL.astype(kind), "ids": np.arange(4)} for kind in "efb")
    return with_options((0, safetensors.numpy.save(kind)) for kind in kinds)


def faiss_index(_):
    files = []
    for kind in ("IDMap,Flat", "IDMap2,HNSW2", "IVF2,Flat", "IVF12,Flat"):
        index = faiss.index_factory(3, kind)
        index.train(ROWS[:, :3])
        index.add_with_ids(SMALL, np.arange(4) * 3)
        files.append((0, faiss.serialize_index(index).tobytes()))
    return with_options(files)


def binary(_):
    bins = [np.int32(SMALL.shape).tobytes() + SMALL.astype(kind).tobytes() for kind in "fBbi"]
    vecs = [b"".join(b"\3\0\0\0" + row.astype(kind).tobytes() for row in SMALL) for kind in "fBi"]
    return with_options(enumerate(bins + vecs))


def index_file(scratch):
    def saved(rows, metric, **options):
        index = vecmend.build(
            rows, rows[:200] + 60, metric, degree=4, max_extra_edges=2, threads=1, **options
        )
        index.remove(range(len(rows) // 30))
        index.log_capacity = 3
        index.save(scratch)
        return scratch.read_bytes()

    few = np.concatenate([ROWS[:2, :2], ROWS[:30, :2]])
    return [
        saved(few[:0], "cosine"),
        saved(few[:3], "ip", profile="paper"),
        saved(few, "l2", base_graph="tau-mng"),
        saved(few, "cosine", storage="float16"),
        saved(few, "l2", storage="disk", path=scratch),
        saved(ROWS, "ip", storage="float16"),
        saved(np.tile(ROWS, 4), "l2", storage="quantized"),
    ]


def hnswlib_file(scratch):
    files = []
    for number, (space, count) in enumerate((("l2", 20), ("ip", 3), ("cosine", 12))):
        index = hnswlib.Index(space, 3)
        index.init_index(count + 1, M=2, ef_construction=10)
        index.add_items(ROWS[:count, :3], num_threads=1)
        index.mark_deleted(1)
        index.save_index(str(scratch))
        files.append(bytes([number]) + scratch.read_bytes())
    return files


SPARSE = {"#type": "sparse_vector", "indices": [1, 5], "values": [0.5, 2], "tokens": ["a", "b"]}
DENSE_KNN = {"$knn": {"query": [1, 2], "limit": 3, "default": 9, "return_rank": True}}
SPARSE_KNN = {"$knn": {"query": SPARSE, "key": "s"}}
SEARCH = {
    "filter": {"$or": [{"#id": {"$in": ["a"]}}, {"#document": {"$contains": "h"}}]},
    "rank": {
        "$sum": [
            {"$div": {"left": {"$val": 1}, "right": {"$log": DENSE_KNN}}},
            {"$max": [{"$abs": SPARSE_KNN}, {"$exp": {"$val": 2}}]},
        ]
    },
    "group_by": {"keys": ["n", "l"], "aggregate": {"$min_k": {"keys": ["#score", "s"], "k": 1}}},
    "limit": {"offset": 0, "limit": 2},
    "select": {"keys": ["#score", "#embedding", "#document", "s"]},
}
VECTOR_SETTINGS = {"space": "ip", "hnsw": {"ef_search": 5}, "spann": {"ef_search": 5}}
SCHEMA = {
    "defaults": {
        "int": {"int_inverted_index": {"enabled": False, "config": {}}},
        "float_list": {"vector_index": {"enabled": False, "config": VECTOR_SETTINGS}},
    },
    "keys": {
        "s": {
            "sparse_vector": {
                "sparse_vector_index": {"enabled": True, "config": {"source_key": "#document"}}
            }
        }
    },
}


def request(_):
    where = '{"$or":[{"n":{"$lt":1.5}},{"l":{"$not_contains":"x"}},{"s":{"$in":["a","b"]}}]}'
    filters = (
        f'"where":{where},"where_document":{{"$and":[{{"$regex":"h.t"}},{{"$contains":"a"}}]}}'
    )
    write = '{"ids":["a","c"],"embeddings":["AACAPwAAAEA=",[1e3,-2]],"uris":["u",null],'
    write += '"documents":["é",""],"metadatas":[{"n":2,"f":0.5,"b":true,"l":[1,2.5]},null]}'
    settings = '"metadata":{"hnsw:M":4,"vecmend:recall":0.9},'
    settings += '"configuration":{"hnsw":{"space":"l2"},"spann":null}'
    calls = [("POST", f"@/{verb}", write) for verb in ("add", "upsert", "update")]
    calls += [
        (
            "POST",
            "@/get",
            f'{{"ids":["a"],"limit":1,"offset":0,"include":["uris","embeddings"],{filters}}}',
        ),
        ("POST", "@/query", f'{{"query_embeddings":[[1,2]],"n_results":3,{filters}}}'),
        ("POST", "@/search", json.dumps({"searches": [SEARCH, {"limit": {"offset": 1}}]})),
        ("POST", "@/update", json.dumps({"ids": ["b"], "metadatas": [{"s": SPARSE}]})),
        ("POST", "~/collections", json.dumps({"name": "declared", "schema": SCHEMA})),
        ("POST", "@/delete", f"{{{filters}}}"),
        ("POST", "~/collections", f'{{"name":"new","get_or_create":true,{settings}}}'),
        ("PUT", "@", '{"new_name":"other","new_metadata":{"vecmend:keep_queries":false,"a":"<"}}'),
        ("POST", "/api/v2/tenants", '{"name":"tenant"}'),
        *(
            ("GET", path, "")
            for path in ("~/collections?limit=1&offset=0", "@/count", "/", "/metrics")
        ),
    ]
    return [f"{method}\n{path}\nBasic YTpi\n{body}".encode() for method, path, body in calls]


# The seeds of each, and how many inputs a brief run tries.
FUZZERS = {
    "npy": (npy, 20_000),
    "npz": (npz, 10_000),
    "safetensors": (tensors, 10_000),
    "faiss": (faiss_index, 10_000),
    "id_list": (lambda _: ID_LISTS, 10_000),
    "json_array": (lambda _: texts(JSON_ARRAYS), 10_000),
    "binary": (binary, 20_000),
    "delimited": (lambda _: texts(TABLES), 10_000),
    "json_lines": (lambda _: texts(JSON_LINES), 10_000),
    "index_file": (index_file, 2_000),
    "hnswlib_file": (hnswlib_file, 2_000),
    "request": (request, 10_000),
}


def run(name, args):
    folder = args.build / "fuzz" / name
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    make_seeds, runs = FUZZERS[name]
    for number, seed in enumerate(make_seeds(folder.with_suffix(".seed"))):
        (folder / str(number)).write_bytes(seed)
    length = [f"-max_total_time={args.seconds}"] if args.seconds else [f"-runs={runs}", "-seed=1"]
    limits = ["-timeout=20", "-malloc_limit_mb=1024", f"-artifact_prefix={folder}-"]
    program = args.build / "tests" / "fuzz" / f"fuzz_{name}"
    result = subprocess.run([program, *length, *limits, folder], capture_output=True)
    lines = result.stderr.decode(errors="replace").splitlines()
    shown = lines[-60:] if result.returncode else [line for line in lines if "\tDONE" in line]
    print(f"{name}:", *shown, sep="\n  ", flush=True)
    return result.returncode == 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path, metavar="BUILD")
    parser.add_argument("--seconds", type=int)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--only", nargs="+", choices=FUZZERS, default=FUZZERS)
    args = parser.parse_args()
    with ThreadPoolExecutor(args.jobs) as pool:
        passed = list(pool.map(lambda name: run(name, args), args.only))
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()

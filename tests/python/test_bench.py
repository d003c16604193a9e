import json
import subprocess
import sys

import h5py
import numpy as np
from conftest import ROOT

from bench.workload import Workload


def test_recall_counts_ties_but_not_repeats_or_padding():
    base = np.float32([[0], [1], [1], [1], [9]])
    workload = Workload("ties", "l2", base, base[:0], base[:1])
    recalls = [workload.recall(np.array([ids]), 2) for ids in ([0, 3], [0, 0], [0, -1], [4, 2])]
    assert recalls == [1, 0.5, 0.5, 0.5]


def test_the_field_benchmark_runs_on_an_hdf5_file_and_caches_its_peers(tmp_path, rng):
    with h5py.File(tmp_path / "a|<b>.hdf5", "w") as file:
        file.attrs["distance"] = "angular"
        file.update(train=rng.normal(size=(1200, 20)), test=rng.normal(size=(40, 20)))

    def run():
        options = ["--out", tmp_path, "--cache", tmp_path / "cache", "--peers", "hnswlib"]
        command = [sys.executable, "-m", "bench.field", tmp_path / "a|<b>.hdf5", "--rounds", "1"]
        subprocess.run([*command, *options], cwd=ROOT, check=True)
        return json.loads((tmp_path / "a|<b>.json").read_text())

    first, second = run(), run()
    assert len(first["points"]) == 2 * 2 * 4
    assert all(point["recall"] >= point["target"] for point in first["points"])
    assert first["builds"][1]["seconds"] == second["builds"][1]["seconds"]
    assert first["builds"][0]["seconds"] != second["builds"][0]["seconds"]
    assert r"## a\|\<b\>" in (tmp_path / "results.md").read_text()
    assert (tmp_path / "a|<b>.png").stat().st_size > 10_000

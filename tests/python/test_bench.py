import json
import re
import subprocess
import sys

import h5py
import numpy as np
import pytest
from conftest import BUILD, ROOT

from bench import synthetic, wide
from bench.claims import JUDGES
from bench.curves import at_recall
from bench.peers import Hnswlib, Recast
from bench.peers.clusters import basis_for
from bench.workload import Workload, save, unit


def test_recall_counts_ties_but_not_repeats_or_padding():
    base = np.float32([[0], [1], [1], [1], [9]])
    workload = Workload("ties", "l2", base, base[:0], base[:1])
    recalls = [workload.recall(np.array([ids]), 2) for ids in ([0, 3], [0, 0], [0, -1], [4, 2])]
    assert recalls == [1, 0.5, 0.5, 0.5]


@pytest.mark.slow
def test_the_field_benchmark_runs_on_an_hdf5_file_and_caches_its_peers(tmp_path, rng):
    with h5py.File(tmp_path / "a|<b>.hdf5", "w") as file:
        file.attrs["distance"] = "angular"
        file.update(train=rng.normal(size=(1200, 20)), test=rng.normal(size=(40, 20)))

    def run():
        options = ["--out", tmp_path, "--cache", tmp_path / "cache", "--only", "^hnswlib M=16.*L2$"]
        command = [sys.executable, "-m", "bench.field", tmp_path / "a|<b>.hdf5", "--rounds", "1"]
        subprocess.run([*command, *options], cwd=ROOT, check=True)
        return json.loads((tmp_path / "a|<b>.json").read_text())

    first, second = run(), run()
    assert len(first["points"]) == 3 * 2 * 3
    for point in first["points"]:
        asked = point["library"] == "vecmend"
        assert (point["setting"] == f"recall={point['target']}") == asked
        assert point["recall"] >= point["target"] - (0.02 if asked else 0)
    assert first["builds"][1]["seconds"] == second["builds"][1]["seconds"]
    assert first["builds"][0]["seconds"] != second["builds"][0]["seconds"]
    assert r"## a\|\<b\>" in (tmp_path / "results.md").read_text()
    assert (tmp_path / "a|<b>.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("metric", "euclidean"), [("l2", True), ("cosine", True), ("cosine", False), ("ip", True)]
)
def test_recasting_the_data_keeps_every_answer(tmp_path, rng, metric, euclidean):
    base, test = (np.float32(rng.normal(size=(rows, 8)) + 1) for rows in (300, 20))
    base, test = (unit(base), unit(test)) if metric == "cosine" else (base, test)
    workload = Workload("small", metric, base, base[:0], test)
    peer = Recast(Hnswlib(M=32, ef_construction=300), euclidean)
    peer.build(workload, tmp_path, 1)
    peer.save(tmp_path)
    peer.load(tmp_path, metric, 8)
    search = peer.searcher(10, peer.ladders(10, 300)[0], 300, False)
    assert workload.recall(search(peer.prepare(test)), 10) == 1


def test_a_whole_basis_fitted_to_the_log_keeps_inner_products(rng):
    base, log = np.float32(rng.normal(size=(2, 50, 6)))
    encoder, projection = basis_for(base, log, 6)
    assert np.allclose((log @ projection) @ (base @ encoder).T, log @ base.T, atol=1e-4)


def test_a_value_is_read_between_the_points_of_a_curve():
    points = [{"recall": 0.9, "distances": 100}, {"recall": 0.999, "distances": 400}]
    assert [round(at_recall(points, recall)) for recall in (0.5, 0.99)] == [100, 200]
    assert np.isnan(at_recall(points, 0.9999))


@pytest.mark.slow
def test_the_native_benchmarks_run_and_every_claim_is_judged(tmp_path, rng):
    log, test = np.float32(rng.normal(size=(2, 150, 20)) * np.linspace(0, 2, 20) ** 3 + 1)
    base = np.float32(rng.normal(size=(1500, 20)) * np.linspace(2, 0.1, 20) ** 2)
    folder = save(Workload("small", "cosine", base, log, test[:40]), tmp_path)
    options = ["--single-modal", folder, "--out", tmp_path, "--program", BUILD / "bench" / "paper"]
    subprocess.run([sys.executable, "-m", "bench.paper", folder, *options], cwd=ROOT, check=True)
    results = json.loads((tmp_path / "paper.json").read_text())
    assert set(JUDGES) <= set(results)
    assert all(graph["points"][-1]["recall"] > 0.95 for graph in results["baselines"].values())
    assert (tmp_path / "claims.md").read_text().count("\n- **") > len(JUDGES)

    tables = subprocess.check_output([BUILD / "bench" / "ablation", folder], text=True)
    assert "| nothing (the default) | 1x |" in tables


def test_the_recall_and_latency_benchmarks_run(tmp_path, rng):
    base, log, test = (rng.standard_normal((rows, 20), np.float32) for rows in (1500, 300, 60))
    folder = save(Workload("small", "l2", base, log + 1, test + 1), tmp_path)
    for module, *more in (["bench.recall"], ["bench.living", "--only", "latency"]):
        command = [sys.executable, "-m", module, folder, "--out", tmp_path, *more]
        subprocess.run(command, cwd=ROOT, check=True)
    recalls = re.findall(r"\| (\d\.\d{3}) ", (tmp_path / "recall.md").read_text())
    assert len(recalls) == 3 * 12
    assert min(map(float, recalls)) > 0.85
    assert (tmp_path / "latency.md").read_text().count("| remove |") == 3


@pytest.mark.slow
def test_a_synthetic_workload_is_seeded_has_a_gap_and_can_be_measured(tmp_path):
    small, large = (synthetic.write(tmp_path, rows, 24, 200, test=30) for rows in (1000, 2000))
    again = synthetic.write(tmp_path / "again", 1000, 24, 200, test=30)
    assert (small / "base.npy").read_bytes() == (again / "base.npy").read_bytes()
    assert (small / "test.npy").read_bytes() == (large / "test.npy").read_bytes()
    base, log = np.load(large / "base.npy"), np.load(large / "log.npy")
    assert (base @ base.T).mean() > (log @ base.T).mean() + 0.2

    command = [sys.executable, "-m", "bench.scale", large, "--work", tmp_path, "--kinds", "memory"]
    report = subprocess.check_output(command, cwd=ROOT, text=True)
    assert float(re.search(r"asked for 0.99: .* \| [\d,]+; ([\d.]+) \|", report)[1]) > 0.96


def test_a_wide_workload_has_the_neighbourhoods_of_real_embeddings(tmp_path):
    folder = wide.write(tmp_path, 9000, 512, 10, test=100)
    similarities = -np.sort(-np.load(folder / "test.npy") @ np.load(folder / "base.npy").T)
    # Those of text-embedding-3-small, at the first, tenth, hundredth and thousandth.
    medians = np.median(similarities[:, [0, 9, 99, 999]], axis=0)
    assert np.allclose(medians, [0.78, 0.62, 0.50, 0.35], atol=0.05)

import json
import re
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.image import imread

import vecmend

NAME = "<b id=x>a&amp;b.vmi"


@pytest.fixture
def queries(cli, rng):
    """Queries that vary where the data does not."""
    np.save("base.npy", rng.normal(size=(3000, 24)) * np.linspace(2, 0.1, 24) ** 2)
    np.save("queries.npy", rng.normal(size=(500, 24)) * np.linspace(0, 2, 24) ** 3 + 1)
    cli("build", "base.npy", "--degree", 8, "--threads", 1, "-o", NAME)
    return np.load("queries.npy")


def browse(*options):
    offline = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking"]
    command = ["chromium", "--headless", "--no-sandbox", "--user-data-dir=profile", *offline]
    page = Path("page.html").resolve().as_uri()
    result = subprocess.run([*command, *options, page], capture_output=True, timeout=100)
    assert result.returncode == 0, result.stderr
    return result.stdout.decode()


def test_the_command_and_python_give_the_same_figures(cli, queries):
    before = Path(NAME).read_bytes()
    report = json.loads(cli("diagnose", NAME, "queries.npy", "-k", 5, "--json", "--threads", 1))
    assert report == vecmend.load(NAME).diagnose(queries, 5, threads=1)
    assert set(report) == set(vecmend.Diagnosis.__annotations__)
    assert len(report["recall"]) == len(report["hardness"]) == len(report["rows"]) == 500
    assert Path(NAME).read_bytes() == before


def test_the_verdict_follows_the_queries(cli, queries):
    assert cli("diagnose", NAME, "queries.npy").startswith("Repair would help")
    assert cli("diagnose", NAME, "queries.npy", "--rows", 3).startswith("There are too few")
    cli("repair", NAME, "queries.npy")
    with h5py.File("no-log.hdf5", "w") as file:
        file["test"] = queries
    assert cli("diagnose", NAME, "no-log.hdf5").startswith("Repair would gain little")
    assert ".html" in cli("diagnose", NAME, "queries.npy", "-o", NAME, status=2)


@pytest.mark.slow
def test_the_page_draws_in_a_browser_and_keeps_names_as_text(cli, queries):
    cli("diagnose", NAME, "queries.npy", "-o", "page.html")
    assert not re.search(r"src=|href=|url\(|<script|\bnan\b|\binf\b", Path("page.html").read_text())
    dom = browse("--dump-dom")
    assert "<h1>&lt;b id=x&gt;a&amp;amp;b.vmi, searched by queries.npy</h1>" in dom
    assert dom.count("<svg") == 4 + 3 * 3

    browse("--screenshot=page.png", "--window-size=1000,2400")
    pixels = imread("page.png")[..., :3] * 255
    for colour in ((0xD5, 0x5E, 0x00), (0x00, 0x72, 0xB2)):
        rows = np.flatnonzero((abs(pixels - colour).max(axis=2) < 12).any(axis=1))
        assert rows.min() < 700  # in the first plots
        assert rows.max() > 1500  # and in the last neighbourhoods


def test_a_hardness_matrix_has_a_row_for_each_neighbour(queries):
    index = vecmend.load(NAME)
    ids, hardness = index.hardness_matrix(queries[0], 15)
    np.testing.assert_array_equal(ids, index.search(queries[0], 15, recall=1)[0])
    ranks = np.arange(1, 16)
    assert ((hardness >= np.maximum.outer(ranks, ranks)) | (hardness == -1)).all()
    with pytest.raises(ValueError, match="one vector"):
        index.hardness_matrix(queries)

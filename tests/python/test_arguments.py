"""What Python takes for vectors, ids and metrics, and what it says of the rest."""

import ctypes
import platform

import ml_dtypes
import numpy as np
import pytest

import vecmend


@pytest.mark.parametrize("kind", [ml_dtypes.bfloat16, ml_dtypes.float8_e4m3fn, ml_dtypes.int4])
def test_the_types_of_ml_dtypes(kind):
    rows = [[1, -2], [3, 4]]
    assert vecmend.build(np.array(rows).astype(kind), metric="l2").get([0, 1]).tolist() == rows


def test_every_float16_is_read_even_if_the_cpu_flushes_subnormals():
    halves = np.arange(0x7C00, dtype=np.uint16).view(np.float16).reshape(-1, 64)
    expected = halves.astype(np.float32)
    # Where the bits lie in the C library's fenv_t.
    word, bits = {"x86_64": (7, 0x8040), "aarch64": (0, 1 << 24)}[platform.machine()]
    libm, usual = ctypes.CDLL("libm.so.6"), (ctypes.c_uint32 * 8)()
    libm.fegetenv(usual)
    flushing = (ctypes.c_uint32 * 8)(*usual)
    flushing[word] |= bits
    libm.fesetenv(flushing)
    try:
        index = vecmend.build(halves, metric="l2", threads=1)
    finally:
        libm.fesetenv(usual)
    np.testing.assert_array_equal(index.get(index.ids()), expected)


@pytest.mark.parametrize(
    ("name", "metric"),
    [
        ("euclidean", "l2"),
        ("L2", "l2"),
        ("dot", "ip"),
        ("Inner-Product", "ip"),
        ("angular", "cosine"),
    ],
)
def test_the_usual_names_of_metrics(cli, name, metric):
    assert vecmend.Index(2, name).metric == metric
    np.save("a.npy", np.eye(2))
    cli("build", "a.npy", "--metric", name, "-o", "x.vmi")
    assert vecmend.load("x.vmi").metric == metric


@pytest.mark.parametrize(
    ("vectors", "ids", "message"),
    [
        ([[1, 2], [3, "x"]], None, "row 1, column 1 holds the str 'x'"),
        ([[1, 2], [None, 4]], None, "row 1, column 0 holds None"),
        ([[1, 2], None], None, "row 1 is None"),
        ([[1, 2], [3, [4]]], None, "row 1 has a list where a number should be"),
        (None, None, "real numbers, not None"),
        ({"a": [1, 2]}, None, "not the dict"),
        ([[1, 2], [3, 4]], ["1", "b"], "item 1 is the str 'b'"),
        ([[1, 2], [3, 4]], [1, 2.5], "item 1 is the float 2.5"),
        ([[1, 2], [3, 4]], [1, [2]], "a flat list"),
        ([[1, 2]], "shoe", "or a file of them, not 'shoe'"),
    ],
)
def test_errors_speak_of_the_input(vectors, ids, message):
    with pytest.raises((TypeError, ValueError), match=message):
        vecmend.build(vectors, ids=ids)


def test_exclusions_ranges_and_neighbours_take_what_users_have(rng):
    vectors = rng.normal(size=(50, 4))
    index = vecmend.build(vectors, metric="l2")
    order = index.search(vectors[:2], 5)[0]
    for exclude in (
        order[:, :2],
        order[:, :2].tolist(),
        list(np.int32(order[:, :2])),
        map(set, order[:, :2]),
    ):
        assert np.array_equal(index.search(vectors[:2], 3, exclude=exclude)[0], order[:, 2:])
    assert np.array_equal(index.search(vectors[0], 4, exclude=[0])[0], order[0, 1:])
    with pytest.raises(TypeError, match="row 0 is 1"):
        index.search(vectors[:2], exclude=[1, 2])
    assert np.array_equal(index.neighbours(k=4)[0][:2], order[:, 1:])
    offsets, ids, distances = index.search_within(vectors[:2], 1e-9)
    assert (offsets.tolist(), ids.tolist(), distances.tolist()) == ([0, 1, 2], [0, 1], [0, 0])
    with pytest.warns(UserWarning, match="rows 0 and 1 both have the id 0"):
        vecmend.build(vectors, ids=np.arange(50) // 2)

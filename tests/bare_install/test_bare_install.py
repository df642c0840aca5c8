"""With no extra installed: the solver works, and each absent extra says how to get it."""

import importlib.util
from pathlib import Path

import pytest

import beckmann
from oracles import graph_lp, pair, points


def test_this_is_a_bare_install():
    assert not any(map(importlib.util.find_spec, ["numba", "torch", "jax", "PIL", "matplotlib"]))


def test_auto_falls_back_to_numpy():
    a, b = pair(0, (20, 20))
    s = beckmann.solve(a, b, metric="cityblock")
    assert s.backend == "numpy"
    assert s.distance == pytest.approx(graph_lp(a - b, "cityblock"), rel=1e-3)


@pytest.mark.parametrize(
    ("backend", "extra"), [("numba", "fast"), ("torch", "torch"), ("jax", "jax"), ("cupy", "cupy")]
)
def test_absent_backends(backend, extra):
    assert f"beckmann[{extra}]" in beckmann.available_backends()[backend].reason
    with pytest.raises(ValueError, match=rf"beckmann\[{extra}\]"):
        beckmann.solve([1], [1], backend=backend)


def test_exact_and_proven_need_no_extra():
    assert beckmann.distance(
        points((9, 9), (0, 0), (8, 0)), points((9, 9), (3, 4), (5, 4))
    ) == pytest.approx(5)
    a, b = pair(0, (32, 32))
    lower, upper = beckmann.solve(a, b, method="proven").bounds()
    assert lower <= beckmann.distance(a, b, method="exact") * (1 + 1e-12) <= upper * (1 + 2e-12)


def test_absent_readers_plots_and_cluster():
    with pytest.raises(ImportError, match=r"beckmann\[images\]"):
        beckmann.read(Path(__file__).parents[2] / "examples" / "ring.png")
    with pytest.raises(ImportError, match=r"beckmann\[plot\]"):
        beckmann.plot(beckmann.solve([1, 0], [0, 1]))
    with pytest.raises(ImportError, match=r"beckmann\[dask\]"):
        beckmann.pairwise([[1, 0], [0, 1]], client=object())


def test_absent_transformer():
    with pytest.raises(ImportError, match=r"beckmann\[sklearn\]"):
        beckmann.sklearn.WassersteinNeighbors((8, 8))


def test_absent_loss():
    with pytest.raises(ImportError, match=r"beckmann\[torch\]"):
        beckmann.torch.WassersteinLoss()


@pytest.mark.parametrize(
    ("start", "extra"),
    [
        (b"ncols 2\nnrows 2\n", "geo"),
        (b"GRIB\0\0\0\2", "geo"),
        (b"SIMPLE  =", "fits"),
        (bytes(208) + b"MAP DD", "mrc"),
        (bytes(128) + b"DICM", "dicom"),
        (bytes(344) + b"n+1\0", "nifti"),
    ],
    ids=["esri", "grib", "fits", "mrc", "dicom", "nifti"],
)
def test_absent_formats(tmp_path, start, extra):
    (tmp_path / "data").write_bytes(start)
    with pytest.raises(ImportError, match=rf"beckmann\[{extra}\]"):
        beckmann.read(tmp_path / "data")

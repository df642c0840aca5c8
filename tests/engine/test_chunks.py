"""Inputs that are read chunk by chunk, with limits at which small ones count as large."""

import json
import re

import dask
import dask.array as da
import numpy as np
import pytest
import rasterio
import xarray as xr
from distributed import Client, LocalCluster

import beckmann
from beckmann import distance
from beckmann._cli import main
from beckmann._engine import chunks
from beckmann._read import request, windows
from oracles import blob

SHAPE = 500, 610
A, B = (blob(SHAPE, centre, 40) for centre in ((190, 200), (310, 360)))
RIGHT = 200.0


@pytest.fixture(autouse=True)
def _small_limits(monkeypatch):
    for name, value in {"LARGE_CELLS": 2**16, "FIRST_CELLS": 2**15, "STRIP_CELLS": 2**16}.items():
        monkeypatch.setattr(chunks, name, value)
    monkeypatch.setattr(request, "WINDOWED_CELLS", 2**16)
    monkeypatch.setattr(windows, "CHUNK_CELLS", 2**16)


@pytest.fixture
def never_whole(monkeypatch):
    monkeypatch.setattr(da.Array, "compute", None)
    monkeypatch.setattr("beckmann._engine.compute.in_memory", pytest.fail)


def lazy(x):
    return da.from_array(x, (130, 250)[: x.ndim])


@pytest.mark.usefixtures("never_whole")
@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_dask_arrays_with_progress(scheduler):
    seen = []
    with dask.config.set(scheduler=scheduler):
        found = distance(lazy(A), lazy(3 * B), spacing=2, callback=seen.append)
    assert found == pytest.approx(2 * RIGHT, rel=1e-3)
    left = [now.residual for now in seen if now.level == 0]
    assert left == pytest.approx(np.arange(24)[::-1] / 24)


@pytest.mark.usefixtures("never_whole")
def test_memory_maps_batches_and_total_work(tmp_path):
    np.save(tmp_path / "a.npy", np.float32([A / A.sum(), B / B.sum()]) * 7)
    both = np.load(tmp_path / "a.npy", mmap_mode="r")
    found = distance(both[:1], both[1], ndim=2, normalize=False)
    assert found.dtype == np.float32
    assert found == pytest.approx([7 * RIGHT], rel=1e-3)


@pytest.mark.usefixtures("never_whole")
def test_data_arrays_are_aligned_without_being_loaded():
    axes = {"y": 3.0 * np.arange(500), "x": 3.0 * np.arange(610)}
    a, b = xr.DataArray(lazy(A), axes), xr.DataArray(lazy(B), axes)[::-1, 30:].T
    assert distance(a, b, spacing="coords") == pytest.approx(3 * RIGHT, rel=1e-3)
    found = distance(a.expand_dims(t=[5]), b, dims=("y", "x"))
    assert found.sel(t=5) == pytest.approx(RIGHT, rel=1e-3)


@pytest.mark.usefixtures("never_whole")
def test_densities_on_the_sphere():
    a, b = A[:480, :600], B[:480, :600]
    sphere = beckmann.Sphere(np.linspace(70, -10, 480), np.linspace(0, 90, 600), density=True)
    found = distance(lazy(a), lazy(b), domain=sphere, tol=3e-3)
    assert found == pytest.approx(distance(a, b, domain=sphere), rel=3e-3)


@pytest.mark.parametrize(("bad", "message"), [(np.nan, "b contains NaN"), (-1, "b has negative")])
def test_bad_values(bad, message):
    b = B.copy()
    b[-1, -1] = bad
    with pytest.raises(ValueError, match=message):
        distance(lazy(A), lazy(b))


def test_detail_is_solved_in_full_where_memory_allows():
    a = A * (np.arange(610) % 2)
    found = distance(lazy(a), lazy(np.roll(a, 1, axis=1)), metric="cityblock")
    assert found == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    ("start", "move", "between_blocks"),
    [(0, (3, 3), 0), (7, (1, 1), 8), (7, (121, 161), 288)],
    ids=["within a block", "just into the next", "far, and just into a block"],
)
def test_too_little_memory_gives_a_warning_with_true_bounds(
    monkeypatch, start, move, between_blocks
):
    """Memory holds blocks of 4 x 4 cells, and each move is one that they misjudge the most."""
    monkeypatch.setattr(chunks, "free_memory", lambda: 2e7)
    a = A * (np.indices(SHAPE) % 8 == start).all(axis=0)
    with pytest.warns(beckmann.ConvergenceWarning, match="fits in memory") as caught:
        found = distance(lazy(a), lazy(np.roll(a, move, axis=(0, 1))), metric="cityblock")
    lower, upper = map(
        float, re.search(r"between (\S+) and (\S+)\.", str(caught[0].message)).groups()
    )
    assert found == pytest.approx(between_blocks, rel=1e-3, abs=1e-9)
    assert lower <= sum(move) <= upper
    # A block may have a further row or column at each side, so its diagonal is at most 5 + 5.
    assert [lower, upper] == pytest.approx([max(found - 10, 0), found + 10], abs=0.2)


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_cluster_sends_sums_alone(monkeypatch):
    options = {"processes": False, "dashboard_address": None, "protocol": "inproc://"}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        got, gather = [], client.gather
        monkeypatch.setattr(client, "gather", lambda *x: got.extend(gather(*x)) or got)
        assert distance(lazy(A), lazy(B)) == pytest.approx(RIGHT, rel=1e-3)
    assert 0 < sum(x.size for moments, _ in got for x in moments) < 2 * A.size / 3


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_within_the_only_thread_of_a_cluster():
    options = {"processes": False, "dashboard_address": None, "protocol": "inproc://"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        task = client.submit(lambda: beckmann.distance(lazy(A), lazy(B)))
        assert task.result(timeout=60) == pytest.approx(RIGHT, rel=1e-3)


def save(path, values):
    if path.suffix == ".npy":
        np.save(path, np.asfortranarray(values))
    elif path.suffix == ".tif":
        place = {"transform": rasterio.Affine(1, 0, 5, 0, -1, 900), "crs": "EPSG:32633"}
        profile = {"height": 500, "width": 610, "count": 1, "dtype": values.dtype, "tiled": True}
        with rasterio.open(path, "w", nodata=-9, **place, **profile) as file:
            file.write(values, 1)
    else:
        axes = {"time": [0], "y": np.arange(500.0), "x": np.arange(610.0)}
        data = xr.DataArray(values[None], axes, name="v")
        data.encoding = {"_FillValue": -9}
        data.to_netcdf(path) if path.suffix == ".nc" else data.to_zarr(path, consolidated=False)


@pytest.mark.usefixtures("never_whole")
@pytest.mark.parametrize("suffix", [".npy", ".nc", ".zarr", ".tif"])
def test_the_command_leaves_large_files_on_disk(suffix, tmp_path, capsys):
    a, b = np.int16(A * 3e4), np.int16(B * 3e4)
    a[::100, -1], b[-2:, -9:] = -9, 0
    files = [tmp_path / f"{name}{suffix}" for name in "ab"]
    save(files[0], a), save(files[1], b)
    flags = ["--nodata", "-9"] * (suffix == ".npy")
    assert main(["distance", *map(str, files), "--json", *flags]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["distance"] == pytest.approx(RIGHT, rel=1e-3)
    assert (report["shape"], report["nodata_cells"]) == (list(SHAPE), [5, 0])


def test_a_marker_in_a_large_file_is_noticed(tmp_path, capsys):
    a = np.uint16(A * 900)
    a[150:250, :100] = 65535
    save(tmp_path / "a.npy", a), save(tmp_path / "b.npy", B)
    assert (
        main(["distance", str(tmp_path / "a.npy"), str(tmp_path / "b.npy"), "--tol", "0.02"]) == 0
    )
    assert capsys.readouterr().err.count("--nodata 65535") == 1

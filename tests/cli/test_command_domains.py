"""The command's flags for domains."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import beckmann
from beckmann._cli import main
from beckmann._cli.verbs import pairwise as _pairwise

LAT, LON = np.array([-70.0, -45, -10, 0, 25, 60, 80]), np.arange(0.0, 360, 30)
RADIUS = 6371.0088


def point(shape, *cell):
    x = np.zeros(shape)
    x[cell] = 1
    return x


def save_map(name, values, lat=LAT, lon=LON, order=("lat", "lon")):
    array = xr.DataArray(values, {"lat": lat, "lon": lon}, ("lat", "lon"), name="v")
    array.transpose(*order).to_netcdf(name)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """In a folder where a wall stands between two points, which are 6 apart, or 14 round it."""
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", point((6, 9), 0, 1))
    np.save("b.npy", point((6, 9), 0, 7))
    np.save("w.npy", 7 * point((6, 9), slice(4), 4))
    save_map("a.nc", point((7, 12), 5, 0))
    save_map("b.nc", point((7, 12), 5, 11))

    def run(line, code=0):
        capsys.readouterr()
        assert main(line.split()) == code
        return capsys.readouterr()

    return run


def distance(run, line):
    return json.loads(run(f"distance {line} --json").out)["distance"]


@pytest.mark.parametrize(
    ("flag", "expected"),
    [("", 3), ("1", 3), ("0", 6), ("0 1", 3), ("false,true", 3), ("yes no", 6)],
)
def test_periodic_axes_before_the_files(run, flag, expected):
    assert distance(run, f"--periodic {flag} a.npy b.npy") == pytest.approx(expected)


def test_periodic_takes_names_but_no_file(run):
    for name, expected in (("lon", 30), ("x", 30), ("lat", 330)):
        assert distance(run, f"a.nc b.nc --spacing 30 --periodic {name}") == pytest.approx(expected)
    Path("a.npy").rename("x")
    assert "axis 1 (period 9)" in run("distance --periodic x b.npy").out


def test_walls_and_cost_are_used_and_saved(run):
    np.save("c.npy", np.where(np.load("w.npy"), np.nan, 2.5))
    out, err = run(
        "distance a.npy b.npy --metric cityblock --walls w.npy --cost c.npy --save o.npz"
    )
    assert "domain      4 wall cells from w.npy; cost from c.npy" in out
    assert "left out" not in err
    assert "--largest-region" not in err
    with np.load("o.npz") as saved:
        assert saved["distance"] == pytest.approx(14 * 2.5)
        assert (saved["walls"] == (np.load("w.npy") != 0)).all()
        assert saved["cost"][0, 0] == 2.5
        assert "lat" not in saved


@pytest.mark.parametrize(("marker", "flag"), [(np.nan, ""), (-9, "--nodata -9")])
def test_walls_from_nodata(run, marker, flag):
    np.save("m.npy", np.where(np.load("w.npy"), marker, np.load("b.npy")))
    line = f"a.npy m.npy --metric cityblock --walls nodata {flag}"
    assert distance(run, line) == pytest.approx(14)


def test_a_batch_shares_the_walls(run):
    np.save("s.npy", [np.load("a.npy"), point((6, 9), 5, 7)])
    np.save("t.npy", [np.load("b.npy")] * 2)
    line = "s.npy t.npy --ndim 2 --metric cityblock --walls w.npy"
    assert distance(run, line) == pytest.approx([14, 5])


def test_walls_are_aligned_and_must_cover(run):
    lat, lon, walls = np.arange(6.0), np.arange(9.0), np.load("w.npy")
    for name in "ab":
        save_map(f"{name}.nc", np.load(f"{name}.npy"), lat, lon)
    save_map("w.nc", walls[::-1], lat[::-1], lon, order=("lon", "lat"))
    assert distance(run, "a.nc b.nc --metric cityblock --walls w.nc") == pytest.approx(14)
    save_map("part.nc", walls[:5], lat[:5], lon)
    assert "part.nc does not cover 9 of" in run("distance a.nc b.nc --walls part.nc", 1).err
    save_map("short.nc", np.load("b.npy")[:5], lat[:5], lon)
    assert "9 wall cells from no-data" in run("distance a.nc short.nc --walls nodata").out


def test_lost_mass_is_told(run):
    np.save("w.npy", point((6, 9), 4))
    np.save("a.npy", 5 * np.load("a.npy") + 2 * point((6, 9), 4, 0) + 3 * point((6, 9), 5, 0))
    line = "distance a.npy b.npy --metric cityblock --walls w.npy"
    assert "--largest-region" in run(line, 1).err
    out, err = run(f"{line} --largest-region")
    assert "walls cover 20% of the mass of a.npy, which" in err
    assert "leaves out 9 cells, with 30% of the mass of a.npy" in err
    assert "distance    6 pixel" in out


@pytest.mark.parametrize("order", [("lat", "lon"), ("lon", "lat")])
def test_the_sphere_from_the_files(run, order):
    save_map("a.nc", point((7, 12), 5, 0), order=order)
    out, err = run("distance a.nc b.nc --sphere --json --save o.npz")
    report, arc = json.loads(out), 2 * np.arcsin(0.5 * np.sin(np.radians(15)))
    assert report["distance"] == pytest.approx(RADIUS * arc)
    assert (report["unit"], report["domain"]["periodic"]) == ("km", [False, True])
    assert "warning" not in err
    with np.load("o.npz") as saved:
        assert (saved["lat"].tolist(), saved["lon"].tolist()) == (LAT.tolist(), LON.tolist())
        assert saved["potential"].shape == (7, 12)


def test_density_and_walls_on_a_transposed_sphere(run):
    a, b = np.random.default_rng(0).random((2, 7, 12))
    walls = point((7, 12), slice(1, 5), 3)
    for name, values in (("a.nc", a), ("b.nc", b), ("w.nc", walls)):
        save_map(name, values, order=("lon", "lat"))
    expected = beckmann.distance(a, b, domain=beckmann.Sphere(LAT, LON, walls=walls, density=True))
    assert distance(run, "a.nc b.nc --sphere --density --walls w.nc") == pytest.approx(expected)


def test_degrees_recommend_the_sphere(run):
    with pytest.warns(UserWarning, match=r"beckmann\.Sphere\.of"):
        beckmann.read(xr.DataArray(np.ones((2, 2)), {"lat": [0, 1], "lon": [0, 1]}))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a.nc b.npy --sphere", "b.npy is none"),
        ("a.nc b.nc --sphere --spacing 1", "--spacing contradicts"),
        ("a.nc b.nc --sphere --periodic", "--periodic contradicts"),
        ("a.nc b.nc --sphere --metric cityblock", "cityblock contradicts"),
        ("a.nc b.nc --density", "add --sphere"),
        ("a.npy b.npy --largest-region", "add --walls"),
        ("a.npy b.npy --periodic 2", "choose from 0; 1"),
        ("a.npy b.npy --periodic 1,1", "each once"),
        ("a.npy b.npy --cost w.npy", "--cost w.npy: cost must be positive"),
        ("a.npy b.npy --walls w.npy --save w.npy", "input"),
    ],
)
def test_refusals(run, line, message):
    assert message in run(f"distance {line}", 1).err


def test_the_hint_only_where_proven_works(run):
    for name, x in zip("ab", np.random.default_rng(0).random((2, 6, 9)), strict=True):
        np.save(name, x)
    line = "distance a.npy b.npy --method prox-pdhg"
    assert "--method proven" in run(f"{line} --periodic").err
    assert "--method proven" not in run(f"{line} --walls w.npy").err


def test_changed_walls_do_not_resume(run, monkeypatch):
    def fail(*_):
        raise OSError("full")

    line = "pairwise a.npy b.npy --metric cityblock --walls w.npy -o m.csv"
    with monkeypatch.context() as patch:
        patch.setattr(_pairwise, "_write", fail)
        run(line, 1)
        assert "resuming" in run(line, 1).err
    np.save("w.npy", point((6, 9), slice(5), 4))
    assert "afresh" in run(line).err
    assert float(Path("m.csv").read_text().split()[1].split(",")[2]) == pytest.approx(16)

"""What the releases wrote still loads, and what is written today has all that they had."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import beckmann
from beckmann._cli import main

FOLDER = Path(__file__).parents[1] / "released"
INPUTS = [f"{k}.npy" for k in range(4)]
WALLS = np.load(FOLDER / "inputs" / "walls.npy")
DOMAIN = "--periodic 0 --walls walls.npy --metric cityblock"


@pytest.fixture(autouse=True)
def _beside_the_inputs(tmp_path, monkeypatch):
    shutil.copytree(FOLDER / "inputs", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def unpickle(name, commit="7d9a626"):
    return pickle.loads((FOLDER / commit / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("paper_rule", beckmann.PaperRule(eps=1e-5, alpha=0.0, steps="proven")),
        ("level", beckmann.Level((20, 18), 12, 0.25)),
        ("progress", beckmann.Progress(1, 2, (10, 9), 4, 0.5)),
    ],
)
def test_pickled_records(name, expected):
    found = unpickle(name)
    assert (found, repr(found), hash(found)) == (expected, repr(expected), hash(expected))


@pytest.mark.parametrize(
    ("name", "path", "grid", "directions"),
    [
        ("raster", "0.npy", ((1, 1), "pixel"), None),
        (
            "raster_with_directions",
            "scan.nii",
            ((2, 2, 3), "mm"),
            ((-1, 0, 0), (0, 1, 0), (0, 0, 1)),
        ),
    ],
)
def test_pickled_rasters(name, path, grid, directions):
    found, fresh = unpickle(name), beckmann.read(path)
    values, spacing = found
    assert type(found) is beckmann.Raster
    np.testing.assert_array_equal(values, fresh.values)
    assert ((spacing, found.unit), found._directions) == (grid, directions)
    assert (found.origin, found.nodata_cells, found.path) == (fresh.origin, 0, path)
    assert all(hasattr(found, field) for field in vars(fresh))


@pytest.mark.parametrize("commit", ["cd74232", "6c0d718"])
def test_a_pickled_map_keeps_its_place_on_the_earth(commit):
    found, fresh = unpickle("raster", commit), beckmann.read("map.nc")
    assert type(found) is beckmann.Raster
    assert (found.spacing, found.origin, found.nodata_cells) == ((20, 10), (5000, 300), 1)
    for name in {*vars(fresh), *(name for name in dir(fresh) if name[0] != "_")}:
        np.testing.assert_equal(getattr(found, name), getattr(fresh, name), err_msg=name)
    assert beckmann.distance(found, fresh) == 0

    elsewhere = (FOLDER / commit / "raster.pickle").read_bytes().replace(b":32633", b":32634")
    with pytest.raises(ValueError, match="32634"):
        beckmann.distance(pickle.loads(elsewhere), fresh)


LAT, LON = np.array([-45.0, -15, 15, 45]), np.arange(6) * 60.0
GROUND = {"walls": np.arange(24).reshape(4, 6) == 8, "cost": 1 + np.arange(24).reshape(4, 6) / 8}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("cd74232/grid", beckmann.Grid(periodic=(False, True), **GROUND)),
        ("cd74232/grid_with_labels", beckmann.Grid(periodic=(False, True), **GROUND)),
        ("cd74232/sphere", beckmann.Sphere(LAT, LON, radius=2.0, density=True)),
        ("cd74232/sphere_with_labels", beckmann.Sphere(LAT, LON, **GROUND)),
        ("6c0d718/grid", beckmann.Grid(periodic=(False, True), walls=GROUND["walls"])),
    ],
)
def test_pickled_domains(name, expected):
    commit, name = name.split("/")
    found = unpickle(name, commit)
    assert type(found) is type(expected)
    assert (found, repr(found), hash(found)) == (expected, repr(expected), hash(expected))
    assert pickle.loads(pickle.dumps(found)) == expected
    a, b = (np.load(path)[:4, :6] for path in INPUTS[:2])
    distances = [beckmann.distance(a, b, domain=x, backend="numpy") for x in (found, expected)]
    assert distances[0] == distances[1] > 0


@pytest.mark.parametrize("name", ["grid_with_labels", "sphere_with_labels"])
def test_a_pickled_domain_still_checks_its_labels(name):
    xr = pytest.importorskip("xarray")
    a, b = (xr.DataArray(np.load(path)[:4, :6], {"lat": LAT, "lon": LON}) for path in INPUTS[:2])
    loaded = unpickle(name, "cd74232")
    for domain in loaded, pickle.loads(pickle.dumps(loaded)):
        assert beckmann.distance(a, b, domain=domain, backend="numpy") > 0
        with pytest.raises(ValueError, match=r"^walls .* same order"):
            beckmann.distance(a[::-1], b[::-1], domain=domain)


def test_pickled_points():
    flat, on_sphere = (unpickle(name, "6c0d718") for name in ("points", "points_on_sphere"))
    assert type(flat) is type(on_sphere) is beckmann.Points
    assert (flat.unit, flat.radius, on_sphere.unit, on_sphere.radius) == ("km", None, "degree", 2)
    assert flat.coordinates.tolist() == [[0, 0], [3, 4]]
    assert on_sphere.coordinates.tolist() == [[10, 0], [20, 90]]
    # Three quarters of the mass move: 5 km, and a quarter of a great circle of radius 2.
    origin = beckmann.Points([[0, 0]], unit="m")
    assert beckmann.distance(flat, origin) == pytest.approx(0.75 * 5)
    origin = beckmann.Points.on_sphere(0, 10, radius=2.0)
    assert beckmann.distance(on_sphere, origin) == pytest.approx(0.75 * np.pi)


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")  # Of another scikit-learn.
def test_a_pickled_search_still_finds_its_neighbours():
    pytest.importorskip("sklearn")
    search, images = unpickle("neighbors", "6c0d718"), np.stack([np.load(x) for x in INPUTS])
    assert type(search) is beckmann.sklearn.WassersteinNeighbors
    assert len(search.get_feature_names_out()) == 4
    queries = images[:2, ::-1]
    expected = beckmann.pairwise(queries, images, metric="cityblock", spacing=2)
    expected[[0, 1], expected.argmax(axis=1)] = 0  # Each row keeps three of the four.
    graph = search.transform(queries.reshape(2, -1))
    np.testing.assert_allclose(graph.toarray(), expected, rtol=2e-3)


def assert_holds(new, old, where="report"):
    """`new` has each key of `old`, with the same type of value."""
    assert type(new) is type(old), where
    if isinstance(old, dict):
        for key in old:
            assert_holds(new[key], old[key], f"{where}.{key}")
    elif isinstance(old, list):
        for item in new:
            assert_holds(item, old[0], f"{where}[]")


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("7d9a626/balanced", "--paper-rule"),
        ("7d9a626/unbalanced", "--unbalanced 3"),
        ("cd74232/domain", f"--plan {DOMAIN}"),
        ("6c0d718/partial", "--plan --partial"),
    ],
)
def test_json_and_npz(name, flags, capsys):
    line = f"distance 0.npy 1.npy --method prox-pdhg --backend numpy --bounds --json {flags}"
    assert main([*line.split(), "--save", "out.npz"]) == 0
    new, old = map(json.loads, (capsys.readouterr().out, (FOLDER / f"{name}.json").read_text()))
    assert_holds(new, old)
    for key in old.keys() - {"beckmann_version", "levels", "settings", "bounds", "domain"}:
        computed = key in ("distance", "created", "destroyed")
        assert new[key] == (pytest.approx(old[key], rel=1e-2) if computed else old[key]), key
    for key in old.keys() & {"settings", "domain"}:
        assert (old[key] or {}).items() <= (new[key] or {}).items()
    assert max(old["bounds"][0], new["bounds"][0]) <= min(old["bounds"][1], new["bounds"][1])

    with np.load("out.npz") as saved, np.load(FOLDER / f"{name}.npz") as released:
        for key, was in released.items():
            now = saved[key]
            if key.startswith("plan_"):  # Not unique, even in length.
                assert (now.shape, now.dtype) == (saved["plan_mass"].shape, was.dtype), key
                continue
            assert (now.shape, now.dtype.kind) == (was.shape, was.dtype.kind), key
            if key in ("settings", "report"):
                assert_holds(json.loads(str(now)), json.loads(str(was)), key)
            elif was.dtype == bool and was.ndim > 1:
                np.testing.assert_array_equal(now, was, key)
            elif was.ndim > 1:  # Not unique, but a change of sign, scale or axes would show.
                # A partial match creates nothing, so that field holds only the masses' rounding.
                assert np.linalg.norm(now - was) < 0.2 * max(np.linalg.norm(was), 1e-15), key
            else:
                assert now.tolist() == new[key], key
        if "plan_mass" in released:
            assert not saved["plan_item"].any()
            # Which of the larger input's mass a partial match takes is not unique.
            for side in ("plan_source", "plan_sink")[name.endswith("partial") :]:
                now, was = (np.bincount(x[side], x["plan_mass"]) for x in (saved, released))
                np.testing.assert_allclose(now, was, atol=1e-9)


def assert_says_the_same(new, old, where="report"):
    """`new` has each entry of `old`, with the same value but for rounding."""
    assert type(new) is type(old), where
    if isinstance(old, dict):
        for key in old.keys() - {"beckmann_version"}:
            assert_says_the_same(new[key], old[key], f"{where}.{key}")
    elif isinstance(old, list):
        for now, was in zip(new, old, strict=True):
            assert_says_the_same(now, was, f"{where}[]")
    else:
        assert new == (pytest.approx(old, rel=1e-6) if isinstance(old, float) else old), where


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("points", "distance --backend numpy --bounds --json 0.csv 1.csv"),
        ("info", "info --json 0.npy map.nc scan.nii 0.csv"),
    ],
)
def test_json_of_points_and_of_info(name, line, capsys):
    assert main(line.split()) == 0
    released = (FOLDER / "6c0d718" / f"{name}.json").read_text()
    assert_says_the_same(json.loads(capsys.readouterr().out), json.loads(released))


@pytest.mark.parametrize(
    ("name", "flags", "options"),
    [
        ("7d9a626/default", "", {}),
        (
            "7d9a626/grid",
            "--method prox-pdhg --spacing 2 --tol 1e-4",
            {"method": "prox-pdhg", "spacing": 2, "tol": 1e-4},
        ),
        (
            "cd74232/domain",
            DOMAIN,
            {"metric": "cityblock", "domain": beckmann.Grid(periodic=(True, False), walls=WALLS)},
        ),
        ("6c0d718/partial", "--partial", {"partial": True}),
        ("6c0d718/points", "", {}),
    ],
)
def test_a_released_record_is_resumed_from(name, flags, options, capsys):
    header, *lines = (FOLDER / f"{name}.csv.resume").read_text().splitlines()
    blocks = [json.loads(line) for line in lines]
    blocks[0][2] = [123.0]  # Solving this pair again would not give that.
    Path("m.csv.resume").write_bytes("\n".join([header, *map(json.dumps, blocks)]).encode())

    paths = [f"{k}.csv" for k in range(4)] if name.endswith("points") else INPUTS
    assert main(["pairwise", *paths, "-o", "m.csv", *flags.split()]) == 0
    assert "3 of 6 pairs" in capsys.readouterr().err
    found = np.loadtxt("m.csv", delimiter=",", skiprows=1, usecols=range(1, 5))
    expected = beckmann.pairwise([beckmann.read(path) for path in paths], **options)
    for (i,), (j,), (value,), *_ in blocks:
        assert found[i, j] == found[j, i] == value
        expected[i, j] = expected[j, i] = value
    np.testing.assert_allclose(found, expected, rtol=2e-3)
    assert not Path("m.csv.resume").exists()


def test_exit_codes(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    line = ["distance", "0.npy", "1.npy", "--method", "prox-pdhg"]
    assert main(line) == 0
    assert main(["distance", "0.npy", "gone.npy"]) == 1
    with pytest.raises(SystemExit, match=r"^2$"):
        main([*line, "--no-such-flag"])
    assert main([*line, "--max-iter", "1"]) == 3
    monkeypatch.setattr(np, "savez", interrupt)
    assert main([*line, "--save", "out.npz"]) == 130

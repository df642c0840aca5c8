"""`beckmann info`, the help, and the words of messages and plots."""

import json
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pytest
import tifffile
import xarray as xr

import beckmann

PYTHON = r"\b[a-z_]+=|beckmann\.|numpy\.|\(\)|None|(?<![-\w])(ndim|tol|max_iter|max_cells|rule)\b"


@pytest.fixture
def run(tmp_path, monkeypatch, command_line):
    """Run a command line beside a.npy, b.npy and wind.nc: its code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", np.eye(4))
    np.save("b.npy", np.ones((4, 4)))
    coords = {"month": [1, 7], "level": [200, 500], "y": [4.0, 2, 0], "x": [10.0, 12, 14, 16]}
    u = xr.DataArray(np.arange(48.0).reshape(2, 2, 3, 4), coords)
    u.x.attrs["units"] = u.y.attrs["units"] = "km"
    u.level.attrs["units"] = "hPa"
    xr.Dataset({"u": u, "v": u.where(u < 47)}).to_netcdf("wind.nc")
    return command_line


def facts(run, line):
    code, out, _ = run(f"info {line} --json")
    assert code == 0
    return json.loads(out)["files"][0]


def test_open_choices_are_listed_and_the_first_is_shown(run):
    code, out, err = run("info wind.nc")
    assert (code, err) == (0, "")
    lines = {" ".join(line.split()) for line in out.splitlines()}
    assert lines >= {"format NetCDF", "variables u, v", "select level: 200, 500", "unit km"}
    assert lines >= {"showing --variable u --select month=1,level=200", "axis 0 y, 4 to 0"}
    assert lines >= {"grid 3 x 4 cells", "cell size 2 x 2", "range 0 to 11"}


def test_a_choice_is_described(run):
    x = facts(run, "wind.nc --variable v --select month=7,level=500")
    assert (x["range"], x["nodata_cells"], x["variable"]) == ([36, 46], 1, "v")
    assert facts(run, "wind.nc --select level=500")["select"] == {"level": "500", "month": "1"}


def test_choices_in_other_formats(run):
    np.savez("two.npz", p=np.ones((2, 3, 4, 5)), q=np.ones((4, 5)))
    tifffile.imwrite("c.tif", np.ones((2, 3, 4, 5), "u1"), imagej=True, metadata={"axes": "TCYX"})
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("more")):
        for row in (["x", "y", "p", "q"], *([k % 2, k // 2, 1, 2] for k in range(4))):
            sheet.append(row)
    book.save("book.xlsx")
    for name, picks in {"two.npz": ("p", 0), "c.tif": ("0", 0)}.items():
        x = facts(run, name)
        assert (x["variable"], x["frame"], x["frames"], x["not_read"]) == (*picks, 2, None)
    assert facts(run, "book.xlsx")["total"] == 4


def test_what_is_not_read_is_described_as_far_as_it_is_known(run):
    x = facts(run, "wind.nc --select level=200 --max-cells 11")
    assert (x["shape"], x["variables"], x["range"]) == ([3, 4], ["u", "v"], None)
    assert "--max-cells" in x["not_read"]


def test_values_that_are_not_finite(run):
    np.save("nan.npy", [np.nan, np.inf, 2])
    x = facts(run, "nan.npy")
    assert (x["not_finite"], x["range"]) == (2, [2, 2])


def test_points(run):
    Path("p.csv").write_text("lat,lon,mass\n10,1,3\n20,2,4\n13.14159,1.271828,1\n")
    assert re.search(r"points +3\n.*1 to 2\n.*10 to 20", run("info p.csv --table points")[1])


def test_errors(run):
    code, out, err = run("info gone.npy a.npy")
    assert (code, "a.npy" in out, "gone.npy" in err) == (1, True, True)
    for flags in ("--variable w", "--select level=3"):
        assert run(f"info wind.nc {flags}")[0] == 1
    assert run("distance a.npy wind.nc")[2].endswith("u, v; see beckmann info wind.nc\n")


@pytest.mark.parametrize("command", ["", "distance", "pairwise", "info"])
def test_help(run, command):
    code, out, _ = run(f"{command} --help")
    assert (code, f"\n  beckmann {command}" in out, "GeoTIFF" in out) == (0, True, True)


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("--tol 0", {"tol": 0}),
        ("--tol 2", {"tol": 2}),
        ("--max-iter 0", {"max_iter": 0}),
        ("--ndim 4", {"ndim": 4}),
        ("--ndim 3", {"ndim": 3}),
        ("--spacing 1,2,3", {"spacing": (1, 2, 3)}),
        ("--spacing 1,1e30", {"spacing": (1, 1e30)}),
        ("--spacing -1", {"spacing": -1}),
        ("--unbalanced 0", {"unbalanced": 0}),
        ("--no-normalize", {"normalize": False}),
        ("--backend none", {"backend": "none"}),
        ("--paper-rule --certify", {"rule": beckmann.PaperRule(), "certify": True}),
        ("--paper-rule --periodic", {"rule": beckmann.PaperRule(), "domain": beckmann.Grid()}),
        ("--variable w", {"variable": "w"}),
        ("--frame 3", {"frame": 3}),
        ("--max-cells 0", {"max_cells": 0}),
        ("--max-cells 3", {"max_cells": 3}),
    ],
)
def test_flags_in_the_command_and_keywords_in_python(run, flags, keywords):
    first = "wind.nc" if "variable" in keywords else "a.npy"
    code, _, err = run(f"distance {first} b.npy --backend numpy {flags}")
    assert code == 1
    assert flags.split()[0] in err
    assert not re.search(PYTHON, err)
    call, inputs = beckmann.solve, (np.eye(4), np.ones((4, 4)))
    if keywords.keys() & {"variable", "frame", "max_cells"}:
        call, inputs = beckmann.read, (first,)
    with pytest.raises(ValueError, match=next(iter(keywords))) as caught:
        call(*inputs, **({} if call is beckmann.read else {"backend": "numpy"}) | keywords)
    assert not re.search("--[a-z]|beckmann info", str(caught.value))


@pytest.mark.parametrize(("command", "flag"), [("distance", "--ndim"), ("pairwise", "--spacing")])
@pytest.mark.parametrize("shape", [(10, 10, 3), (50, 2)])
def test_lookalikes_are_told_a_flag_that_exists(run, command, flag, shape):
    np.save("c.npy", np.ones(shape))
    err = run(f"{command} c.npy c.npy --backend numpy")[2]
    assert flag in err
    assert not re.search(PYTHON, err)


@pytest.mark.parametrize("name", ["frame=1", "my spacing= x.png", "bounds()", "a Sphere", "f"])
def test_names_come_through_unchanged(run, name):
    Path("wind.nc").rename(name)
    err = run("distance a.npy", name)[2]
    assert err.startswith(f"beckmann: error: {name}: it holds several arrays; pass --variable ")
    assert err.strip("'\n").endswith(name)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such names")
def test_names_stay_text(run):
    name = "$^$ \x1b[2J東.nc"
    Path("wind.nc").rename(name)
    shown = name.replace("\x1b", "\\x1b")
    assert shown in run("info", name)[1]
    assert shown in run("distance a.npy", name)[2]
    flags = "--variable u --select level=200 --frame 0,1 --backend numpy --plot out.svg"
    code, _, err = run(f"distance {flags}", name, name)
    assert (code, "warning" in err) == (0, False)
    ElementTree.parse("out.svg")
    drawing = Path("out.svg").read_text(encoding="utf-8")
    assert all(words in drawing for words in (f"b: {shown}[1]", "x (km)", "y (km)"))

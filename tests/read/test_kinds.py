"""The types of errors and warnings, by which callers tell what would settle them."""

import numpy as np
import pandas as pd
import pytest
import tifffile
import xarray as xr
from PIL import Image

from beckmann import read
from beckmann._base.errors import ChoiceError, InputError, SpacingWarning, SphereWarning

CUBE = np.ones((2, 3, 4))


def field(dims, **units_and_places):
    places = {k: (k, v, {"units": unit}) for k, (unit, v) in units_and_places.items()}
    return xr.DataArray(CUBE if len(dims) == 3 else CUBE[0], places, dims)


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (CUBE, {"frame": 2}),
        (CUBE[0], {"frame": 1}),
        (CUBE[None].repeat(2, 0), {}),
        (CUBE, {"select": {"level": 1}}),
        (field(("time", "y", "x")), {}),
        (field(("time", "y", "x")), {"select": {"time": 5}}),
        (field(("time", "y", "x")), {"select": {"level": 0}}),
        (field(("z", "y", "x")), {"frame": 0}),
        (field(("y", "x"), y=("m", [0, 1, 5]), x=("m", range(4))), {}),
        (field(("y", "x"), y=("m", range(3)), x=("hPa", range(4))), {}),
        (xr.Dataset({"u": field(("y", "x")), "v": field(("y", "x"))}), {}),
        (pd.DataFrame({"x": [0, 1], "y": [0, 1], "u": [1, 2], "v": [1, 2]}), {}),
        (pd.DataFrame({"x (m)": [0, 1], "y (deg)": [0, 1], "u": [1, 2]}), {}),
    ],
)
def test_a_refusal_that_a_choice_settles(source, options):
    with pytest.raises(ChoiceError, match=r"^the .*(variable|frame|select)="):
        read(source, **options)


def test_choices_in_files(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, np.ones((2, 2, 5, 6), "u1"), imagej=True, metadata={"axes": "TCYX"})
    for options in ({}, {"variable": "2"}, {"variable": "0"}):
        with pytest.raises(ChoiceError, match=r"a\.tif: "):
            read(path, **options)
    with pytest.raises(ValueError, match="limit") as caught:
        read(path, variable="0", frame=0, max_cells=1)
    assert type(caught.value) is InputError


def kinds(source):
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        read(source)
    return [warning.category for warning in caught]


def test_doubts_of_coordinates():
    gaussian = field(("lat", "lon"), lat=("degree", [0, 1, 5]), lon=("degree", range(4)))
    assert kinds(gaussian) == [SphereWarning, SphereWarning]
    with pytest.warns(SphereWarning, match=r"Sphere\.of\(raster\).*spacing="):
        read(gaussian[:2])
    assert kinds(field(("y", "x"), y=("m", range(3)))) == [SpacingWarning]
    mercator = field(("y", "x"), y=("m", range(3)), x=("m", range(4)))
    mercator.coords["crs"] = ((), 0, {"epsg_code": "EPSG:3857"})
    assert kinds(mercator) == [SpacingWarning]


def test_doubts_of_files(tmp_path):
    Image.new("L", (4, 3)).save(tmp_path / "a.png")
    (tmp_path / "a.pgw").write_text("1\n0\n0\n-1\n0\n0\n")
    assert kinds(tmp_path / "a.png") == [SpacingWarning]
    sizes = {"axes": "ZYX", "PhysicalSizeX": 2, "PhysicalSizeY": 2}
    tifffile.imwrite(tmp_path / "a.ome.tif", np.ones((2, 5, 6), "u1"), metadata=sizes)
    assert kinds(tmp_path / "a.ome.tif") == [SpacingWarning]
    (tmp_path / "a.csv").write_text("V1,V2\n5,1\n2,7\n3,3\n")
    assert kinds(tmp_path / "a.csv") == [UserWarning]

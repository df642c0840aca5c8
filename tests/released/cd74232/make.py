"""Write this folder's fixtures, and `map.nc`. Run it on the released code: see ../README.md."""

import contextlib
import json
import pickle
import re
from pathlib import Path
from unittest import mock

import numpy as np
import rasterio.crs
import xarray as xr
from beckmann._pairwise._blocks import BlockSolver
from describe import domain_objects, exports, interface

import beckmann
from beckmann._cli import main
from beckmann.torch import WassersteinLoss

if not Path(beckmann.__file__).with_name("_grid").joinpath("domain_stencil.py").exists():
    raise SystemExit("this is not the code of commit cd74232; see README.md")

found = interface("0.npy", domain_objects()) | {"torch": exports("beckmann.torch")}
text = re.sub(r"\s+(?=[^\s{\"]|\"[^\"]*\"[^:])", " ", json.dumps(found, indent=1))
Path("interface.json").write_text(text + "\n")

walls = np.zeros((20, 18), bool)
walls[4:, 8] = True
np.save("walls.npy", walls)

values = np.load("0.npy")[:4, :6].astype("f4")
values[1, 2] = np.nan
wkt = rasterio.crs.CRS.from_epsg(32633).to_wkt()
xr.Dataset(
    {"rain": (("y", "x"), values, {"grid_mapping": "crs"}), "crs": ((), 0, {"crs_wkt": wkt})},
    {
        "y": ("y", 5000.0 - 20 * np.arange(4), {"units": "m"}),
        "x": ("x", 300.0 + 10 * np.arange(6), {"units": "m"}),
    },
).to_netcdf("map.nc", format="NETCDF3_CLASSIC", encoding={"rain": {"_FillValue": -1}})

lat, lon = np.array([-45.0, -15, 15, 45]), np.arange(6) * 60.0
plain = {"walls": np.arange(24).reshape(4, 6) == 8, "cost": 1 + np.arange(24).reshape(4, 6) / 8}
labelled = {name: xr.DataArray(x, {"lat": lat, "lon": lon}) for name, x in plain.items()}
for name, thing in {
    "grid": beckmann.Grid(periodic=(False, True), **plain),
    "grid_with_labels": beckmann.Grid(periodic=(False, True), **labelled),
    "sphere": beckmann.Sphere(lat, lon, radius=2.0, density=True),
    "sphere_with_labels": beckmann.Sphere(lat, lon, **labelled),
    "raster": beckmann.read("map.nc"),
    "loss": WassersteinLoss(strict=False, domain=beckmann.Grid(periodic=True, walls=walls)),
}.items():
    Path(f"{name}.pickle").write_bytes(pickle.dumps(thing, protocol=4))

domain = "--periodic 0 --walls walls.npy --metric cityblock"
line = f"distance 0.npy 1.npy --method prox-pdhg --backend numpy --bounds --json --plan {domain}"
with Path("domain.json").open("w") as file, contextlib.redirect_stdout(file):
    assert main([*line.split(), "--save", "domain.npz"]) == 0

solve = BlockSolver.__call__


def interrupt_the_fourth(*arguments):
    if BlockSolver.__call__.call_count > 3:
        raise KeyboardInterrupt
    return solve(*arguments)


Path("domain.csv.resume").unlink(missing_ok=True)
with mock.patch.object(BlockSolver, "__call__", autospec=True, side_effect=interrupt_the_fourth):
    line = f"pairwise 0.npy 1.npy 2.npy 3.npy -o domain.csv --threads 1 --memory 1 {domain}"
    assert main(line.split()) == 130

"""Write this folder's fixtures, and the tables of points. See ../README.md for how to run it."""

import contextlib
import json
import pickle
import re
from pathlib import Path
from unittest import mock

import numpy as np
from beckmann._pairwise._matrix import Matrix
from describe import domain_objects, exports, interface, neighbors, point_and_wall_objects

import beckmann
from beckmann._cli import main
from beckmann.sklearn import WassersteinNeighbors
from beckmann.torch import WassersteinLoss

if not Path(beckmann.__file__).with_name("_pairwise").joinpath("_of_points.py").exists():
    raise SystemExit("this is not the code of commit 6c0d718; see README.md")

found = interface("0.npy", domain_objects() | point_and_wall_objects())
found |= {"torch": exports("beckmann.torch"), "sklearn": neighbors()}
text = re.sub(r"\s+(?=[^\s{\"]|\"[^\"]*\"[^:])", " ", json.dumps(found, indent=1))
Path("interface.json").write_text(text + "\n")

rng = np.random.default_rng(0)
for k in range(4):
    np.savetxt(f"{k}.csv", rng.random((5 + k, 3)), "%.4f", ",", header="x,y,weight", comments="")

images = np.stack([np.load(f"{k}.npy").ravel() for k in range(4)])
search = WassersteinNeighbors((20, 18), n_neighbors=2, metric="cityblock", options={"spacing": 2})
for name, thing in {
    "points": beckmann.Points([[0, 0], [3, 4]], [1, 3], unit="km"),
    "points_on_sphere": beckmann.Points.on_sphere([0, 90], [10, 20], [1, 3], radius=2.0),
    "neighbors": search.fit(images),
    "raster": beckmann.read("map.nc"),
    "grid": beckmann.Grid(periodic=(False, True), walls=np.arange(24).reshape(4, 6) == 8),
    "loss": WassersteinLoss(reduction="sum", partial=True, fit="pad"),
}.items():
    Path(f"{name}.pickle").write_bytes(pickle.dumps(thing, protocol=4))

DISTANCE = "distance --backend numpy --bounds --json"
for name, line in {
    "partial": f"{DISTANCE} 0.npy 1.npy --method prox-pdhg --partial --plan --save partial.npz",
    "points": f"{DISTANCE} 0.csv 1.csv",
    "info": "info --json 0.npy map.nc scan.nii 0.csv",
}.items():
    with Path(f"{name}.json").open("w") as file, contextlib.redirect_stdout(file):
        assert main(line.split()) == 0

record = Matrix.record


def interrupt_the_fourth(*arguments):
    if Matrix.record.call_count > 3:
        raise KeyboardInterrupt
    return record(*arguments)


for name, files in {
    "partial": "0.npy 1.npy 2.npy 3.npy --partial",
    "points": "0.csv 1.csv 2.csv 3.csv",
}.items():
    Path(f"{name}.csv.resume").unlink(missing_ok=True)
    with mock.patch.object(Matrix, "record", autospec=True, side_effect=interrupt_the_fourth):
        assert main(f"pairwise {files} -o {name}.csv --threads 1 --memory 1".split()) == 130

"""Write this folder's fixtures. Run it on the released code: see ../README.md."""

import contextlib
import json
import pickle
import re
from pathlib import Path
from unittest import mock

import nibabel
import numpy as np
from beckmann._pairwise import _blocks
from describe import exports, interface

import beckmann
from beckmann._cli import main
from beckmann.torch import WassersteinLoss

if beckmann.Level.__module__ != "beckmann._progress":
    raise SystemExit("this is not the code of commit 7d9a626; see README.md")

inputs = np.random.default_rng(0).integers(1, 256, (4, 20, 18), dtype="u1")
names = [f"{k}.npy" for k in range(len(inputs))]
for name, values in zip(names, inputs, strict=True):
    np.save(name, values)

found = interface("0.npy") | {"torch": exports("beckmann.torch")}
text = re.sub(r"\s+(?=[^\s{\"]|\"[^\"]*\"[^:])", " ", json.dumps(found, indent=1))
Path("interface.json").write_text(text + "\n")

scan = nibabel.Nifti1Image(inputs[0, :4, :6].reshape(4, 3, 2), np.diag([-2, 2, 3, 1]))
scan.header.set_xyzt_units("mm")
nibabel.save(scan, "scan.nii")
rule = beckmann.PaperRule(eps=1e-5, alpha=0.0, steps="proven")
for name, thing in {
    "paper_rule": rule,
    "level": beckmann.Level((20, 18), 12, 0.25),
    "progress": beckmann.Progress(1, 2, (10, 9), 4, 0.5),
    "raster": beckmann.read("0.npy"),
    "raster_with_directions": beckmann.read("scan.nii"),
    "loss": WassersteinLoss(reduction="sum", metric="cityblock", spacing=2.0),
    "loss_with_rule": WassersteinLoss(method="prox-pdhg", rule=rule),
}.items():
    Path(f"{name}.pickle").write_bytes(pickle.dumps(thing, protocol=4))

for name, flags in {"balanced": "--paper-rule", "unbalanced": "--unbalanced 3"}.items():
    line = f"distance 0.npy 1.npy --method prox-pdhg --backend numpy --bounds --json {flags}"
    with Path(f"{name}.json").open("w") as file, contextlib.redirect_stdout(file):
        assert main([*line.split(), "--save", f"{name}.npz"]) == 0

solve = _blocks.solve_block


def interrupt_the_fourth(*arguments):
    if _blocks.solve_block.call_count > 3:
        raise KeyboardInterrupt
    return solve(*arguments)


for name, flags in {"default": "", "grid": "--method prox-pdhg --spacing 2 --tol 1e-4"}.items():
    Path(f"{name}.csv.resume").unlink(missing_ok=True)
    with mock.patch.object(_blocks, "solve_block", side_effect=interrupt_the_fourth):
        line = f"pairwise -o {name}.csv --threads 1 --memory 1 {flags}"
        assert main([*line.split(), *names]) == 130

"""`beckmann.torch` as each release had it, and their checkpoints."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import torch

import beckmann
from beckmann.torch import WassersteinLoss
from released import describe

FOLDER = Path(describe.__file__).parent
RULE = beckmann.PaperRule(eps=1e-5, alpha=0.0, steps="proven")
DOMAIN = beckmann.Grid(periodic=True, walls=np.load(FOLDER / "inputs" / "walls.npy"))


@pytest.mark.parametrize("commit", ["7d9a626", "cd74232", "6c0d718"])
def test_names_and_signatures(commit):
    released = json.loads((FOLDER / commit / "interface.json").read_text())["torch"]
    describe.assert_still_offered(released, describe.exports("beckmann.torch"))


@pytest.mark.parametrize(
    ("name", "reduction", "strict", "options"),
    [
        ("7d9a626/loss", "sum", True, {"metric": "cityblock", "spacing": 2.0}),
        ("7d9a626/loss_with_rule", "mean", True, {"method": "prox-pdhg", "rule": RULE}),
        ("cd74232/loss", "mean", False, {"domain": DOMAIN}),
        ("6c0d718/loss", "sum", True, {"partial": True, "fit": "pad"}),
    ],
)
def test_a_pickled_loss_still_trains(name, reduction, strict, options):
    loss = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
    assert type(loss) is WassersteinLoss
    assert (loss.ndim, loss.reduction, loss.options) == (2, reduction, options)
    assert repr(loss) == repr(WassersteinLoss(reduction=reduction, strict=strict, **options))
    images = np.stack([np.load(FOLDER / "inputs" / f"{k}.npy") for k in range(4)]).astype(float)
    a, b = torch.tensor(images[:2], requires_grad=True), torch.tensor(images[2:])
    found = loss(input=a, target=b)
    expected = getattr(beckmann.distance(a, b, ndim=2, **options), reduction)()
    torch.testing.assert_close(found, expected)
    torch.testing.assert_close(torch.autograd.grad(found, a), torch.autograd.grad(expected, a))


def test_a_pickled_loss_is_strict():
    loss = pickle.loads((FOLDER / "7d9a626" / "loss.pickle").read_bytes())
    assert "strict" not in vars(loss)
    with pytest.raises(ValueError, match="has no mass"):
        loss(torch.ones(4, 5), torch.zeros(4, 5))


def test_the_loss_pickles_under_its_public_name():
    data = pickle.dumps(WassersteinLoss(method="prox-pdhg", rule=RULE), 2)
    assert b"cbeckmann.torch\nWassersteinLoss\n" in data
    assert b"beckmann._" not in data

"""What training asks of the loss: a fixed budget, logits, masks, weights and warnings of shapes."""

import pickle
import warnings

import numpy as np
import pytest
import torch

import beckmann
from beckmann.torch import WassersteinLoss
from counting import as_if_on_a_device

GRID = 40, 48
WALL = np.zeros(GRID, bool)
WALL[10:, 24] = True
SETTINGS = {
    "plain": {},
    "spacing": {"spacing": (2.0, 3.0), "metric": "cityblock"},
    "unbalanced": {"unbalanced": 6.0},
    "dear": {"unbalanced": 500.0},
    "periodic": {"domain": beckmann.Grid(periodic=True)},
    "walls": {"domain": beckmann.Grid(walls=WALL)},
    "regions": {"domain": beckmann.Grid(walls=np.ones(GRID) * np.eye(48)[24] > 0), "unbalanced": 6},
    "sphere": {"domain": beckmann.Sphere(np.linspace(-60, 60, 40), np.arange(48) * 7.5)},
}


def blobs(seed, count=3):
    """Gaussians on a faint ground, with shape (count, 1, *GRID)."""
    centres = np.random.default_rng(seed).uniform(6, 34, (2, count, 1, 1, 1))
    rows, columns = np.indices(GRID)
    squares = (rows - centres[0]) ** 2 + (columns - centres[1]) ** 2
    return torch.tensor((1 + seed) * np.exp(-squares / 50) + 0.01, dtype=torch.float32)


def value_and_gradient(loss, x, *args, **keywords):
    x = x.clone().requires_grad_()
    value = loss(x, *args, **keywords)
    return value.detach(), torch.autograd.grad(value.sum(), x)[0]


@pytest.mark.parametrize("name", SETTINGS)
def test_a_budget_approaches_the_default(name):
    true, gradient = value_and_gradient(WassersteinLoss(**SETTINGS[name]), blobs(0), blobs(1))
    held = (blobs(0) - blobs(1)).abs().sqrt()  # Where the inputs agree, the potential is free.
    for iterations, error, cosine in (8, 0.1, 0.9), (400, 0.003, 0.99):
        loss = WassersteinLoss(iterations=iterations, **SETTINGS[name])
        value, rough = value_and_gradient(loss, blobs(0), blobs(1))
        assert value.item() == pytest.approx(true.item(), rel=error)
        assert (
            torch.cosine_similarity(*((x * held).flatten() for x in (rough, gradient)), 0) > cosine
        )


@pytest.mark.parametrize("name", ["plain", "unbalanced", "periodic", "walls"])
@pytest.mark.parametrize("strict", [True, False])
def test_a_budget_reads_back_once_and_its_work_is_constant(name, strict):
    loss, launches = (
        WassersteinLoss(iterations=8, strict=strict, backend="torch", **SETTINGS[name]),
        [],
    )
    for a in blobs(0), blobs(2), blobs(1) + 1e-3 * blobs(0), blobs(1):
        with as_if_on_a_device() as seen:
            value_and_gradient(loss, a, blobs(1))
        launches.append((seen["launches"], seen["reads"]))
    assert len(set(launches[1:])) == 1
    assert launches[1][1] == (3 if name == "walls" else 1)  # The host factors a coarse matrix.


def test_a_budget_scores_equal_inputs_zero_and_solves_lines_and_volumes():
    value, gradient = value_and_gradient(WassersteinLoss(iterations=8), blobs(0), blobs(0))
    assert value == 0
    assert not gradient.any()
    for ndim, a, b in (1, blobs(0)[:, 0, 0], blobs(1)[:, 0, 0]), (3, blobs(0, 6), blobs(1, 6)):
        a, b = a.squeeze(), b.squeeze()
        true = WassersteinLoss(ndim)(a, b).item()
        assert WassersteinLoss(ndim, iterations=200)(a, b).item() == pytest.approx(true, rel=0.01)


@pytest.mark.parametrize("needs_gradient", [True, False])
@pytest.mark.parametrize(
    ("bad", "words"),
    [(np.nan, "NaN"), (np.inf, "infinity"), (-1e-3, "from_logits=True"), (None, "no mass")],
)
def test_a_budget_refuses_what_the_default_refuses(bad, words, needs_gradient):
    a = blobs(0)
    a[1, 0, 5 if bad else slice(None)] = bad or 0
    for loss in WassersteinLoss(iterations=8), WassersteinLoss():
        with pytest.raises(ValueError, match=words):
            loss(a.requires_grad_(needs_gradient), blobs(1))


@pytest.mark.parametrize("option", [{"tol": 0.1}, {"method": "exact"}, {"partial": True}])
def test_options_that_contradict_a_budget(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        WassersteinLoss(iterations=8, **option)


def test_a_budget_under_vmap_compile_autocast_and_pickle():
    loss = WassersteinLoss(iterations=8, from_logits=True, reduction="sum")
    logits, target, mask = blobs(0).log(), blobs(1), torch.tensor(~WALL)
    expected = value_and_gradient(loss, logits, target, mask=mask)
    compiled = torch.compile(loss, fullgraph=True, backend="aot_eager")
    for other in compiled, pickle.loads(pickle.dumps(loss)):
        torch.testing.assert_close(value_and_gradient(other, logits, target, mask=mask), expected)
    with torch.autocast(logits.device.type, dtype=torch.bfloat16):
        torch.testing.assert_close(value_and_gradient(loss, logits, target, mask=mask), expected)
    mapped = torch.func.vmap(torch.func.grad(loss))(logits, target, mask=mask)
    torch.testing.assert_close(mapped, expected[1])


def test_logits_are_a_softmax_over_the_grid():
    logits = blobs(0).log() - 300
    found = value_and_gradient(WassersteinLoss(from_logits=True), logits, blobs(1))
    expected = value_and_gradient(lambda x: WassersteinLoss()((x + 300).exp(), blobs(1)), logits)
    torch.testing.assert_close(found, expected, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("from_logits", [False, True])
def test_a_mask_leaves_out_cells_that_hold_nan(from_logits):
    a, b = blobs(0), blobs(1)
    mask = torch.tensor(np.random.default_rng(0).random((3, *GRID)) > 0.3)
    x, y = (z.masked_fill(~mask[:, None], np.nan) for z in (a.log() if from_logits else a, b))
    loss = WassersteinLoss(reduction="none", from_logits=from_logits)
    value, gradient = value_and_gradient(loss, x, y, mask=mask)
    expected = beckmann.distance(a * mask[:, None], b * mask[:, None], ndim=2)
    torch.testing.assert_close(value, expected, rtol=2e-3, atol=0)
    assert gradient.isfinite().all()
    assert not gradient[~mask[:, None]].any()


def test_a_mask_does_not_hide_a_missing_axis():
    with pytest.raises(ValueError, match="same number of axes"):
        WassersteinLoss()(blobs(0), blobs(1)[:, 0], mask=~WALL)


def test_weights():
    a, b, weight = blobs(0), blobs(1), torch.tensor([1.0, 0.0, 3.0])
    weighted = WassersteinLoss(reduction="none")(a, b) * weight[:, None]
    for reduction, expected in {
        "none": weighted,
        "sum": weighted.sum(),
        "mean": weighted.sum() / 4,
    }.items():
        for shaped in weight, weight[:, None]:
            torch.testing.assert_close(WassersteinLoss(2, reduction)(a, b, weight=shaped), expected)
    assert WassersteinLoss()(a, b, weight=0 * weight) == 0
    with pytest.raises(ValueError, match=r"weight has shape \(2,\)"):
        WassersteinLoss()(a, b, weight=weight[:2])


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ((3, 1, 9, 9), (3, 9, 9), "9 pairs"),
        ((2, 9, 9, 3), (2, 9, 9, 3), "channels"),
        ((2, 20, 2), (2, 20, 2), "splat"),
    ],
)
def test_shapes_that_are_probably_mistakes(first, second, words):
    with pytest.warns(UserWarning, match=words):
        WassersteinLoss()(torch.ones(first), torch.ones(second))


def test_one_target_for_all_is_no_mistake():
    assert WassersteinLoss()(torch.ones(3, 2, 9, 9), torch.ones(9, 9)) == 0


@pytest.mark.parametrize("iterations", [None, 8])
def test_an_empty_prediction_is_told_once(iterations):
    loss = WassersteinLoss(strict=False, iterations=iterations)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert loss(blobs(0), 0 * blobs(1)) == 0
        assert not caught
        assert loss(0 * blobs(0), blobs(1)) == loss(0 * blobs(0), blobs(1)) == 0
    assert ["empty" in str(x.message) for x in caught] == [True]


def test_a_looser_tolerance_does_not_change_over_to_the_exact_method():
    rows, columns = np.indices((28, 28))
    for radius in 5, 6, 7, 8:
        apart = np.abs(np.hypot(rows - 14, columns - 13.3) - radius)
        prediction, target = np.exp(-(apart**2) / 2) + 1e-6, 1.0 * (apart < 1.2)
        methods = [beckmann.solve(prediction, target, tol=x).method for x in (1e-3, 1e-2, 1e-1)]
        assert methods[0] == "exact" or "exact" not in methods

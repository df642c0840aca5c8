"""Empty, nearly empty and non-finite items in the loss."""

import math
import pickle

import numpy as np
import pytest
import torch

import beckmann
from beckmann.torch import WassersteinLoss

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning:torch", "ignore:a prediction is empty"
)

LENGTH = 40.0
"""A spacing at which float16's sigmoid of -16 is nearly empty even on a small grid."""


@pytest.fixture(params=["eager", "compiled"])
def prepared(request):
    torch.compiler.reset()
    if request.param == "eager":
        return lambda function: function
    return lambda function: torch.compile(function, fullgraph=True, backend="aot_eager")


def batch(size=4, dtype=torch.float32):
    values = np.random.default_rng(0).uniform(0.1, 1, (2, size, 8, 9))
    return [torch.tensor(x, dtype=dtype) for x in values]


def nearly_empty(dtype):
    """Item 1 of the prediction is."""
    logits, target = batch(dtype=dtype)
    logits[1] = -16 if dtype == torch.float16 else -100
    return logits.sigmoid() if dtype == torch.float16 else logits.softmax(0), target


def value_and_gradient(loss, a, b):
    a = a.detach().requires_grad_()
    found = loss(a, b)
    return found.detach(), torch.autograd.grad(found.sum(), a)[0]


@pytest.mark.parametrize("dtype", [torch.float16, torch.float32])
def test_a_nearly_empty_item_raises_with_the_remedy(dtype, prepared):
    a, b = nearly_empty(dtype)
    name = str(dtype).removeprefix("torch.")
    for function in (
        WassersteinLoss(spacing=LENGTH),
        lambda a, b: beckmann.distance(a, b, ndim=2, spacing=LENGTH),
    ):
        with pytest.raises(ValueError, match=rf"a \(batch item 1\) is nearly.*{name}.*strict=F"):
            value_and_gradient(prepared(function), a, b)


@pytest.mark.parametrize("strict", [True, False])
def test_an_input_without_a_gradient_may_be_nearly_empty(strict, prepared):
    faint, plain = nearly_empty(torch.float16)
    loss = WassersteinLoss(reduction="sum", spacing=LENGTH, strict=strict)
    expected = value_and_gradient(loss, plain.float(), faint.float())
    torch.testing.assert_close(value_and_gradient(prepared(loss), plain, faint)[0], expected[0])
    torch.testing.assert_close(prepared(torch.func.grad(loss))(plain, faint), expected[1].half())
    with torch.no_grad():
        found = prepared(loss)(faint.requires_grad_(), plain)
    torch.testing.assert_close(found, expected[0], rtol=3e-3, atol=0)


def test_the_limit_is_that_of_the_gradient_after_the_reduction():
    """Of two cells, with all mass m in the first, the gradient in the second is -spacing / m."""
    a = torch.tensor([[2.0**-14, 0], [1, 0]], dtype=torch.float16)
    b = torch.tensor([0.0, 1.0])
    assert value_and_gradient(WassersteinLoss(1, spacing=6), a, b)[1][0, 1] == -3 * 2**14
    for loss in (WassersteinLoss(1, "sum", spacing=6), WassersteinLoss(1, spacing=8)):
        with pytest.raises(ValueError, match="nearly empty"):
            value_and_gradient(loss, a, b)
    with pytest.raises(ValueError, match="b is nearly empty"):  # Its two gradients add up.
        WassersteinLoss(1, "sum", spacing=3)(b.expand(2, 2), a[0].requires_grad_())


@pytest.mark.parametrize("strict", [True, False])
@pytest.mark.parametrize("options", [{}, {"unbalanced": 1e9}])
def test_lengths_that_overflow_are_never_taken_for_emptiness(strict, options):
    loss = WassersteinLoss(spacing=1e8, strict=strict, **options)
    with pytest.raises(ValueError, match=r"overflows float16.*larger unit"):
        value_and_gradient(loss, *batch(dtype=torch.float16))


@pytest.mark.parametrize("value", [0, math.inf, math.nan])
def test_by_default_a_bad_item_raises_and_names_the_option(value, prepared):
    a, b = batch()
    b[2] = value
    with pytest.raises(ValueError, match=r"(?s)b \(batch item 2\).*strict=False"):
        prepared(WassersteinLoss())(a, b)


@pytest.mark.parametrize("dtype", [torch.float16, torch.float32])
@pytest.mark.parametrize("reduction", ["mean", "sum", "none"])
def test_empty_items_count_zero_and_non_finite_ones_give_nan(reduction, dtype, prepared):
    a, b = nearly_empty(dtype)
    b[2] = 0
    good = [0, 3]
    each, gradient = torch.zeros(4), torch.zeros(a.shape)
    each[good], gradient[good] = value_and_gradient(
        WassersteinLoss(reduction="none", spacing=LENGTH), a[good].float(), b[good].float()
    )
    gradient /= 4 if reduction == "mean" else 1
    reduce = {"mean": torch.mean, "sum": torch.sum, "none": torch.clone}[reduction]
    loss = prepared(WassersteinLoss(reduction=reduction, spacing=LENGTH, strict=False))

    def check():
        expected = reduce(each), gradient.to(dtype)
        torch.testing.assert_close(value_and_gradient(loss, a, b), expected, equal_nan=True)

    check()
    a[1] = 0
    check()
    each[2] = gradient[2] = math.nan  # Even opposite an empty target.
    for value in (math.inf, -math.inf, math.nan):
        a[2, 3, 4] = value
        check()


@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_a_batch_of_nothing_but_bad_items(backend):
    a, b = batch(2)
    a[0], a[1] = 0, math.nan
    loss = WassersteinLoss(reduction="none", strict=False, backend=backend)
    expected = torch.tensor([0, math.nan])
    for target in (b, b[0], b > 0.5, (9 * b).long()):
        for found in (loss(a, target), value_and_gradient(loss, a, target)[0]):
            torch.testing.assert_close(found.float(), expected, equal_nan=True)


def test_per_sample_gradients(prepared):
    a, b = nearly_empty(torch.float32)
    b[2] = 0
    loss = WassersteinLoss(reduction="sum", strict=False)
    found = prepared(torch.vmap(torch.func.grad(loss)))(a, b)
    torch.testing.assert_close(found, value_and_gradient(loss, a, b)[1])
    assert found.flatten(1).any(dim=1).tolist() == [True, False, False, True]


def test_negative_values_still_raise():
    a, b = batch()
    a[1], b[1, 0, 0] = 0, -1
    with pytest.raises(ValueError, match=r"batch item 1"):
        WassersteinLoss(strict=False)(a, b)


def test_with_a_price_an_empty_item_keeps_its_cost():
    a, b = batch(2)
    a[0], a[1, 0, 0] = 0, math.inf
    found = WassersteinLoss(reduction="none", unbalanced=3.0, strict=False)(a, b)
    assert found.tolist() == pytest.approx([3 * b[0].sum().item(), math.nan], nan_ok=True)


def test_what_lies_on_walls_does_not_count():
    walls = np.zeros((8, 9), bool)
    walls[2, 3] = True
    a, b = batch(2)
    a[1] = 0
    a[0, 2, 3], a[1, 2, 3] = math.nan, 1
    domain = beckmann.Grid(walls=walls)
    loss = WassersteinLoss(reduction="none", domain=domain, strict=False)
    found, gradient = value_and_gradient(loss, a, b)
    expected = beckmann.distance(a[0], b[0], domain=domain).item()
    assert found.tolist() == pytest.approx([expected, 0], rel=2e-3)
    assert gradient.isfinite().all()


def test_a_grad_scaler_skips_the_overflowed_step_and_trains_on(prepared, device):
    start, target = batch()
    target[2] = 0
    start[1] = -16
    logits = start.clone().requires_grad_()
    loss = WassersteinLoss(spacing=LENGTH, strict=False)
    step = prepared(lambda gain: loss(gain * logits.half().sigmoid(), target))
    optimizer = torch.optim.Adam([logits], lr=0.1, eps=1e-4)
    scaler = torch.amp.GradScaler(device.type, init_scale=1024)
    losses, moved = [], []
    for gain in (1, 1, math.inf, 1, 1, 1):
        before = logits.detach().clone()
        optimizer.zero_grad()
        found = step(torch.tensor(gain, dtype=torch.float16))
        scaler.scale(found).backward()
        scaler.step(optimizer)
        scaler.update()
        losses.append(found.item())
        moved.append(not torch.equal(before, logits))
    assert moved == [True, True, False, True, True, True]
    assert scaler.get_scale() == 512
    assert math.isnan(losses[2])
    assert losses[-1] < losses[3] < losses[1] < losses[0]
    assert torch.equal(logits[1:3], start[1:3])


def test_an_overflow_by_the_scale_alone_is_left_to_the_scaler():
    a, b = batch(dtype=torch.float16)
    (2.0**30 * WassersteinLoss()(a.requires_grad_(), b)).backward()
    assert a.grad.isinf().any()


def test_the_option_is_checked_shown_and_pickled():
    with pytest.raises(TypeError, match="strict must be True or False"):
        WassersteinLoss(strict="no")
    assert "strict=False" in repr(pickle.loads(pickle.dumps(WassersteinLoss(strict=False))))

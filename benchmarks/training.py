"""What the loss costs in training, on one thread, and how good a fixed budget's gradient is."""

import os
import statistics
from collections.abc import Iterator

os.environ["BECKMANN_THREADS"] = "1"

import numpy as np
import torch

from beckmann.torch import WassersteinLoss, splat
from common import data, dct_pair, once, run_sections, seconds, table

BATCH, ITERATIONS, ROUNDS = 32, 8, 9
torch.set_num_threads(1)


def digit_pairs() -> tuple[torch.Tensor, torch.Tensor]:
    """Blurred digits as predictions of the sharp ones, as late in training."""
    images = np.load(data() / "field" / "mnist_5k.npz")["images"][75::150][:BATCH, None]
    target = torch.tensor(images / 255, dtype=torch.float32)
    return torch.nn.functional.avg_pool2d(target, 3, stride=1, padding=1) + 1e-3, target


def point_pairs(side: int, seed: int = 0) -> tuple[torch.Tensor, torch.Tensor]:
    """Blurred and slightly misplaced points on a faint ground, as predictions of the true ones."""
    torch.manual_seed(seed)
    places = torch.rand(BATCH, 1, side // 4, 2) * (side - 1)
    near = splat(places + torch.randn_like(places), shape=(side, side))
    blurred = torch.nn.functional.avg_pool2d(near, 3, stride=1, padding=1)
    return blurred + 1e-4, splat(places, shape=(side, side))


def gradient(loss: WassersteinLoss, prediction: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
    """The forward and the backward pass."""
    prediction = prediction.detach().requires_grad_()
    return torch.autograd.grad(loss(prediction, target), prediction)[0]


def digits() -> None:
    """The time of the loss alone."""
    pair = digit_pairs()
    settings = {
        "default": {},
        "tol=1e-2": {"tol": 1e-2},
        "iterations=8": {"iterations": ITERATIONS},
    }
    rows = (
        (name, seconds(gradient, WassersteinLoss(**x), *pair, repeat=31) / dct_pair((512, 512)))
        for name, x in settings.items()
    )
    table(f"{BATCH} digits of 28 x 28", ("Loss", "DCT pairs"), rows)


def share() -> None:
    """The share of the loss in a step of a network with 3 layers of 16 channels."""

    def rows() -> Iterator[tuple[object, ...]]:
        for side in 32, 64, 128:
            layers = [torch.nn.Conv2d(n, 16, 3, padding=1) for n in (1, 16, 16)]
            steps = (x for layer in layers for x in (layer, torch.nn.ReLU()))
            network, pair = (
                torch.nn.Sequential(*steps, torch.nn.Conv2d(16, 1, 1)),
                point_pairs(side),
            )
            shares = []
            for loss in WassersteinLoss(), WassersteinLoss(iterations=ITERATIONS):
                ratios = [
                    once(lambda n, x: n(x).sum().backward(), network, pair[1])
                    / once(gradient, loss, *pair)
                    for _ in range(ROUNDS if loss.iterations else 3)
                ]
                shares.append(f"{1 / (1 + statistics.median(ratios)):.0%}")
            yield side, *shares

    table("The loss's share of a step", ("Side", "Default", "iterations=8"), rows())


def direction() -> None:
    """How a fixed budget compares with the default, as a mean over the items."""

    def rows() -> Iterator[tuple[object, ...]]:
        near, sharp = digit_pairs()
        pairs = {"Digits, near": (near, sharp), "Digits, far": (near.roll(1, 0), sharp)}
        for side in 32, 128:
            near, sharp = point_pairs(side)
            pairs |= {f"Points {side}, near": (near, sharp)}
            pairs |= {f"Points {side}, far": (torch.ones_like(near) * near.mean(), sharp)}
        for name, pair in pairs.items():
            for price in None, 4.0:
                default = WassersteinLoss(unbalanced=price)
                true, cells = gradient(default, *pair).flatten(1), []
                for count in 4, 8, 16:
                    loss = WassersteinLoss(unbalanced=price, iterations=count)
                    cosine = torch.cosine_similarity(gradient(loss, *pair).flatten(1), true).mean()
                    cells.append(f"{cosine:.3f}; {loss(*pair) / default(*pair) - 1:+.1%}")
                yield name, price, *cells

    title = "The cosine with the default's gradient, and the error of the value"
    table(title, ("Pairs", "unbalanced", "iterations=4", "8", "16"), rows())


if __name__ == "__main__":
    run_sections(digits=digits, share=share, direction=direction)

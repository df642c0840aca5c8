"""
Counting points in noisy images
===============================

A small network learns where the spots of a noisy image are, as a map of mass that sums to their
number. It is trained once with the mean squared error and once with the Wasserstein loss, from the
same start and on the same images, for each of three seeds. ``unbalanced`` makes the loss charge for
a wrong count, and ``iterations`` gives each step the same small cost.
"""

import matplotlib.pyplot as plt
import torch
from torch import nn

from beckmann.torch import WassersteinLoss, splat

SIDE, MOST_SPOTS, BATCH, STEPS, SEEDS = 24, 8, 16, 250, (0, 1, 2)
PRICE = 4.0  # A missing or a surplus spot costs as much as one that is 4 pixels off.
LOSSES = {
    "Mean squared error": nn.MSELoss(),
    "Wasserstein": WassersteinLoss(unbalanced=PRICE, iterations=8),
}


def sample(size: int) -> tuple[torch.Tensor, torch.Tensor]:
    """Noisy images, and the spots as marks that are about a pixel off."""
    places = 2 + torch.rand(size, 1, MOST_SPOTS, 2) * (SIDE - 5)
    present = (torch.rand(size, 1, MOST_SPOTS) < 0.6).float()
    spots = nn.functional.avg_pool2d(splat(places, present, shape=(SIDE, SIDE)), 3, 1, 1)
    marks = splat(places + torch.randn_like(places), present, shape=(SIDE, SIDE))
    return 9 * spots + 0.25 * torch.randn_like(spots), marks


def train(loss: nn.Module, seed: int) -> nn.Module:
    """A network of three layers, trained on fresh images at every step."""
    torch.manual_seed(seed)
    network = nn.Sequential(
        *(nn.Conv2d(1, 8, 5, padding=2), nn.ReLU()),
        *(nn.Conv2d(8, 8, 3, padding=1), nn.ReLU()),
        *(nn.Conv2d(8, 1, 3, padding=1), nn.Softplus()),
    )
    nn.init.constant_(network[-2].bias, -5)  # It starts with about the right total.
    optimizer = torch.optim.Adam(network.parameters(), lr=1e-2)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, STEPS)
    for _ in range(STEPS):
        images, marks = sample(BATCH)
        optimizer.zero_grad()
        loss(network(images), marks).backward()
        optimizer.step()
        schedule.step()
    return network


torch.manual_seed(100)
images, marks = sample(128)
figure, axes = plt.subplots(1, 3, figsize=(9, 3.4), layout="constrained")
axes[0].imshow(images[0, 0], cmap="Greys")
axes[0].set(title="Image", xticks=[], yticks=[])
for ax, (name, loss) in zip(axes[1:], LOSSES.items(), strict=True):
    for seed in SEEDS:
        found = train(loss, seed)(images).detach()
        miscount = (found - marks).sum((1, 2, 3)).abs().mean()
        distance = WassersteinLoss(unbalanced=PRICE, tol=1e-2)(found, marks)
        print(f"{name}, seed {seed}: the count is {miscount:.2f} off, and W1 is {distance:.1f}")
    ax.imshow(found[0, 0], cmap="Greys")
    ax.set(title=name, xticks=[], yticks=[])
plt.show()

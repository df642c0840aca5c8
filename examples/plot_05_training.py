"""
Training with the loss, beside mean squared error
=================================================

A blob has to find its target by gradient descent. The two do not overlap, so the mean squared error
stays the same wherever the blob goes, and gives it no direction. The Wasserstein loss is the
distance still to go.
"""

import matplotlib.pyplot as plt
import torch

from beckmann.torch import WassersteinLoss

STEPS = 100
START, TARGET = torch.tensor([10.0, 9.0]), torch.tensor([36.0, 38.0])


def draw(centre: torch.Tensor) -> torch.Tensor:
    """A blob, with shape (1, 1, 48, 48)."""
    rows, columns = (torch.exp(-((torch.arange(48) - c) ** 2) / 8) for c in centre)
    return torch.outer(rows, columns)[None, None]


def train(loss: torch.nn.Module) -> torch.Tensor:
    """The blob's centre after each step."""
    centre, path = START.clone().requires_grad_(), []
    optimizer = torch.optim.SGD([centre], lr=1.0)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, STEPS)
    for _ in range(STEPS):
        optimizer.zero_grad()
        loss(draw(centre), draw(TARGET)).backward()
        optimizer.step()
        schedule.step()
        path.append(centre.detach().clone())
    return torch.stack(path)


paths = {"Mean squared error": train(torch.nn.MSELoss()), "Wasserstein": train(WassersteinLoss())}

figure, axes = plt.subplots(1, 2, figsize=(8, 4.2), layout="constrained")
for ax, (name, path) in zip(axes, paths.items(), strict=True):
    ax.imshow(draw(path[-1])[0, 0].numpy(), cmap="Greys")
    ax.plot(*path.numpy().T[::-1], ".-", label="centre at each step")
    ax.plot(*TARGET.numpy()[::-1], "rx", markersize=12, label="target")
    ax.set(title=f"{name}: {(path[-1] - TARGET).norm():.1f} pixels off", xticks=[], yticks=[])
axes[0].legend(loc="lower left")
plt.show()

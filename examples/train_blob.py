"""Train a small network to place a blob far from where it starts, with MSE and with W1.

    python examples/train_blob.py [blob.png]

The blobs do not overlap, so MSE does not change as the blob moves, and gives it no direction. The
Wasserstein loss is the distance still to go. Needs the extras `torch` and `plot`.
"""

import sys
from collections.abc import Callable

import torch
from matplotlib.figure import Figure

from beckmann.torch import WassersteinLoss

SIZE, WIDTH, STEPS = 48, 2.0, 120
START, TARGET = torch.tensor([10.0, 9.0]), torch.tensor([36.0, 38.0])


def draw(centre: torch.Tensor) -> torch.Tensor:
    """A blob, with shape (1, 1, SIZE, SIZE)."""
    rows, columns = (torch.exp(-((torch.arange(SIZE) - c) ** 2) / (2 * WIDTH**2)) for c in centre)
    return torch.outer(rows, columns)[None, None]


def train(loss: Callable[[torch.Tensor, torch.Tensor], torch.Tensor]) -> torch.Tensor:
    """The blob's centre after each step."""
    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Linear(4, 16), torch.nn.Tanh(), torch.nn.Linear(16, 2))
    torch.nn.init.zeros_(network[2].weight)
    torch.nn.init.zeros_(network[2].bias)
    optimizer = torch.optim.SGD(network.parameters(), lr=0.15)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, STEPS)
    path = []
    for _ in range(STEPS):
        centre = START + network(torch.ones(4))
        path.append(centre.detach())
        optimizer.zero_grad()
        loss(draw(centre), draw(TARGET)).backward()
        optimizer.step()
        schedule.step()
    return torch.stack(path)


def main(output: str = "blob.png") -> None:
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    losses = {"MSE": torch.nn.MSELoss(), "Wasserstein": WassersteinLoss()}
    for axes, (name, loss) in zip(figure.subplots(1, 2), losses.items(), strict=True):
        path = train(loss)
        miss = float((path[-1] - TARGET).norm())
        print(f"{name}: {miss:.2f} pixels from the target")
        axes.imshow(draw(path[-1])[0, 0].numpy(), cmap="Greys")
        axes.plot(*path.numpy().T[::-1], ".-", label="centre at each step")
        axes.plot(*TARGET.numpy()[::-1], "rx", label="target")
        axes.set_title(f"{name}: {miss:.2f} pixels off")
        axes.legend(loc="lower left")
    figure.savefig(output)


if __name__ == "__main__":
    main(*sys.argv[1:])

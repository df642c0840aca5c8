"""Draw the two example images, and the manual's pictures of them: python docs/figures.py."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import beckmann

DOCS = Path(__file__).parent
SIDE = 512


def example_images() -> list[np.ndarray]:
    """A ring, and the three blobs that it turns into."""
    y, x = np.mgrid[:SIDE, :SIDE]
    ring = np.exp(-(((np.hypot(y - 200, x - 190) - 95) / 26) ** 2))
    spots = [(110, 400, 42), (390, 370, 58), (410, 120, 34)]
    blobs = sum(np.exp(-((np.hypot(y - i, x - j) / width) ** 2)) for i, j, width in spots)
    return [np.round(255 * x / np.max(x)).astype(np.uint8) for x in (ring, blobs)]


def panels(*titles: str) -> tuple[Figure, list[Axes]]:
    """A row of squares without ticks."""
    figure, axes = plt.subplots(1, len(titles), figsize=(8, 2.95), layout="constrained")
    for ax, title in zip(axes, titles, strict=True):
        ax.set(title=title, xticks=[], yticks=[])
    return figure, axes


def draw_difference(ax: Axes, a: np.ndarray, b: np.ndarray) -> None:
    ax.imshow(a.astype(float) - b, cmap="RdBu_r", vmin=-320, vmax=320)


def draw_flux(ax: Axes, s: beckmann.Solution, step: int = 32) -> None:
    down, right = s.flux.reshape(2, SIDE // step, step, -1, step).mean(axis=(2, 4))
    amount = np.hypot(down, right)
    shown = amount > 0.05 * amount.max()
    y, x = (np.argwhere(shown).T + 0.5) * step
    ax.quiver(x, y, right[shown], down[shown], angles="xy", pivot="mid", width=0.008)


def example(a: np.ndarray, b: np.ndarray, s: beckmann.Solution) -> Figure:
    figure, axes = panels("a", "b", f"{s.distance:.1f} pixels apart")
    axes[0].imshow(a, cmap="gray")
    axes[1].imshow(b, cmap="gray")
    draw_difference(axes[2], a, b)
    draw_flux(axes[2], s)
    return figure


def solution(a: np.ndarray, b: np.ndarray, s: beckmann.Solution) -> Figure:
    figure, axes = panels("Flux, from a (red) to b (blue)", "Potential", "Plan: 80 of its moves")
    draw_difference(axes[0], a, b)
    draw_flux(axes[0], s)
    axes[1].imshow(s.potential)
    axes[1].contour(s.potential, 14, colors="w", linewidths=0.5, linestyles="solid")
    plan = s.plan().tocoo()
    some = np.random.default_rng(0).choice(plan.nnz, 80, p=plan.data / plan.data.sum())
    y, x = np.divmod([plan.row[some], plan.col[some]], SIDE)
    draw_difference(axes[2], a, b)
    axes[2].plot(x, y, "k.-", linewidth=0.5, markersize=2)
    return figure


def masses() -> Figure:
    """One pair on a line, with what each way of comparing it leaves unmoved."""
    x = np.arange(100)
    near, far, b = (np.exp(-(((x - centre) / 4) ** 2)) for centre in (15, 85, 40))
    a, b = near + far, 1.4 * b
    ways = {
        "Normalised": {},
        "Unbalanced, at a price of 15": {"unbalanced": 15},
        "Partial": {"partial": True, "normalize": False},
    }
    figure, axes = plt.subplots(1, 3, figsize=(8, 2.5), sharey=True, layout="constrained")
    for ax, (title, options) in zip(axes, ways.items(), strict=True):
        s = beckmann.solve(a, b, **options)
        ax.fill_between(x, a, color="C3", label="a")
        ax.fill_between(x, b if options else b * a.sum() / b.sum(), color="C0", label="b")
        for unmoved, label in (s.destroyed, "not moved"), (s.created, None):
            ax.fill_between(x, unmoved, color="0.8", label=label)
        for start, end in (20, 34), (80, 46):
            if (amount := abs(s.flux[0, (start + end) // 2]) / np.abs(s.flux).max()) > 0.01:
                arrow = {"width": 3 * amount, "headwidth": 8, "headlength": 6, "color": "k"}
                ax.annotate("", (end, 0.75), (start, 0.75), arrowprops=arrow)
        ax.set(title=title, yticks=[], xlim=(0, 99), ylim=(0, 2.1))
    axes[-1].legend(frameon=False)
    return figure


def grid() -> Figure:
    """Against a copy that is moved, the true distance is the length of the move."""
    y, x = np.mgrid[-12:13, -12:13]
    shapes = {
        "a single pixel": np.ones((1, 1)),
        "a square of 3 x 3": np.ones((3, 3)),
        "a smooth blob": np.exp(-(y**2 + x**2) / 32),
    }
    steps = 2 ** np.arange(7)
    figure, ax = plt.subplots(figsize=(6, 2.8), layout="constrained")
    for name, shape in shapes.items():
        errors = []
        for k in steps:
            a = np.pad(shape, [(8, 8 + k), (8, 8 + 2 * k)])
            b = np.roll(a, (k, 2 * k), axis=(0, 1))
            found = beckmann.solve(a, b, method="prox-pdhg", tol=1e-4).distance
            errors.append(100 * (found / np.hypot(k, 2 * k) - 1))
        ax.semilogx(5**0.5 * steps, errors, "o-", label=name)
    ax.set_xticks([2, 5, 10, 20, 50, 100], labels=[2, 5, 10, 20, 50, 100])
    ax.set(xlabel="length of an oblique move, in cells", ylabel="grid problem's excess, %")
    ax.grid(alpha=0.3)
    ax.legend()
    return figure


def main() -> None:
    a, b = example_images()
    for name, pixels in ("ring", a), ("blobs", b):
        Image.fromarray(pixels).save(DOCS.parent / "examples" / f"{name}.png", optimize=True)
    s = beckmann.solve(a, b)
    figures = {
        "example": example(a, b, s),
        "transport": beckmann.plot(s, unit="pixel"),
        "solution": solution(a, b, s),
        "masses": masses(),
        "grid": grid(),
    }
    for name, figure in figures.items():
        figure.savefig(DOCS / "img" / f"{name}.png", dpi=100)


if __name__ == "__main__":
    main()

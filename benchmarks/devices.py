"""Every installed backend on every device that it finds here, and what a solve asks of a GPU.

The work is `solve` with its potential, in float32. The images are two of DOTmark's ClassicImages if
BECKMANN_DATA is set, and else seeded random fields.
"""

import importlib
import os
import statistics
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.ndimage

import beckmann
from beckmann.backend import BackendError
from common import dotmark, once, run_sections, table

SIDE, ROUNDS = 512, 9


def images() -> list[np.ndarray]:
    """The pair."""
    if os.environ.get("BECKMANN_DATA"):
        return [dotmark("ClassicImages", SIDE, k).astype(np.float32) for k in (1002, 1009)]
    noise = np.random.default_rng(0).standard_normal((2, SIDE, SIDE), dtype=np.float32)
    return list(np.exp(50 * scipy.ndimage.gaussian_filter(noise, (0, 20, 20))))


def contenders() -> Iterator[tuple[str, str, list[Any]]]:
    """Each backend with a device, and the pair on that device."""
    works, pair = beckmann.available_backends(), images()
    yield from ((name, "cpu", pair) for name in ("numpy", "numba") if works[name])
    if works["torch"]:
        torch = importlib.import_module("torch")
        found = {"cpu": True, "cuda": torch.cuda.is_available(), "mps": torch.mps.is_available()}
        for device in filter(found.get, found):
            tensors = [torch.asarray(x, device=device) for x in pair]
            names = ["auto"] * (device != "cpu") + ["torch", "torch-compile"]
            yield from ((name, f"torch {device}", tensors) for name in names)
    for name, library in (("jax", "jax.numpy"), ("cupy", "cupy")):
        if works[name]:
            arrays = [importlib.import_module(library).asarray(x) for x in pair]
            device = str(arrays[0].device)
            yield name, device, arrays
            if "cpu" not in device.lower():
                yield "auto", f"{name} {device}", arrays


def solve(pair: list[Any], backend: str) -> None:
    """One solve, up to where the device has finished it."""
    float(beckmann.solve(*pair, backend=backend).potential[0, 0])


def times() -> None:
    """The first call and later ones. The backends take turns, so that they share any noise."""
    runs = []
    for name, device, pair in contenders():
        try:
            runs.append((name, device, pair, once(solve, pair, name)))
        except BackendError as error:
            print(f"{name} on {device} is left out: {error}")
    rounds = [[once(solve, pair, name) for name, _, pair, _ in runs] for _ in range(ROUNDS)]
    warm = [statistics.median(column) for column in zip(*rounds, strict=True)]
    table(
        f"One solve at {SIDE} x {SIDE}",
        ["backend", "device", "first call, s", "later calls, ms", "against numpy"],
        (
            (name, device, first, 1e3 * later, later / warm[0])
            for (name, device, _, first), later in zip(runs, warm, strict=True)
        ),
    )


def counts() -> None:
    """The second solve's requests. This needs torch, but no GPU."""
    if not beckmann.available_backends()["torch"]:
        return
    import torch

    from counting import as_if_on_a_device

    pair, columns = [torch.asarray(x) for x in images()], ["launches", "uploads", "reads"]
    rows = []
    for name in ("auto", "torch"):
        for _ in range(2):
            with as_if_on_a_device() as seen:
                _ = beckmann.solve(*pair, backend=name).potential
        rows.append([name, *(seen[column] for column in columns)])
    table("Asked of a device", ["backend", *columns], rows)


if __name__ == "__main__":
    run_sections(times=times, counts=counts)

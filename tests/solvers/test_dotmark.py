"""Accuracy at default settings against DOTmark's exact values: some rows, or all with `--full`."""

import csv

import numpy as np
import pytest

from beckmann import distance, solve

CLASSES = [
    "CauchyDensity", "ClassicImages", "GRFmoderate", "GRFrough", "GRFsmooth",
    "LogGRF", "LogitGRF", "MicroscopyImages", "Shapes", "WhiteNoise",
]  # fmt: skip
ROUNDING = 1e-7
"""The table's masses were rounded to 1e-12."""


def rows_of(data, name):
    with (data / "dotmark_exact.csv").open() as file:
        return [row for row in csv.DictReader(file) if row["class"] == name]


def images_of(data, row):
    folder = data / "dotmark" / row["class"]
    return [np.loadtxt(folder / f"data{row['size']}_{row[k]}.csv", delimiter=",") for k in "ab"]


@pytest.mark.parametrize("name", CLASSES)
def test_the_coarse_ending(data, name):
    """`distance` may end on a coarse level of these images, and must still be within `tol`."""
    rows, ended_early = [row for row in rows_of(data, name) if int(row["size"]) >= 256], 0
    assert rows
    for row in rows:
        a, b = images_of(data, row)
        for tol in 3e-2, 1e-2, 3e-3, 1e-3:
            seen = []
            found = distance(a, b, metric=row["metric"], tol=tol, callback=seen.append)
            assert found == pytest.approx(float(row["w1"]), rel=tol), (row, tol)
            ended_early += max(progress.shape for progress in seen) < a.shape
    # Or the test would say nothing of that ending. Two classes are too rough for it.
    assert ended_early >= len(rows) or name in ("MicroscopyImages", "WhiteNoise")


@pytest.mark.parametrize("name", CLASSES)
def test_exact_table(data, request, name):
    rows, full = rows_of(data, name), request.config.getoption("--full")
    rows = [row for row in rows if full or (row["a"] == "1001" and row["size"] in ("32", "512"))]
    assert rows
    for row in rows:
        (a, b), metric, true = images_of(data, row), row["metric"], float(row["w1"])
        tight = distance(a, b, metric=metric, tol=1e-5) if len(a) <= 128 else None
        for dtype in (np.float64, np.float32):
            s = solve(a.astype(dtype), b.astype(dtype), metric=metric)
            if metric == "euclidean":
                assert s.distance == pytest.approx(
                    true, rel=1e-2 if name == "WhiteNoise" else 4e-3
                ), row
                assert s.distance == pytest.approx(tight, rel=1e-3), row
                continue
            lower, upper = s.bounds()
            assert s.distance == pytest.approx(true, rel=1e-3), row
            assert lower * (1 - ROUNDING) <= true <= upper * (1 + ROUNDING), row
            assert tight is None or tight == pytest.approx(true, rel=1e-5), row

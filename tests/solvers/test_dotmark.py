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


@pytest.mark.parametrize("name", CLASSES)
def test_exact_table(data, request, name):
    with (data / "dotmark_exact.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["class"] == name]
    full = request.config.getoption("--full")
    rows = [row for row in rows if full or (row["a"] == "1001" and row["size"] in ("32", "512"))]
    assert rows
    for row in rows:
        folder, metric, true = data / "dotmark" / name, row["metric"], float(row["w1"])
        a, b = (np.loadtxt(folder / f"data{row['size']}_{row[k]}.csv", delimiter=",") for k in "ab")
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

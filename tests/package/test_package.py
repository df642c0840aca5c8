"""The public surface, and what importing costs."""

import subprocess
import sys

import beckmann
from beckmann._problem.keywords import Keywords
from beckmann._problem.options import Options


def test_public_names():
    assert sorted(beckmann.__all__) == [
        "ConvergenceWarning",
        "Grid",
        "Level",
        "PaperRule",
        "Points",
        "Progress",
        "Raster",
        "Solution",
        "Sphere",
        "__version__",
        "available_backends",
        "barycenter",
        "distance",
        "nearest",
        "pairwise",
        "plot",
        "read",
        "solve",
    ]


def test_import_loads_nothing_optional():
    code = "import sys, beckmann; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    optional = {"numba", "torch", "jax", "cupy", "PIL", "matplotlib", "dask", "beckmann_backends"}
    assert "beckmann" in loaded
    assert not optional & set(loaded)


def test_editors_are_told_every_keyword():
    assert Keywords.__optional_keys__ == set(Options.__match_args__)

"""The public surface, and what importing costs."""

import subprocess
import sys

import pytest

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
        "ResolutionWarning",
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


OPTIONAL = {
    *("numba", "torch", "jax", "cupy", "matplotlib", "dask", "distributed", "sklearn", "pandas"),
    *("xarray", "PIL", "tifffile", "imagecodecs", "netCDF4", "h5py", "nibabel", "rasterio"),
    *("astropy", "mrcfile", "pydicom", "zarr", "openpyxl"),
}


@pytest.mark.parametrize(
    ("code", "needed", "unwanted"),
    [
        ("import beckmann", "beckmann", {"numpy", "scipy", "beckmann_backends"}),
        # Names load at first use, so only this imports the modules that define them.
        ("from beckmann import *; import beckmann.backend", "numpy", {"beckmann_backends"}),
        (
            "import beckmann, numpy; a, b = numpy.random.default_rng(0).random((2, 20, 20));"
            "beckmann.distance(a, b, backend='numpy', method='prox-pdhg')",
            "beckmann_backends",
            set(),
        ),
    ],
    ids=["the package", "every public name", "a solve"],
)
def test_nothing_optional_is_loaded(code, needed, unwanted):
    code += "; import sys; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert needed in loaded
    assert not loaded & (OPTIONAL | unwanted)


def test_editors_are_told_every_keyword():
    assert Keywords.__optional_keys__ == set(Options.__match_args__)

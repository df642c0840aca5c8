"""Fixtures. `--backend` picks the array library and backend that `tests/shared` runs on."""

import os
from pathlib import Path

import pytest

from libraries import LIBRARIES, Library


def pytest_addoption(parser):
    parser.addoption("--backend", choices=LIBRARIES, default="numpy")
    parser.addoption("--device", default=None, help="a device of that backend, such as cuda")
    parser.addoption("--full", action="store_true", help="check every row of the exact table")


@pytest.fixture(scope="session")
def lib(request):
    """The library under test. One that is missing fails the run."""
    return Library(request.config.getoption("--backend"), request.config.getoption("--device"))


@pytest.fixture(scope="session")
def data():
    """The folder of public test data."""
    if not os.environ.get("BECKMANN_DATA"):
        pytest.skip("set BECKMANN_DATA to the folder of public test data: see docs/development.md")
    return Path(os.environ["BECKMANN_DATA"])

"""`beckmann barycenter`."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import beckmann
from beckmann._cli import main

STACK = np.random.default_rng(0).random((3, 6, 7)) ** 4


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run on three files: the code and stderr."""
    monkeypatch.chdir(tmp_path)
    for name, x in zip("abc", STACK, strict=True):
        np.save(name, x)
    return lambda line: (
        main(f"barycenter a.npy b.npy c.npy {line}".split()),
        capsys.readouterr().err,
    )


@pytest.mark.parametrize("name", ["out.npy", "out.tif", "out.png"])
def test_it_is_written_and_replaced(run, name):
    assert run(f"-o {name} --max-iter 1")[0] == 3
    assert run(f"-o {name} --weights 3,2,2 --metric cityblock") == (0, "")
    found = np.load(name) if name.endswith(".npy") else beckmann.read(name).values
    right = beckmann.barycenter(STACK, [3, 2, 2], metric="cityblock", backend="numpy")
    if name.endswith(".png"):
        right = np.rint(right / right.max() * 65535)
    np.testing.assert_array_equal(found, right)


def test_other_files_are_kept(run):
    np.save("mine.npy", STACK[0] / STACK[0].sum())
    tifffile.imwrite("mine.tif", STACK[0])
    Image.new("L", (7, 6)).save("mine.png")
    for name in "a.npy", "mine.npy", "mine.tif", "mine.png":
        before = Path(name).read_bytes()
        assert run(f"-o {name}")[0] == 1
        assert Path(name).read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--weights 1,2", "--weights must hold one number for each of the 3"),
        ("--periodic", "--periodic does not work"),
        ("--unbalanced 3", "--unbalanced 3.0 does not work"),
        ("--no-normalize", "--no-normalize does not work"),
        ("--paper-rule", "--paper-rule does not work"),
        ("-o out.jpg", "must end in one of .npy"),
    ],
)
def test_refusals(run, flags, words):
    code, err = run(f"-o out.npy {flags}")
    assert code == 1
    assert words in err
    assert not list(Path().glob("out*"))

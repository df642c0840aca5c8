"""The command, as a user meets it."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import nibabel
import numpy as np
import pytest
from PIL import Image

import beckmann
from beckmann._collections import blocks
from oracles import blob, divergence, pair

A, B = (np.round(255 * blob((30, 40), centre, 4)).astype("u1") for centre in ((10, 10), (18, 27)))


@pytest.fixture
def run(tmp_path, monkeypatch, command_line):
    """Run a command line in a folder that holds a.png and b.npy: its code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    Image.fromarray(A).save("a.png")
    np.save("b.npy", B)
    return command_line


def test_text_report(run):
    code, out, err = run("distance a.png b.npy --bounds --nodata 255")
    expected = beckmann.distance(A % 255, B % 255)
    assert (code, err) == (0, "")
    assert out.splitlines()[0].split() == ["distance", f"{expected:.6g}", "pixel"]
    for words in ("bounds", "euclidean", "unit mass", "30 x 40", "1 cells in a.png"):
        assert words in out


@pytest.mark.parametrize("line", ["--spacing 0.5 2 a.png b.npy", "a.png b.npy --spacing=0.5,2"])
def test_json_and_the_options_of_solve(run, line):
    flags = "--metric cityblock --unit mm --tol 1e-2 --levels 1 --stencil forward --backend numpy"
    code, out, _ = run(
        f"distance {line} {flags} --method prox-pdhg --certify --json --nodata -3.4e38"
    )
    report = json.loads(out)
    options = {"metric": "cityblock", "tol": 1e-2, "levels": 1, "stencil": "forward"}
    options["method"] = "prox-pdhg"
    s = beckmann.solve(A, B, spacing=(0.5, 2), backend="numpy", certify=True, **options)
    assert (code, report["format_version"], report["unit"]) == (0, 1, "mm")
    assert (report["distance"], report["bounds"]) == (s.distance, list(s.bounds()))
    assert options.items() <= report["settings"].items()


def test_frames_voxel_sizes_and_batches(run):
    volumes = np.stack(pair(0, (6, 5, 4)), axis=-1)
    image = nibabel.Nifti1Image(volumes, np.diag([2, 2, 3, 1]))
    image.header.set_xyzt_units("mm")
    nibabel.save(image, "scan.nii")
    a, b = volumes[..., 0], volumes[..., 1]
    report = json.loads(run("distance scan.nii scan.nii --frame 0 1 --json")[1])
    assert (report["unit"], report["spacing"]) == ("mm", [2, 2, 3])
    assert report["distance"] == pytest.approx(beckmann.distance(a, b, spacing=(2, 2, 3)))
    report = json.loads(run("distance scan.nii scan.nii --frame 0,1 --ndim 2 --json")[1])
    assert report["distance"] == pytest.approx(beckmann.distance(a, b, ndim=2, spacing=(2, 3)))


def test_save_and_plot(run):
    assert (
        run("distance a.png b.npy --save out.npz --plot out.PNG --spacing 2 --unit $\\oops{$")[0]
        == 0
    )
    with np.load("out.npz", allow_pickle=False) as saved:
        assert saved["format_version"] == 1
        assert json.loads(str(saved["settings"]))["spacing"] == [2, 2]
        rho = A / A.sum() - B / B.sum()
        np.testing.assert_allclose(divergence(saved["flux"]), rho, atol=1e-15)
        assert (saved["potential"] * rho).sum() == pytest.approx(saved["distance"], rel=1e-3)
    with Image.open("out.PNG") as picture:
        assert picture.format == "PNG"
    assert sorted(path.name for path in Path().iterdir()) == [
        "a.png",
        "b.npy",
        "out.PNG",
        "out.npz",
    ]


def test_svg(run):
    assert run("distance a.png b.npy --plot out.svg --spacing 2 --unit", "<b>&")[0] == 0
    root = ElementTree.parse("out.svg").getroot()
    assert root.tag == "{http://www.w3.org/2000/svg}svg"
    assert root.findall(".//{*}image")
    assert root.findall(".//{*}path")
    assert not root.findall(".//{*}b")


def test_pdf(run):
    assert run("distance a.png b.npy --plot out.pdf")[0] == 0
    data = Path("out.pdf").read_bytes()
    assert data.startswith(b"%PDF-")
    assert data.rstrip().endswith(b"%%EOF")
    assert b"/Subtype /Image" in data


def test_invert_takes_ink_as_mass(run):
    for name, column in (("left.png", 2), ("right.png", 9)):
        page = np.full((8, 12), 255, dtype="u1")
        page[3, column] = 0
        Image.fromarray(page).save(name)
    line = "distance left.png right.png --json --method exact"
    assert json.loads(run(f"{line} --invert")[1])["distance"] == pytest.approx(7)
    # Without it the paper is the mass, and one of its 95 cells moves.
    assert json.loads(run(line)[1])["distance"] == pytest.approx(7 / 95)
    assert run("pairwise left.png right.png --invert --method exact -o m.csv")[0] == 0
    assert matrix()[1][0, 1] == pytest.approx(7)


@pytest.mark.parametrize("method", ["prox-pdhg", "pdhg", "exact"])
def test_method(run, method):
    spot = np.pad(A[6:14, 6:14], (0, 6))
    np.save("here.npy", spot)
    np.save("there.npy", np.roll(spot, (3, 4), axis=(0, 1)))
    code, out, _ = run(f"distance here.npy there.npy --json --method {method}")
    report = json.loads(out)
    assert (code, report["method"], report["settings"]["method"]) == (0, method, method)
    assert report["distance"] == pytest.approx(5, rel=1e-9 if method == "exact" else 2e-2)


@pytest.mark.parametrize("method", ["prox-pdhg", "pdhg"])
def test_paper_rule(run, method):
    code, out, _ = run(f"distance a.png b.npy --json --paper-rule --method {method}")
    report = json.loads(out)
    ruled, plain = (
        beckmann.solve(A, B, method=method, rule=r, backend="numpy")
        for r in (beckmann.PaperRule(), None)
    )
    assert code == 0
    assert report["settings"]["rule"] == {"eps": None, "alpha": -1, "steps": "practical"}
    assert report["distance"] == ruled.distance != plain.distance
    assert [x["iterations"] for x in report["levels"]] == [x.iterations for x in ruled.levels]


def test_a_failed_write_leaves_the_old_file(run, monkeypatch):
    def half(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    run("distance b.npy a.png --save out.npz")
    old = Path("out.npz").read_bytes()
    monkeypatch.setattr(np, "savez", half)
    code, out, err = run("distance a.png b.npy --save out.npz")
    assert (code, out, Path("out.npz").read_bytes()) == (1, "", old)
    assert "out.npz could not be written: No space" in err
    assert len(list(Path().iterdir())) == 3


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("distance a.png gone.png", 1, ["gone.png"]),
        ("distance a.png small.npy", 1, ["a.png", "small.npy"]),
        ("distance a.png nan.npy", 1, ["nan.npy contains NaN"]),
        ("distance a.png b.npy --no-normalize", 1, ["a.png has", "b.npy has"]),
        ("distance a.png b.npy --spacing -1", 1, ["spacing"]),
        ("distance a.png b.npy --spacing 1 2 3", 1, ["spacing has 3"]),
        ("distance a.png b.npy --frame 0 0 0", 1, ["--frame has 3"]),
        ("distance a.png b.npy --backend gpu", 1, ["--backend gpu"]),
        ("distance a.png b.npy --plot a.png", 1, ["--plot a.png is also an input"]),
        ("distance a.png b.npy --plot out.doc", 1, ["picture format"]),
        ("distance a.png b.npy --save no/out.npz", 1, ["does not exist"]),
        ("distance a.png b.npy --metric l2", 2, ["--metric", "--help"]),
        ("distance a.png b.npy --method simplex", 2, ["--method", "prox-pdhg"]),
        ("pairwise a.png b.npy nan.npy -o m.csv", 1, ["nan.npy"]),
        ("pairwise a.png", 1, ["two or more"]),
        ("", 2, ["COMMAND"]),
    ],
)
def test_errors_take_one_line(run, line, code, words):
    np.save("small.npy", B[1:])
    np.save("nan.npy", B * np.nan)
    found, out, err = run(line)
    assert (found, out, err.count("\n")) == (code, "", 1)
    assert all(word in err for word in words)
    assert len(list(Path().iterdir())) == 4


@pytest.mark.parametrize("command", ["distance", "pairwise"])
def test_non_convergence_has_its_own_code(run, command):
    code, out, err = run(f"{command} a.png b.npy --max-iter 1 --method prox-pdhg")
    assert code == 3
    assert out
    assert "--max-iter" in err


def test_help_and_version(run):
    assert run("--version")[:2] == (0, f"beckmann {beckmann.__version__}\n")
    for command in ("", "distance", "pairwise"):
        assert "usage: beckmann" in run(f"{command} --help")[1]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_goes_to_a_terminal(run):
    import pty
    import termios

    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    line = [sys.executable, "-m", "beckmann", "distance", "a.png", "b.npy", "--json"]
    line += ["--method", "prox-pdhg"]
    out = subprocess.check_output(line, stderr=theirs)
    shown = os.read(ours, 10000)
    os.close(ours)
    os.close(theirs)
    assert json.loads(out)["converged"]
    assert b"levels" in shown


def stack_of_files(names):
    stack = pair(1, (len(names), 20, 18))[0]
    for name, image in zip(names, stack, strict=True):
        with Path(name).open("wb") as file:
            np.save(file, image)
    return stack


def matrix(path="m.csv"):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file))
    assert rows[0][1:] == [row[0] for row in rows[1:]]
    return rows[0][1:], np.array([row[1:] for row in rows[1:]], dtype=float)


def test_labels_stay_text(run):
    names = ["=1+1.npy", "@x.npy", 'a,"b".npy', "007", "é.npy"]
    stack = stack_of_files(names)
    assert run("pairwise -o m.csv", *(f"./{name}" for name in names)) == (0, "", "")
    labels, values = matrix()
    assert labels == ["'=1+1.npy", "'@x.npy", 'a,"b".npy', "'007", "é.npy"]
    np.testing.assert_allclose(values, beckmann.pairwise(stack), rtol=1e-9)


@pytest.mark.parametrize("change", [None, "settings", "values", "order"])
def test_resume(run, monkeypatch, change):
    names = [f"{k}.npy" for k in range(5)]
    stack_of_files(names)
    solved, solve, stop = [], blocks.BlockSolver.__call__, [4]

    def interruptible(images, block, *rest):
        if len(solved) in stop:
            raise KeyboardInterrupt
        solved.append(block)
        return solve(images, block, *rest)

    monkeypatch.setattr(blocks.BlockSolver, "__call__", interruptible)
    line = "pairwise -o m.csv --threads 1 --memory 1"
    assert run(line, *names)[0] == 130
    assert not Path("m.csv").exists()
    with Path("m.csv.resume").open("a") as file:
        file.write("\n[[3], [4], [1.2")  # A line cut short.

    stop.clear()
    spacing = 2 if change == "settings" else 1
    if change == "values":
        np.save("0.npy", np.load("0.npy")[::-1])
    names = names[::-1] if change == "order" else names
    code, _, err = run(f"{line} --spacing {spacing}", *names)
    assert (code, len(solved)) == (0, 14 if change else 10)
    assert ("afresh" if change else "4 of 10") in err
    expected = beckmann.pairwise([np.load(name) for name in names], spacing=spacing)
    np.testing.assert_allclose(matrix()[1], expected, rtol=1e-9)
    assert not Path("m.csv.resume").exists()


def test_unbalanced(run):
    np.save("signed.npy", B - 1.0)
    code, out, _ = run("distance a.png signed.npy --unbalanced 6 --save out.npz --plot out.png")
    assert code == 0
    assert out.split()[1:5] == [
        f"{beckmann.distance(A, B - 1.0, unbalanced=6):.6g}",
        "mass",
        "x",
        "pixel",
    ]
    with np.load("out.npz") as saved:
        kept = A - (B - 1.0) - saved["destroyed"] + saved["created"]
        np.testing.assert_allclose(divergence(saved["flux"]), kept, atol=1e-9)


def test_the_rainfall_pair(run, data):
    files = [str(path) for path in sorted((data / "field").glob("*prcp*.nc"))]
    report = json.loads(run("distance --unbalanced 10 --json --bounds", *files)[1])
    totals = [beckmann.read(file).values.sum() for file in files]
    assert (report["unit"], report["normalized"], report["converged"]) == ("km", False, True)
    assert report["destroyed"] - report["created"] == pytest.approx(totals[0] - totals[1])
    assert 10 * (totals[0] - totals[1]) < report["bounds"][0] <= report["distance"]

"""The command loses no file, and ends in its own words whatever stops it."""

import json
import os
import shutil
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from scipy.stats import wasserstein_distance

from beckmann._cli import _words
from beckmann._cli.verbs import pairwise as _pairwise
from beckmann._engine.request import Arrays

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files and signals")
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full or bytes as names")
PAIR = "f0.npy f1.npy --backend numpy"
MATRIX = b'"","f0.npy","f1.npy"\n"f0.npy",0.0,1.0\n"f1.npy",1.0,0.0\n'


@pytest.fixture
def run(tmp_path, monkeypatch, command_line):
    """Run a command line in a folder where fk.npy is a line with its mass in cell k."""
    monkeypatch.chdir(tmp_path)
    for k, line in enumerate(np.eye(3)):
        np.save(f"f{k}.npy", line)
    return command_line


def start(line, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run([sys.executable, "-m", "beckmann", *line.split()], timeout=60, **streams)


def refused(run, line, words):
    def files():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    before = files()
    code, out, err = run(line)
    assert (code, out, err.count("\n")) == (1, "", 1)
    assert words in err
    assert files() == before


@pytest.mark.parametrize(
    "text",
    [
        "1,2\n3,4\n",
        '"","V1","V2"\n"1",0.0,2\n"2",3,0.0\n',
        '"","a","b"\n"a",1.0,0.5\n"b",0.5,1.0\n',
        MATRIX.decode() + "my notes\n",
    ],
)
def test_a_table_is_not_our_matrix(run, text):
    Path("f.csv").write_text(text)
    refused(run, f"pairwise -o f.csv {PAIR}", "is not a distance matrix")


def test_a_forgotten_name(run):
    np.savez("data.npz", flux=np.ones(3))
    Path("m.csv.resume").write_text("notes")
    refused(run, "pairwise -o f0.npy f1.npy f2.npy", "name missing")
    refused(run, f"distance --save f2.npy {PAIR}", "is not a saved solution")
    refused(run, f"distance --save data.npz {PAIR}", "is not a saved solution")
    refused(run, f"pairwise -o m.csv {PAIR}", "m.csv.resume exists")


@pytest.mark.parametrize("suffix", ["png", "jpg", "svg", "pdf"])
def test_only_our_own_plot_is_replaced(run, suffix):
    figure = Figure(figsize=(10, 4))
    figure.subplots().set_title("my distance plot")
    figure.savefig(f"theirs.{suffix}")
    refused(run, f"distance {PAIR} --plot theirs.{suffix}", "is not a plot")
    np.save("image.npy", np.eye(3))
    for inputs in (PAIR, "image.npy image.npy --backend numpy", PAIR):
        assert run(f"distance {inputs} --plot ours.{suffix}")[0] == 0


@posix
def test_an_input_by_any_name(run):
    Path("soft").symlink_to("f0.npy")
    Path("hard").hardlink_to("f0.npy")
    Path("store/deep").mkdir(parents=True)
    Path("store/deep/0").touch()
    Path("door").symlink_to("store/deep")
    Path("loop").symlink_to("loop")
    for name in ("soft", "hard", "store/../f0.npy"):
        refused(run, f"pairwise {PAIR} -o {name}", "is also an input")
    for name in ("store/deep/0", "door/0"):
        refused(run, f"distance store f0.npy --save {name}", "inside the input store")
    refused(run, f"pairwise {PAIR} -o loop", "not a regular file")


@posix
@pytest.mark.parametrize("line", [f"pairwise {PAIR} -o out", f"distance {PAIR} --save out"])
def test_reruns_keep_permissions_and_links(run, line):
    real = Path("real")
    real.touch()
    Path("out").symlink_to(real)
    for mode in (0o600, 0o664):  # Over an empty file, then over our own.
        real.chmod(mode)
        assert run(line)[0] == 0
        assert stat.S_IMODE(real.stat().st_mode) == mode
        assert real.stat().st_size
    real.chmod(0o444)
    refused(run, line, "read-only")


def test_released_outputs_are_ours(run):
    released = Path(__file__).parents[1] / "released" / "7d9a626"
    shutil.copyfile(released / "balanced.npz", "out.npz")
    shutil.copyfile(released / "grid.csv.resume", "m.csv.resume")
    assert run(f"distance {PAIR} --save out.npz")[0] == run(f"pairwise {PAIR} -o m.csv")[0] == 0


@posix
def test_named_pipes_and_devices(run, monkeypatch):
    monkeypatch.setattr(_pairwise, "journal", None)  # No record is kept.
    os.mkfifo("pipe")

    def through(line):
        end = os.open("pipe", os.O_RDWR)  # So that neither side waits if the other fails.
        with Path("pipe").open("rb") as pipe, ThreadPoolExecutor() as pool:
            received = pool.submit(pipe.read)
            try:
                assert run(line, "pipe")[0] == 0
            finally:
                os.close(end)
            return BytesIO(received.result())

    assert through(f"pairwise {PAIR} -o").read() == MATRIX
    assert np.load(through(f"distance {PAIR} --save"))["distance"] == 1
    assert Image.open(through(f"distance {PAIR} --plot")).format == "PNG"
    assert Path("pipe").is_fifo()


@posix
@pytest.mark.usefixtures("run")
def test_stdout_by_name():
    Path("log").write_bytes(b"earlier\n")
    with Path("log").open("ab") as log:
        assert start(f"pairwise {PAIR} -o /dev/stdout", stdout=log).returncode == 0
    assert Path("log").read_bytes() == b"earlier\n" + MATRIX
    done = start(f"distance {PAIR} --json --save /dev/stdout")
    assert np.load(BytesIO(done.stdout))["distance"] == json.loads(done.stderr)["distance"] == 1


@linux
@pytest.mark.usefixtures("run")
@pytest.mark.parametrize("line", [f"distance {PAIR}", f"pairwise {PAIR}", "--help"])
def test_stdout_fails(line):
    reader, writer = os.pipe()
    os.close(reader)
    done = start(line, stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
    with Path("/dev/full").open("wb") as full:
        done = start(line, stdout=full)
    message = b"beckmann: error: stdout could not be written: No space left on device\n"
    assert (done.returncode, done.stderr) == (1, message)


INTERRUPTING = """
import runpy, signal, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)

def plain():
    signal.raise_signal(signal.SIGINT)

def wrapped():
    try:
        plain()
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None

def swallowed():
    type("Doomed", (), {{"__del__": lambda self: plain()}})()
    for _ in range(3000):
        time.sleep(0.01)

class Finder:
    def find_spec(self, name, *_):
        if name == "numpy":
            {how}()

sys.meta_path.insert(0, Finder())
sys.argv[1:] = ["backends"]
{entry}
"""


@pytest.mark.parametrize("how", ["plain", "wrapped", "swallowed"])
@pytest.mark.parametrize(
    "entry",
    [
        "runpy.run_module('beckmann', run_name='__main__')",
        "from beckmann._cli import main; sys.exit(main())",
    ],
)
def test_ctrl_c_during_imports(how, entry):
    code = INTERRUPTING.format(how=how, entry=entry)
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=20)
    assert (done.returncode, done.stderr) == (130, "beckmann: interrupted\n")


def test_lazy_names():
    code = """
import pickle, sys, beckmann
assert "numpy" not in sys.modules and set(dir(beckmann)) >= {*beckmann.__all__, "backend"}
assert pickle.loads(b"cbeckmann\\nRaster\\n.").__name__ == "Raster"
assert beckmann.backend.Backend and not hasattr(beckmann, "other")
from beckmann import *
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_out_of_memory(run, monkeypatch):
    monkeypatch.setattr(Arrays, "problem", lambda *_, **__: bytearray(sys.maxsize // 2))
    refused(run, f"distance {PAIR}", "error: out of memory. Use coarser")


def test_wildcards_on_windows(run, monkeypatch):
    monkeypatch.setattr(_words, "_shell_expands", lambda: True)
    refused(run, "pairwise f0.npy f*.npy", "f*.npy")
    monkeypatch.setattr(_words, "_shell_expands", lambda: False)
    assert run("pairwise f?.npy")[1].startswith('"","f0.npy","f1.npy","f2.npy"\n')
    refused(run, "pairwise -o f*.npy", "name missing")
    refused(run, "pairwise f0.npy g*.npy", "g*.npy")
    for k in (0, 2):
        shutil.copy(f"f{k}.npy", f"[x]{k}.npy")
    assert json.loads(run("distance [x]*.npy --json")[1])["distance"] == 2


@linux
def test_latin_1_names(run):
    name, unit, shown = os.fsdecode(b"caf\xe9.npy"), os.fsdecode(b"\xb5m"), r"caf\xe9.npy"
    shutil.copy("f0.npy", name)
    line = f"distance {name} f1.npy --spacing 2 --unit {unit} --json --save s.npz --plot p.svg"
    report = json.loads(run(line)[1])
    assert (report["files"][0], report["unit"]) == (shown, r"\xb5m")
    with np.load("s.npz") as saved:
        assert (json.loads(str(saved["report"])), saved["unit"]) == (report, r"\xb5m")
    assert run(f"pairwise {name} f1.npy -o m.csv")[0] == 0
    assert shown in Path("m.csv").read_text() == run(f"pairwise {name} f1.npy")[1]
    assert shown in run(f"distance {name} f1.npy --nodata 0")[1]
    assert shown in run(f"distance {name} f1.npy --nodata 1")[2]


def test_an_uneven_line(run):
    Path("a.csv").write_text("mz,intensity\n1,2\n2.5,1\n10.1,1\n")
    Path("b.csv").write_text("mz,intensity\n1.7,1\n4,1\n31,3\n")
    assert "6 cells, uneven, from 1 to 31" in run("distance a.csv b.csv")[1]
    report = json.loads(run("distance a.csv b.csv --json --save s.npz")[1])
    expected = wasserstein_distance([1, 2.5, 10.1], [1.7, 4, 31], [2, 1, 1], [1, 1, 3])
    assert report["distance"] == pytest.approx(expected)
    assert report["alignment"]
    with np.load("s.npz") as saved:
        assert report["positions"] == saved["positions"].tolist() == [1, 1.7, 2.5, 4, 10.1, 31]
    report = json.loads(run(f"distance {PAIR} --json")[1])
    assert (report["positions"], report["alignment"]) == (None, "")

"""Threads, forks, interrupts, read-only installs and grids that cannot fit."""

import multiprocessing
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import dask.array
import numpy as np
import pytest
import xarray

import beckmann
from beckmann._base import machine as _machine
from oracles import blob, on_a_line, pair

POSIX = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and POSIX signals")
LARGE = blob((800, 700), (300, 300), 150), blob((800, 700), (500, 400), 200)


def large(threads):
    return beckmann.distance(*LARGE, threads=threads, tol=1e-2)


def test_the_thread_count_does_not_change_the_result():
    assert large(1) == large(2) == large(5)


def test_from_several_threads_at_once():
    jobs = [
        lambda: large(2),
        *(lambda k=k: beckmann.distance(*pair(k, (40, 40))) for k in range(3)),
    ]
    with ThreadPoolExecutor(6) as pool:
        found = [future.result() for future in [pool.submit(job) for job in jobs * 3]]
    assert found == [job() for job in jobs] * 3


@pytest.mark.parametrize(("variables", "count"), [(("3", "5"), 3), (("", "5"), 5)])
def test_thread_count_from_the_environment(monkeypatch, variables, count):
    monkeypatch.setenv("BECKMANN_THREADS", variables[0])
    monkeypatch.setenv("OMP_NUM_THREADS", variables[1])
    assert _machine.default_threads() == count
    monkeypatch.setenv("BECKMANN_THREADS", "many")
    with pytest.raises(ValueError, match="BECKMANN_THREADS"):
        beckmann.distance([1], [1])


def test_one_thread_starts_no_other(monkeypatch):
    monkeypatch.setattr(_machine, "_pool", lambda: pytest.fail("used the pool"))
    assert large(1) > 0


@POSIX
@pytest.mark.filterwarnings("ignore:.*fork.*")
def test_in_a_forked_child_after_the_pool_has_run():
    expected = large(2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(large, (2,)).get(timeout=120) == expected


@POSIX
@pytest.mark.parametrize("shape", [(1, 900, 900), (8, 200, 200)])
def test_ctrl_c_stops_a_solve_that_would_never_end(shape):
    code = f"""
import numpy as np, signal, threading, beckmann
signal.signal(signal.SIGINT, signal.default_int_handler)
a, b = np.random.default_rng(0).random((2, *{shape}))
beckmann.solve(a, b, ndim=2, tol=0.5, certify=True)
threading.Timer(0.5, signal.pthread_kill, (threading.get_ident(), signal.SIGINT)).start()
beckmann.solve(a, b, ndim=2, tol=1e-14, max_iter=10**9, threads=2)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert done.returncode == -signal.SIGINT
    assert "KeyboardInterrupt" in done.stderr


def test_an_error_on_one_thread_stops_the_others():
    cancel = threading.Event()

    def work(item):
        if item:
            raise ZeroDivisionError
        assert cancel.wait(60)

    with pytest.raises(ZeroDivisionError):
        _machine.thread_map(work, [0, 1], 2, cancel)


def test_with_no_writable_cache_folder():
    code = """
import logging, tempfile, numpy as np, beckmann
def refuse(*args, **kwargs): raise PermissionError("read-only file system")
tempfile.TemporaryFile = refuse  # How Numba tries each cache folder; root may write anywhere.
logging.basicConfig(level=logging.INFO)
ramp = np.arange(1.0, 2**16)  # A line needs only the kernels that are quickest to compile.
print(beckmann.solve(ramp, ramp[::-1], backend="numba").distance)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    ramp = np.arange(1.0, 2**16)
    assert float(done.stdout) == pytest.approx(on_a_line(ramp, ramp[::-1]), rel=1e-9)
    assert done.stderr.count("compiling") == 1


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "work", [beckmann.solve, beckmann.distance, lambda *both: beckmann.pairwise(both)]
)
def test_a_grid_that_cannot_fit_is_refused_unread(work, lazy):
    huge = unreadable((10**6, 10**6)) if lazy else np.broadcast_to(np.float32(1), (10**6, 10**6))
    with pytest.raises(MemoryError, match=r"need about [\d,.]+ GB"):
        work(huge, huge)


def unreadable(shape):
    def fail(_):
        raise RuntimeError("the disk is gone")

    return dask.array.ones(shape, chunks=-1, dtype="u1").map_blocks(fail, meta=np.ones(0, "u1"))


@pytest.mark.parametrize("wrap", [lambda x: x, xarray.DataArray])
def test_dask_is_not_computed_for_a_solve_that_cannot_fit(monkeypatch, wrap):
    monkeypatch.setattr(_machine, "free_memory", lambda: 10**8)
    with pytest.raises(MemoryError, match="smaller grid"):
        beckmann.solve(*[wrap(unreadable((4000, 4000)))] * 2)


def test_a_failing_chunk_keeps_its_own_error():
    with pytest.raises(RuntimeError, match="disk is gone") as caught:
        beckmann.distance(np.ones((4, 4)), unreadable((4, 4)))
    assert caught.value.__notes__ == ["This happened while Dask computed b."]


def test_a_matrix_that_cannot_fit_is_refused_unread():
    with pytest.raises(MemoryError, match="2,000,000 x 2,000,000 distances"):
        beckmann.pairwise(np.broadcast_to(np.nan, (2_000_000, 8, 8)))


@pytest.mark.skipif(sys.platform != "linux", reason="reads the resident size from /proc")
def test_a_solve_leaves_the_allocator_alone():
    code = """
import numpy as np, beckmann
def resident(): return int(open("/proc/self/statm").read().split()[1]) * 4096
beckmann.solve([1, 0], [0, 1])
beckmann.solve(*np.random.default_rng(0).random((2, 200, 200)), backend="numpy", tol=0.05)
before = resident()
arrays = [np.ones(2**21) for _ in range(20)]
del arrays[:-1]
print(resident() - before)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert int(done.stdout) < 4 * 2**24


ONE = np.ones((1024, 1024))


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: beckmann.distance(np.ones((1, 10**6)), np.ones((10**6, 1)), fit="pad"), "crop"),
        (lambda: beckmann.distance(np.ones((10**6, 1, 2)), np.ones((10**6, 2)), ndim=1), "fewer"),
        (lambda: beckmann.distance(np.broadcast_to(ONE, (10**6, *ONE.shape)), ONE, ndim=2), "part"),
        (lambda: beckmann.nearest(np.broadcast_to(ONE, (10**6, *ONE.shape))), "part"),
    ],
)
def test_oversized_work_is_refused_with_a_remedy(call, remedy):
    with pytest.raises(MemoryError, match=f"GB is free; .*{remedy}"):
        call()


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/job/step", {"job/memory.max": 9000, "job/memory.current": 5000}),
        (
            "4:memory:/job/step",
            {"memory/job/memory.limit_in_bytes": 9000, "memory/job/memory.usage_in_bytes": 5000},
        ),
    ],
)
def test_free_memory_minds_an_enclosing_control_group(monkeypatch, tmp_path, line, files):
    for name, number in files.items():
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{number}\n")
    path.with_name("memory.stat").write_text("inactive_file 300\ntotal_inactive_file 300\n")
    (tmp_path / "own").write_text(f"7:cpu:/other\n{line}\n")
    monkeypatch.setattr(_machine, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(_machine, "ALL_GROUPS", tmp_path)
    assert _machine.free_memory() == 4300
    monkeypatch.setattr(_machine, "OWN_GROUPS", tmp_path / "as on Windows")
    assert _machine.free_memory() > 10**6

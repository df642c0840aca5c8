"""The record that lets an interrupted matrix resume.

Its first line is a fingerprint of the values, the settings and the version. Each further line is
one solved block, as JSON.
"""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from beckmann._cli._job import Job
from beckmann._cli._output import FORMAT_VERSION, copy_permissions
from beckmann._cli._words import tell
from beckmann._collections.blocks import Solved
from beckmann._collections.matrix import Matrix
from beckmann._raster.points import Points
from beckmann._version import __version__


def journal_path(output: Path) -> Path:
    """Where the record of a matrix lies until that is written."""
    return output.with_name(output.name + ".resume")


def _header(job: Job) -> bytes:
    digest = hashlib.sha256(json.dumps([__version__, job.settings()]).encode())
    for own in job.arrays:
        parts = [own]
        if isinstance(own, Points):
            parts = [own.coordinates.ravel(), own.weights, np.array([own.radius or 0.0])]
        for values in parts:
            digest.update(f"{values.dtype}{values.shape}".encode())
            digest.update(values.view(np.uint8).data)
    return json.dumps(
        {"format_version": FORMAT_VERSION, "fingerprint": digest.hexdigest()}
    ).encode()


def _replay(path: Path, header: bytes, matrix: Matrix) -> bool:
    """Enter what an earlier run of the same job solved. False if the record is of another."""
    with path.open("rb") as file:
        if file.readline().strip() != header:
            return False
        for line in file:
            try:
                first, second, distance, converged = map(np.array, json.loads(line))
                matrix.record(Solved(first, second, distance, converged))
            except (ValueError, TypeError, IndexError):  # Cut short: its pairs are solved again.
                continue
    return True


@contextmanager
def journal(output: Path, job: Job, matrix: Matrix) -> Iterator[Callable[[Solved], None]]:
    """Resume from the record of `output` if it is this job's. Yield a function to add a block."""
    path, header = journal_path(output), _header(job)
    resumed = path.exists() and _replay(path, header, matrix)
    if resumed:
        tell(f"resuming with {matrix.done} of {matrix.pairs} pairs done")
    elif path.exists():
        tell(f"{path} is from other inputs or settings: starting afresh")
    with path.open("ab" if resumed else "wb", buffering=0) as file:
        if not resumed:
            copy_permissions(output, path)
            file.write(header)

        def add(solved: Solved) -> None:
            file.write(b"\n" + json.dumps([column.tolist() for column in solved[:4]]).encode())

        yield add

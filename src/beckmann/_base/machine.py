"""What this process may use of the host: cores, through one thread pool, and memory."""

import contextlib
import os
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from functools import cache
from pathlib import Path
from typing import TypeVar

import numpy as np

from beckmann._base.errors import TooLargeError
from beckmann._base.messages import Message

T = TypeVar("T")
R = TypeVar("R")

HEAP_BLOCK, MAX_SCRATCH = 120 * 2**10, 2**26
"""The bytes that glibc always takes from its heap, and the most that are set aside there."""
OWN_GROUPS, ALL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
GROUP_TERMS = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}
"""For control groups of version 2 and 1, by controller: the files of the limit and of the use, and
the prefix of the counts in memory.stat."""


def default_threads() -> int:
    """The thread count: `BECKMANN_THREADS`, else `OMP_NUM_THREADS`, else the usable cores."""
    ours = os.environ.get("BECKMANN_THREADS", "").strip()
    if ours and not (ours.isdecimal() and int(ours) > 0):
        raise ValueError(f"BECKMANN_THREADS is {ours!r}; set it to a positive integer or unset it")
    wanted = ours or os.environ.get("OMP_NUM_THREADS", "")
    if wanted.isdecimal() and int(wanted) > 0:
        return int(wanted)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max_workers=256, thread_name_prefix="beckmann")


if hasattr(os, "register_at_fork"):  # A child inherits the pool, but not its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def thread_map(
    function: Callable[[T], R],
    items: Sequence[T],
    threads: int,
    cancel: threading.Event | None = None,
) -> list[R]:
    """Map over `items` on the calling thread and up to `threads - 1` others.

    An exception on any of them, Ctrl-C included, sets `cancel` for long calls to watch, and is
    raised here once they have all stopped.
    """
    if threads == 1 or len(items) < 2:
        return [function(item) for item in items]
    stop = cancel or threading.Event()
    queue = deque(range(len(items)))  # Unlike an iterator, it is safe without the GIL.
    results: dict[int, R] = {}
    errors: list[BaseException] = []

    def work() -> None:
        try:
            while not stop.is_set():
                try:
                    index = queue.popleft()
                except IndexError:
                    return
                results[index] = function(items[index])
        except BaseException as error:
            errors.append(error)
            stop.set()

    futures = [_pool().submit(work) for _ in range(min(threads, len(items)) - 1)]
    try:
        work()
        wait([future for future in futures if not future.cancel()])
    except BaseException:
        stop.set()
        raise
    if errors:
        raise errors[0]
    if len(results) < len(items):
        raise CancelledError
    return [results[index] for index in range(len(items))]


@contextlib.contextmanager
def reused_buffers(size: int) -> Iterator[None]:
    """Within this, temporary arrays of about `size` bytes in all take turns in the same memory.

    The heap gives back only its free top, which it would do, and fault in anew, in each iteration.
    So one array is held above the room for the others. Nothing lasts beyond the context.
    """
    room = [np.empty(HEAP_BLOCK, np.uint8) for _ in range(min(size, MAX_SCRATCH) // HEAP_BLOCK)]
    del room[:-1]
    yield


def free_memory() -> int:
    """The bytes that this process can still get, within the limits of its container."""
    import psutil

    swap = 0
    with warnings.catch_warnings(action="ignore"):  # They are of statistics that we do not read.
        with contextlib.suppress(OSError, RuntimeError):
            swap = psutil.swap_memory().free
        limits = [psutil.virtual_memory().available + swap]
    process = psutil.Process()
    if hasattr(psutil, "RLIMIT_AS") and (most := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(most - process.memory_info().vms)
    return max(min([*limits, *_room_in_control_groups()]), 0)


def _room_in_control_groups() -> Iterator[int]:
    """Yield the bytes that are left in each of Linux's control groups that hold this process."""
    for line in OWN_GROUPS.read_text().splitlines() if OWN_GROUPS.exists() else ():
        _, controller, path = line.split(":", 2)
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents) if controller in GROUP_TERMS else ():
            folder, (limit, use, prefix) = ALL_GROUPS / controller / group, GROUP_TERMS[controller]
            with contextlib.suppress(OSError, ValueError):  # Without a limit, the file says "max".
                room = int((folder / limit).read_text()) - int((folder / use).read_text())
                counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                # Cached files count as use, but give way.
                yield room + sum(int(counts.get(f"{prefix}{x}active_file", 0)) for x in ("", "in"))


def check_memory(subject: str, need: float, free: int | None, *, remedy: str) -> None:
    """Refuse work that needs more bytes than are `free`, if that is known."""
    if free is not None and need > free:
        message = (
            "{subject} need about {need:,.1f} GB of memory and {free:,.1f} GB is free; {remedy}"
        )
        raise TooLargeError(
            Message(message, subject=subject, need=need / 1e9, free=free / 1e9, remedy=remedy)
        )

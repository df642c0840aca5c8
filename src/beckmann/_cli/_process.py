"""The process's signals and standard streams. Imports nothing slow: it runs before all else."""

import atexit
import errno
import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

BAD_INPUT, BAD_USAGE, NOT_CONVERGED = 1, 2, 3
INTERRUPTED, CLOSED_PIPE = 130, 141
"""As a shell reports SIGINT and SIGPIPE: 128 plus the signal's number."""


class ClosedPipe(Exception):
    """The reader of an output has gone, as `head` does. That needs no message."""


def say(*words: str) -> None:
    """One line on stderr, if that can be written."""
    with suppress(OSError):
        print("beckmann:", *words, file=sys.stderr, flush=True)


def write_failure(name: object, error: OSError) -> Exception:
    """What to raise for a failed write."""
    if error.errno == errno.EPIPE:
        return ClosedPipe()
    return OSError(f"{name} could not be written: {error.strerror or error}")


@contextmanager
def printing() -> Iterator[None]:
    """Around writes to stdout, so that they fail here and not as Python exits."""
    if sys.stdout is None:
        raise OSError("stdout could not be written: it is closed")
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        if sys.platform == "win32" and error.errno == errno.EINVAL:  # Its word for EPIPE.
            raise ClosedPipe from error
        raise write_failure("stdout", error) from error


def _drop_unwritten() -> None:
    """Python's own last flush would print a message and change the exit code to 120."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        except ValueError:  # Closed, which Python accepts.
            pass


def take_over() -> None:
    """Settings that only a process of our own may be given."""
    gc.set_threshold(200_000)  # Searching Numba's modules for garbage would slow it.
    bytes(31 * 2**20)  # Once glibc has freed a block, of under 32 MiB, it keeps all smaller ones.
    atexit.register(gc.freeze)
    atexit.register(_drop_unwritten)
    if sys.stderr is None:
        sys.stderr = open(os.devnull, "w")  # noqa: PTH123, SIM115


@contextmanager
def interruptible() -> Iterator[None]:
    """Make Ctrl-C come out as KeyboardInterrupt, whatever it lands in.

    An extension module that is loading turns it into an ImportError. A finaliser or a callback
    from C prints it and carries on.
    """
    import threading

    ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed, report = False, sys.unraisablehook

    def interrupt(*_: object) -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    def unraisable(event: "sys.UnraisableHookArgs") -> None:
        if event.exc_type is not KeyboardInterrupt:
            report(event)
            return
        again = threading.Timer(0.05, signal.raise_signal, [signal.SIGINT])  # Once out of there.
        again.daemon = True
        again.start()

    signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = unraisable
    try:
        yield
    except Exception:
        if not pressed:
            raise
    finally:
        sys.unraisablehook = report
        # From here on Ctrl-C ends the process without a word.
        signal.signal(signal.SIGINT, signal.SIG_DFL if pressed else signal.default_int_handler)
        atexit.register(signal.signal, signal.SIGINT, signal.SIG_DFL)
    if pressed:
        raise KeyboardInterrupt

"""From whatever ends the command, its imports included, to one line and an exit code."""

import shlex
import sys
from collections.abc import Sequence
from contextlib import nullcontext

from beckmann._base.errors import ChoiceError, TooLargeError
from beckmann._base.messages import with_flags
from beckmann._cli._process import BAD_INPUT, CLOSED_PIPE, ClosedPipe, interruptible, take_over
from beckmann._cli._words import tell

_LESS_MEMORY = (
    "Use coarser or cropped inputs or a machine with more memory; "
    "for pairwise, also fewer files or a lower --memory"
)


def exit_code(argv: Sequence[str] | None) -> int:
    """Run the command. Without `argv`, the process is ours."""
    if argv is None:
        take_over()
    try:
        with interruptible() if argv is None else nullcontext():
            from beckmann._cli._command import run

            return run(sys.argv[1:] if argv is None else argv)
    except ClosedPipe:
        return CLOSED_PIPE
    except ChoiceError as error:
        file = shlex.quote(error.message.data.get("file", "FILE"))
        tell(f"error: {with_flags(error)}; see beckmann info {file}")
    except TooLargeError as error:
        tell(error, kind="error: out of memory")
    except MemoryError as error:
        detail = f" ({error})" if str(error) else ""
        tell(f"error: out of memory{detail}. {_LESS_MEMORY}")
    except (ValueError, TypeError, OSError, ImportError, ArithmeticError) as error:
        tell(error, kind="error")
    return BAD_INPUT

"""The `beckmann` command's entry point. All imports wait until Ctrl-C can be caught."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence


def main(argv: "Sequence[str] | None" = None) -> int:
    """Run the command and return its exit code."""
    try:
        from beckmann._cli._exit import exit_code

        return exit_code(argv)
    except KeyboardInterrupt:
        from beckmann._cli._process import INTERRUPTED, say

        say("interrupted")
        return INTERRUPTED

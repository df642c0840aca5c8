import pytest

from beckmann._cli import main


@pytest.fixture
def command_line(capsys):
    """Run a command line: its code, stdout and stderr."""

    def run(line, *more):
        capsys.readouterr()
        try:
            code = main([*line.split(), *more])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run

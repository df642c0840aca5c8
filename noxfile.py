"""The project's checks. `nox` runs those that CI does; `nox -l` lists all."""

import nox

nox.options.default_venv_backend = "venv"
nox.options.reuse_venv = "yes"

PROJECT = nox.project.load_toml("pyproject.toml")
TEST_TOOLS = nox.project.dependency_groups(PROJECT, "test")
BACKENDS = {"numpy": ["."], "numba": [".[fast]"], "strict": [".", "array-api-strict>=2.4"]}


def install(session: nox.Session, *requirements: str) -> None:
    """Install as a user would, from a wheel of the checkout."""
    session.install("--quiet", *requirements)


@nox.session
def lint(session: nox.Session) -> None:
    """Ruff, on all code."""
    install(session, "ruff>=0.17,<0.18")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")


@nox.session
def types(session: nox.Session) -> None:
    """Mypy, on the source."""
    install(session, "mypy>=2.5,<2.6", "numpy")
    session.run("mypy")


@nox.session
@nox.parametrize("backend", list(BACKENDS), ids=list(BACKENDS))
def shared(session: nox.Session, backend: str) -> None:
    """The shared suite on one backend."""
    install(session, *BACKENDS[backend], *TEST_TOOLS)
    session.run("pytest", "tests/shared", f"--backend={backend}", *session.posargs)


@nox.session
def tests(session: nox.Session) -> None:
    """What does not depend on the backend."""
    install(session, ".[all]", *TEST_TOOLS)
    session.run("pytest", "tests/core", *session.posargs)


@nox.session(default=False)
def accuracy(session: nox.Session) -> None:
    """Every row of DOTmark's exact table. Needs BECKMANN_DATA."""
    install(session, ".[fast]", *TEST_TOOLS)
    session.run("pytest", "tests/core/test_dotmark.py", "--full", *session.posargs)

"""The project's checks. `nox` runs those that CI does; `nox -l` lists all."""

import os
import shutil

import nox

nox.options.default_venv_backend = "venv"
nox.options.reuse_venv = "yes"

PROJECT = nox.project.load_toml("pyproject.toml")
TEST_TOOLS = nox.project.dependency_groups(PROJECT, "test")
DOCS_TOOLS = nox.project.dependency_groups(PROJECT, "docs")
SITE_TOOLS = nox.project.dependency_groups(PROJECT, "site")
TORCH = "torch==2.13.0"

# Per backend: what to install, and the folder of its own tests.
BACKENDS = {
    "numpy": (["."], []),
    "numba": ([".[fast]"], []),
    "torch": ([".[torch,fast,plot,dask]", TORCH], ["tests/on_torch"]),
    "jax": ([".[jax]"], ["tests/on_jax"]),
    "strict": ([".", "array-api-strict>=2.6"], ["tests/on_strict"]),
}

CORE = [
    path for path in PROJECT["tool"]["pytest"]["ini_options"]["testpaths"] if "shared" not in path
]
"""The folders of tests that mirror the source's."""
NUMERICAL = (
    "grid",
    "solve/test_properties.py",
    *(f"solvers/test_{x}.py" for x in ("certificate", "dotmark", "paper", "proven", "tolerance")),
)
"""Long tests of the mathematics, which the oldest versions leave to the newest."""


def install(session: nox.Session, *requirements: str) -> None:
    """Install as a user would, from a wheel of the checkout."""
    session.install("--quiet", "--no-compile", *requirements)


def pytest(session: nox.Session, *arguments: str) -> None:
    """Run tests on two processes, with one thread each for BLAS and torch."""
    env = {"OMP_NUM_THREADS": "1", "BECKMANN_THREADS": "2"}
    session.run("pytest", "-q", "-n2", *arguments, *session.posargs, env=env)


@nox.session
def lint(session: nox.Session) -> None:
    """Ruff, on all code, and the layers of the source."""
    install(session, "ruff>=0.17,<0.18", "import-linter>=2.18,<3")
    source = os.pathsep.join(["src", "backends"])
    session.run("lint-imports", "--no-cache", env={"PYTHONPATH": source})
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")


@nox.session
def types(session: nox.Session) -> None:
    """Mypy, on the source."""
    install(session, "mypy>=2.5,<2.6", "numpy")
    session.run("mypy")


@nox.session
def docs(session: nox.Session) -> None:
    """The site with its gallery, in build/site. Any warning fails it."""
    install(session, ".[torch,fast,plot,sklearn,nifti]", TORCH, *SITE_TOOLS)
    shutil.rmtree("docs/gallery", ignore_errors=True)  # Or only changed scripts would run again.
    session.run("sphinx-build", "--quiet", "--fail-on-warning", "--fresh-env", "docs", "build/site")


@nox.session
def tests(session: nox.Session) -> None:
    """What does not depend on the backend, with every CPU extra."""
    install(session, ".[all]", *TEST_TOOLS, *DOCS_TOOLS)
    pytest(session, *CORE)


@nox.session
@nox.parametrize("backend", list(BACKENDS), ids=list(BACKENDS))
def shared(session: nox.Session, backend: str) -> None:
    """The shared suite on one backend, and that backend's own tests."""
    requirements, folders = BACKENDS[backend]
    install(session, *requirements, *TEST_TOOLS)
    pytest(session, "tests/shared", *folders, f"--backend={backend}")


@nox.session
def base(session: nox.Session) -> None:
    """The base install alone."""
    install(session, ".", "pytest", "pytest-xdist")
    pytest(session, "tests/bare_install")


@nox.session
def oldest(session: nox.Session) -> None:
    """The oldest versions that we declare, but for torch and CuPy."""
    extras = PROJECT["project"]["optional-dependencies"]
    declared = PROJECT["project"]["dependencies"] + [
        requirement
        for name, requirements in extras.items()
        if name not in ("all", "torch", "cupy")
        for requirement in requirements
        if not requirement.startswith("beckmann[")
    ]
    install(
        session, ".", *(line.replace(">=", "==") for line in declared), *TEST_TOOLS, *DOCS_TOOLS
    )
    folders = [path for path in CORE if path.removeprefix("tests/") not in NUMERICAL]
    folders += "tests/shared", "tests/on_jax/test_transformations.py"
    skipped = (f"--ignore=tests/{name}" for name in NUMERICAL)
    pytest(session, *folders, *skipped, "--backend=numba", "-Wignore::DeprecationWarning")


@nox.session(default=False)
def accuracy(session: nox.Session) -> None:
    """Every row of DOTmark's exact table. Needs BECKMANN_DATA."""
    install(session, ".[fast]", *TEST_TOOLS)
    pytest(session, "tests/solvers/test_dotmark.py", "--full")


@nox.session(default=False)
def gpu(session: nox.Session) -> None:
    """The shared suite on CuPy and on CUDA tensors. It fails where there is no GPU."""
    install(session, ".[cupy,torch,fast,plot]", *TEST_TOOLS)
    pytest(session, "tests/shared", "--backend=cupy")
    pytest(session, "tests/shared", "tests/on_torch", "--backend=torch", "--device=cuda")

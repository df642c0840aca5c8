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
JAX = "jax>=0.10,<0.11"
XLA_FLAGS = "--xla_cpu_use_fusion_emitters=false"
"""With this, JAX compiles about a third faster. A version that lacks the flag would abort."""

EVERYDAY_TESTS = PROJECT["tool"]["pytest"]["ini_options"]["testpaths"]
"""The shared suite, and the folders of tests that mirror the source's."""
DEPENDENCY_TESTS = [
    *("tests/align", "tests/cli", "tests/read"),  # The file formats, xarray and pandas.
    "tests/plot",
    "tests/collections/test_pairwise.py",  # Dask's cluster.
    "tests/collections/test_sklearn.py",
    "tests/engine/test_chunks.py",  # Dask's arrays, and files that are read in windows.
    *("tests/package", "tests/plan", "tests/problem"),  # NumPy and SciPy.
    "tests/engine/test_points.py",
    "tests/shared",  # Numba's kernels.
    "tests/on_jax/test_transformations.py",
]
"""The tests that reach every use of a dependency. The others check our own mathematics."""
INDEPENDENT_TESTS = ["tests/cli/test_command_output.py", "tests/package/test_docs.py"]
"""Two slow files among those, on the command's signals and streams and on the manual."""


def install(session: nox.Session, *requirements: str) -> None:
    """Install as a user would, from a wheel of the checkout.

    Few of the installed modules are ever imported, so each is left to be compiled at first use.
    Python must be allowed to keep that byte code, or every process would compile it again.
    """
    session.env["PYTHONDONTWRITEBYTECODE"] = None
    session.install("--quiet", "--no-compile", *requirements)


def pytest(session: nox.Session, *arguments: str) -> None:
    """Run tests on two processes, with one thread each for BLAS and torch.

    The tests of one file stay in one process, since they mostly need the same compiled code.
    """
    env = {"OMP_NUM_THREADS": "1", "BECKMANN_THREADS": "2"}
    session.run("pytest", "-q", "-n2", "--dist=loadfile", *arguments, *session.posargs, env=env)


def build_site(session: nox.Session) -> None:
    """Build the site and run its gallery, in build/site. Any warning is an error."""
    shutil.rmtree("docs/gallery", ignore_errors=True)  # Or only changed scripts would run again.
    session.run("sphinx-build", "--quiet", "--fail-on-warning", "--fresh-env", "docs", "build/site")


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
def tests(session: nox.Session) -> None:
    """The tests and the site, with PyTorch and every CPU extra but JAX.

    They share one environment, so that Numba compiles its kernels once for all of them.
    """
    install(session, ".[all,torch]", TORCH, *TEST_TOOLS, *DOCS_TOOLS, *SITE_TOOLS)
    build_site(session)
    pytest(session, *EVERYDAY_TESTS, "--backend=numba")
    pytest(session, "tests/shared", "tests/on_torch", "--backend=torch")


@nox.session
def without_numba(session: nox.Session) -> None:
    """The shared suite on NumPy, array-api-strict and JAX, with each one's own tests."""
    install(session, ".[jax]", JAX, "array-api-strict>=2.6", *TEST_TOOLS)
    session.env["XLA_FLAGS"] = XLA_FLAGS
    pytest(session, "tests/shared", "--backend=numpy")
    for backend in "strict", "jax":
        pytest(session, "tests/shared", f"tests/on_{backend}", f"--backend={backend}")


@nox.session
def base(session: nox.Session) -> None:
    """The base install alone, and then the names that we use of the oldest CuPy that we declare."""
    install(session, ".", "pytest", "pytest-xdist")
    pytest(session, "tests/bare_install")
    (cupy,) = PROJECT["project"]["optional-dependencies"]["cupy"]
    apart = session.create_tmp()  # Or the next run would not be of the base install.
    install(session, "--upgrade", f"--target={apart}", cupy.replace(">=", "=="))
    session.run("pytest", "-q", "tests/oldest_cupy", env={"PYTHONPATH": apart})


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
    install(session, ".", *(line.replace(">=", "==") for line in declared), *TEST_TOOLS)
    ignored = (f"--ignore={path}" for path in INDEPENDENT_TESTS)
    pytest(session, *DEPENDENCY_TESTS, *ignored, "--backend=numba", "-Wignore::DeprecationWarning")


@nox.session(default=False)
def quick(session: nox.Session) -> None:
    """Each route to a number, once, and the released interface. It takes about a minute."""
    # An editable install keeps Numba's kernels from one run to the next.
    install(session, "--editable", ".[fast,jax,nifti,torch]", TORCH, "pytest")
    session.run(
        "pytest",
        "-q",
        "tests/package/test_routes.py",
        "tests/package/test_released_interface.py",
        "tests/on_torch/test_autograd.py::test_known_gradient",
        "tests/on_torch/test_autograd.py::test_the_loss_on_an_uneven_axis",
        "tests/on_jax/test_transformations.py::test_known_gradient",
        *session.posargs,
    )


@nox.session(default=False)
def docs(session: nox.Session) -> None:
    """The site alone, which `tests` builds too."""
    install(session, ".[torch,fast,plot,sklearn,nifti]", TORCH, *SITE_TOOLS)
    build_site(session)


@nox.session(default=False)
def accuracy(session: nox.Session) -> None:
    """Every row of DOTmark's exact table. Needs BECKMANN_DATA."""
    install(session, ".[fast]", *TEST_TOOLS)
    pytest(session, "tests/solvers/test_dotmark.py", "tests/solvers/test_proven.py", "--full")


@nox.session(default=False)
def gpu(session: nox.Session) -> None:
    """The shared suite on CuPy and on CUDA tensors. It fails where there is no GPU."""
    install(session, ".[cupy,torch,fast,plot]", *TEST_TOOLS)
    pytest(session, "tests/shared", "--backend=cupy")
    pytest(session, "tests/shared", "tests/on_torch", "--backend=torch", "--device=cuda")

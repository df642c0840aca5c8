"""The interface of each release is a subset of today's. Additions pass."""

import json
import pickle
import pickletools
from pathlib import Path

import pytest

import beckmann
import beckmann.backend
from released import describe

FOLDER = Path(describe.__file__).parent
INPUTS = FOLDER / "inputs"
RELEASED = {
    commit: json.loads((FOLDER / commit / "interface.json").read_text())
    for commit in ("7d9a626", "cd74232", "6c0d718")
}
INTERNAL = {
    "Grid": {"derived", "labels", "token", "tracked", "wants_gradient"},
    "Sphere": {"derived", "labels", "token", "tracked", "wants_gradient"},
    "Derivative.options": {"derived", "geometry_for", "on_grid", "with_spacing"},
}
"""Attributes that a release had without an underscore, but did not offer to users or plug-ins."""


def each(part):
    """Run a test on every entry in this part of every release's interface."""
    cases = [
        pytest.param(name, released, id=f"{commit}-{name}")
        for commit, interface in RELEASED.items()
        for name, released in interface[part].items()
    ]
    return pytest.mark.parametrize(("name", "released"), cases)


@pytest.fixture(scope="module")
def today():
    more = describe.domain_objects() | describe.point_and_wall_objects()
    return describe.interface(INPUTS / "0.npy", more)


@each("modules")
def test_names_and_signatures(today, name, released):
    if name == "beckmann":  # The 1.0 that was shown stood for no spacing, which None now says.
        old, new = ["spacing", "KEYWORD_ONLY", "1.0"], ["spacing", "KEYWORD_ONLY", "None"]
        released = released | {"solve": [new if p == old else p for p in released["solve"]]}
    describe.assert_still_offered(released, today["modules"][name])


@each("objects")
def test_attributes_and_methods(today, name, released):
    offered = {key: x for key, x in released.items() if key not in INTERNAL.get(name, ())}
    describe.assert_still_offered(offered, today["objects"][name])


def test_the_scikit_learn_step():
    pytest.importorskip("sklearn")
    describe.assert_still_offered(RELEASED["6c0d718"]["sklearn"], describe.neighbors())


@each("enums")
def test_the_numbers_that_kernels_branch_on(today, name, released):
    assert released.items() <= today["enums"][name].items()


def test_what_users_catch():
    assert issubclass(beckmann.ConvergenceWarning, UserWarning)
    assert issubclass(beckmann.backend.BackendError, ValueError)


@each("flags")
def test_flags(today, name, released):
    for flag, old in released.items():
        new = today["flags"][name][flag]
        assert (new["default"], new["takes_value"]) == (old["default"], old["takes_value"]), flag
        if new["choices"] is not None:
            assert old["choices"] is not None, flag
            assert set(old["choices"]) <= set(new["choices"]), flag


@pytest.mark.parametrize("module", [beckmann, beckmann.backend])
def test_public_classes_pickle_under_their_public_names(module):
    exported = {name: getattr(module, name) for name in module.__all__}
    classes = {name: cls for name, cls in exported.items() if isinstance(cls, type)}
    assert classes
    for name, cls in classes.items():
        if cls.__module__.startswith("beckmann"):  # Not an alias, such as that of NumPy's array.
            assert pickle.dumps(cls, 0).startswith(f"c{module.__name__}\n{name}\n".encode())
            assert pickle.loads(pickle.dumps(cls)) is cls


def test_lasting_pickles_name_nothing_private():
    things = describe.objects(INPUTS / "0.npy")
    lasting = [things[name] for name in ("PaperRule", "Level", "Progress", "Raster")]
    lasting += beckmann.Points([[0, 1]]), beckmann.Points.on_sphere(0, 1)
    data = pickle.dumps([*lasting, beckmann.read(INPUTS / "scan.nii")], 2)
    named = {text.split()[0] for op, text, _ in pickletools.genops(data) if op.name == "GLOBAL"}
    assert {module for module in named if module.startswith("beckmann")} == {"beckmann"}

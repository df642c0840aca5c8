"""The interface of commit 7d9a626 is a subset of today's. Additions pass."""

import json
import pickle
import pickletools
from pathlib import Path

import pytest

import beckmann
import beckmann.backend
from released import describe

FOLDER = Path(describe.__file__).parent
RELEASED = json.loads((FOLDER / "interface.json").read_text())


@pytest.fixture(scope="module")
def today():
    return describe.interface(FOLDER / "0.npy")


@pytest.mark.parametrize("module", RELEASED["modules"])
def test_names_and_signatures(today, module):
    describe.assert_still_offered(RELEASED["modules"][module], today["modules"][module])


@pytest.mark.parametrize("name", RELEASED["objects"])
def test_attributes_and_methods(today, name):
    describe.assert_still_offered(RELEASED["objects"][name], today["objects"][name])


@pytest.mark.parametrize("name", RELEASED["enums"])
def test_the_numbers_that_kernels_branch_on(today, name):
    assert RELEASED["enums"][name].items() <= today["enums"][name].items()


def test_what_users_catch():
    assert issubclass(beckmann.ConvergenceWarning, UserWarning)
    assert issubclass(beckmann.backend.BackendError, ValueError)


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags(today, command):
    for flag, old in RELEASED["flags"][command].items():
        new = today["flags"][command][flag]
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
    things = describe.objects(FOLDER / "0.npy")
    lasting = [things[name] for name in ("PaperRule", "Level", "Progress", "Raster")]
    data = pickle.dumps([*lasting, beckmann.read(FOLDER / "scan.nii")], 2)
    named = {text.split()[0] for op, text, _ in pickletools.genops(data) if op.name == "GLOBAL"}
    assert {module for module in named if module.startswith("beckmann")} == {"beckmann"}

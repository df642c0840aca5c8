"""Messages are worded for Python or the command from their template, and data stay as they are."""

import pickle

import pytest

from beckmann._align.axes import Mismatch
from beckmann._base.errors import InputError
from beckmann._base.messages import Message, options_in, with_flags


@pytest.mark.parametrize(
    ("template", "python", "command"),
    [
        ("`max_cells=`", "max_cells=", "--max-cells"),
        ("`method='exact'`", "method='exact'", "--method exact"),
        ("`invert=True`", "invert=True", "--invert"),
        ("`normalize=False`", "normalize=False", "--no-normalize"),
        ("`bounds()`", "bounds()", "--bounds"),
        ("`a Sphere|--sphere`", "a Sphere", "--sphere"),
    ],
)
def test_the_two_wordings(template, python, command):
    assert (Message(template), with_flags(Message(template))) == (python, command)


@pytest.mark.parametrize("name", ["`frame=`", "{0}", "{", "a|b`"])
def test_data_are_never_interpreted(name):
    error = InputError("{file}: {why}", file=name, why=Message("{x}; pass `clip=`", x=name))
    for copy in error, pickle.loads(pickle.dumps(error)):
        assert str(copy) == f"{name}: {name}; pass clip="
        assert with_flags(copy) == f"{name}: {name}; pass --clip"
        assert options_in(copy) == {"clip"}


def test_an_error_with_its_own_arguments_comes_back_from_a_worker():
    error = Mismatch("the units differ", "pass `spacing=`")
    assert with_flags(pickle.loads(pickle.dumps(error))) == "the units differ; pass --spacing"

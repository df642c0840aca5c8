"""What counts as an input, and what is said of a bad one."""

import numpy as np
import pytest
import scipy.sparse

from beckmann import distance, solve

A, B = np.random.default_rng(0).integers(0, 256, (2, 20, 21)).astype(float)


def read_only(x):
    x = x.copy()
    x.flags.writeable = False
    return x


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype(np.uint8),
        lambda x: x > 99,
        lambda x: x.astype(">f8"),
        lambda x: x.astype(">u2"),
        lambda x: x.astype(np.longdouble),
        lambda x: x[::-1, ::-2],
        np.asfortranarray,
        read_only,
        np.ndarray.tolist,
    ],
)
@pytest.mark.parametrize("repeat", [1, 10])
def test_any_array_equals_its_float64_copy(convert, repeat):
    a, b = (convert(np.kron(x, np.ones((repeat, repeat)))) for x in (A, B))
    copies = [np.array(x, dtype=np.float64, order="C") for x in (a, b)]
    found = distance(a, b, tol=1e-2)
    assert found.dtype == np.float64
    assert found == pytest.approx(distance(*copies, tol=1e-2), rel=1e-12)
    np.testing.assert_array_equal(a, copies[0])


def test_precision_of_the_result():
    assert distance(A.astype("f2"), B.astype("f2")).dtype == np.float32
    assert distance(A.astype("f4"), B).dtype == np.float64
    for normalize in (True, False):
        found = distance(np.full(5, 0.2, "f4"), np.eye(5)[0], normalize=normalize)
        assert found == pytest.approx(2)


def test_masked_cells_hold_no_mass():
    masked = np.ma.masked_invalid(np.where(A > 200, np.nan, A))
    expected = distance(np.where(A > 200, 0, A), B)
    assert distance(masked, B) == expected
    assert distance([masked], B, ndim=2) == [expected]


@pytest.mark.parametrize(
    ("a", "b", "options", "message"),
    [
        (A, 0 * B, {}, "b has no mass"),
        (A + 0j, B, {}, "a is complex"),
        (A, np.zeros((0, 3)), {}, "b is empty"),
        (3.0, 4.0, {}, "a is a single number"),
        ("a.png", B, {}, "a must be an array of real numbers"),
        ([[1, 2], [3]], B, {}, "a is not a rectangular"),
        (scipy.sparse.eye_array(3), B, {}, r"a.toarray\(\)"),
        (np.ones((1, 8)), np.ones((8, 8)), {}, r"\(1, 8\) and \(8, 8\)"),
        (np.ones((2,) * 4), np.ones((2,) * 4), {}, "set ndim"),
        (np.ones((2, 4)), np.ones((3, 4)), {"ndim": 1}, "do not broadcast"),
        (np.ones((2, 3, 4)), [[[1] * 4], [[0] * 4]], {"ndim": 1}, r"b \(batch item \(1, 0\)\)"),
        ([1, 1, 1], [2, 0, 0], {"normalize": False}, "a has 3 and b has 2"),
        (
            np.float32([1e30, 0]),
            np.float32([0, 1e30]),
            {"normalize": False, "spacing": 1e20},
            "too large",
        ),
    ],
)
def test_bad_arrays(a, b, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(a, b, **options)


BAD_OPTIONS = {
    "spacing": [0, -1, np.nan, np.inf, "1", (1, 2, 3), (1, 0), (1, None), (1e-9, 1e9)],
    "tol": [0, -1e-3, np.nan, 1, "small", None],
    "metric": ["l2", 2, None],
    "backend": ["fortran", None],
    "method": ["sinkhorn"],
    "stencil": ["backward"],
    "unbalanced": [0, -1, np.inf, True, "far"],
    "rule": ["paper"],
    "device": ["cuda"],
    "ndim": [0, 3, 4, 1.5, True],
    "levels": [0, 2.0],
    "max_iter": [0, "many"],
    "threads": [0],
    "normalize": ["yes", 2],
    "certify": [None],
    "callback": [3],
    "init": [A, solve([1, 2], [2, 1])],
}


@pytest.mark.parametrize(("name", "value"), [(k, v) for k, bad in BAD_OPTIONS.items() for v in bad])
def test_bad_options_are_named(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        solve(A, B, **{name: value})


def test_p_points_to_metric():
    with pytest.raises(TypeError, match="metric"):
        distance(A, B, p=2)

"""Tables as people save them give the clean file's grid, or say why not."""

import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from beckmann._read import check_alike, read

GRID = np.array([[5.5, 0, 2.25], [1, 7, 0.5], [3, 4, 9], [0, 8, 6]])
CLEAN = "5.5,0,2.25\n1,7,0.5\n3,4,9\n0,8,6\n"
R_ROWS = "".join(f'"{i}",{line}\n' for i, line in enumerate(CLEAN.split(), 1))


@pytest.fixture
def table(tmp_path):
    def save_and_read(content, name="TABLE.CSV", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read(tmp_path / name, **options)

    return save_and_read


FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": ("Größe\n" + CLEAN).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf and blanks": "\r\n" + CLEAN.replace("\n", "\r\n\r\n"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "blanks and decimal commas": CLEAN.replace(",", "  ").replace(".", ","),
    "padded": CLEAN.replace(",", " , "),
    "trailing commas": CLEAN.replace("\n", ",\n") + ",,,\n",
    "title": "Rainfall, 2020\n" + CLEAN,
    "padded title": "Rainfall,,\n,,\n" + CLEAN,
    "comment": "# 4 by 3\n" + CLEAN,
    "sep line": "sep=,\n" + CLEAN,
    "names": "a,b,c\n" + CLEAN,
    "pandas": pd.DataFrame(GRID).to_csv(),
    "pandas without index": pd.DataFrame(GRID).to_csv(index=False),
    "pandas without header": pd.DataFrame(GRID).to_csv(header=False),
    "pandas with tabs": pd.DataFrame(GRID).to_csv(sep="\t"),
    "pandas in german": pd.DataFrame(GRID).to_csv(sep=";", decimal=","),
    "pandas printed": pd.DataFrame(GRID).to_string(),
    "pandas pivot": pd.DataFrame(GRID, [10, 20, 30, 40], [2, 4, 6]).to_csv(index_label="y"),
    "write.csv": '"","V1","V2","V3"\n' + R_ROWS,
    "write.table": ('"V1","V2","V3"\n' + R_ROWS).replace(",", " "),
    "write.table with numbers": ('"1","2","3"\n' + R_ROWS).replace(",", " "),
    "quoted numeric header": '"1","2","3"\n' + CLEAN,
}


@pytest.mark.parametrize("form", FORMS)
def test_matrix_forms(table, form):
    raster = table(FORMS[form])
    assert_array_equal(raster.values, GRID)
    assert (raster.spacing, raster.unit) == ((1, 1), "pixel")


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("index", [True, False])
def test_square_integers_from_pandas(table, header, index):
    grid = np.random.default_rng(0).integers(0, 999, (16, 16))
    assert_array_equal(table(pd.DataFrame(grid).to_csv(header=header, index=index)).values, grid)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("1,2,3\n4,5,6\n", {}, [[1, 2, 3], [4, 5, 6]]),
        ("0,1\n1,0\n", {}, [[0, 1], [1, 0]]),
        ("3\n1\n2\n", {}, [3, 1, 2]),
        ("1\n0.5\n0.25\n", {}, [1, 0.5, 0.25]),
        ("My data\n2 9 4\n5 1 1\n", {}, [[2, 9, 4], [5, 1, 1]]),
        (",0,1\n2,5,6\n0,7,8\n1,3,3\n", {}, [[5, 6], [7, 8], [3, 3]]),
        ("3,5\n1,25\n", {"decimal": ","}, [3.5, 1.25]),
        ("0,1,2\n7,5,6\n3,3,3\n", {"table": "header"}, [[7, 5, 6], [3, 3, 3]]),
        ("0,1,2\n7,5,6\n", {"table": "matrix"}, [[0, 1, 2], [7, 5, 6]]),
        ("1.234,5;2\n7;0,5\n", {}, [[1234.5, 2], [7, 0.5]]),
        ("1,234\t2\n7\t5\n", {"decimal": "."}, [[1234, 2], [7, 5]]),
        ("4,NA\n7,5\n", {}, [[4, np.nan], [7, 5]]),
        (",,\n4,,\n7,5,\n", {"nodata": np.nan}, [[0, 0, 0], [4, 0, 0], [7, 5, 0]]),
        ("4,-9999\n7,5\n", {"nodata": -9999}, [[4, 0], [7, 5]]),
        ("0,0,5\n1,0,6\n0,1,7\n1,1,8\n", {"table": "long"}, [[5, 6], [7, 8]]),
        ("x,y,z\n0,0,5\n1,1,8\n", {}, [[5, 0], [0, 8]]),
        ("# x y mass\n0 0 5\n1 1 8\n", {}, [[5, 0], [0, 8]]),
        ('"x" "y" "v"\n"1" 0 0 5\n"2" 1 1 8\n', {}, [[5, 0], [0, 8]]),
        (",name,Y,X,v\n0,a,0,1,5\n1,b,1,0,8\n", {}, [[0, 5], [8, 0]]),
        ("x,y,z,v\n0,0,0,5\n1,0,1,8\n", {}, [[[5, 0]], [[0, 8]]]),
        ("x,v\n0,5\n1,6\n3,7\n", {}, [5, 6, 0, 7]),
    ],
)
def test_small_tables(table, text, options, expected):
    assert_array_equal(table(text, **options).values, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,2\n7,5,6\n3,3,3\n", "labels or mass.*--table"),
        ("0,0,5\n1,0,6\n0,1,7\n1,1,8\n", "look like coordinates.*--table"),
        ("1,234\t2\n7\t5\n", "line 1 has '1,234'.*--decimal"),
        ("0,1\n7,5\n3,3\n", "labels or mass.*--table"),
        ("5,2,3\n4,5,6\n7,8", "line 3 has 2 fields"),
        ("5,2\n4,5,6\n7,8,9", "line 1 has 2 fields"),
        ("5,2,x\n4,5,6\n7,8,9", "line 1 has 'x'"),
        ("x,2,1,4\n4,5,6,1\n7,8,9,1", "line 1 has 'x'"),
        ("5,2,3\n4,,6\n", "line 2 has an empty cell.*--nodata nan"),
        ("5,2,3\n,,\n4,1,6\n", "line 2 has only empty cells"),
        ("<html>Not found</html>", "no table of numbers"),
        ("ncols 2\nnrows 1\n1 2\n", "Esri"),
        ("x,y,a,b\n0,0,1,2\n", "--variable.*a, b"),
        ("x,y,v\n0,0,1\n1,0,1\n0,0,2\n", "lines 2 and 4 give the same cell"),
        ("x,y,v\n0,0,1\n1,0,1\n2.4,0,2\n", "x is not on a regular grid.*line 4"),
        ("x,y,v\n0,0,1\n1,1\n", "line 3 has 2 fields"),
        ("x,y,v\n0,0,1\n1,1,1\n1e9,1e9,1\n", "1000000001 x 1000000001.*--max-cells"),
    ],
)
def test_refusals(table, text, message):
    with pytest.raises(ValueError, match=rf"TABLE\.CSV: .*{message}"):
        table(text)


def test_long_table_in_any_order(table):
    y, x = np.nonzero(GRID)
    cells = pd.DataFrame({"x (km)": 0.1 * x + 7, "y (km)": 2 * y - 4, "v": GRID[y, x], "w": 1})
    raster = table(cells.sample(frac=1, random_state=0).to_csv(), variable="v")
    assert_array_equal(raster.values, GRID)
    assert (raster.spacing, raster.unit, raster.origin) == ((2, 0.1), "km", (-4, 7))


def test_rounded_degrees(table):
    rows = "".join(f"{i / 120:.4f},50,1\n" for i in range(300))
    with pytest.warns(UserWarning, match="degree of longitude"):
        raster = table("lon,lat,v\n" + rows)
    assert raster.values.shape == (1, 300)
    assert raster.spacing[1] == pytest.approx(1 / 120, rel=1e-4)


def test_long_tables_of_other_extents(table):
    a, b = table("x,y,v\n0,0,1\n1,1,1", "a.csv"), table("x,y,v\n5,0,1\n6,1,1", "b.csv")
    with pytest.raises(ValueError, match=r"origins.*a\.csv.*\(0, 0\).*b\.csv.*\(0, 5\).*corner"):
        check_alike(a, b)


@pytest.mark.parametrize("unit", [b"0,", b",", b" "])
def test_gzip_bomb(table, unit):
    with pytest.raises(ValueError, match=r"--max-cells|hardly any"):
        table(gzip.compress(unit * 5_000_000, 1), max_cells=1000)


def test_public_tables(data):
    path = data / "dotmark/ClassicImages/data512_1001.csv"
    assert_array_equal(read(path).values, np.loadtxt(path, delimiter=","))
    path = data / "field/L_1000_100.csv"
    raster = read(path, variable="h1")
    assert (raster.values.shape, raster.spacing) == ((228, 267), (1000, 1000))
    assert raster.values.sum() == pd.read_csv(path).h1.sum()

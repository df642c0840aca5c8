"""Tables as people save them give the clean file's grid, or say why not."""

import gzip
import io
import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from beckmann import Points
from beckmann._read import read
from beckmann._read.tables import bulk
from beckmann._read.tables import table as table_reader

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
    "pandas": pd.DataFrame(GRID).to_csv(),
    "pandas without index": pd.DataFrame(GRID).to_csv(index=False),
    "pandas without header": pd.DataFrame(GRID).to_csv(header=False),
    "pandas with tabs": pd.DataFrame(GRID).to_csv(sep="\t"),
    "pandas in german": pd.DataFrame(GRID).to_csv(sep=";", decimal=","),
    "pandas printed": pd.DataFrame(GRID).to_string(),
    "write.table with numbers": ('"1","2","3"\n' + R_ROWS).replace(",", " "),
    "footnotes": CLEAN + ",,\nNotes,,\nAll values in mm,,\nSource: survey, 2020\n",
    "totals": pd.DataFrame(GRID).to_csv() + "Total,9.5,19,17.75\n",
    "totals first": ",Total,0,1,2\n" + pd.DataFrame(np.c_[GRID.sum(1), GRID]).to_csv(header=False),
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
        (",0,1\n2,5,6\n0,7,8\n1,3,3\n", {}, [[7, 8], [3, 3], [5, 6]]),
        ("3,5\n1,25\n", {"decimal": ","}, [3.5, 1.25]),
        ("0,1,2\n7,5,6\n3,3,3\n", {"table": "header"}, [[7, 5, 6], [3, 3, 3]]),
        ("0,1,2\n7,5,6\n", {"table": "matrix"}, [[0, 1, 2], [7, 5, 6]]),
        ("1.234,5;2\n7;0,5\n", {}, [[1234.5, 2], [7, 0.5]]),
        ("1,234\t2\n7\t5\n", {"decimal": "."}, [[1234, 2], [7, 5]]),
        ('1.5,"1,200.5"\n3,4\n', {}, [[1.5, 1200.5], [3, 4]]),
        ('"1,100.5","1,200"\n3,4\n', {}, [[1100.5, 1200], [3, 4]]),
        ("x [m],z [m],v\n0,0,5\n2,1,8\n", {}, [[5, 0], [0, 8]]),
        ("x [m] z [m] v\n0 0 5\n2 1 8\n", {}, [[5, 0], [0, 8]]),
        ("# x [m], z [m], v\n0 0 5\n2 1 8\n", {}, [[5, 0], [0, 8]]),
        ("x,y,total\n0,1,1\n1,2,3\nTotal,,4\n", {}, [[1, 0], [0, 3]]),
        ("share,count\nNone at all,1\nSome,2\nAll,4\n", {}, [1, 2, 4]),
        ("k,count\nA,NA\nB,1\nC,2\n", {}, [np.nan, 1, 2]),
        ("k,count\n0-5,\n5-10,1\n10-15,2\n", {"nodata": np.nan}, [0, 1, 2]),
        ("k,count\nOld York,1\n*Other,2\nNew York,NA\n", {}, [1, 2, np.nan]),
        ("k,count\n2,4\n0,3\n1,2\n", {}, [3, 2, 4]),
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
        ("0,1,2\n7,5,6\n3,3,3\n", "labels or mass.*table="),
        ("0,0,5\n1,0,6\n0,1,7\n1,1,8\n", "look like coordinates.*table="),
        ("1,234\t2\n7\t5\n", "line 1 has '1,234'.*decimal="),
        ("0,1\n7,5\n3,3\n", "labels or mass.*table="),
        ("5,2,3\n4,5,6\n7,8", "line 3 has 2 fields"),
        ("5,2\n4,5,6\n7,8,9", "line 1 has 2 fields"),
        ("5,2,x\n4,5,6\n7,8,9", "line 1 has 'x'"),
        ("x,2,1,4\n4,5,6,1\n7,8,9,1", "line 1 has 'x'"),
        ("5,2,3\n4,,6\n", "line 2 has an empty cell.*nodata=nan"),
        ("5,2,3\n,,\n4,1,6\n", "line 2 has only empty cells"),
        ("<html>Not found</html>", "no table of numbers"),
        ("a,b,c\n" + CLEAN, "columns a, b, c may be coordinates.*table="),
        ("# a b c\n" + CLEAN, "columns a, b, c may be coordinates.*table="),
        (",name,p,q\n0,a,5,1\n1,b,3,2\n", "columns p, q may be.*table="),
        ("t,p,q,r\n0,1,5,1\n1,7,3,2\n", "columns t, p, q, r may be.*table="),
        ("1.5,3\n2,1\n4,1\n9,7\n11,2\n", "look like coordinates.*table="),
        (",9,8,5\n9,7,6,3\n8,6,4,2\n5,3,2,1\n", "first cell is empty.*table="),
        (",2,3,4\n2,3,4,5\n3,4,5,6\n4,5,6,7\n", "first cell is empty.*table="),
        ("nan,10,20,30\n5,7,1,3\n6,6,4,2\n7,3,2,1\n", "first cell is nan.*table="),
        ("x,y,a,b\n0,0,1,2\n", "variable=.*a, b"),
        ("x,y,v\n0,0,1\n1,0,1\n0,0,2\n", "lines 2 and 4 give the same cell"),
        ("x,y\n0,5\n1,2\n3,4\n", "table='points'.*table='long' if y holds"),
        ("x,y,v\n0,0,1\n1,0,NA\n2.3456789,0,2\n", "no finite weight.*nodata=nan"),
        ("5\n2\n1O\n", "line 3 has '1O'"),
        ("x,y,v\n0,0,1\n1,1\n", "line 3 has 2 fields"),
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


@pytest.mark.parametrize("text", ['"","V1","V2","V3"\n' + R_ROWS, '"V1","V2","V3"\n' + R_ROWS])
def test_columns_that_r_numbered(table, text):
    with pytest.warns(UserWarning, match="picture 3 cells wide.*table="):
        assert_array_equal(table(text).values, GRID)


def test_named_columns_that_are_mass(table):
    assert_array_equal(table("a,b,c\n" + CLEAN, table="header").values, GRID)
    assert table("a,b,c,d,e\n5,1,2,8,1\n3,3,1,0,2\n").values.shape == (2, 5)


@pytest.mark.parametrize(
    ("header", "shape"),
    [
        ("when,amount", (5,)),
        ("x,y", (5,)),
        ("u,w,code", (4, 5)),
        ("POINT_X,POINT_Y,code", (4, 5)),
        ("i,j,k,code", (3, 4, 5)),
        ("x,y,depth,code", (3, 4, 5)),
        (None, (5,)),
        (None, (3, 4, 5)),
    ],
)
def test_declared_long_tables(table, header, shape):
    grid = np.random.default_rng(0).random(shape)
    rows = [[*(2 * i + 7 for i in at[::-1]), float(grid[at])] for at in np.ndindex(shape)]
    text = "\n".join([header or "", *(",".join(map(str, row)) for row in rows[::-1])])
    raster = table(text, table="long")
    assert_array_equal(raster.values, grid)
    assert (raster.spacing, raster.origin) == ((2,) * len(shape), (7,) * len(shape))


def test_names_place_the_axes(table):
    raster = table("FID,POINT_Y,POINT_X,code\n0,0,1,5\n1,1,0,8\n2,0,2,1\n", table="long")
    assert_array_equal(raster.values, [[0, 5, 1], [8, 0, 0]])


def test_third_coordinate_or_second_value(table):
    text = "u,w,p,q\n0,0,1,5\n1,1,2,8\n"
    assert_array_equal(table(text, table="long", variable="q").values, [[5, 0], [0, 8]])
    with pytest.warns(UserWarning, match="p is taken for a third coordinate"):
        assert table(text, table="long").values.ndim == 3


@pytest.mark.parametrize(
    ("text", "options", "positions"),
    [
        ("mz,intensity\n100,4\n200.5,1\n300,2\n", {}, [100, 200.5, 300]),
        ("bin,count\n10,4\n20,1\n30,2\n", {}, [10, 20, 30]),
        ("p,q\n1e9,2\n0,4\n1,1\n", {"table": "long"}, [0, 1, 1e9]),
        ("from,to,n\n0,2,4\n2,10,1\n10,20,2\n", {"table": "long"}, [1, 6, 15]),
        (",count\n3,4\n5,1\n11,2\n", {}, [3, 5, 11]),
        (",count\n11,2\n3,4\n5.5,1\n", {"table": "long"}, [3, 5.5, 11]),
    ],
)
def test_lines_keep_their_positions(table, text, options, positions):
    raster = table(text, **options)
    assert_array_equal(raster.values, [4, 1, 2])
    assert_allclose(raster._coordinates[0], positions, rtol=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_step_is_the_common_divisor(table, seed):
    rng = np.random.default_rng(seed)
    x, y = (rng.choice(300, 4, replace=False) for _ in "xy")
    rows = "".join(f"{500000 + i / 4},{j - 90},1\n" for i, j in zip(x, y, strict=True))
    raster = table("x,y,v\n" + rows)
    divisors = [np.gcd.reduce(c - c.min()) for c in (y, x)]
    assert raster.spacing == (divisors[0], divisors[1] / 4)
    assert raster.values[(y - y.min()) // divisors[0], (x - x.min()) // divisors[1]].sum() == 4


def test_nearly_even_is_not_even(table):
    assert table("x,y,v\n0,0,1\n100,0,1\n201,1,1\n").values.shape == (2, 202)
    assert table("x,y,v\n0,0,1\n0.333,0,1\n0.667,1,1\n1,1,1\n").values.shape == (2, 4)


@pytest.mark.parametrize("corner", ["y (km)", None])
def test_labels_that_are_coordinates(table, corner):
    raster = table(pd.DataFrame(GRID, [40, 30, 20, 10], [2, 4, 6]).to_csv(index_label=corner))
    assert_array_equal(raster.values, GRID)
    assert (raster.spacing, raster.origin) == ((10, 2), (40, 2))
    assert raster.unit == ("km" if corner else "")
    assert raster._directions == (((0, -1, 0), (1, 0, 0)) if corner else None)


def test_uneven_labels(table):
    with pytest.warns(UserWarning, match="labels do not run in equal steps"):
        raster = table(pd.DataFrame(GRID, [1, 2, 4, 8], [2, 4, 6]).to_csv(index_label="y"))
    assert raster.unit == "pixel"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("height\n1.5\n1.25\n1.75\n", "height.*table='points'.*samples"),
        (",height\n0,1.5\n1,1.25\n2,1.75\n", "height.*table='points'.*samples"),
        ("x,y,load\n4,0,5 kg\n1,1,2 kg\n2,3,1 kg\n", "load holds no numbers.*weighs 1"),
        ("5,1,2\n1,7,3\n6,8,5\n", "last row may be a total"),
        (",a,b,c,d,Total\np,5,1,2,1,30\nq,1,7,3,1,40\n", "column Total may be a total"),
    ],
)
def test_doubts(table, text, words):
    with pytest.warns(UserWarning, match=words) as caught:
        table(text)
    assert len(caught) == 1


SCATTER = np.random.default_rng(0).random((9, 4))


@pytest.mark.filterwarnings("ignore:.*degree of longitude")
@pytest.mark.parametrize("file", [True, False])
@pytest.mark.parametrize(
    ("header", "options", "axes", "weights", "unit"),
    [
        ("x,y,weight", {}, [0, 1], 2, ""),
        ("n,z [m],y [m],x [m]", {}, [3, 2, 1], 0, "m"),
        ("lat,lon,people", {}, [1, 0], 2, "degree"),
        ("lat,lon", {}, [1, 0], None, "degree"),
        ("x,y", {}, [0, 1], None, ""),
        ("x,y,a,b", {"variable": "b"}, [0, 1], 3, ""),
        ("x,y,z", {"table": "points"}, [0, 1, 2], None, ""),
        ("x,y,z", {"table": "long"}, [0, 1], 2, ""),
        ("E,N,people", {"table": "long"}, [0, 1], 2, ""),
        ("E,N,people", {"table": "points", "variable": "people"}, [0, 1], 2, ""),
        ("POINT_Y,POINT_X,people", {"table": "points"}, [1, 0], 2, ""),
        ("p,q", {"table": "points"}, [0, 1], None, ""),
        ("height", {"table": "points"}, [0], None, ""),
        ("weight", {"table": "points"}, [0], None, ""),
    ],
)
def test_scattered_points(table, file, header, options, axes, weights, unit):
    names = header.split(",")
    frame = pd.DataFrame(SCATTER[:, : len(names)], columns=names)
    points = table(frame.to_csv(), **options) if file else read(frame, **options)
    assert_array_equal(points.coordinates, SCATTER[:, axes])
    assert_array_equal(points.weights, 1 if weights is None else SCATTER[:, weights])
    assert (points.unit, points.radius) == (unit, None)


def test_points_that_are_forced_repeated_or_no_data(table):
    points = table("x (km),y (m),v\n0,0,1\n1,1,-9\n2,3,4\n2,3,5\n", table="points", nodata=-9)
    assert points.coordinates.tolist() == [[0, 0], [2, 0.003], [2, 0.003]]
    assert (points.weights.tolist(), points.unit) == ([1, 4, 5], "km")
    assert table("x,y\n4,0\n1,\n2,3\n", nodata=np.nan).coordinates.tolist() == [[4, 0], [2, 3]]
    assert isinstance(table("x,y,v\n0,0,1\n1,1,1\n1e9,1e9,1\n"), Points)
    with pytest.raises(ValueError, match=r"2 x 2 cells.*max_cells="):
        table("x,y,v\n0,0,1\n1,1,1\n", max_cells=3)
    with pytest.warns(UserWarning, match="z is taken for a third coordinate"):
        assert read(pd.DataFrame(SCATTER[:, :3], columns=[*"xyz"])).coordinates.shape == (9, 3)
    with pytest.raises(ValueError, match="no table"):
        read(SCATTER, table="points")


def test_missing_first_value(table):
    raster = table(",9,8\n9,7,6\n5,3,2\n", table="matrix", nodata=np.nan)
    assert_array_equal(raster.values, [[0, 9, 8], [9, 7, 6], [5, 3, 2]])


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def test_sheets(table):
    placed = [[None, "Rainfall"], [], *([None, *row] for row in (GRID * 1.001).tolist())]
    assert_allclose(table(workbook(one=placed), "t.xlsx").values, GRID * 1.001)
    both = workbook(map=GRID.tolist(), list=[["x", "y", "p", "q"], [0, 0, 1, 5], [1, 1, 2, 8]])
    assert_array_equal(table(both, "t.xlsx", variable="map", decimal=",").values, GRID)
    assert_array_equal(table(both, "t.xlsx", variable="list/q").values, [[5, 0], [0, 8]])
    with pytest.raises(ValueError, match=r"several sheets.*variable=.*map, list"):
        table(both, "t.xlsx")


@pytest.mark.parametrize("result", ["", "0", "7"])
def test_formulas(table, result):
    stream = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook(one=[[5, 2], [3, "=A1+B1"]]))) as old,
        zipfile.ZipFile(stream, "w") as new,
    ):
        for name in old.namelist():
            new.writestr(
                name, re.sub(rb"<v ?/>|<v></v>", f"<v>{result}</v>".encode(), old.read(name))
            )
    if result == "7":
        assert_array_equal(table(stream.getvalue(), "t.xlsx").values, [[5, 2], [3, 7]])
    else:
        with pytest.raises(ValueError, match="cell B2 of sheet one has a formula without"):
            table(stream.getvalue(), "t.xlsx", nodata=np.nan)


WIDE = pd.DataFrame(np.random.default_rng(0).random((300, 12)).round(6))
LONG = pd.DataFrame([(x, y, x * y / 8) for x in range(20) for y in range(20)], columns=[*"xyv"])
PLAIN, LISTED = WIDE.to_csv(header=False, index=False), LONG.to_csv(index=False)
QUICK = {
    "plain": PLAIN,
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "titled": ("Größe\r\n\r\n" + PLAIN.replace("\n", "\r\n")).encode("utf-8-sig"),
    "gzip": gzip.compress(PLAIN.replace(",", " ").encode()),
    "pandas": WIDE.to_csv(),
    "german": WIDE.to_csv(sep=";", decimal=","),
    "named rows": WIDE.rename(index="r{}".format).to_csv(),
    "dates": WIDE.set_index(pd.date_range("2021-03-01", periods=300, freq="2D")).to_csv(),
    "column of totals": WIDE.assign(Total=WIDE.sum(axis=1)).to_csv(),
    "coordinates": WIDE.rename(index=lambda i: 900 - 3 * i).to_csv(index_label="y"),
    "counter that stops": WIDE.rename(index={290: 7}).to_csv(header=False),
    "square": pd.DataFrame(np.random.default_rng(0).integers(0, 99, (70, 70))).to_csv(index=False),
    "long": LONG.assign(name="a b").to_csv(),
    "twice": LISTED + "\n3,3,1\n",
    "no coordinate": LISTED + "nan,3,1\n",
    "unnamed": LONG.to_csv(header=False, index=False),
}
FLAWED = {
    "ragged": PLAIN + "1,2\n",
    "word": LISTED + "30,3,many\n",
    "row of totals": WIDE.rename(index="r{}".format).rename(index={"r299": "Total"}).to_csv(),
    "gap": LISTED + "30,3,\n",
    "comment": LISTED + "# end\n",
    "thousands": WIDE.to_csv(sep=";", decimal=",") + "300" + ";1.234" * 12,
}


@pytest.mark.parametrize("form", QUICK | FLAWED)
def test_large_tables_read_as_small_ones(table, monkeypatch, form):
    def outcome():
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                raster = table((QUICK | FLAWED)[form])
            except ValueError as error:
                return str(error)
        return raster.values.tolist(), raster.spacing, raster.origin, len(caught)

    careful = outcome()
    monkeypatch.setattr(bulk, "SMALL", 1000)
    if form in QUICK:
        monkeypatch.delattr(table_reader, "split")
    assert outcome() == careful


@pytest.mark.parametrize("unit", [b"0,", b",", b" "])
def test_gzip_bomb(table, unit):
    with pytest.raises(ValueError, match=r"max_cells=|hardly any"):
        table(gzip.compress(unit * 5_000_000, 1), max_cells=1000)


def test_public_tables(data):
    path = data / "dotmark/ClassicImages/data512_1001.csv"
    assert_array_equal(read(path).values, np.loadtxt(path, delimiter=","))
    path = data / "field/L_1000_100.csv"
    raster = read(path, variable="h1")
    assert (raster.values.shape, raster.spacing) == ((228, 267), (1000, 1000))
    assert raster.values.sum() == pd.read_csv(path).h1.sum()

"""Tables in files are matched by their labels, as the same pandas objects are."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import beckmann
from beckmann._cli import main

HERE = np.zeros((8, 10))
HERE[1, 1] = 1
THERE = np.roll(HERE, (3, 4), (0, 1))
NAMED = pd.DataFrame(HERE).rename(index="r{}".format, columns="c{}".format)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(a, b, *flags):
        for name, x in (("a.csv", a), ("b.csv", b)):
            Path(name).write_text(x if isinstance(x, str) else x.to_csv())
        code = main(["distance", "a.csv", "b.csv", "--json", "--backend", "numpy", *flags])
        out, err = capsys.readouterr()
        return None if code else pytest.approx(json.loads(out)["distance"], 2e-3, 1e-9), err

    return run


def line(labels, values=(3, 2, 1)):
    return pd.Series(values, labels, name="count")


def tally(*samples, name=None):
    return pd.Series(samples, name=name).value_counts()


def days(start, **options):
    return line(pd.date_range(start, periods=3, **options))


@pytest.mark.parametrize(
    ("a", "b", "distance"),
    [
        (tally(0, 1, 1, 2, 2, 2), tally(1, 2, 2, 3, 3, 3), 1),
        (tally(0, 1, 1), tally(0, 1, 1, 2, 2, 2), 2 / 3),
        (tally(0, 1, 1, 2), tally(7, 8, 8, 9, name="k"), 7),
        (tally(0, 1, 1, 2), tally(0, 5, 5, 12), 4.5),
        (tally(1), tally(7), 6),
        (line([*"ABC"]), line([*"ABC"])[::-1], 0),
        (days("2021-03-01"), days("2021-03-06")[::-1], 5),
        (days("2021-03-01", tz="UTC"), days("2021-03-01", tz="Etc/GMT+6"), 0.25),
        (line(["2021-01", "2021-02"], [1, 0]), line(["2021-02", "2021-03"], [0, 1]), 59),
        (line(["0-10", "10-20", "20-30"]), line(["20-30", "30-40", "40-50"]), 20),
        (line(pd.interval_range(-6, 0, 3)), line(pd.interval_range(1, 7, 3)), 7),
        (pd.DataFrame(HERE), pd.DataFrame(HERE)[::-1], 0),
        (pd.DataFrame(HERE), pd.DataFrame(THERE).sample(frac=1, random_state=0), 5),
        (pd.DataFrame(HERE), pd.DataFrame(HERE, range(1, 9)), 1),
        (pd.DataFrame(HERE), pd.DataFrame(HERE, range(3, 11), range(4, 14)), 5),
        (NAMED, NAMED.iloc[::-1, ::-1], 0),
    ],
)
def test_labels_place_the_cells(run, a, b, distance):
    for found, err in (run(a, b), run(b, a)):
        assert found == distance, err
        assert "warning" not in err
    assert beckmann.distance(
        *(beckmann.read(beckmann.read(name)) for name in ("a.csv", "b.csv")), backend="numpy"
    ) == pytest.approx(distance, 2e-3, 1e-9)


@pytest.mark.parametrize(
    ("a", "b"),
    [
        (line([*"ABC"]), line([*"ABD"])),
        (line([*"ABC"]), line([*"AB"], [1, 2])),
        (line([*"AAB"]), line([*"ABA"])),
        (line([*"ABC"]), days("2021-03-01")),
        (line(["1/3/21", "2/3/21", "3/3/21"]), line(["6/3/21", "7/3/21", "8/3/21"])),
        (NAMED, NAMED.rename(columns={"c9": "d"})),
    ],
)
def test_other_labels_are_refused(run, a, b):
    found, err = run(a, b)
    assert found is None
    assert all(word in err for word in ("a.csv", "b.csv", "different labels"))


def test_words_take_the_first_order(run):
    found, err = run(line([*"ABC"], [1, 0, 0]), line([*"CAB"], [1, 0, 0]))
    assert found == 2
    assert "another order" in err


def test_cell_by_cell_is_said(run):
    for a, flags in (([*"ABC"], ["--spacing", "1"]), (range(3), [])):
        found, err = run(line(a), line([*"ABD"]), *flags)
        assert found == 0
        assert "different labels" in err


def test_what_r_numbers_has_no_labels(run):
    frame = pd.DataFrame(THERE, range(1, 9), [f"V{i}" for i in range(1, 11)])
    assert run(pd.DataFrame(HERE), frame) == (5, "")


def test_a_cost_is_matched_too(run):
    dear = NAMED * 0 + 1
    dear.iloc[4:] = 9
    Path("cost.csv").write_text(dear[::-1].to_csv())
    assert run(NAMED, NAMED.shift(2, axis=1, fill_value=0), "--cost", "cost.csv")[0] == 2


@pytest.mark.parametrize("name", ["Total", "All"])
@pytest.mark.parametrize("words", [True, False])
def test_totals_are_no_mass(run, name, words):
    def with_totals(values):
        frame = pd.DataFrame(values, *(NAMED.axes if words else ()))
        frame[name] = frame.sum(axis=1)
        frame.loc[name] = frame.sum()
        return frame

    found, err = run(with_totals(HERE), with_totals(THERE))
    assert found == 5
    assert ("total" in err) == (name == "All")


def test_a_note_under_a_sheet(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [["Counts"], *HERE.tolist(), [], ["Source: survey"]]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert beckmann.read(tmp_path / "a.xlsx").values.tolist() == HERE.tolist()


def test_a_series_at_uneven_positions():
    a, b = line([0, 1, 10], [1, 0, 0]), line([0, 1, 10], [0, 0, 1])
    with pytest.warns(UserWarning, match="uneven.*spacing='coords'"):
        assert beckmann.distance(a, b) == 2
    assert [beckmann.distance(a, b, spacing=s) for s in ("coords", 1)] == [10, 2]

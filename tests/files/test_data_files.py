"""Data files as people save them."""

import io
import pickle

import numpy as np
import pytest

import symgrad as sg
from symgrad.files.data_files import Columns, read_columns
from tests.support import run, write

CLEAN = "id,x1,x2,Größe\na,1.5,-2,1000.25\nb,0.125,3e-2,7\n"
VALUES = [[1.5, -2, 1000.25], [0.125, 0.03, 7]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "Windows-1252": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "decimal commas": GERMAN.encode(),
    "thousands": GERMAN.replace("1000", "1.000").encode(),
    "quoted thousands": CLEAN.replace("1000.25", '"1,000.25"').encode(),
    "named separator": ("sep=;\n" + GERMAN).encode(),
    "title": ("Patients, 2024\nx1\n\n" + CLEAN).encode(),
    "empty rows": CLEAN.replace("\nb", "\n\n,,,\n \nb").encode() + b"\n,,,\n",
    "capitals and spaces": CLEAN.replace("x1,x2", " X1 , X2").replace("1.5", " 1.5 ").encode(),
    "typographic minus": CLEAN.replace("-2,", "−2,").encode(),
    "trailing delimiters": CLEAN.replace("\n", ",\n").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_each_gives_the_clean_result(form, tmp_path):
    (tmp_path / "a.csv").write_bytes(SAVED[form])
    assert read_columns(tmp_path / "a.csv", Columns(("x1", "größe"), span=True)).tolist() == VALUES


def spec_with(folder, entry):
    text = f'[parameters]\nt = 1\n[data]\nd = {entry}\n[inputs]\nX = "normal(t, 1)"\n'
    return write(folder, text + '[outputs]\ny = "X*sum(d)"\n')


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("x,y\n1,2\n3,\n", "row 3, column y: the cell is empty"),
        ("x,y\n1,2\n\n3\n", "row 4, column y: the cell is empty"),
        ("x,y\n1,NA\n", "row 2, column y: 'NA' is not a finite number"),
        ("x,y\n1,nan\n", "row 2, column y: 'nan'"),
        ("x,y\n1,1e999\n", "row 2, column y: '1e999'"),
        ("x,y\n1,5%\n", "percent"),
        ("x,y\n1,2,5\n", "row 2 has 3 cells"),
        ('x,y\n1,"1,234"\n', "decimals or thousands"),
        ("x;y\n1;1.234\n", "decimals or thousands"),
        ("x;y\n1;0,5\n2;0.25\n", "row 3, column y: 0.25 has another decimal mark"),
        ("x,y\n1,2\nTotal,2\n", "row 3 is a total"),
        ("x,z\n1,2\n", "unknown column 'y'"),
        ("Y,x,Y\n1,2,3\n", "columns 1 and 3"),
        ("x,y\n", "no rows"),
    ],
)
def test_what_is_missing_or_unclear_is_named(content, complaint, tmp_path):
    write(tmp_path, content, "a.csv")
    result = run("estimate", spec_with(tmp_path, '{ file = "a.csv", column = "y" }'))
    assert result.exit_code == 2
    assert "data.d: a.csv: " in result.output
    assert complaint in " ".join(result.output.split())


def slope(model):
    return model.estimate(samples=100)["outputs"]["y"]["gradient"]["t"]["value"]


def test_one_column_with_decimal_commas(tmp_path):
    write(tmp_path, "y\n0,5\n1,25\n", "a.csv")
    assert slope(sg.load(spec_with(tmp_path, '{ file = "a.csv", column = "y" }'))) == 1.75


def test_npy_files_and_no_pickles(tmp_path):
    np.save(tmp_path / "a.npy", np.array(VALUES))
    assert slope(sg.load(spec_with(tmp_path, '{ file = "a.npy", column = 1 }'))) == 1.625
    spec = spec_with(tmp_path, '{ file = "a.npy" }')
    assert slope(sg.load(spec)) == pytest.approx(np.sum(VALUES))
    objects = io.BytesIO()
    np.save(objects, np.array([{}], dtype=object))
    for content in (objects.getvalue(), pickle.dumps(VALUES)):
        (tmp_path / "a.npy").write_bytes(content)
        with pytest.raises(sg.InputError, match="plain numbers"):
            sg.load(spec)
    np.save(tmp_path / "a.npy", [[1, 2], [3, np.nan]])
    with pytest.raises(sg.InputError, match=r"d\[2, 2\] is missing"):
        sg.load(spec)


def test_a_data_frame_stands_in_for_the_file(tmp_path):
    import pandas as pd

    frame = pd.read_csv(io.StringIO(CLEAN))
    spec = spec_with(tmp_path, '{ file = "absent.csv", columns = "x1:x2" }')
    assert slope(sg.load(spec, data=frame)) == pytest.approx(-0.345)
    assert slope(sg.load(spec, data={"d": frame["x1"]})) == 1.625
    with pytest.raises(sg.InputError, match="numbers only"):
        sg.load(spec, data={"d": frame})
    named = sg.Model(
        {"t": 1}, {"X": "normal(t, 1)"}, {"y": "X*(x1 @ x2)"}, data=frame[["x1", "x2"]]
    )
    assert slope(named) == pytest.approx(-2.99625)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [("", "it is empty"), ("x1\n" + "1\n" * 5_000_000, "5,000,000 cells")],
    ids=["empty", "too long"],
)
def test_a_file_of_no_use(tmp_path, content, complaint):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(sg.InputError, match=complaint):
        sg.load(spec_with(tmp_path, '{ file = "a.csv", column = "x1" }'))

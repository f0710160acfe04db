"""Tables that hold more than a model needs: sheets, spare columns, groups of rows, row names and dates."""

import zipfile
from datetime import date

import epiweeks
import numpy as np
import pandas as pd
import pytest
from support import diagnostics, model, outside_data, the_diagnostic

import cmpc
from cmpc.dsl.tables.dates import week

ARRAY = """index age = child, adult, senior; index n = 1..3
    compartments; X = 1; flows; X -> @ sum(T); parameters; T[{}] = {}"""
SERIES = "time {}; compartments; X = 1; flows; X -> @ rate; output rate = interpolate({})"
PEOPLE = "country,age,people,share\nA,child,1,10%\nA,adult,2,20%\nA,senior,3,70%\n"
PEOPLE += "B,senior,6,5%\nB,child,4,5%\nB,adult,5,90%\n"
MATRIX = np.arange(9.0).reshape(3, 3) ** 2 + 0.5


def array(folder, content, axes, value='"t.csv"'):
    (folder / "t.csv").write_text(content)
    loaded = model(ARRAY.format(axes, value), folder)
    return loaded.parameters["T"].tolist(), [warning.code for warning in loaded.warnings]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (PEOPLE, 'column = "people", where = "country=B"', [4, 5, 6]),
        (PEOPLE, 'column = "people", rows = 5..7', [4, 5, 6]),
        (PEOPLE, 'column = "share", where = "country=A", percent = "fraction"', [0.1, 0.2, 0.7]),
        (
            "age,2019,2020\nadult,2,5\nchild,1,4\nsenior,3,6\nTotal,6,15\n\nSource: a census, 2021\n",
            'column = "2020"',
            [4, 5, 6],
        ),
        (
            "Census;2021\nage;people\nchild;4\nadult;5\nsenior;6\nCounted in May, by post\n",
            'percent = "number"',
            [4, 5, 6],
        ),
        ('"age" "people"\n"1" "adult" 5\n"2" "child" 4\n"3" "senior" 6\n', 'percent = "number"', [4, 5, 6]),
        (",age,people\n0,adult,5\n1,child,4\n2,senior,6\n", 'percent = "number"', [4, 5, 6]),
    ],
)
def test_a_list_among_other_things(tmp_path, content, options, expected):
    assert array(tmp_path, content, "age", f'table("t.csv", {options})') == (expected, [])


@pytest.mark.parametrize(
    ("labels", "options"),
    [
        (range(3), {}),
        (range(3), {"index": False}),
        ([0, 5, 10], {}),
        ([0, 5, 10], {"index": False}),
        (["V1", "V2", "V3"], {}),
    ],
)
@pytest.mark.parametrize("axes", ["age, age", "n, n"])
def test_labels_that_only_count_keep_the_files_order_and_say_so(tmp_path, labels, options, axes):
    content = pd.DataFrame(MATRIX, index=labels, columns=labels).to_csv(**options)
    assert array(tmp_path, content, axes) == (MATRIX.tolist(), ["W403"])


def test_a_matrix_with_totals(tmp_path):
    content = "age,child,adult,senior,total\nchild,1,2,3,6\nadult,4,5,6,15\nsenior,7,8,9,24\nTotal,12,15,18,45\n"
    assert array(tmp_path, content, "age, age") == ([[1, 2, 3], [4, 5, 6], [7, 8, 9]], [])


def test_percent_signs_are_warned_of(tmp_path):
    assert array(tmp_path, "10%\n20%\n70 %\n", "age") == ([10, 20, 70], ["W405"])


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ('"t.csv"', 'column = "share"'),
        ('table("t.csv", column = "people", percent = "number")', 'where = "country=A"'),
        ('table("t.csv", column = "peple", percent = "number")', "did you mean 'people'"),
        ('table("t.csv", where = "country=C")', "it has A, B"),
        ('table("t.csv", colum = "people")', "did you mean 'column'"),
        ('table("t.csv", rows = 50..60)', "lines 1 to 7"),
        ('table("t.csv", rows = 2)', "rows = 2..17"),
        ('table("t.csv", sheet = "A")', "no workbook"),
        ('table("t.csv", percent = "yes")', '"fraction"'),
        ("exp(1, base = 2)", "no argument by name"),
    ],
)
def test_the_hint_names_the_option(tmp_path, value, words):
    (tmp_path / "t.csv").write_text(PEOPLE.replace("%", ""))
    found = the_diagnostic(ARRAY.format("age", value), tmp_path)
    assert words in f"{found.message} {found.hint}"


@pytest.mark.parametrize("ending", ["xlsx", "ods"])
def test_workbooks(tmp_path, ending):
    with pd.ExcelWriter(str(tmp_path / f"b.{ending}")) as writer:
        pd.DataFrame(MATRIX, *[["child", "adult", "senior"]] * 2).to_excel(
            writer, sheet_name="Italy", startrow=2, startcol=1
        )
        pd.DataFrame({"day": [date(2020, 2, 28), date(2020, 3, 1)], "v": [1, 3]}).to_excel(
            writer, sheet_name="v", index=False
        )
    loaded = model(ARRAY.format("age, age", f'table("b.{ending}", sheet = "italy")'), tmp_path)
    assert loaded.parameters["T"].tolist() == MATRIX.tolist()
    assert 'sheet = "Italy"' in the_diagnostic(ARRAY.format("age, age", f'"b.{ending}"'), tmp_path).hint
    dated = model(SERIES.format("0..9 day", f'"b.{ending}", t, sheet = "v", origin = "2020-02-27"'), tmp_path)
    assert dated.simulate([2], backend="numpy")["rate"] == pytest.approx([2])


def repacked(folder, ending, part, change):
    pd.DataFrame([["a", 1]]).to_excel(str(folder / f"plain.{ending}"))
    with (
        zipfile.ZipFile(folder / f"plain.{ending}") as plain,
        zipfile.ZipFile(folder / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as out,
    ):
        for name in plain.namelist():
            out.writestr(name, change(plain.read(name)) if name.endswith(part) else plain.read(name))
    return the_diagnostic(ARRAY.format("age", '"t.xlsx"'), folder).message


@pytest.mark.parametrize(
    ("ending", "part", "change", "words"),
    [
        ("xlsx", "sheet1.xml", lambda xml: xml + b" " * 60_000_000, "unpacks to more than"),
        ("xlsx", "sheet1.xml", lambda xml: xml.replace(b'r="C2"', b'r="XFD1048576"'), "2,000,000 cells"),
        ("xlsx", "sheet1.xml", lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml, "not a workbook"),
        ("xlsx", "sheet1.xml", lambda xml: xml[:300], "not a workbook"),
        (
            "ods",
            "content.xml",
            lambda xml: xml.replace(b"<table:table-row", b'<table:table-row table:number-rows-repeated="900000"'),
            "2,000,000 cells",
        ),
        (
            "ods",
            "content.xml",
            lambda xml: xml.replace(b"<text:p>", b'<text:p><text:s text:c="99999999"/>'),
            "characters",
        ),
    ],
)
def test_a_workbook_past_the_limits(tmp_path, ending, part, change, words):
    assert words in repacked(tmp_path, ending, part, change)


def test_the_published_contact_workbook():
    path = outside_data("observed/contacts_prem.xlsx")
    text = "index a = 1..16;" + ARRAY.format("a, a", f'table("{path.name}", sheet = "Italy")')
    np.testing.assert_array_equal(
        model(text, path.parent).parameters["T"], pd.read_excel(path, "Italy", engine="openpyxl").to_numpy()
    )


@pytest.mark.parametrize(
    ("time", "content", "options", "knots"),
    [
        ("0..9 day", "date,v\n2020-02-28,1\n2020-03-01,3\n", ', origin = "2020-02-27"', [1, 3]),
        ("0..9 week", "2020-W53,1\n2021-W02,3\n", ', origin = "2020-W52"', [1, 3]),
        ("0..9 week", "w,v\n201453,1\n201501,3\n", ', origin = "201453"', [0, 1]),
        ("0..9 month", "month,v,w\n2020-03,3,0\n2020-01,1,0\n", ', column = "v", origin = "2019-12"', [1, 3]),
        ("1990..2000 year", "date,v\n1992-01-01,1\n1996-07-02,3\n", "", [1992, 1996.5]),
        ("1990..2000 year", "place,1991,1992,1993\nA,0,0,0\nB,1,2,3\n", ', where = "place=B"', [1991, 1993]),
    ],
)
def test_dates_in_a_series(tmp_path, time, content, options, knots):
    (tmp_path / "t.csv").write_text(content)
    loaded = model(SERIES.format(time, f'"t.csv", t{options}'), tmp_path)
    assert loaded.simulate(np.linspace(*knots, 3), backend="numpy")["rate"] == pytest.approx([1, 2, 3])
    assert not loaded.warnings


def test_a_models_dates_share_one_calendar(tmp_path):
    (tmp_path / "a.csv").write_text("date,v\n2020-01-01,0\n2020-01-11,10\n")
    (tmp_path / "b.csv").write_text("date,v\n2020-01-06,0\n2020-01-11,5\n")
    text = SERIES.format("0..9 day", '"a.csv", t') + '; output other = interpolate("b.csv", t{})'
    loaded = model(text.format(""), tmp_path)
    assert loaded.simulate([7], backend="numpy")["other"] == pytest.approx([2])
    assert [warning.code for warning in loaded.warnings] == ["W405"]
    assert "same origin" in diagnostics(text.format(', origin = "2020-01-02"'), tmp_path)[-1].hint


def test_options_are_formatted():
    text = 'parameters\n  T[age] = table("t.csv",rows=2 .. 4)\n'
    assert 'table("t.csv", rows = 2..4)' in cmpc.format_model(text)


@pytest.mark.parametrize(("system", "theirs"), [("iso", "iso"), ("mmwr", "cdc")])
def test_weeks_against_epiweeks(system, theirs):
    for year in range(1950, 2050):
        starts = [each.startdate() for each in epiweeks.Year(year, theirs).iterweeks()]
        assert [period.start.date() for n in range(55) if (period := week(year, n, system))] == starts

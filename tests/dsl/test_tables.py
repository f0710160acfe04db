"""Tables as people save them: each gives the clean file's values, or says what is wrong."""

import numpy as np
import pytest
from support import diagnostics, the_diagnostic

import cmpc

MODEL = """index age = child, adult, senior; index side = left, right; index n = 1..3
    compartments; X = 1; parameters; T[{axes}] = "t.csv"; flows; X -> @ sum(T)"""
SERIES = 'compartments; X = 1; flows; X -> @ rate; output rate = interpolate("t.csv", t)'
MATRIX = [[1.5, 2], [3, 4000.25], [5, 6]]
VECTOR = [1.5, 2000, 3]


def load(text, content, folder, encoding="utf-8"):
    (folder / "t.csv").write_bytes(content.encode(encoding))
    return cmpc.loads(text.replace(";", "\n"), folder=folder)


@pytest.mark.parametrize(
    "content",
    [
        "1.5,2\n3,4000.25\n5,6",
        "LEFT,Right,\n1.5,2,CHILD\n3,4000.25,adult\n5,6,senior\n",
        "left,right\n1.5,2\n3,4000.25\n5,6\n",
        "right,left\n2,1.5\n4000.25,3\n6,5\n",
        "senior,5,6\nchild,1.5,2\nadult,3,4000.25\n",
        ",right,left\nsenior,6,5\nchild,2,1.5\nadult,4000.25,3\n",
        '"age","left","right"\n"child","1.5","2"\n"adult","3","4,000.25"\n"senior","5","6"\n',
        "left,right\nchild,1.5,2\nadult,3,4000.25\nsenior,5,6\n",
        "1,5;2\n3;4000,25\n5;6\n",
        "sep=;\n;left;right\nchild;1,5;2\nadult;3;4.000,25\nsenior;5;6\n",
        "left\tright\n1,5\t2\n3\t4 000,25\n5\t6\n",
        "\tleft\tright\t\r\nchild\t1.5\t2\t\r\nadult\t3\t4.00025E+03\t\r\nsenior\t5\t6\t\r\n",
        "1.5  2\n  3  4000.25\n5 6\n",
        "Contacts; all places, 2021\n\n,left,right\nchild,1.5,2\n,,\nadult,3,4000.25\nsenior,5,6\n,,\n\n",
        "Contacts, by age, in all places, per day\nleft,right\n1.5,2\n3,4000.25\n5,6\n",
        "Contacts by age\n1.5,2\n3,4000.25\n5,6\n",
        "# a comment\n, , left , right,\n,child, 1.5 , 2,\n,adult,3,4000.25,\n,senior,5,6,\n",
        "age,side,value\nadult,left,3\nchild,left,1.5\nchild,right,2\nadult,right,4000.25\nsenior,left,5\nsenior,right,6\n",
    ],
)
def test_a_matrix(tmp_path, content):
    loaded = load(MODEL.format(axes="age, side"), content, tmp_path)
    assert (loaded.parameters["T"].tolist(), loaded.warnings) == (MATRIX, ())


@pytest.mark.parametrize(
    ("axes", "content"),
    [
        ("age", "1.5\n2000\n3\n"),
        ("age", "1.5,2000,3\n"),
        ("age", "People\n1.5\n2000\n3\n"),
        ("age", "People, by age\nvalue\n1.5\n2000\n3\n"),
        ("age", "adult,child,senior\n2000,1.5,3\n"),
        ("age", ",adult,child,senior\npeople,2000,1.5,3\n"),
        ("age", "age,people\nadult,2000\nchild,1.5\nsenior,3\n"),
        ("age", "age,2020\nadult,2000\nchild,1.5\nsenior,3\n"),
        ("age", "Census, 2021\nage;people\nadult;2000\nchild;1,5\nsenior;3\n"),
        ("age", '"1,5"\n2000\n3\n'),
        ("n", "n,value\n3,3\n1,1.5\n2,2000\n"),
        ("n", "3,2,1\n3,2000,1.5\n"),
    ],
)
def test_a_list(tmp_path, axes, content):
    assert load(MODEL.format(axes=axes), content, tmp_path).parameters["T"].tolist() == VECTOR


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(tmp_path, encoding):
    text = MODEL.format(axes="age").replace("child", "niño")
    assert load(text, "adult;2000\r\nniño;1,5\r\nsenior;3\r\n", tmp_path, encoding).parameters["T"].tolist() == VECTOR


def test_numbered_labels_decide_the_order_of_a_matrix(tmp_path):
    loaded = load(MODEL.format(axes="n, n"), ",3,2,1\n2,6,5,4\n1,3,2,1\n3,9,8,7\n", tmp_path)
    assert loaded.parameters["T"].ravel().tolist() == list(range(1, 10))


def test_words_on_a_numbered_index_keep_the_files_order_and_say_so(tmp_path):
    loaded = load(MODEL.format(axes="n"), "0-4,1.5\n5-9,2000\n10+,3\n", tmp_path)
    assert (loaded.parameters["T"].tolist(), [warning.code for warning in loaded.warnings]) == (VECTOR, ["W403"])


@pytest.mark.parametrize(
    "content",
    [
        "0,1.5\n10,3\n",
        "t,rate\n0,1.5\n10,3",
        "rate,year\n1.5,0\n3,10",
        "Births, 2021\nyear;rate\n\n0;1,5\n10;3\n",
        "Births\nt\trate\n0\t1.5\n10\t3\n",
    ],
)
def test_a_series(tmp_path, content):
    run = load(SERIES, content, tmp_path).simulate([0, 5, 20], backend="numpy")
    np.testing.assert_allclose(run["rate"], [1.5, 2.25, 3])


@pytest.mark.parametrize(
    ("axes", "content", "words"),
    [
        ("age, side", "1,2,3\n4,5,6\n", "is 2 by"),
        ("age, side", "1,2\n3,4\n5,6\n7,8\n", "is 4 by 2"),
        ("age, side", "1,2\n3,x\n5,6\n", "'x' on line 2, column 2"),
        ("age, side", "1,2\n3,\n5,6\n", "an empty cell on line 2"),
        ("age, side", "1,2\n3,nan\n5,6\n", "'nan' on line 2"),
        ("age, side", "1,2,9\n3,4,9\n5,6,9\n", "no member of 'age'"),
        ("age, side", "left,rigth\n1,2\n3,4\n5,6\n", "'rigth', which is no member of 'side'"),
        ("age, side", "child,1,2\nchild,3,4\nsenior,5,6\n", "'child' twice"),
        ("age, side", "1,5;2\n3.5;4\n5;6\n", "mixes decimal points"),
        ("age, side", "1.500;2\n3;4\n5;6\n", "decimals or thousands"),
        ("age, side", "1,500\t2\n3\t4\n5\t6\n", "decimals or thousands"),
        ("age, side", "1,5,2,5\n3,5,4,5\n5,5,6,5\n", "commas mark decimals"),
        ("age", "child,1\nadult,2\n", "nothing for 'senior'"),
        ("age", "child,1\nadult,2\nsenior,3\nother,6\n", "'other', which is no member"),
        ("age", "child,n/a\nadult,2\nsenior,3\n", "'n/a' on line 1"),
        ("age", "0,5\n1,5\n2,5\n", "commas mark decimals"),
        ("age", "1\n2\n3\n4\n", "4 values"),
        ("age", "\n\n", "is empty"),
        ("age", "a,b\nc,d\n", "no numbers"),
        ("n", "0,7\n1,8\n2,9\n", "'0', which is no member of 'n'"),
        (None, "0,1\n5,2\n5,3\n", "not after the one before"),
        (None, "0,x\n5,2\n6,3\n", "'x' on line 1"),
        (None, "0,1,2\n5,2,3\n", "3 columns"),
        (None, "t,v\n0,1\nSource: census\n5,2\n", "'Source: census' on line 3"),
    ],
)
def test_a_table_at_fault(tmp_path, axes, content, words):
    (tmp_path / "t.csv").write_text(content)
    found = the_diagnostic(MODEL.format(axes=axes) if axes else SERIES, tmp_path)
    assert found.code == "E403"
    assert words in f"{found.message} {found.hint}"


def test_a_spreadsheet_file_is_refused(tmp_path):
    (tmp_path / "t.csv").write_bytes(b"PK\x03\x04\x14\x00\x06\x00" + bytes(range(256)))
    assert [found.code for found in diagnostics(SERIES, tmp_path)] == ["E403"]


@pytest.mark.parametrize("content", ["right,left\n1,2\n3,10\n", "right,1,2\nleft,3,10\n"])
def test_labels_on_one_side_of_a_square_matrix_order_both(tmp_path, content):
    assert load(MODEL.format(axes="side, side"), content, tmp_path).parameters["T"].tolist() == [[10, 3], [2, 1]]


def test_headers_say_which_column_is_which_index(tmp_path):
    rows = "".join(f"{m},{n},{10 * n + m}\n" for n in (1, 2, 3) for m in (1, 2, 3))
    loaded = load("index m = 1..3;" + MODEL.format(axes="n, m"), "m,n,value\n" + rows, tmp_path)
    assert loaded.parameters["T"][0].tolist() == [11, 12, 13]


def test_a_series_outside_the_models_time_is_a_warning(tmp_path):
    assert [warning.code for warning in load(SERIES, "2000,1\n2010,2\n", tmp_path).warnings] == ["W404"]

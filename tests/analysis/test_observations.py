"""Files of observations as they come. Each is read as its clean form would be, or says what is in doubt."""

import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from support import bundled, model, run_cmpc

import cmpc
from cmpc.analysis.fitting.observations import Request, read_observations
from cmpc.dsl.tables.timeline import TimeOptions

DECAY = "time {}; compartments; X = 100; parameters; k = 0.5; flows; X -> @ k as out"
AGES = "index age = child, adult; compartments; X[age] = 9; flows; X[a] -> @ 1 for a in age as out"
ILI = "A title\nREGION,YEAR,WEEK,ili\nX,2014,52,1\nX,2014,53,2\nX,2015,1,3\nX,2015,2,4\n"
LONG = "date,place,n\n2020-01-01,A,1\n2020-01-02,A,2\n2020-01-01,B,3\n2020-01-02,B,4\n"
WIDE = "Province,Country,Lat,1/30/20,1/31/20,2/1/20,2/2/20\n,A,1.5,1,2,3,4\nnorth,B,2.5,5,6,7,8\ns,B,3.5,1,1,1,1\n"


@pytest.fixture
def read(tmp_path):
    def reading(content, observe=None, time="0..9 day", where=None, noise="normal", text=DECAY, **times):
        (tmp_path / "d.csv").write_bytes(content.encode())
        request = Request(observe, noise, TimeOptions(**times), where)
        return read_observations(tmp_path / "d.csv", request, model(text.format(time))._graph)

    return reading


def pairs(series):
    return dict(zip(series.times.round(6).tolist(), series.values.tolist(), strict=True))


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ('"day","X"\n"1",2,30\n"2",4,10\n', {}, {2: 30, 4: 10}),
        ('# note\n"X" "day"\n"1978-01-22" 30 2\n"1978-01-23" 10 4\n', {}, {2: 30, 4: 10}),
        (",t,X\n0,2,30\n1,4,10\n", {}, {2: 30, 4: 10}),
        ("t,X\n2,30,guessed\n4,10\n", {}, {2: 30, 4: 10}),
        ("t,X\r2,30.5%\r4,10%\r,\rhttps://example.org/a-1,\r", {}, {2: 30.5, 4: 10}),
        ("t;X\n2;30,5\n4;10\nTotal;40,5\nSource: a survey, by post\n", {}, {2: 30.5, 4: 10}),
        (LONG, {"observe": {"X": "n"}, "where": ["place=b"]}, {0: 3, 1: 4}),
        (LONG, {"observe": {"X": "n[B]"}}, {0: 3, 1: 4}),
        (WIDE, {"observe": {"X": "X"}, "where": ["Country=A"], "first": "1/31/20", "last": "2/1/20"}, {0: 2, 1: 3}),
        (WIDE, {"observe": {"X": "north"}, "last": "2020-01"}, {0: 5, 1: 6}),
        (",Italy,,Spain,\nt,X,Y,X,Y\n1,2,3,4,5\n2,6,7,8,9\n", {"observe": {"X": "Spain X"}}, {1: 4, 2: 8}),
        (ILI, {"observe": {"X": "ili"}, "time": "0..9 week"}, {0: 1, 1: 2, 2: 3, 3: 4}),
        (ILI, {"observe": {"X": "ili"}, "column": "WEEK,YEAR", "first": "2014-W53", "last": "201501"}, {0: 2, 7: 3}),
        ("when,X\n201750,1\n201801,2\n", {"weeks": "mmwr"}, {0: 1, 21: 2}),
        ("when,X\n201712,1\n201801,2\n", {}, {0: 1, 31: 2}),
        ("when,X\n20200228,1\n20200301,2\n", {}, {0: 1, 2: 2}),
        ("year,month,day,X\n2020,2,28,1\n2020,3,1,2\n", {}, {0: 1, 2: 2}),
        ("year,month,X\n2019,Dec,1\n2020,Feb,2\n", {"time": "0..9 month"}, {0: 1, 2: 2}),
        (
            "w,X\n19 to 25 May 2014 (2014-W21),1\n02 to 08 June 2014 (2014-W23),2\n",
            {"origin": "2014-05-18"},
            {1: 1, 15: 2},
        ),
        ("date,X\n1996-01-01,1\n1997-01-01,2\n", {"time": "1984..2030 year"}, {1996: 1, 1997: 2}),
        ("date,X\n1996-01-01,1\n1997-01-01,2\n", {"time": "1984..2030"}, {1996: 1, 1997: 2}),
        ("year,X\n1996,1\n1997,2\n", {"time": "0..9 year", "origin": "1995"}, {1: 1, 2: 2}),
        ("date,X\n22 Mar 2014,\n24 Apr 2014,5\n", {"origin": "2014-04-23"}, {1: 5}),
        (
            "date,X\n2020-01-01T18:00:00,1\n2020-01-02T18:00:00,2\n2020-01-03T18:00:00,3\n",
            {"last": "2020-01-02"},
            {0: 1, 1: 2},
        ),
    ],
)
def test_what_is_read(read, content, options, expected):
    (series,) = read(content, **options).series
    assert pairs(series) == expected


@pytest.mark.parametrize(
    ("content", "options", "intervals"),
    [
        ("t,n\n8,1\n9,2\n", {}, [(7, 8), (8, 9)]),
        ("t,n\n0,NA\n8,1\n9,2\n", {}, [(0, 8), (8, 9)]),
        ("t,n\n1,5\n4,1\n9,2\n", {"first": "3"}, [(1, 4), (4, 9)]),
        ("t,n\n2014-W21,1\n2014-W23,2\n", {}, [(0, 7), (14, 21)]),
        ("t,n\n2020-01,1\n2020-02,2\n", {}, [(0, 31), (31, 60)]),
    ],
)
def test_the_interval_that_each_count_covers(read, content, options, intervals):
    (series,) = read(content, {"new(out)": "n"}, **options).series
    assert list(zip(series.since, series.times, strict=True)) == intervals


def test_a_long_table_by_stratum(read):
    found = read("t,group,n\n1,adult,1\n1,Child,2\n2,adult,3\n2,Child,4\n", {"X": "n"}, text=AGES).series
    assert {series.name: pairs(series) for series in found} == {"X[adult]": {1: 1, 2: 3}, "X[child]": {1: 2, 2: 4}}


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (LONG, {}, "'place' tells them apart .A, B.: add --where place=A"),
        (WIDE, {"where": ["Country=B"]}, "--where Province=north"),
        ("t n\n1 2 30\n2 4 10\n", {}, "taken for row names"),
        ("week,n\n201550,1\n201601,2\n", {}, "--weeks iso or --weeks mmwr"),
    ],
)
def test_what_reads_two_ways_is_warned_of(read, content, options, words):
    with pytest.warns(cmpc.ModelWarning, match=words):
        assert read(content, {"X": "n"}, **options).notes


@pytest.mark.parametrize(
    ("content", "observe", "options", "words"),
    [
        (ILI, {"X": "ili"}, {"column": "WEEK", "time": "0..9 week"}, "--time YEAR,WEEK"),
        ("week,X\n51,1\n52,2\n1,3\n2,4\n", None, {"time": "0..60 week"}, "starts again on line 4"),
        (ILI, {"X": "ili"}, {"weeks": "iso"}, "no such ISO week.*--weeks mmwr"),
        ("when,X\n201703,1\n201704,2\n", None, {}, "weeks or months"),
        (LONG, {"new(out)": "n"}, {}, "--where place=A"),
        (LONG, {"X": "n"}, {"where": ["place=C"]}, "it has A, B"),
        (LONG, {"X": "n"}, {"first": "2021"}, "no row within --from 2021"),
        (",a,a,b\nt,n,m,n\n1,2,3,4\n", {"X": "n"}, {}, "say which: a n, b n"),
        ("t,X\n1,5\n2,-2\n", None, {"noise": "poisson"}, "corrects earlier counts"),
    ],
)
def test_what_is_refused(read, content, observe, options, words):
    with pytest.raises(cmpc.ModelError, match=f"(?s){words}"):
        read(content, observe, **options)


def test_a_fit_begins_with_what_it_read(tmp_path):
    (tmp_path / "m.cmp").write_text(DECAY.format("0..9 day").replace(";", "\n"))
    days = [date(2020, 1, 1) + timedelta(day) for day in range(5)]
    table = pd.DataFrame({"date": days * 2, "place": [*"AAAAABBBBB"], "n": [1] * 5 + [7, 100, 50, np.nan, 12.5]})
    table.to_excel(tmp_path / "d.xlsx", index=False)
    command = (
        "fit",
        tmp_path / "m.cmp",
        tmp_path / "d.xlsx",
        "--estimate",
        "k",
        "--observe",
        "X=n",
        "--where",
        "place=B",
    )
    lines = run_cmpc(*command, "--from", "2020-01-02").stdout.splitlines()
    assert lines[0].startswith("Read 4 of the 10 rows") and lines[0].endswith("(lines 8 to 11).")
    assert lines[1] == "Skipped 5 rows where 'place' is not B; 1 row outside --from 2020-01-02."
    assert "2020-01-02 is t = 0" in lines[2] and lines[3] == "X is 'n': 3 values from t = 0 to 3, skipping 1 gap."
    found = json.loads(run_cmpc(*command, "--from", "2020-01-02", "--json").stdout)
    assert found["estimates"]["k"]["value"] == pytest.approx(np.log(2)) and found["read"] == lines[:4]


def test_a_data_frame_with_dates_as_its_index():
    frame = pd.DataFrame({"X": [100, 50, 25]}, pd.date_range("2020-01-01", periods=3))
    assert model(DECAY.format("0..9 day")).fit(frame, "k").estimates["k"].value == pytest.approx(np.log(2))


def test_a_sweeps_sets_with_row_names_and_from_a_workbook(tmp_path):
    (tmp_path / "s.txt").write_text('"beta" "gamma"\n"1" 0.4 0.1\n"2" 0.6 0.3\n')
    with pd.ExcelWriter(str(tmp_path / "s.ods")) as writer:
        for name in ("a", "b"):
            pd.DataFrame({"beta": [0.4, 0.6], "gamma": [0.1, 0.3 if name == "b" else 1]}).to_excel(
                writer, sheet_name=name
            )
    for options in ({"sets": tmp_path / "s.txt"}, {"sets": tmp_path / "s.ods", "sheet": "b"}):
        assert bundled("sir").sweep(**options, keep="R0")["R0"] == pytest.approx([4, 2])

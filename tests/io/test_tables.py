import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from spread import ModelError, read_table

CLEAN = "site,year,north_km\nBaía,1938,11.5\nBig Sur,1947,1900.25\nCôte,1950,21\n"
EXPECTED = {"site": ["Baía", "Big Sur", "Côte"], "year": [1938, 1947, 1950], "north_km": [11.5, 1900.25, 21]}
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")

SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1900", "1.900"),
    "thousands spaces": SEMICOLONS.replace("1900", "1\u00a0900"),
    "thousands commas": CLEAN.replace("1900.25", '"1,900.25"'),
    "title": "Otters, 1988\n\n" + CLEAN,
    "details": "Exported,2024-05-01\nRows:,3\n" + CLEAN,
    "comments": "# 3 surveys\n# " + CLEAN,
    "groups": "place,survey,\n" + CLEAN,
    "units": CLEAN.replace("km\n", "km\n,(yr),km\n"),
    "no units": CLEAN.replace("km\n", "km\n,-,-\n"),
    "units in cells": "site,year,north_km\nBaía,1938,11.5 km\nBig Sur,1947,1900.25 km\nCôte,1950,21km\n",
    "wide digits": CLEAN.replace("11.5", "１１．５"),
    "total and note": CLEAN + "Total,,1932.75\n\nFrom the census\n",
    "blank rows": CLEAN.replace("\nBig", "\n\n  \n,,\nBig") + ",,\n",
    "spaces": CLEAN.replace(",", " , ").replace("\n", " ,\n"),
    "header as words": CLEAN.replace("site,year,north_km", "SITE,Year,North km"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "Excel's hint": "sep=;\n" + SEMICOLONS,
    "decomposed accents": CLEAN.replace("í", "i\u0301"),
    "write.csv": '"","site","year","north_km"\n"1","Baía",1938,11.5\n"2","Big Sur",1947,1900.25\n"3","Côte",1950,21\n',
    "write.table": '"site" "year" "north_km"\n"1" "Baía" 1938 11.5\n"2" "Big Sur" 1947 1900.25\n"3" "Côte" 1950 21\n',
}


@pytest.fixture
def read(tmp_path):
    def read(text, *columns, **options):
        (tmp_path / "t.csv").write_bytes(text.encode())
        return read_table(tmp_path / "t.csv", columns, **options)

    return read


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_clean_table(read, form):
    assert read(SAVED[form], *EXPECTED).to_dict("list") == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "distance\n12.5\n3\n0.25",
        "12.5\n3\n0.25",
        "distance\n12,5\n3,0\n0,25",
        "12,5\n3\n0,25",
        '"12,5"\n"3"\n"0,25"',
        "Seeds, autumn 2019\n\ndistance travelled\n12,5\n3\n0,25",
        '"x"\n"1" 12.5\n"2" 3\n"3" 0.25',
    ],
)
def test_one_column(read, text):
    assert read(text).to_numpy().tolist() == [[12.5], [3], [0.25]]


def test_two_columns_of_whole_numbers(read):
    assert read("year,km\n1938,11\n1947,19").to_dict("list") == {"year": [1938, 1947], "km": [11, 19]}
    assert read("12,5\n3,25", separator=",").shape == (2, 2)
    assert read("12,5\n3,25", decimal=",").to_numpy().tolist() == [[12.5], [3.25]]


def test_a_unit_apart_from_its_header_joins_it(read):
    for text in ("plot,distance\n1,12 m\n2,30 m\n", "plot,distance\n,(m)\n1,12\n2,30\n"):
        assert read(text).to_dict("list") == {"plot": [1, 2], "distance (m)": [12, 30]}


@pytest.mark.parametrize("expected", [(), ("from", "to", "weight")])
def test_a_first_record_with_no_value_is_still_a_record(read, expected):
    table = read("from,to,weight\nmill,ford,\nmill,pond,0.75\n", *expected)
    assert list(table["to"]) == ["ford", "pond"] and np.isnan(table["weight"][0])


def test_numbers_come_back_exactly(read):
    values = np.random.default_rng(0).lognormal(0, 30, (50, 2))
    assert (read(pd.DataFrame(values, columns=["a", "b"]).to_csv()).to_numpy() == values).all()


def test_names_that_differ_only_in_case_are_not_guessed(read):
    assert list(read("K,k,R\n1,2,3", "k", "K", "r").columns) == ["K", "k", "r"]
    assert list(read("KA,b\n1.5,2", "Ka", "ka").columns) == ["KA", "b"]


def test_labels_stay_text_and_missing_values_are_nan(read):
    table = read("from,to,weight\n01,2,NA\n2,3a,0.5\n3a,01,\n", labels=["from", "to"])
    assert list(table["from"]) == ["01", "2", "3a"]
    np.testing.assert_array_equal(table["weight"], [np.nan, 0.5, np.nan])
    assert read("from;to\nPlot 1;Plot 2\nPlot 2;Plot 3").to_numpy().tolist()[1] == ["Plot 2", "Plot 3"]


@pytest.mark.parametrize(
    ("first", "second", "options"),
    [
        ("2019-03-01", "2020-04-15", {}),
        ("2019/3/1", "2020/4/15", {}),
        ("01/03/2019", "15/04/2020", {}),
        ("3/1/2019", "4/15/2020", {}),
        ("01.03.2019", "15.04.2020", {}),
        ("1 Mar 2019", "15-Apr-2020", {}),
        ('"March 1, 2019"', "2020-04-15T00:00:00", {}),
        ("01/03/2019", "2020-04-15", {"dates": "day-first"}),
    ],
)
def test_dates(read, first, second, options):
    table = read(f"date,edge\n{first},1.5\n{second},2\n", **options)
    assert list(table["date"]) == [pd.Timestamp(2019, 3, 1), pd.Timestamp(2020, 4, 15)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("12,5\n3,25", "two numbers, or one with a decimal comma.*separator"),
        ("distance, m\n12,5\n3,25", "two numbers, or one with a decimal comma"),
        ('a,b\n"1,200",3.5\n', "row 2, column a: '1,200' could be 1.200 or 1200.*decimal"),
        ("a;b\n1.200;3\n", "'1.200' could be"),
        ("a,b\n1.5,2\n1,200.5,3\n", "row 3: more cells than the header"),
        ("d,b\n01/03/2019,1\n02/04/2020,2\n", "row 2, column d.*day-first"),
        ("d,b\n13/03/2019,1\n02/14/2020,2\n", "row 3, column d.*not a date"),
        ("d,b\n13/03/19,1\n", "four digits"),
        (CLEAN.replace("11.5", "about 11"), "row 2, column north_km: 'about 11' is not a number"),
        ("distance\nabout 11\n3\n4\n", "row 2, column distance: 'about 11'"),
        ("site,distance\nCôte,about 11\nb,3\nc,4\n", "row 2, column distance: 'about 11'"),
        ("distance\n3\ninf\n4\n", "row 3, column distance: 'inf'"),
        ("a,b\n1.5,2\n\na,b\n3.5,4\n", "row 4, column a.*range"),
        ("a,a\n1.5,2\n", "two columns are headed 'a'"),
        ('a,b\n1.5,"2\n3,4\n', "quotation mark"),
        ("a,b\n", "no rows of data"),
        ("", "empty"),
        ("\x01\x02\x03\x04\x05", "not a text file"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(ModelError, match=message):
        read(text)


def test_a_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(10**10)
    with pytest.raises(ModelError, match="limit of 100 MB"):
        read_table(tmp_path / "big.csv")


def test_a_worksheet(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Range edge"],
        [],
        [None, "Date", "Edge"],
        [None, datetime.date(2019, 3, 1), 1.234],
        [],
        [None, None, 2],
    ):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    for decimal in (None, ","):
        table = read_table(tmp_path / "t.xlsx", ["date", "edge"], decimal=decimal)
        assert list(table["edge"]) == [1.234, 2]
        assert table["date"][0] == pd.Timestamp(2019, 3, 1) and pd.isna(table["date"][1])

"""No cell, unit, row or column of numbers is dropped or reinterpreted without a notice or a refusal."""

import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import optimize, special, stats

import spread
from spread import ModelError
from spread._io.scenarios.references import read_distances
from spread._io.tables.matrices import read_matrix

CASES = Path(__file__).parents[1] / "cases"
FILES, STUDIES = CASES / "files", CASES / "studies"
DISTANCES = [18.7, 5.8, 2.3, 0.1, 1.4, 4.8, 2.9, 1.2]
LISTED = "".join(f"{distance}\n" for distance in DISTANCES)
NUMBERED = "".join(f"p{number},{distance}\n" for number, distance in enumerate(DISTANCES))
WEED = ("speed", FILES / "matrix.csv", "--disperses", "flowering->*", "--units", "m/year", "--json", "--kernel")


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return tmp_path / "t.csv"

    return save


def distances_in(path, unit="m", **keys):
    return read_distances({"file": path, **keys}, Path(), unit).values.tolist()


def gamma_speed(staying, moving, shape, scale):
    """The least ln ρ(s)/s, where E[I0(s·r)] of a gamma distance is a hypergeometric function."""

    def speed(s):
        mgf = special.hyp2f1(shape / 2, (shape + 1) / 2, 1, (s * scale) ** 2)
        return np.log(np.abs(np.linalg.eigvals(np.array(staying) + mgf * np.array(moving))).max()) / s

    return optimize.minimize_scalar(speed, bounds=(1e-3 / scale, 0.999 / scale), options={"xatol": 1e-9 / scale}).fun


@pytest.mark.parametrize(
    ("name", "options", "distances", "rounded"),
    [
        ("d_ref.csv", (), DISTANCES, 2.65),
        ("d_sum1.csv", (), DISTANCES, 2.65),
        ("d_counts3.csv", ("--counts", "No. recaptured"), np.repeat(2 ** np.arange(6), [120, 60, 30, 9, 3, 1]), 0.94),
    ],
)
def test_the_speed_from_a_file_of_distances(command, caplog, name, options, distances, rounded):
    speed = json.loads(command(*WEED, f"gamma:{FILES / name}", *options).stdout)["speed"]
    shape, _, scale = stats.gamma.fit(distances, floc=0)
    staying, moving = [[0.1, 0, 0], [0.05, 0.4, 0], [0, 0.3, 0]], [[0, 0, 40], [0, 0, 2], [0, 0, 0]]
    assert speed == pytest.approx(gamma_speed(staying, moving, shape, scale), rel=1e-4)
    assert round(speed, 2) == rounded
    assert ("row 11 (37.2) is not data" in caplog.text) == (name == "d_sum1.csv")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((*WEED, f"gamma:{FILES / 'd_cellkm.csv'}"), "is in km, and the model's distances are in m"),
        ((*WEED, f"gamma:{FILES / 'd_cellkm.csv'}", "--column", "distance"), "is in km"),
        ((*WEED, f"gamma:{FILES / 'd_counts3.csv'}"), 'counts = "No. recaptured"'),
        ((*WEED, "exponential:100"), "'gamma' with shape 1"),
        ((*WEED, "laplace:1,5"), "decimal point"),
        (("observed-speed", FILES / "e_yy.csv"), "two-digit years"),
        (("speed", FILES / "m_life.csv"), "life table .*Leslie matrix"),
        (("speed", FILES / "t2.csv", "--kernel", "laplace:1", "--disperses", "adult->egg"), "add --transpose"),
        (("speed", "triatomine", "--set", "diapause=0,4"), "decimal comma.*--set diapause=0.4"),
        (("speed", "triatomine", "--set", "diapause=0.2,0.4"), "--over diapause=0.2,0.4"),
        (("fit", STUDIES / "traps.csv", "--counts", "seeds"), "'traps' looks like the effort"),
        (("fit", STUDIES / "weighted.csv"), "does the column 'weight' count"),
        (("fit", FILES / "d_ref.csv", "--families", "negative exponential"), "'gamma' with shape 1"),
        (("observed-speed", STUDIES / "records.csv", "--time", "year"), "records of occurrence"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_command_refuses_and_says_why(command, words, message):
    done = command(*words)
    assert done.returncode == 2 and re.search(message, done.stderr), done.stderr


def test_the_advice_for_an_exponential_kernel_gives_its_speed(command, saved):
    done = command("speed", saved("0.5,2\n0.3,0.6\n"), "--kernel", "gamma:1,100", "--disperses", "2->1", "--json")
    assert json.loads(done.stdout)["speed"] == pytest.approx(54.3937, abs=1e-4)


def test_a_notice_is_printed_for_a_program_that_sets_up_no_logging():
    program = f"import spread; spread.read_table({str(FILES / 'd_sum1.csv')!r})"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert "row 11 (37.2) is not data" in done.stderr


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("distance\n18,7 km\n5,8 km\n", {}),
        ("18.7 Km\n5.8 Km\n", {}),
        ("distance\n18.7 miles\n5.8 miles\n", {}),
        ("plot,distance\n1,18 ft\n2,5 ft\n", {"column": "distance"}),
        ("plot distance\n1 18.7 km\n2 5.8 km\n", {}),
        ("plot,distance\n,kilometres\n1,18.7\n2,5.8\n", {}),
        ("plot,distance\n,(km)\n1,18.7\n2,5.8\n", {"column": "distance"}),
        ("distance,unit\n18.7,km\n5.8,km\n", {}),
        ("distance\tunit\n18.7\tm\n5.8\tkm\n", {}),
        ("distance_m\n18.7 km\n5.8 km\n", {}),
        ("# moves in km, 2019\n18.7\n5.8\n", {}),
        ("distance (100 m)\n18.7\n5.8\n", {}),
    ],
)
def test_a_clash_of_units_is_refused_wherever_the_unit_stands(saved, text, keys):
    with pytest.raises(ModelError, match=r" in (km|mi|ft|m and km|multiples)\b"):
        distances_in(saved(text), **keys)


@pytest.mark.parametrize("text", ["distance\n18,7 km\n5,8 km\n", "18.7 km\n5.8 km\n", "d,units\n18.7,km\n5.8,km\n"])
def test_a_unit_that_agrees_is_read(saved, text):
    assert distances_in(saved(text), "km") == [18.7, 5.8]


@pytest.mark.parametrize(
    "text",
    [
        f"distance\n{LISTED}37.2\n",
        f"distance\n{LISTED}\n4.65\n",
        f"distance\n{LISTED}\n37.2\n4.65\n5.98\n8\n",
        f"distance\n{LISTED}\n37.2\n\n4.65\n",
        f"distance\n{LISTED}\n37.2\n".replace(".", ","),
        f"plot,distance\n{NUMBERED},37.2\n",
        f"plot,distance\n{NUMBERED}Mean,4.65\nSD,5.98\n",
        f"plot,distance\n{NUMBERED}Total distance,37.2\n",
        f"plot,distance\nTotal,37.2\n{NUMBERED}",
        f"plot,distance\n{NUMBERED}".replace("p3", "North Total,26.8\np3"),
    ],
)
def test_a_summary_is_left_out_with_a_notice(saved, caplog, text):
    assert distances_in(saved(text)) == DISTANCES and "was left out" in caplog.text


@pytest.mark.parametrize(
    ("text", "count", "notice"),
    [
        ("r\n0.1\n0.2\n0.3\n0.4\n1\n", 5, "equals the sum"),
        (f"distance\n{LISTED}\n40\n", 9, "stands apart"),
        ("distance\n1\n1\n2\n4\n8\n16\n32\n64\n128\n", 9, ""),
        ("r,K\n1,10\n1,30\n3,10\n3,30\n2,20\n", 5, ""),
        ("label,r\nlow,1\nmid,2\nhigh,3\nmax,3\n", 4, ""),
        (f"2019\n{LISTED}", 9, "row 1 was read as data"),
        (f"distance\n{LISTED}-999\n", 9, "write NA"),
        (f"Distances in km\n\ndistance\n{LISTED}", 8, "the unit in 'Distances in km' was not used"),
        (f"Distances in km\n\ndistance_km\n{LISTED}", 8, ""),
        (f"distance\n# 3.5\n{LISTED}", 8, "'# 3.5', were left out"),
        ("Seeds:,12\ndistance,plot\n1.5,a\n2.5,b\n", 2, "such as 12 in row 1"),
    ],
)
def test_a_record_is_kept_and_any_doubt_is_told(saved, caplog, text, count, notice):
    assert len(spread.read_table(saved(text))) == count
    assert notice in caplog.text and bool(notice) == bool(caplog.text)


def test_a_spoilt_first_value_is_no_header(saved):
    with pytest.raises(ModelError, match="row 1: no header, and '>50'"):
        spread.read_table(saved(f">50\n{LISTED}"))


@pytest.mark.parametrize("header", ["Anzahl", "beetles", "No.", "seed number", "trap catch"])
def test_counts_are_asked_about_whatever_their_header(saved, header):
    with pytest.raises(ModelError, match=f'counts = "{header}"'):
        distances_in(saved(f"distance,{header}\n1,120\n2,60\n4,30\n8,9\n"))


def test_other_columns_beside_the_distances_are_named(saved, caplog):
    assert distances_in(saved("No.,year,distance,mass\n1,2019,1,0.5\n2,2019,2,0.7\n3,2020,4,0.2\n")) == [1, 2, 4]
    assert caplog.text.rstrip().endswith("not used: mass")


def test_acres_are_an_area():
    table = spread.read_table(FILES / "e_acres.csv")
    radii = np.sqrt(table["acres"] * 43560 * 0.3048**2 / np.pi)
    speed = spread.observed_speed(table).speed
    assert (speed.item(), speed.units) == (pytest.approx(stats.linregress(table["year"], radii).slope), "m/year")


@pytest.mark.parametrize(
    ("text", "speed", "units"),
    [
        ("year,sqkm\n1,1\n2,4\n3,9\n", np.pi**-0.5, "km/year"),
        ("year,range (sq. mi)\n1,1\n2,4\n3,9\n", np.pi**-0.5, "mi/year"),
        ("year,infested\n1,1 hectares\n2,4 hectares\n3,9 hectares\n", 100 * np.pi**-0.5, "m/year"),
        ("year,transect2\n1,1\n2,4\n3,9\n", 4, "distance/year"),
        ("time,edge\n(days),(cm)\n1,1\n2,4\n3,9\n", 4, "cm/day"),
        ("year,edge_km\n0,0\n1,2\n2,4\n80,160\n", 2, "km/year"),
        (",year,edge_km\n7,2001,1\n9,2002,4\n12,2003,9\n", 4, "km/year"),
    ],
)
def test_what_an_edge_measures(saved, text, speed, units):
    found = spread.observed_speed(spread.read_table(saved(text))).speed
    assert (found.item(), found.units) == (pytest.approx(speed), units)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,edge\n02,15\n04,23\n96,0\n98,4\n", "two-digit years"),
        ("yr,edge\n98,30\n99,20\n01,10\n", "two-digit years"),
        ("year,edge\n98,0\n99,4\n2001,9\n", "without a century"),
        ("month,edge\n201911,0\n201912,4\n202001,9\n", "look like dates"),
        ("season,edge\n2008-09,0\n2009-10,4\n2010-11,9\n", "a season or a month"),
        ("year,area (1000 ha)\n1,1\n2,4\n3,9\n", "multiples of a unit"),
        ("year,x,y\n1,0,0\n2,1,1\n2,0,1\n3,2,1\n", "records of occurrence"),
    ],
)
def test_doubtful_surveys_are_refused(saved, text, message):
    with pytest.raises(ModelError, match=message):
        spread.observed_speed(spread.read_table(saved(text)))


def test_pooled_groups_are_named_with_their_speeds(caplog):
    notes = spread.observed_speed(spread.read_table(STUDIES / "edges_long.csv")).notes
    for text in (notes, caplog.text):
        assert re.search("groups of plant were pooled.*bean 1, tomato 0.3", text)


def test_a_month_is_no_edge_and_degrees_are_named(caplog):
    table = pd.DataFrame({"year": [2001, 2002, 2003], "month": [6, 7, 5], "latitude": [45, 45.1, 45.2]})
    assert list(spread.observed_speed(table, time="year").edge) == ["latitude"]
    assert "Not taken for edges: month" in caplog.text and "in degrees" in caplog.text


@pytest.mark.parametrize(
    ("name", "rate"), [("m_pct.csv", 1.6282857), ("m_rprint.txt", 1.6282857), ("m_time_labels.csv", 1.691801)]
)
def test_the_growth_rate_of_a_matrix_file(name, rate):
    matrix = spread.load(FILES / name).to_dict()["lifecycle"]["matrix"]
    assert np.abs(np.linalg.eigvals(matrix["rates"])).max() == pytest.approx(rate, abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        ";a;b\na;0;4\nb;50,0 %;40 %\n",
        "> A\n     [,1] [,2]\n[1,]  0.0  4.0\n[2,]  0.5  0.4\n",
        "##      [,1] [,2]\n## [1,]  0.0  4.0\n## [2,]  0.5  0.4\n",
        "     seed adult\n[1,]  0.0   4.0\n[2,]  0.5   0.4\n",
        "      [,1] [,2]\nseed   0.0  4.0\nadult  0.5  0.4\n",
        "     [,1]\n[1,]  0.0\n[2,]  0.5\n     [,2]\n[1,]  4.0\n[2,]  0.4\n",
        "      seed\nseed   0.0\nadult  0.5\n      adult\nseed    4.0\nadult   0.4\n",
        ",seeds (t),seeds (t+1)\nseeds (t),0,4\nseeds (t+1),0.5,0.4\n",
        ",to flower,from seed bank\nto flower,0,4\nfrom seed bank,0.5,0.4\n",
        "| | a | b |\n|:--|---:|---:|\n| a | 0 | 4 |\n| b | 0.5 | 0.4 |\n",
        ",offspring,survivors\noffspring,0,4\nsurvivors,0.5,0.4\n",
    ],
)
def test_more_ways_to_write_a_matrix(saved, text):
    assert read_matrix(saved(text)).to_numpy().tolist() == [[0, 4], [0.5, 0.4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,lx,mx\n0,1,0\n1,0.5,2\n2,0.2,4\n3,0.1,1\n", "life table"),
        ("stage,Survival rate,Fecundity\nyoung,0.5,0\nadult,0.4,4\n", "life table"),
        ("age,survival,fecundity\n1,0.5,0\n2,0.4,4\n", "life table"),
        ("age,1,2\nsurvival,0.5,0.4\nfecundity,0,4\n", "life table"),
        ("edad,supervivencia,fecundidad\n1,0.5,0\n2,0.4,4\n3,0,6\n", "life table"),
        ("year,north,south\n2001,0.5,0\n2002,0.4,4\n2003,0,6\n", "table of records"),
        (",a,b,All\na,0,4,4\nb,0.5,0.4,0.9\nAll,0.5,4.4,4.9\n", "sums of the others"),
        ("A = [0 0.5; 4 0.4]';", "transposed"),
        ("A = [0 400; 50 40] / 100", "divided"),
    ],
)
def test_what_is_not_the_matrix_is_refused(saved, text, message):
    with pytest.raises(ModelError, match=message):
        read_matrix(saved(text))


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        (",a,b\na,0,4\nb,50%,40%\n", "50% is 0.5"),
        (",a,b\na,0,4\nb,0.5,0.4\nTotal,0.5,4.4\n", "2 other number(s), the first at B4"),
        ("1,0.5,0\n2,0.4,4\n3,0,6\n", "not as a life table"),
        ("Survival (%)\n,a,b\na,0,4\nb,50,40\n", "write 0.5 or 50%"),
        ("0,0.3,0\n0,0,0.4\n30,0,0\n", "--transpose"),
        (",1,2\n1,0,4\n2,0.5,0.4\n", ""),
    ],
)
def test_a_doubt_about_a_matrix_is_told(saved, caplog, text, notice):
    read_matrix(saved(text))
    assert notice in caplog.text and bool(notice) == bool(caplog.text)


def load_network(network):
    return spread.load({"growth": {"n": 0}, "patches": {"network": network}, "migration": {"rate": 1}})


def test_a_misspelt_patch_is_told(caplog):
    load_network(str(FILES / "links_typo.csv"))
    assert "'North.' and 'North' were read as two patches" in caplog.text


@pytest.mark.parametrize(
    ("usual", "rare", "is_told"),
    [
        *[("North", rare, True) for rare in ("Nroth", "Noth", "Norrth", "Nörth", "**North**")],
        ("Mill Pond", "Millpond", True),
        ("East", "West", False),
        ("Plot 1", "Plot 2", False),
        ("Site A", "Site B", False),
        ("Lake II", "Lake III", False),
        ("P1-11", "P11-1", False),
    ],
)
def test_which_names_seem_misspelt(caplog, usual, rare, is_told):
    load_network({"from": [rare, usual, "Ford"], "to": ["Ford", "Ford", usual]})
    assert (f"{rare!r} and {usual!r}" in caplog.text) == is_told


def workbook(path, rows, merged=(), edits=()):
    """`edits` replace text in the workbook's XML, to give what other programs write."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            for pattern, replacement in edits:
                text = re.sub(pattern, replacement, text)
            archive.writestr(name, text)
    return path


STORES_ZERO = (r"</f><v ?/>|</f><v></v>", "</f><v>0</v>")  # as XlsxWriter does, which also sets fullCalcOnLoad


@pytest.mark.parametrize(
    ("read", "rows"),
    [
        (read_matrix, [[0, "=20*0.5"], [0.5, 0.4]]),
        (read_matrix, [[None, "a", "b"], ["a", 0, 4], ["b", "=1/2", "=2/5"]]),
        (spread.read_table, [["distance"], [3], ["=20*0.5"], [4]]),
        (spread.read_table, [["=20*0.5"], [3], [4]]),
        (spread.read_table, [["distance", "count"], [3, "=2*2"], [4, "=3*3"]]),
    ],
)
def test_a_formula_that_was_never_calculated_is_refused(tmp_path, read, rows):
    with pytest.raises(ModelError, match="never calculated"):
        read(workbook(tmp_path / "w.xlsx", rows, edits=[STORES_ZERO]))


def test_a_formula_that_came_to_zero_is_zero(tmp_path):
    path = workbook(tmp_path / "w.xlsx", [["=1-1", 4], [0.5, 0.4]], edits=[STORES_ZERO, ('fullCalcOnLoad="1"', "")])
    assert read_matrix(path).to_numpy().tolist() == [[0, 4], [0.5, 0.4]]


def test_merged_cells_hold_their_value(tmp_path):
    rows = [["Otters"], ["site", "year", "north", "south"], [None, None, "(km)", "(km)"]]
    rows += [["bay", 2001, 1, 2], [None, None, 3, None], ["cape", 2002, 5, 6]]
    path = workbook(tmp_path / "w.xlsx", rows, ["A1:D1", "A2:A3", "B2:B3", "A4:A5", "B4:B5", "C5:D5"])
    assert spread.read_table(path).to_dict("list") == {
        "site": ["bay", "bay", "cape"],
        "year": [2001, 2001, 2002],
        "north (km)": [1, 3, 5],
        "south (km)": [2, 3, 6],
    }


def test_a_caption_merged_beside_a_matrix_is_no_label(tmp_path):
    path = workbook(tmp_path / "w.xlsx", [[None, "a", "b"], ["next year", 0, 4], [None, 0.5, 0.4]], ["A2:A3"])
    assert read_matrix(path).to_dict("list") == {"a": [0, 0.5], "b": [4, 0.4]}


def test_a_unit_in_a_cells_format_is_read(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["distance"])
    for row, distance in enumerate(DISTANCES, start=2):
        book.active.cell(row, 1, distance).number_format = '0.0\\ "km"'
    book.save(tmp_path / "w.xlsx")
    assert spread.read_table(tmp_path / "w.xlsx").to_dict("list") == {"distance (km)": DISTANCES}

import numpy as np
import openpyxl
import pytest

from spread import ModelError
from spread._io.tables.matrices import read_matrix

RATES = [[0, 1.5, 20], [0.5, 0.125, 0], [0, 0.25, 0.75]]
STAGES = ["seed", "small rosette", "adult"]
CSV = ",seed,small rosette,adult\nseed,0,1.5,20\nsmall rosette,0.5,0.125,0\nadult,0,0.25,0.75\n"
BARE = "0,1.5,20\n0.5,0.125,0\n0,0.25,0.75\n"

LABELLED = {
    "plain": CSV,
    "corner": "stage" + CSV,
    "to by from": "to\\from" + CSV,
    "write.csv": '"","seed","small rosette","adult"\n"seed",0,1.5,20\n"small rosette",0.5,0.125,0\n"adult",0,0.25,0.75',
    "write.table": '"seed" "small rosette" "adult"\n"seed" 0 1.5 20\n"small rosette" 0.5 0.125 0\n"adult" 0 0.25 0.75',
    "write.table with tabs": CSV[1:].replace(",", "\t"),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "spaces": CSV.replace(",", " , "),
    "header in capitals": CSV.replace(",seed,small rosette,adult", ",SEED,Small_Rosette,Adult"),
    "title and blank rows": "Teasel, 2001\n\n" + CSV.replace("20\n", "20\n\n,,,\n") + "\nSource: field notes\n",
    "rows in another order": ",seed,small rosette,adult\nadult,0,0.25,0.75\nseed,0,1.5,20\nsmall rosette,0.5,0.125,0",
    "labels on the right": "seed,small rosette,adult,\n0,0.25,0.75,adult\n0,1.5,20,seed\n0.5,0.125,0,small rosette",
    "totals": ",seed,small rosette,adult,Total\nseed,0,1.5,20,21.5\nsmall rosette,0.5,0.125,0,0.625\n"
    "adult,0,0.25,0.75,1\nTotal,0.5,1.875,20.75,23.125\n",
    "a figure below": CSV + "lambda,1.77\n",
    "columns only": "seed,small rosette,adult\n" + BARE,
    "rows only": CSV.partition("\n")[2],
    "COMPADRE": "[0 1.5 20 0.5 0.125 0 0 0.25 0.75]\n[seed||small rosette||adult]\n",
    "COMPADRE table": "MatrixID,matA,Organized,Author\n"
    "7,[0 1.5 20 0.5 0.125 0 0 0.25 0.75],[prop||active||active],[seed||small rosette||adult]\n",
}
UNLABELLED = {
    "plain": BARE,
    "spaces": " " + BARE.replace(",", "   "),
    "spaces and decimal commas": BARE.replace(",", " ").replace(".", ","),
    "title": "Matrix for the year 2001\n\n" + BARE.replace(",", " "),
    "blank row": BARE.replace("20\n", "20\n\n"),
    "MATLAB": "[0 1.5 20;0.5 0.125 0;0 0.25 0.75]",
    "MATLAB script": "A = [0, 1.5, 20;\n  0.5, 0.125, 0;\n  0, 0.25, 0.75];\n",
    "nested lists": "[[0, 1.5, 20],\n [0.5, 0.125, 0],\n [0, 0.25, 0.75]]",
    "COMPADRE": "[0 1.5 20 0.5 0.125 0 0 0.25 0.75]",
    "write.csv": '"","V1","V2","V3"\n"1",0,1.5,20\n"2",0.5,0.125,0\n"3",0,0.25,0.75\n',
    "write.table": '"V1" "V2" "V3"\n"1" 0 1.5 20\n"2" 0.5 0.125 0\n"3" 0 0.25 0.75\n',
}


@pytest.fixture
def read(tmp_path):
    def read(text, saved_as="utf-8", **options):
        (tmp_path / "m.csv").write_bytes(text.encode(saved_as))
        return read_matrix(tmp_path / "m.csv", **options)

    return read


@pytest.mark.parametrize("layout", LABELLED)
def test_labelled_layouts(read, layout):
    matrix = read(LABELLED[layout])
    assert (list(matrix.index), list(matrix.columns), matrix.to_numpy().tolist()) == (STAGES, STAGES, RATES)


@pytest.mark.parametrize("layout", UNLABELLED)
def test_unlabelled_layouts(read, layout):
    matrix = read(UNLABELLED[layout])
    assert (list(matrix.columns), matrix.to_numpy().tolist()) == ([0, 1, 2], RATES)


@pytest.mark.parametrize("text", [",0,1\n0,0,2\n1,0.5,0\n", "age,0,1\n1,0.5,0\n0,0,2\n", '"0" "1"\n"0" 0 2\n"1" 0.5 0'])
def test_ages_as_labels(read, text):
    matrix = read(text)
    assert (list(matrix.columns), matrix.to_numpy().tolist()) == (["0", "1"], [[0, 2], [0.5, 0]])


def test_two_whole_numbers_a_row_are_not_decimal_commas(read):
    assert read("1,1\n1,0\n").to_numpy().tolist() == [[1, 1], [1, 0]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    matrix = read(CSV.replace("seed", "graine âgée").replace("\n", "\r\n"), encoding)
    assert (matrix.columns[0], matrix.to_numpy().tolist()) == ("graine âgée", RATES)


def test_a_guessed_code_page_is_announced_and_can_be_given(read, caplog):
    text = CSV.replace("seed", "семена").replace("adult", "взрослые растения")
    assert read(text, "cp1251").to_numpy().tolist() == RATES
    assert "not UTF-8" in caplog.text and "encoding" in caplog.text
    assert read(text, "cp1251", encoding="cp1251").columns[0] == "семена"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV.replace("0.25", "-0.25"), r"row 'adult', column 'small rosette' \(cell C4\).*negative"),
        (CSV.replace("0.25", ""), "row 'adult', column 'small rosette'.*missing"),
        (CSV.replace("0.5,0.125,0", ",,"), "row 'small rosette', column 'seed'.*missing"),
        (BARE.replace("0,1.5", ",1.5"), "row 1, column 1.*missing"),
        (BARE.replace("20", "#DIV/0!"), "row 1, column 3.*not a number"),
        ("[0 1 NA 0.1]", "row 2, column 1.*missing"),
        ("[0 1 2 0.1 3]", "not square: 5 entries"),
        (BARE + "1,2,3\n", "not square: 4 rows and 3 columns"),
        (BARE + "\n1,2,3\n", "not square: 4 rows and 3 columns"),
        (BARE.replace("0.125,0", "0.125,0,7"), "not square.*row 2 has 4 entries"),
        (CSV.rpartition("adult,0")[0], "not square.*column 'adult' has no row"),
        (CSV.replace("\nadult", "\nadlut"), "row 'adlut' has no column"),
        (CSV.replace("adult", "seed"), "'seed' is used twice"),
        (CSV + "\n" + CSV, r"more than one table.*B2:D4, B7:D9.*range"),
        ("0;1,500\n1;0\n", "'1,500' could be 1.500 or 1500.*decimal"),
        ("0;3.448\n0,5;0\n", "'3.448' could be"),
        ("0;3.5\n0,5;0\n", "decimal comma.*point"),
        ("from\\to" + CSV, "transpose"),
        (",,To\n" + "".join(f",{line}\n" for line in CSV.splitlines()), "transpose"),
        ("\n\n", "empty"),
        ("A <- c(0,2,3)\n", "no matrix found, only the number at B1"),
        ("only,words\n", "no numbers"),
        ("0," * 3000 + "\n0" * 3000, "limit of 2,000,000 cells"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(ModelError, match=message):
        read(text)


def test_the_keys_settle_what_was_ambiguous(read):
    assert read("0;1,500\n1;0\n", decimal=",").iloc[0, 1] == 1.5
    assert read("0;1,500\n1;0\n", decimal=".").iloc[0, 1] == 1500
    assert read("from\\to" + CSV, transpose=True).to_numpy().tolist() == np.transpose(RATES).tolist()
    assert read(CSV + "\n" + CSV.replace("20", "30"), range="A6:D9").iloc[0, 2] == 30


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Read me"
    book.active["A1"] = "Only words"
    sheet = book.create_sheet("Site A")
    sheet["A1"], sheet["D3"], sheet["B6"] = "Projection matrix, 2019", "Stage at time t", "Stage at t+1"
    for number, stage in enumerate(STAGES):
        sheet.cell(4, 4 + number, stage)
        sheet.cell(5 + number, 3, stage)
        for column, rate in enumerate(RATES[number]):
            sheet.cell(5 + number, 4 + column, rate)
    for corner in ((4, 8), (10, 3)):
        for row, cells in enumerate([["year", "plants"], [2018, 40], [2019, 55]]):
            for column, cell in enumerate(cells):
                sheet.cell(corner[0] + row, corner[1] + column, cell)
    return book, tmp_path / "m.xlsx"


def test_a_worksheet_with_captions_and_other_tables(workbook):
    book, path = workbook
    book.save(path)
    for matrix in (read_matrix(path), read_matrix(path, "site a", "C4:F7"), read_matrix(path, 2)):
        assert (list(matrix.columns), matrix.to_numpy().tolist()) == (STAGES, RATES)
    assert read_matrix(path, range="'Site A'!$D$5:$F$7").to_numpy().tolist() == RATES


def test_faults_of_workbooks(workbook):
    book, path = workbook
    book["Site A"]["E6"] = "=1/8"
    book.create_sheet("Site B")["A1"] = 3
    book.save(path)
    with pytest.raises(ModelError, match=r"several sheets.*Site A, Site B.*sheet"):
        read_matrix(path)
    with pytest.raises(ModelError, match="unknown sheet 'Site C'"):
        read_matrix(path, "Site C")
    with pytest.raises(ModelError, match=r"cell E6.*'=1/8' is not a number"):
        read_matrix(path, "Site A")
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ModelError, match=r"not a readable \.xlsx"):
        read_matrix(path)

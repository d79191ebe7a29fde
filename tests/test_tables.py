"""Tables as people save them."""

import datetime
import gzip
import io
import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import drccp_ir as dr
from drccp_ir.inputs.common.numbers import parse
from drccp_ir.inputs.models import read_model
from drccp_ir.inputs.tables import cells
from drccp_ir.inputs.tables.headers import Headers
from drccp_ir.inputs.tables.options import table_options
from drccp_ir.inputs.tables.table import read_table
from drccp_ir.inputs.tables.workbook import read_sheets

MODEL = """Minimize
 cost: 3 wärme + 2 y
Subject To
 cap: wärme + y <= 1200
 need: wärme + 2 y >= 1
 tie: wärme - y = 0
End
"""
CLEAN = "cap:wärme,cap:rhs,need\n0.051,1234.5,-3\n0.25,987,4\n1.5,2000000,0\n"
VALUES = [[0.051, 1234.5, -3], [0.25, 987, 4], [1.5, 2e6, 0]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def with_labels(name, labels):
    return "".join(f"{label},{line}\n" for label, line in zip([name, *labels], CLEAN.splitlines()))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    (path := tmp_path_factory.mktemp("model") / "model.lp").write_text(MODEL, "utf-8")
    return path


@pytest.fixture(scope="module")
def headers(model):
    return Headers(read_model(model, 10**6))


@pytest.fixture
def load(headers, tmp_path):
    def load(content, **options):
        path, notes = tmp_path / "t.csv", []
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(
            path, headers, table_options(max_bytes=10**6, **options), notes.append
        ).samples.tolist(), " ".join(notes)

    return load


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "# " + CLEAN.replace(",", "  "),
    "decimal commas": GERMAN,
    "semicolons and points": CLEAN.replace(",", ";"),
    "grouped decimal commas": GERMAN.replace("1234,5", "1.234,5").replace("2000000", "2\u00a0000\u00a0000"),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "grouped": CLEAN.replace("1234.5", '"1,234.5"').replace("2000000", '"2,000,000"'),
    "percentages": CLEAN.replace("0.051", "5.1%").replace("0.25", "25 %"),
    "accounting": CLEAN.replace("-3", "(3)").replace("987", "$987"),
    "loose headers": CLEAN.replace("cap:wärme,cap:rhs,need", " CAP : WÄRME , Cap:RHS,Need "),
    "blank lines": "\n\n" + CLEAN.replace("\n", "\n\n") + ",,\n",
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "accents left out": CLEAN.replace("wärme", "warme"),
    "two header lines": CLEAN.replace("cap:wärme,cap:rhs,need", "cap,cap,need\nwärme,rhs,rhs"),
    "merged header cells": CLEAN.replace("cap:wärme,cap:rhs,need", "cap,,need\nwärme,rhs,"),
    "variables over rows": CLEAN.replace("cap:wärme,cap:rhs,need", "wärme,rhs,rhs\ncap,cap,need"),
    "empty first column": with_labels("", ["", "", ""]),
}
NOTED = {
    "title": ("Samples; 2024, all plants\n\n" + CLEAN, "text above the header, which is on line 3"),
    "title that is a row's name": ("need\n" + CLEAN, "text above the header"),
    "Excel's sep line": ("sep=;\n" + GERMAN, "text above the header"),
    "dates": (with_labels("Date", ["01.02.2024"] * 3), "skipped column 1 ('Date')"),
    "timestamps": (with_labels("when", ["2024-01-02 10:00"] * 3), "skipped column 1 ('when')"),
    "pandas index": (with_labels("", [0, 5, 2]), "skipped column 1"),
    "counter": (with_labels("run", [1, 2, 3]), "skipped column 1 ('run')"),
    "remarks": (CLEAN.replace("need", "need,Remarks").replace("-3", "-3,storm"), "skipped column 4 ('Remarks')"),
    "R": ('"cap:wärme" "cap:rhs" "need"\n"1" 0.051 1234.5 -3\n"5" 0.25 987 4\n"6" 1.5 2e+06 0\n', "skipped column 1"),
    "R with commas": (with_labels("", ['"a"', '"b"', '"c"'])[1:], "skipped column 1"),
    "pandas with two levels and a named index": (
        "row,cap,cap,need\nvariable,wärme,rhs,rhs\nday,,,\n" + with_labels("", [4, 5, 6]).partition("\n")[2],
        "skipped column 1 ('day')",
    ),
    "trailing id": ("".join(f"{a},{b}\n" for a, b in zip(CLEAN.split(), ["id", 70, 12, 31])), "column 4 ('id')"),
    "line break in quotes": (CLEAN.replace("need", "need,Remarks").replace("-3", '-3,"a\n1,2,3,b"'), "'Remarks'"),
    "empty cells": (CLEAN.replace("-3\n", "-3\n,,\n"), "no values, the first being line 3"),
}
REFUSED = {
    "empty cell": (CLEAN.replace("987", ""), r"line 3, column 2 \('cap:rhs'\): the cell is empty"),
    "short line": (CLEAN.replace(",4\n", "\n"), "line 3, column 3 .*empty"),
    "long line": (CLEAN.replace("1234.5", "1,234.5"), "line 2, column 4: '-3' has no header"),
    "text": (CLEAN.replace("987", "n/a"), "line 3, column 2 .*'n/a' is not a finite number"),
    "nan": (CLEAN.replace("987", "nan"), "line 3, column 2 .*not a finite number"),
    "overflow": (CLEAN.replace("987", "1e999"), "line 3, column 2 .*not a finite number"),
    "underscore": (CLEAN.replace("987", "9_87"), "line 3, column 2 .*not a finite number"),
    "comment": (CLEAN.replace("0.25", "#0.25"), "line 3, column 1"),
    "open quote": (CLEAN.replace("987", '"987'), "line 3, column 2"),
    "two marks": (GERMAN.replace("1,5", "1.5"), "line 4, column 1 .*decimal mark is ','"),
    "ambiguous": ("cap;need\n1.234;5\n", "line 2, column 1 .*--decimal"),
    "ambiguous among hundreds": ("cap;need\n987;5\n1,234;5\n", "line 3, column 1 .*--decimal"),
    "repeated column": (CLEAN.replace("need", "CAP"), "line 1, column 3 .*repeats column 2"),
    "repeated header": (CLEAN + CLEAN, "line 5, column 1"),
    "unknown row": (CLEAN.replace("need", "nead"), "line 1, column 3 .*no row 'nead'. Did you mean 'need'"),
    "unknown first row": ("neeed,cap\n1,5\n2,6\n", "line 1, column 1 .*Did you mean 'need'"),
    "unknown numbers first": ("price,cap\n1.5,5\n2.5,6\n", "line 1, column 1 .*no row 'price'"),
    "all unknown": ("kap:y,nead\n1,2\n", "line 1, column 1 .*Did you mean 'cap'"),
    "unknown variable": (CLEAN.replace("wärme", "wäme"), "line 1, column 1 .*Did you mean 'wärme'"),
    "equality": (CLEAN.replace("need", "tie"), "column 3 .*is an equality"),
    "objective": (CLEAN.replace("need", "cost:y"), "column 3 .*names the objective"),
    "total": (with_labels("day", ["mon", "tue", "Total"]), "line 4, column 1 .*summary"),
    "numbers above": ("1,2,3\n" + CLEAN, "line 1: numbers above the header"),
    "nearly a row": ("needs,cap\n1,5\n2,6\n3,7\n", "line 1, column 1 .*Did you mean 'need'"),
    "long form": ("day,name,value\n1,cap,9.5\n1,need,2\n2,cap,8.5\n2,need,3\n", "column 2 .*long form"),
    "long form with no header": (",,0\n0,cap,9.5\n0,need,2\n", "long form or on its side"),
    "subtotal": (
        "cap,need\n" + "10.5,2.25\n11.75,3.5\n9.25,1.75\n12.5,4.25\n44,11.75\n" + "10.25,3\n" * 4,
        "line 6: .*sum",
    ),
    "on its side": ("name,a,b\ncap,9.5,8\nneed,2,3\n", "on its side"),
    "thousands that the model suggests": ("cap,need\n1.234,5\n1.187,4\n", "model has 1200 there.*--decimal"),
    "thousands that the column suggests": ("need\tcap\n1.019\t5\n980\t4\n", "in the hundreds.*--decimal"),
    "every line too long": ("cap,need\n1,234.5,3\n1,187.5,4\n", "has no header above it"),
    "after a line break in quotes": ('need,note\n1,"a\nb"\nx,c\n', "line 4, column 1"),
    "no header": ("1,2,3\n4,5,6\n", "line 1: the table has no header"),
    "no samples": ("cap,need\n", "no samples"),
    "empty": ("\n", "it is empty"),
    "binary": (bytes(range(256)), "not text"),
    "old Excel": (b"\xd0\xcf\x11\xe0" + bytes(50), "Save it as .xlsx"),
    "damaged workbook": (b"PK\x03\x04junk", "not a readable xlsx"),
    "damaged gzip": (gzip.compress(CLEAN.encode())[:-9], "damaged or cut short"),
    "too large": (gzip.compress(b"1\n" * 10**6), "more than 1,000,000 bytes uncompressed"),
}


@pytest.mark.parametrize("name", SAME)
def test_ordinary_forms_read_like_the_clean_table(load, name):
    assert load(SAME[name]) == (VALUES, "")


@pytest.mark.parametrize("name", NOTED)
def test_what_is_skipped_is_said(load, name):
    values, notes = load(NOTED[name][0])
    assert values == VALUES and NOTED[name][1] in notes


@pytest.mark.parametrize("name", REFUSED)
def test_a_fault_names_its_place(load, name):
    with pytest.raises(ValueError, match=rf"t\.csv.*{REFUSED[name][1]}"):
        load(REFUSED[name][0])


def test_doubtful_marks_follow_the_delimiter_or_the_option(load):
    assert load("need;cap\n1,234;5\n")[0] == load("need,cap\n1.234,5\n")[0] == [[1.234, 5]]
    assert load("cap;need\n1.234;5\n", decimal=",")[0] == [[1234, 5]]
    values, notes = load('cap,need\n"1,234",5\n')
    assert values == [[1234, 5]] and "thousands separator" in notes


def test_a_single_column_reports_its_blank_lines(load):
    values, notes = load("need\n1,5\n\n2,25\n")
    assert values == [[1.5], [2.25]] and "line 3" in notes


def test_line_numbers_stay_right_across_blocks(load, monkeypatch):
    monkeypatch.setattr(cells, "_CELLS_AT_A_TIME", 8)
    lines = ["cap,need", *(f"{index}.5,{index}" for index in range(50))]
    assert load("\n".join(lines))[0] == [[index + 0.5, index] for index in range(50)]
    with pytest.raises(ValueError, match="line 43, column 2"):
        load("\n\n" + "\n".join(lines).replace(",39", ",x"))


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_round_trip(value):
    assert parse(repr(value), ".") == parse(repr(value).replace(".", ","), ",") == value
    assert parse(f"{value:,.2f}", ".") == float(f"{value:.2f}")


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def test_a_workbook_reads_like_the_clean_table(load):
    day = datetime.date(2024, 1, 2)
    book = workbook(["Samples"], [], ["Date", "cap:wärme", "cap:rhs", "need"], *([day, *row] for row in VALUES))
    book.active["C4"] = "1.234,5"
    book.create_sheet("About", 0).append(["synthetic"])
    values, notes = load(book)
    assert values == VALUES and "read sheet 'Sheet'" in notes and "'Date'" in notes
    book.copy_worksheet(book["Sheet"])
    with pytest.raises(ValueError, match="both hold samples"):
        load(book)


@pytest.mark.parametrize(
    ("row", "words"), [([None, 2], "empty"), (["=1+1", "=2"], "'=1\\+1' has no computed"), ([True, 2], "'True' is not")]
)
def test_a_workbooks_faults_name_their_cell(load, row, words):
    with pytest.raises(ValueError, match=f"sheet 'Sheet', line 3, column 1 .*{words}"):
        load(workbook(["cap", "need"], [1.5, 2], row))


def test_read_warns_of_what_it_skips_and_only_then(model, tmp_path):
    (table := tmp_path / "t.csv").write_text("cap,need\n1100,2\n1250,1\n", "utf-8")
    with warnings.catch_warnings(action="error"):
        dr.read(model, table, epsilon=0.1, radius=0)
    table.write_text("date,cap,need\n1 May,1100,2\n2 May,1250,4\n3 May,1200,1\n", "utf-8")
    with pytest.warns(dr.InputWarning, match="skipped column 1"):
        problem = dr.read(model, table, epsilon=0.1, radius=0)
    assert problem.chance[0].violation(np.array([1.0, 1.0])) == pytest.approx(1 / 3)


def test_a_sheet_can_be_chosen(model, tmp_path):
    book = workbook(["need"], [1.5], [2.5])
    book.copy_worksheet(book.active).append([3.5])
    book.save(path := tmp_path / "t.xlsx")
    assert dr.read(model, path, epsilon=0.1, radius=0, sheet="sheet copy").chance[0].sample_count == 3
    with pytest.raises(ValueError, match="no sheet 'Data', only 'Sheet', 'Sheet Copy'"):
        dr.read(model, path, epsilon=0.1, radius=0, sheet="Data")


def edited(book, change):
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as archive, zipfile.ZipFile(result := io.BytesIO(), "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, change(archive.read(name)))
    return result.getvalue()


def test_a_formula_counts_only_if_it_was_computed(load):
    book = workbook(["need"], [1.5], ["=A2*2"])
    stored = lambda value: lambda part: re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % value, part)  # noqa: E731
    assert load(edited(book, stored(3)))[0] == [[1.5], [3]]
    with pytest.raises(ValueError, match=r"line 3, column 1 .*formula"):  # as XlsxWriter leaves it
        load(edited(book, stored(0)))
    book.calculation.fullCalcOnLoad = False
    assert load(edited(book, stored(0)))[0] == [[1.5], [0]]


def test_formatted_empty_cells_are_not_read(tmp_path):
    book = workbook(["need"], [1.5], [2.5])
    for cell in ("XFD1", "XFD2", "A1048576"):
        book.active[cell].number_format = "0.00"
    assert read_sheets(tmp_path, edited(book, bytes), 10**6)[0] == {"Sheet": ["need", "15e-1", "25e-1"]}


def test_parquet_reads_like_the_clean_table(load):
    frame = pandas.DataFrame(VALUES, pandas.date_range("2024-01-01", periods=3), ["cap:wärme", "cap:rhs", "need"])
    values, notes = load(frame.to_parquet())
    assert values == VALUES and "skipped column 1" in notes
    frame.columns = pandas.MultiIndex.from_tuples([("cap", "wärme"), ("cap", "rhs"), ("need", "rhs")])
    assert load(frame.to_parquet())[0] == VALUES
    frame.to_excel(book := io.BytesIO())
    assert load(book.getvalue())[0] == load(frame.to_csv())[0] == VALUES
    frame.iloc[1, 2] = None
    with pytest.raises(ValueError, match=r"line 4, column 4 .*not a finite number"):
        load(frame.to_parquet())
    with pytest.raises(ValueError, match="not a readable Parquet"):
        load(frame.to_parquet()[:-20])


@pytest.mark.parametrize("summary", [np.sum, np.mean])
@pytest.mark.parametrize("decimals", [1, 3, 12])
def test_a_last_line_that_sums_up_the_others_is_refused_and_a_mean_is_noted(load, summary, decimals):
    samples = np.random.default_rng(0).normal([1200, 900, 500], 150, (30, 3))
    lines = np.vstack([samples, summary(samples, axis=0)]).round(decimals)
    text = "cap:y,cap,need\n" + "\n".join(",".join(map(str, line)) for line in lines)
    assert load(text, all_lines=True) == (lines.tolist(), "")
    if summary is np.mean:
        assert "line 32: this line equals the mean" in load(text)[1]
    else:
        with pytest.raises(ValueError, match=r"line 32: this line is the sum.*all_lines"):
            load(text)


def test_a_match_that_may_be_chance_is_not_refused(load):
    for column in ([1, 2, 3], [10] * 9, [1, 2, 3, 6], [90, 110, 95, 105, 100], [0, 0, 0, 0, 0]):
        assert len(load("need\n" + "\n".join(map(str, column)))[0]) == len(column)
    assert "equals the mean" in load("need\n90.25\n131.5\n78.75\n99.5\n100")[1]
    rng = np.random.default_rng(1)
    for _ in range(150):
        table = rng.normal(rng.choice([0, 20]), 5, (rng.integers(4, 40), 2)).round(rng.integers(0, 2))
        assert load("cap,need\n" + "\n".join(f"{a},{b}" for a, b in table))[0] == table.tolist()

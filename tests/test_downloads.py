"""Tables as they are downloaded: the options that say what a column is, and guesses that are never final."""

import json
import re
import warnings

import numpy as np
import openpyxl
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import drccp_ir as dr
from drccp_ir.cli.main import app
from drccp_ir.inputs.models import read_model
from drccp_ir.inputs.reading import read_files
from drccp_ir.inputs.tables.options import table_options, wildcard

MODEL = """Minimize
 cost: 2 a + 3 b
Subject To
 north: a + t - load - 2 n - Close(AAA) >= 0
 south: b - heat - Close(BBB) - wind(1) - wind(2) >= 50
 sun: a - sun >= 0
 no_1: a + b <= 900
 hours: a + b <= 800
End
"""
VALUES = [[102.5, 51.2], [97.1, 48.7], [110.4, 55.9], [95.8, 47.3]]
DAYS = [f"2024-03-0{day}" for day in range(1, 5)]


def table(header, *more, before=(), delimiter=","):
    """``before`` and ``more`` are columns on either side of the values."""
    lines = zip(*before, *zip(*VALUES), *more)
    return header + "\n" + "".join(delimiter.join(map(str, line)) + "\n" for line in lines)


def long_table(names=("load", "heat")):
    return "day,name,value,flag\n" + "".join(
        f"{day},{names[at]},{line[at]},ok\n" for at in (0, 1) for day, line in zip(DAYS, VALUES)
    )


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("downloads")).joinpath("m.lp").write_text(MODEL)

    def load(content, **options):
        path, notes = folder / "t.csv", []
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        found = read_files(folder / "m.lp", [path], table_options(**options), False, notes.append)[1][0]
        return found.samples.tolist(), [entry.name for entry in found.entries], " ".join(notes)

    load.folder = folder
    return load


PLAIN = table("load,heat")
NREL = "Source,Site,Latitude,Longitude,Zone,Height\nSynthetic,1,40.5,-100.5,-7,900\n" + table(
    "Year,Minute,GHI,DNI,Wind", [3.5] * 4, before=[[2020] * 4, [30] * 4]
)
YAHOO = "Price,Close,Close,High,High\nTicker,AAA,BBB,AAA,BBB\n" + table("Date,,,,", [1.5] * 4, [2.5] * 4, before=[DAYS])
FRENCH = "Synthetic returns.\n\n  Monthly\n" + table(",load,heat", before=[range(202301, 202305)])
READ = {  # the table, the options, the names of its entries if not load and heat, and words of its notes
    "ignore": (table("load,heat,price_day,x[MW]", [1.5] * 4, ["?"] * 4), {"ignore": ["pri?e_*", "x[MW]"]}, ""),
    "only named columns": (NREL, {"ignore": "*", "columns": {"GHI": "load", "DNI": "heat"}}, "text above"),
    "a pattern that finds nothing": (PLAIN, {"ignore": "prize"}, "matches no column"),
    "missing text": (PLAIN + "N/A,3\n4,-\n.,1\n,2\n", {"missing": ["n/a", "-", ".", ""]}, "left out 4 of 8"),
    "missing first": (PLAIN.replace("heat\n", "heat\nN/A,N/A\n"), {"missing": "N/A"}, "first being on line 2"),
    "missing number": (PLAIN + "-999.00,3\n", {"missing": -999}, "left out 1 of 5"),
    "missing where nothing is read": (table("load,heat,x", ["-"] * 4), {"missing": "-", "ignore": "x"}, ""),
    "long": (long_table(), {"long": "day,name,value"}, ""),
    "long with other names": (
        long_table(("A", "heat")) + "x,rain,?,\n",
        {"long": ("day", "name", "value"), "columns": {"A": "load"}, "ignore": "rain"},
        "",
    ),
    "long with a gap": (long_table() + "x,load,-,\nx,heat,3,\n", {"long": "day,name,value", "missing": "-"}, "1 of 5"),
    "long with indices": (
        long_table((1, 2)).replace("value", "wind"),
        {"long": "day,name,wind"},
        ["wind(1)", "wind(2)"],
        "",
    ),
    "text below": (PLAIN + "\nCopyright, 2024, nobody\nAll synthetic\n", {}, "text below the samples, from line 7"),
    "a second table": (FRENCH + "\n  Annual\n,load,heat\n2023,1.5,2.5\n", {}, "second table.*all_lines"),
    "units": (table("#date load heat\n#UTC MW W/m2", before=[DAYS], delimiter=" "), {}, "skipped line 2"),
    "units in the cells": (PLAIN.replace(",", " MW,").replace("load MW", "load"), {}, "read '102.5 MW' as 102.5"),
    "a long preamble": ("".join(f"parameter {at}: a description\n" for at in range(90)) + PLAIN, {}, "on line 91"),
    "a Shift-JIS title": (("需要データ、合成\n" + PLAIN).encode("cp932"), {}, "text above"),
    "three header lines": (YAHOO, {"ignore": "High*"}, ["Close(AAA)", "Close(BBB)"], "'Date'"),
    "a pivot": (",value,value\nname,load,heat\n" + table("date,,", before=[DAYS]), {}, "skipped line 3"),
    "two header lines": (table("load,south\n,b"), {}, ["load", "south"], ""),
    "time in quarters": (table("t,load,heat", before=[[0, 0.25, 0.5, 0.75]]), {}, "skipped column 1.*'t': 't'"),
    "time last": (table("load,heat,t", [3, 4, 6, 9]), {}, "skipped column 3"),
    "time shuffled": (table("load,heat,t", [2, 0, 3, 1]), {}, "skipped column 3"),
    "a number like a row": (table("No. 1,load,heat", before=[[1, 2, 3, 4]]), {}, "skipped column 1"),
    "hours with gaps": (table("hour,load,heat", before=[[6, 7, 9, 6]]), {}, "Did you mean 'hours'"),
    "remarks that are names": (table("load,heat,wind from", ["north", "south"] * 2), {}, "long form"),
}


@pytest.mark.parametrize("name", READ)
def test_a_download_is_read(load, name):
    content, options, *names, words = READ[name]
    values, entries, notes = load(content, **options)
    assert (values, entries) == (VALUES, names[0] if names else ["load", "heat"])
    assert re.search(words, notes), notes


REFUSED = {
    "an unknown column": (table("load,heat,price", [1.5] * 4), {}, "no row 'price'.*ignore='price'.*columns="),
    "an unknown level": (YAHOO, {}, r"no row 'High\[AAA\]'"),
    "an empty quantity": ("load,heat\n1.5,\n2.5,\n", {}, r"line 2, column 2 \('heat'\): the cell is empty"),
    "text": (PLAIN + "3,n/e\n4,5\n", {}, "line 6, column 2.*missing='n/e'"),
    "a gap in the last line": (PLAIN + "n/a,n/a\n", {}, "line 6, column 1"),
    "two units": ("load\n1.5 MW\n2.5 kW\n", {}, "line 3.*'2.5 kW' is not"),
    "no lines": ("load,heat\n", {}, "no samples below"),
    "nothing left": ("load\n-999\n", {"missing": "-999"}, "no samples left"),
    "everything ignored": (PLAIN, {"ignore": "*"}, "no column names"),
    "a header in no table": (PLAIN, {"columns": {"Lod": "load"}}, "no table has a column 'Lod'. Did you mean 'load'"),
    "a target not in the model": (PLAIN, {"columns": {"load": "lode"}}, "column 1.*'lode'"),
    "two columns with one meaning": (PLAIN, {"columns": {"load": "heat"}}, "repeats column 1"),
    "long, unsaid": (long_table(), {}, r"column 2.*long form.*long="),
    "long by indices, unsaid": ("day,hour,wind\n1,1,2.5\n1,2,3.5\n", {}, "long form"),
    "long, misnamed": (long_table(), {"long": "day,nam,value"}, "'nam', which heads no column"),
    "long for a wide table": (PLAIN, {"long": "a,b,c"}, "no table has the three columns"),
    "a repeated pair": (
        long_table() + f"{DAYS[1]},heat,1,\n",
        {"long": "day,name,value"},
        "line 10.*already, on line 7",
    ),
    "a missing pair": (long_table() + "x,heat,1,\n", {"long": "day,name,value"}, "line 10.*no line for 'load'"),
    "a bad long value": (long_table().replace("48.7", "x"), {"long": "day,name,value"}, "line 7, column 3"),
    "a total under an ignored label": (table("x,load,heat", before=[[*"abc", "Total"]]), {"ignore": "x"}, "all_lines"),
    **{
        f"bad {key}": (PLAIN, {key: value}, key)
        for key, value in {"ignore": 3, "columns": ["a"], "long": "a,b", "missing": [None], "all_lines": "yes"}.items()
    },
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_fault_names_its_place_and_the_remedy(load, name):
    with pytest.raises(dr.DrccpError, match=REFUSED[name][2]):
        load(REFUSED[name][0], **REFUSED[name][1])


def test_every_guess_is_noted_and_can_be_overruled(load):
    def is_quantity(**options):
        load("sun\n1.5\n2.5\n")
        with warnings.catch_warnings(action="ignore"):
            return (
                "sun"
                not in dr.read(load.folder / "m.lp", load.folder / "t.csv", epsilon=0.1, radius=0, **options).names
            )

    assert "both a row and a variable" in load("sun\n1.5\n2.5\n")[2]
    assert (is_quantity(), is_quantity(columns={"sun": "sun"}), is_quantity(columns={"sun": "sun:rhs"})) == (
        False,
        True,
        False,
    )
    counter, counts = (table("n,load,heat", before=[each]) for each in ([1, 2, 3, 4], [0, 1, 0, 0]))
    assert load(counter)[1] == load(counts, ignore="n")[1] == ["load", "heat"] and "ignore='n'" in load(counts)[2]
    assert load(counter, columns={"n": "n"})[1:] == (load(counts)[1], "") == (["n", "load", "heat"], "")
    assert len(load(FRENCH + "\n  Annual\n,load,heat\n2023,1.5,2.5\n", all_lines=True)[0]) == 5
    assert len(load(table("x,load,heat", before=[[*"abc", "Max"]]), all_lines=True)[0]) == 4
    assert load("load,heat\n1.5,TRUE\n2.5,FALSE\n")[0] == [[1.5, 1], [2.5, 0]]
    values, _, notes = load(PLAIN + "-999,3\n")
    assert values[-1] == [-999, 3] and "missing=-999" in notes


def test_hidden_lines_are_read_with_a_note(load):
    book = openpyxl.Workbook()
    for line in [["load", "heat"], *VALUES]:
        book.active.append(line)
    book.active.row_dimensions[3].hidden = True
    book.save(path := load.folder / "book.xlsx")
    values, _, notes = load(path.read_bytes())
    assert values == VALUES and "1 of the lines are hidden or filtered out, the first being line 3" in notes


def test_a_long_parquet_table_is_read(load):
    frame = pandas.DataFrame(VALUES, pandas.Index(DAYS, name="day"), ["load", "heat"]).melt(ignore_index=False)
    assert load(frame.to_parquet(), long="day,variable,value")[0] == VALUES


DRAWS = {
    "0/1": lambda rng, shape: rng.random(shape) < rng.choice([0.02, 0.1, 0.3, 0.5, 0.9]),
    "0/1 that move together": lambda rng, shape: rng.random(shape) / 4 + rng.random((shape[0], 1)) < rng.random(),
    "counts": lambda rng, shape: rng.poisson(rng.choice([0.1, 1, 20]), shape),
    "heavy counts": lambda rng, shape: np.floor(rng.pareto(1.2, shape)),
    "errors": lambda rng, shape: rng.normal(0, 2, shape).round(rng.integers(3)),
    "loads": lambda rng, shape: rng.lognormal(4, 0.5, shape).round(rng.integers(3)),
}


@settings(max_examples=400)
@given(
    st.integers(0, 10**6),
    st.sampled_from(list(DRAWS)),
    st.sampled_from([2, 3, 5, 12, 30, 100]),
    st.sampled_from([1, 2, 5, 20, 70]),
)
def test_no_honest_table_is_refused_or_shortened(wide_model, seed, kind, count, width):
    samples = 1.0 * DRAWS[kind](np.random.default_rng(seed), (count, width))
    path = wide_model.with_name("t.csv")
    np.savetxt(path, samples, "%.10g", ",", header=",".join(f"q{at}" for at in range(width)), comments="")
    assert (
        read_files(wide_model, [path], table_options(), False, lambda note: None)[1][0].samples.tolist()
        == samples.tolist()
    )


@pytest.fixture(scope="module")
def wide_model(tmp_path_factory):
    path = tmp_path_factory.mktemp("wide") / "m.lp"
    path.write_text("min\n x\nst\n" + "".join(f" r{at}: x - q{at} >= 0\n" for at in range(70)) + "end\n")
    return path


@pytest.mark.parametrize("command", ["solve", "check", "compile", "calibrate", "inspect"])
def test_every_command_takes_the_options(load, command, monkeypatch):
    monkeypatch.chdir(load.folder)
    (load.folder / "l.csv").write_text(long_table(("A", "heat")) + "Max,A,-,\nMax,heat,1,\nMax,rain,2,\n")
    (load.folder / "x.csv").write_text(
        "variable,value\na,200\nb,200\nt,0\nn,0\nClose(AAA),0\nClose(BBB),0\nwind(1),0\nwind(2),0\nsun,0\n"
    )
    risk = ["--epsilon", "0.3", "--radius", "0"]
    own = {
        "check": [*risk, "--solution", "x.csv"],
        "compile": [*risk, "--output", "o.lp"],
        "calibrate": [*risk, "--folds", "2", "--radii", "99", "--confidence", "0.1"],
        "inspect": ["--json"],
    }
    options = ["--long", "day,name,value", "--column", "A=load", "--ignore", "rain", "--missing", "-", "--all-lines"]
    run = CliRunner().invoke(app, [command, "m.lp", "l.csv", *own.get(command, risk), *options])
    assert run.exit_code == 0 and "left out 1 of 5" in run.output, run.output
    if command == "inspect":
        (shown,) = json.loads(run.stdout)["tables"]
        assert shown["columns"][0]["role"].startswith("the quantity load")
        assert shown["left_out"] == [{"header": "rain", "reason": "ignored"}]


def test_only_stars_and_question_marks_are_wild():
    assert wildcard("a*[1]?*z").fullmatch("abc[1]xyz") and not wildcard("a[12]").fullmatch("a1")


LP = "Minimize\n cost: 2 a + 3 b\nSubject To\n north: a >= 100\n south: b >= 50\nEnd\n"
MPS = (
    "NAME PLAN\nROWS\n N cost\n G north\n G south\nCOLUMNS\n a cost 2 north 1\n b cost 3 south 1\nRHS\n R north "
    "100 south 50\nENDATA\n"
)


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        ("lp", "/* a\n plan */\n" + LP.replace(" south", " /* small */ south")),
        ("lp", "\\* a\n plan *\\\n" + LP),
        ("lp", "\\**** a plan\n" + LP.replace(" south", "\\* small *\\\n south")),
        ("lp", "Problem plan\n" + LP),
        ("lp", "\\ 計画、合成\n" + LP),
        ("lp", LP.replace("north:", "north\n :")),
        ("lp", LP.replace("\n south:", "")),
        ("mps", MPS.replace("NAME PLAN", "NAME\n PLAN")),
        ("mps", MPS.replace("RHS\n", "RHS  R\n").replace("ENDATA", "ENDATA PLAN")),
    ],
)
def test_dialects_that_other_solvers_read(tmp_path, suffix, text):
    (path := tmp_path / f"m.{suffix}").write_bytes(text.encode("cp932"))
    program = read_model(path, 10**6).program
    assert (program.cost.tolist(), program.rows.lower.tolist(), program.rows.values.tolist()) == (
        [2, 3],
        [100, 50],
        [1, 1],
    )


def test_a_hyphen_in_a_name_is_noted(tmp_path):
    (path := tmp_path / "m.lp").write_text(LP.replace(" a ", " gas-north "))
    assert "'gas-north' as one variable minus another" in read_model(path, 10**6).notes[0]

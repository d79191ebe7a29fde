"""The drccp command."""

import csv
import json
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pyscipopt
import pytest
from typer.testing import CliRunner

import drccp_ir as dr
from drccp_ir.cli.main import app
from drccp_ir.inputs import reading
from drccp_ir.inputs.solutions.files import read_solution, solution_csv
from readers import licensed_gurobi, run_cbc, run_highs

EXAMPLES = Path(__file__).parent.parent / "examples"
PLAN = "plan.lp plan.csv --epsilon 0.05 --radius 0.005"
STOCK = "stock.lp stock.csv --epsilon 0.1"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("plan.lp", "plan.csv"):
        shutil.copy(EXAMPLES / name, name)
    Path("stock.lp").write_text(
        "Minimize\n cost: e1 + 2 y\nSubject To\n need: e1 + y >= 10\nBounds\n e1 <= 8\n y <= 6\nEnd\n".replace(
            "e1", "x#1"
        )
    )
    np.savetxt("stock.csv", np.random.default_rng(0).normal(10, 1, 60), header="need", comments="")


def drccp(line, code=0):
    outcome = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert outcome.exit_code == code, outcome.output
    return outcome


def test_solve_prints_a_table_or_one_json_object():
    best = dr.solve(dr.read("plan.lp", "plan.csv", epsilon=0.05, radius=0.005, norm=np.inf), "cvar")
    outcome = drccp(f"solve {PLAN} --norm inf --method cvar --solver cbc --gap 1e-5 --time-limit 60 --json")
    report = json.loads(outcome.stdout)
    assert (report["status"], report["solver"], outcome.stderr) == ("optimal", "cbc", "")
    assert report["variables"] == pytest.approx(dict(zip(best.names, best.x)))
    assert (report["objective"], report["bound"]) == pytest.approx((best.objective, best.bound))
    text = drccp(f"solve {PLAN}").stdout
    assert all(word in text for word in ("optimal", "objective", "bound", "gap", "worst case", "5.00%", "chairs"))


def test_exit_codes_tell_the_outcomes_apart():
    report = json.loads(drccp(f"solve {STOCK} --radius 1 --json", 3).stdout)
    assert (report["status"], report["bound"], report["variables"]) == ("infeasible", None, {})
    drccp(f"solve {STOCK} --radius {report['remedies'][0]['largest_radius'] * 0.999}")
    assert "unknown" in drccp(f"solve {PLAN} --time-limit 0", 4).stdout
    Path("open.lp").write_text("Maximize\n gain: y\nSubject To\n need: y >= 1\nEnd\n")
    assert "unbounded" in drccp("solve open.lp stock.csv --epsilon 0.1 --radius 0.1", 5).stdout
    assert json.loads(drccp(f"solve {STOCK} --radius -1 --json", 2).stdout)["status"] == "error"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"solve {PLAN} --method cvr", "--method must be one of"),
        (f"solve {PLAN} --time-limit -1", "--time-limit must be"),
        (f"solve {PLAN} --max-bytes 100", "--max-bytes"),
        (f"solve {PLAN} missing.csv", "cannot read missing.csv"),
        (f"solve {PLAN} --output nowhere/x.csv", "a folder that exists"),
        (f"compile {PLAN} --output robust.txt", "--output must end in .mps or .lp"),
        ("solve plan.lp stock.csv --epsilon 0.1 --radius 0", "stock.csv, line 1, column 1"),
        (f"calibrate {STOCK} --radii 1;2", "--radii must be"),
    ],
)
def test_bad_input_gets_one_line_and_no_traceback(line, words):
    outcome = drccp(line, 2)
    assert outcome.stdout == "" and words in outcome.stderr and outcome.stderr.count("\n") == 1


def test_an_output_never_replaces_an_input_or_a_good_result():
    os.symlink("plan.csv", "link.csv")
    before = Path("plan.csv").read_bytes(), Path("plan.lp").read_bytes()
    for line in (
        f"solve {PLAN} --output ./plan.csv",
        f"solve {PLAN} --output link.csv",
        f"compile {PLAN} --output plan.lp",
    ):
        assert "would overwrite the input" in drccp(line, 2).stderr
    assert before == (Path("plan.csv").read_bytes(), Path("plan.lp").read_bytes())
    Path("old.csv").write_text("earlier")
    assert "was not written" in drccp(f"solve {PLAN} --time-limit 0 --output old.csv", 4).stderr
    assert Path("old.csv").read_text() == "earlier"


def test_notes_go_to_standard_error():
    Path("stock.csv").write_text("date,need\n2024-01-01,9\n2024-01-02,10\n")
    outcome = drccp(f"solve {STOCK} --radius 0 --json")
    assert (
        json.loads(outcome.stdout)["objective"] == pytest.approx(12) and "skipped column 1 ('date')" in outcome.stderr
    )


def test_rows_that_differ_in_norm_are_solved_but_not_compiled():
    lines = [line.split(",") for line in Path("plan.csv").read_text().splitlines()[:41]]
    Path("plan.csv").write_text("".join(f"{line[0]},{line[4]}\n" for line in lines))
    report = json.loads(drccp(f"solve {PLAN} --json").stdout)
    assert report["objective"] <= report["bound"]
    message = drccp(f"compile {PLAN} --output robust.lp", 2).stderr
    assert all(way in message for way in ("differ in norm", "--method cvar", "--method iccp", "--individual"))
    drccp(f"compile {PLAN} --output robust.lp --individual")
    assert run_highs("robust.lp").getObjectiveValue() >= report["objective"] * (1 - 1e-4)


@pytest.mark.parametrize("name", ["solution.csv", "solution.json"])
def test_check_accepts_our_solution_and_rejects_it_at_a_larger_radius(name):
    drccp(f"solve {PLAN} --output {name}")
    assert "feasible" in drccp(f"check {PLAN} --solution {name}").stdout
    report = json.loads(drccp(f"check {PLAN}9 --solution {name} --json", 3).stdout)
    assert report["chance_constraints"][0]["max_radius"] == pytest.approx(0.005, rel=1e-3)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("radius", [0, 0.02])
def test_check_reads_what_cbc_and_highs_write(suffix, radius):
    risk = f"{STOCK} --radius {radius}"
    drccp(f"compile {risk} --output robust.{suffix}")
    highs = run_highs(f"robust.{suffix}")
    writers = [lambda: run_cbc(f"robust.{suffix}"), lambda: run_cbc(f"robust.{suffix}", "-printingOptions", "all")]
    writers += [lambda style=style: highs.writeSolution("highs.sol", style) and "highs.sol" for style in (0, 1, 4)]
    for write in writers:
        report = json.loads(drccp(f"check {risk} --solution {write()} --json").stdout)
        assert report["objective"] == pytest.approx(highs.getObjectiveValue(), rel=1e-5)


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("chairs,81\ntables,0\nshelves,0\n", 3, "chairs = 81 is outside its bounds"),
        ("chairs,80\ntables,60\nshelves,70\n", 3, "1 of the certain rows fail"),
        ("Plan\n\nValue;Variable\n1,5;Chairs\n0;tables\n0;shelves\n", 0, "67.5"),
        ("variable,value\nchairs,1\n", 2, "no value for the variable 'tables' and 1 more"),
        ("variable,value\nchair,1\n", 2, "line 2: the model has no variable 'chair'. Did you mean 'chairs'"),
        ("chairs,1\nchairs,2\n", 2, "line 2: 'chairs' already has a value"),
        ("Infeasible - objective value 0\n 0 chairs 1 0\n", 2, "holds no solution"),
        ("Model status\nInfeasible\n\n# Primal solution values\nNone\n", 2, "holds no feasible solution"),
    ],
)
def test_check_explains_itself(text, code, words):
    Path("s.csv").write_text(text)
    assert words in drccp(f"check {PLAN} --solution s.csv", code).output


def test_names_stay_text_in_a_spreadsheet_and_read_back():
    risky = ["=1+1", "+a", "-b", "@c", "007", "1e5", "MAR1", "TRUE", "'d"]
    names, x = [*risky, "plain", 'x(1,"2")', "größe"], np.arange(12) / 7
    Path("s.csv").write_bytes(solution_csv(names, x))
    cells = [row[0] for row in csv.reader(Path("s.csv").read_text("utf-8-sig").splitlines())]
    assert cells == ["variable", *(f"'{name}" for name in risky), *names[-3:]]
    assert read_solution(Path("s.csv"), names, 10**6).tolist() == x.tolist()


def test_calibrate_chooses_plots_or_says_why_not():
    report = json.loads(drccp(f"calibrate {STOCK} --radii 0,0.02,0.1,9 --workers 2 --plot radius.png --json").stdout)
    same = dr.select_radius(dr.read("stock.lp", "stock.csv", epsilon=0.1, radius=0), [0, 0.02, 0.1, 9])
    assert report["radius"] == same.radius > 0 and report["table"][0]["status"] == "infeasible"
    assert Path("radius.png").read_bytes().startswith(b"\x89PNG")
    assert "No radius is chosen" in drccp(f"calibrate {STOCK} --radii 0 --forward", 4).stdout


def test_the_installed_command_shows_an_example():
    command = shutil.which("drccp", path=Path(sys.executable).parent)
    assert "drccp solve model.lp samples.csv" in subprocess.check_output([command, "--help"], text=True)


def test_solve_says_what_it_understood_and_carries_its_notes():
    assert "chance constraint plan: 100 samples, 2 rows, 6 random entries" in drccp(f"solve {PLAN}").stdout
    Path("stock.csv").write_text("need\n-9\n-10\n")
    report = json.loads(drccp(f"solve {STOCK} --radius 0 --json").stdout)
    assert report["understood"] == [{"name": "need", "samples": 2, "rows": 1, "random_entries": 1}]
    assert "near -9.5, but the model has 10 there. The sign differs" in report["notes"][0]


def test_a_table_can_come_from_standard_input():
    command = [sys.executable, "-c", "from drccp_ir.cli.main import main; main()", "solve", "stock.lp", "-"]
    output = subprocess.check_output([*command, "--epsilon=0.1", "--radius=0", "--json"], input=b"need\n9\n10\n")
    assert json.loads(output)["objective"] == pytest.approx(12)


def test_scale_measures_the_radius_in_standard_deviations():
    deviation = np.loadtxt("stock.csv", skiprows=1).std()
    scaled = json.loads(drccp(f"solve {STOCK} --radius 0.05 --scale std --json").stdout)
    plain = json.loads(drccp(f"solve {STOCK} --radius {0.05 * deviation} --json").stdout)
    assert scaled["objective"] == pytest.approx(plain["objective"])
    assert "--scale must be one of 'std'" in drccp(f"solve {PLAN} --scale max", 2).stderr


def test_the_time_limit_covers_reading(monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(reading, "read_model", lambda *_: released.wait(60))
    report = json.loads(drccp(f"solve {PLAN} --time-limit 0.1 --json", 4).stdout)
    released.set()
    assert (report["status"], report["stop_reason"], report["bound"]) == ("unknown", "time_limit", None)


def test_inspect_shows_roles_beside_the_models_values_and_writes_a_template():
    report = json.loads(drccp("inspect plan.lp plan.csv --json").stdout)
    assert [row["kind"] for row in report["rows"]] == ["uncertain", "uncertain", "linear"]
    column = report["tables"][0]["columns"][1]
    assert (column["role"], column["model"]) == ("coefficient of tables in carpentry", 4)
    assert "shelves   0      70" in drccp("inspect plan.lp").stdout
    drccp("inspect plan.lp --row tim* --template new.csv")
    assert Path("new.csv").read_text() == "timber:chairs,timber:tables,timber:shelves,timber\n"
    assert "must be a new .csv" in drccp("inspect plan.lp --template new.csv", 2).stderr
    assert "Did you mean 'timber'" in drccp("inspect plan.lp --row timbre", 2).stderr


def test_a_template_keeps_names_as_text_and_reads_back():
    Path("odd.lp").write_text("min\n x\nst\n @sum(1): x >= 2\nend")
    drccp("inspect odd.lp --template odd.csv")
    assert Path("odd.csv").read_text() == "'@sum(1):x,'@sum(1)\n"
    Path("odd.csv").write_text(Path("odd.csv").read_text() + "1,3\n")
    assert json.loads(drccp("solve odd.lp odd.csv --epsilon 0.1 --radius 0 --json").stdout)["objective"] == 3


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("writer", ["scip", "gurobi.sol", "gurobi.json"])
def test_check_reads_what_scip_and_gurobi_write(suffix, writer):
    risk = f"{STOCK} --radius 0.02"
    drccp(f"compile {risk} --method bigm --output robust.{suffix}")
    if writer == "scip":
        (model := pyscipopt.Model()).readProblem(f"robust.{suffix}")
        model.optimize()
        model.writeBestSol(writer)
        objective = model.getObjVal()
    else:
        model = licensed_gurobi().read(f"robust.{suffix}")
        model.optimize()
        model.write(writer)
        objective = model.ObjVal
    report = json.loads(drccp(f"check {risk} --solution {writer} --json").stdout)
    assert report["objective"] == pytest.approx(objective, rel=1e-5)


def test_tables_that_overlap_can_be_inspected_but_not_solved():
    shutil.copy("stock.csv", "other.csv")
    assert len(json.loads(drccp("inspect stock.lp stock.csv other.csv --json").stdout)["tables"]) == 2
    assert "already has samples" in drccp("solve stock.lp stock.csv other.csv --epsilon 0.1 --radius 0", 2).stderr

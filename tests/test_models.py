"""dr.read on model files, among them those that PuLP and Pyomo write."""

import gzip

import numpy as np
import pulp
import pyomo.environ as pyo
import pytest

import drccp_ir as dr

pytestmark = pytest.mark.filterwarnings("ignore:.*the samples are near")  # the models hold placeholders

RISK = {"epsilon": 0.2, "radius": 0.02}
SAMPLES = np.random.default_rng(0).uniform(1, 3, (12, 4)).round(3)
MODEL = (
    "Maximize\n gain: 3 x + 2 y + 4\nSubject To\n cap: 2 x + y <= 9\n need: x + 5 y >= 1\n{}"
    "Bounds\n x <= 4\n y <= 6\n{}End\n"
)
MPS = "NAME t\nROWS\n N gain\n L cap\nCOLUMNS\n x gain -1 cap 1\n y gain -1 cap 1\nRHS\n R cap 3\n{}ENDATA\n"


def table(folder, *headers, name="samples.csv", first=0):
    np.savetxt(
        folder / name, SAMPLES[:, first : first + len(headers)], "%.3f", ",", header=",".join(headers), comments=""
    )
    return folder / name


def written(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def assert_same_risk(read, stated):
    for x in np.random.default_rng(1).uniform(0, 3, (30, 2)):
        assert read.worst_case_violation(x) == pytest.approx(stated.worst_case_violation(x))


def test_named_entries_are_replaced_and_the_others_stay_certain(tmp_path):
    model = written(tmp_path, "m.lp", MODEL.format(" sum: x + y <= 5\n", ""))
    problem = dr.read(model, table(tmp_path, "cap:x", "need:x", "need:rhs"), **RISK, norm=1)
    A, a = np.zeros((2, 3, 2)), np.zeros((2, 3))
    A[0, 0, 0], A[1, 1, 0], a[1, 2] = 1, -1, 1
    stated = dr.ChanceConstraint.affine(SAMPLES[:, :3], A=A, a=a, B=[[0, -1], [0, 5]], b=[9, 0], **RISK, norm=1)
    assert_same_risk(problem.chance[0], stated)
    assert (problem.names, problem.offset, problem.maximize, len(problem.rows)) == (("x", "y"), 4, True, 1)


def test_individual_rows_and_several_tables_make_several_constraints(tmp_path):
    model = written(tmp_path, "m.lp", MODEL.format("", ""))
    split = dr.read(model, table(tmp_path, "cap:x", "need"), **RISK, individual=True)
    tables = [table(tmp_path, "cap:x", name="a.csv"), table(tmp_path, "need", name="b.csv", first=1)]
    for problem in (split, dr.read(model, tables, **RISK)):
        assert [chance.name for chance in problem.chance] == ["cap", "need"]
        assert_same_risk(problem.chance[1], dr.ChanceConstraint(constants=SAMPLES[:, 1], B=[1, 5], **RISK))
    with pytest.raises(ValueError, match=r"samples.csv, line 1, column 1 .*already has samples in .*a.csv"):
        dr.read(model, [tables[0], tmp_path / "samples.csv"], **RISK)


def test_a_ranged_row_is_two_sided_unless_its_end_is_meant(tmp_path):
    (model := tmp_path / "m.mps.gz").write_bytes(gzip.compress(MPS.format("RANGES\n R cap 2\n").encode()))
    both = {"A": [np.eye(2), -np.eye(2)], "b": [3, -1]}
    read = dr.read(model, table(tmp_path, "cap:x", "cap:y"), **RISK).chance[0]
    assert_same_risk(read, dr.ChanceConstraint.affine(SAMPLES[:, :2], **both, **RISK))
    with pytest.raises(ValueError, match="is a range"):
        dr.read(model, table(tmp_path, "cap:rhs"), **RISK)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("m.lp", MODEL.format(" q: x + [ y ^ 2 ] >= 3\n", ""), "line 6.*'q' is neither convex nor"),
        ("m.lp", MODEL.format(" q: [ y ^ 2 ] = 3\n", ""), "line 6.*two sides"),
        ("m.lp", MODEL.format(" q: x * y <= 3\n", ""), "line 6, column 5: .*in brackets"),
        ("m.lp", MODEL.replace("+ 4", "+ [ 2 x * y ] / 2").format("", ""), "line 2.*must be concave"),
        ("m.lp", MODEL.format("", "SOS\n s: S1:: x:1 y:2\n"), "line 10, column 2: SOS"),
        ("m.lp", MODEL.format("", "General Constraints\n g: x = MAX ( y , 1 )\n"), "line 10.*general constraints"),
        ("m.lp", MODEL.format(" k: 2 (x + y) <= 3\n", ""), "line 6.*no parentheses"),
        ("m.lp", MODEL.format(" k: 2,5 x <= 3\n", ""), "line 6.*decimal point"),
        ("m.lp", MODEL.format(" k: x <= 3 + y\n", ""), "line 6.*the row to end"),
        ("m.lp", MODEL.format(" k: x y <= 3\n", ""), "line 6, column 7: expected \\+"),
        ("m.lp", MODEL.format(" k: 1e30 x <= 3\n", ""), "line 6.*a coefficient"),
        ("m.lp", MODEL.format("", "")[:-4], "no End"),
        ("m.lp", MODEL.format("", "Semi-continuous\n y\n"), "line 10.*semi-continuous columns .*'y'"),
        ("m.lp", MODEL.format(" i: y = 1 -> x <= 2\n", ""), "indicator"),
        ("m.lp", MODEL.format(" k: x + 2 <= 3\n", ""), "line 6, column .*constant on the left-hand side"),
        ("m.lp", MODEL.format(" k: x <= y\n", ""), "line 6, column 10: expected a number"),
        ("m.lp", MODEL.format(" cap: x <= 3\n", ""), "several rows named 'cap'"),
        ("m.lp", "", "no variables"),
        ("m.mps", MPS.format("QUADOBJ\n x x -2\n"), "line 3: .*must be convex"),
        ("m.mps", MPS.format("SOS\n S1 SOS s 1\n x 1\n y 2\n"), "line 10: SOS"),
        ("m.mps", MPS.format("BOUNDS\n SC B x 4\n"), "semi-continuous"),
        ("m.mps", MPS.format("BOUNDS\n UP B x -1\n"), "no value lies between .* at 'x'"),
        ("m.mps", MPS.replace("y gain -1 cap", "y gain -1 kap").format(""), "line 7: the row 'kap' is not defined"),
        ("m.mps", MPS.format("")[:-7], "m.mps"),
        ("m.txt", "", r"must be an \.lp or \.mps"),
    ],
)
def test_what_would_be_dropped_is_refused_by_name(tmp_path, name, text, words):
    with pytest.raises(ValueError, match=words):
        dr.read(written(tmp_path, name, text), table(tmp_path, "cap:x"), **RISK)


def test_comments_and_empty_sections_are_no_fault(tmp_path):
    model = written(tmp_path, "m.lp", "\\ [ x ^ 2 ] -> S1::\n" + MODEL.format("", "Semi-continuous\nSOS\n"))
    assert dr.read(model, table(tmp_path, "cap:x"), **RISK).names == ("x", "y")


def stated_optimum(offset, lower=None):
    sides = {"A": [np.eye(2)], "b": 9} if lower is None else {"A": [np.eye(2), -np.eye(2)], "b": [9, -lower]}
    chance = dr.ChanceConstraint.affine(SAMPLES[:, :2], **sides, **RISK)
    problem = dr.Problem([3, 2], chance=chance, bounds=(0, [2, 6]), integrality=[1, 0], maximize=True, offset=offset)
    return pytest.approx(dr.solve(problem).objective, rel=2e-4)


@pytest.mark.parametrize("how", ["lp", "mps", "mps with OBJSENSE"])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_files_that_pulp_writes(tmp_path, how):
    model = pulp.LpProblem("plan", pulp.LpMaximize)
    x, y = model.add_variable("x[1]", 0, 2, cat="Integer"), model.add_variable("y", 0, 6)
    one = model.add_variable("z_one", 1, 1)  # PuLP leaves a plain constant out of its files
    model += 3 * x + 2 * y + 7 * one
    model += 2 * x + y <= 9, "cap"
    path = tmp_path / f"m.{how.split()[0]}"
    model.writeLP(path) if how == "lp" else model.writeMPS(path, with_objsense=how != "mps")
    assert dr.solve(dr.read(path, table(tmp_path, f"cap:{x.name}", "cap:y"), **RISK)).objective == stated_optimum(7)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("lower", [None, 2])
def test_files_that_pyomo_writes_go_by_the_users_own_names(tmp_path, suffix, lower):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var([1], bounds=(0, 2), domain=pyo.Integers), pyo.Var(bounds=(0, 6))
    model.gain = pyo.Objective(expr=3 * model.x[1] + 2 * model.y + 7, sense=pyo.maximize)
    model.cap = pyo.Constraint(expr=(lower, 2 * model.x[1] + model.y, 9))
    model.write(path := str(tmp_path / f"m.{suffix}"), io_options={"symbolic_solver_labels": True})
    problem = dr.read(path, table(tmp_path, "cap:x[1]", "cap:y"), **RISK)
    assert dr.solve(problem).objective == stated_optimum(7, lower)

"""Our LP and MPS readers, against other tools' writers and readers, and against damaged files."""

import random
import re
import shutil
import subprocess

import highspy
import mip
import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from scipy import sparse

import drccp_ir as dr
from drccp_ir.errors import InputError
from drccp_ir.inputs.assembly import Risk, assemble
from drccp_ir.inputs.marks import marked
from drccp_ir.inputs.models import read_model
from drccp_ir.inputs.row_kinds import row_kinds
from readers import licensed_gurobi


def read(path):
    return read_model(path, 10**7)


def as_problem(path):
    model = read(path)
    marks = marked(model, (), ())
    return assemble(model, [], [], row_kinds(model, [], marks), marks, Risk(None, None, 2, None, False))[0]


@pytest.fixture
def parse(tmp_path):
    def parse(text, suffix="lp"):
        (path := tmp_path / f"m.{suffix}").write_text(text, "utf-8")
        return read(path)

    return parse


def random_problem(seed):
    """Feasible and bounded, with every kind of row and bound."""
    rng = np.random.default_rng(seed)
    A, x = rng.normal(size=(7, 6)).round(3) * (rng.random((7, 6)) < 0.7), rng.integers(0, 2, 6)
    below, above = A @ x - [1, np.inf, 0, 2, np.inf, 1, 3], A @ x + [np.inf, 1, 0, 2, 0.5, np.inf, 1]
    bounds = [0, -4, -np.inf, 0, x[4], -np.inf], [1, 7, np.inf, np.inf, x[4], 3]
    rows = [(A, below, above), (np.eye(6), -9, 9)]
    return dr.Problem(rng.normal(size=6).round(2), bounds=bounds, constraints=rows, integrality=[1, 1, 0, 1, 0, 0])


def by_highs(source, target):
    (highs := highspy.Highs()).setOptionValue("output_flag", False)
    highs.readModel(source)
    highs.writeModel(target)


def by_scip(source, target):
    (model := pyscipopt.Model()).hideOutput()
    model.readProblem(source)
    model.writeProblem(target, verbose=False)


def by_gurobi(source, target):
    licensed_gurobi().read(source).write(target)


def by_glpk(source, target):
    if not shutil.which("glpsol"):
        pytest.skip("GLPK is not installed")
    option = "--wlp" if target.endswith("lp") else "--wfreemps"
    subprocess.run(["glpsol", "--freemps", source, "--check", option, target], check=True, capture_output=True)


def by_python_mip(source, target):
    (model := mip.Model(solver_name="CBC")).verbose = 0
    model.read(source)
    model.write(target)


WRITERS = [by_highs, by_scip, by_gurobi, by_glpk, by_python_mip]


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("rewrite", WRITERS)
def test_a_model_keeps_its_optimum_through_another_tools_writer(tmp_path, rewrite, suffix):
    for seed in range(4):
        problem = random_problem(seed)
        dr.write(dr.compile(problem), source := tmp_path / f"ours{seed}.mps")
        rewrite(str(source), str(tmp_path / f"theirs{seed}.{suffix}"))
        (theirs,) = tmp_path.glob(f"theirs{seed}.*")
        assert dr.solve(as_problem(theirs)).objective == pytest.approx(dr.solve(problem).objective, rel=2e-4)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("seed", range(10))
def test_our_reader_and_highs_see_the_same_arrays(tmp_path, seed, suffix):
    dr.write(dr.compile(random_problem(seed)), path := tmp_path / f"m.{suffix}")
    (highs := highspy.Highs()).setOptionValue("output_flag", False)
    highs.readModel(str(path))
    theirs, ours = highs.getLp(), read(path).program
    matrix = sparse.csc_array((theirs.a_matrix_.value_, theirs.a_matrix_.index_, theirs.a_matrix_.start_))
    assert ours.names == tuple(theirs.col_names_) and (matrix != ours.rows.matrix(6)).nnz == 0
    assert ours.integer.tolist() == [kind.value == 1 for kind in theirs.integrality_]
    pairs = {"col_cost_": ours.cost, "col_lower_": ours.lower, "col_upper_": ours.upper}
    for name, values in {**pairs, "row_lower_": ours.rows.lower, "row_upper_": ours.rows.upper}.items():
        assert list(getattr(theirs, name)) == values.tolist()


CURVED = """Minimize
 obj: - 3 x - 2 y + t + u + v + [ 2 x^2 + 2 x * y + 4 y ^2 ] / 2
Subject To
 ball: x + [ x ^2 + y ^2 ] <= 1.5
 cone: [ x ^2 + 4 y ^2 - 9 t ^2 ] <= 0
 turned: [ - x ^2 + 20 u * v ] >= 0
End
"""


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("rewrite", [by_scip, by_gurobi])
def test_quadratic_objectives_and_cones_have_scips_optimum(tmp_path, rewrite, suffix):
    (source := tmp_path / "m.lp").write_text(CURVED)
    (model := pyscipopt.Model()).hideOutput()
    model.readProblem(str(source))
    model.setParam("limits/gap", 1e-5)
    model.optimize()
    rewrite(str(source), str(target := tmp_path / f"theirs.{suffix}"))
    for path in (source, target):
        assert dr.solve(as_problem(path)).objective == pytest.approx(model.getObjVal(), rel=2e-3)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_pyomos_quadratic_objective_and_our_own_cones_read_back(tmp_path, suffix):
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1])
    model.cost = pyo.Objective(expr=model.x[0] ** 2 + model.x[0] * model.x[1] + 3 * model.x[1] ** 2)
    model.need = pyo.Constraint(expr=model.x[0] + model.x[1] >= 1)
    model.write(str(path := tmp_path / f"m.{suffix}"))
    assert as_problem(path).quadratic.toarray().tolist() == [[2, 1], [1, 6]]
    ball = dr.Problem([1, 2], bounds=(-5, 5), quadratic=np.eye(2), cones=dr.Cone(A=np.eye(2), b=1))
    dr.write(dr.compile(ball), path, cones="quadratic")
    assert dr.solve(as_problem(path)).objective == pytest.approx(0.5 - np.sqrt(5), rel=1e-3)


@pytest.mark.parametrize(
    "names",
    [
        ("x[0,1]", "x[a-b]"),
        ("p(2030-01-0100:00:00,gas)#0", "p(2030-01-0101:00:00+01:00,gas)#1"),
        ("gen", "bin"),
        ("end", "st"),
        ("inflow", "e2"),
        ("größe", "~r_1"),
    ],
)
@pytest.mark.parametrize("space", [" ", ""])
def test_names_and_spacing(parse, names, space):
    row = f"{space}".join(["2 X", "-", "Y", "+", "X", ">=", "-1"])
    text = f"max\n o: 3 X + Y\nst\n X: {row}\n Y <= 7\nbounds\n X <= 4\n Y free\ngeneral\n X\nbinary\n Y\nend"
    model = parse(text.replace("X", names[0]).replace("Y", names[1]))
    program = model.program
    assert (program.names, model.row_names, model.notes) == (names, (names[0], ""), ())
    assert program.rows.matrix(2).toarray().tolist() == [[3, -1], [0, 1]] and program.integer.all()
    assert (program.cost.tolist(), program.lower.tolist(), program.upper.tolist()) == ([3, 1], [0, 0], [4, 1])


def test_ranges_compact_terms_and_lazy_rows(parse):
    rows = "c1: -1 <= 2x - -3.5e1y <= 2\n c2: 5 >= x >= 1\n c3: 0 >= -1\nLazy Constraints\n c4: 2*x =< 1e30"
    program = parse(f"minimize\nobj: 2x+3y - 1.5\nsubject to\n{rows}\nBounds\n-infinity <= y <= 3\nEnd").program
    assert program.rows.matrix(2).toarray().tolist() == [[2, 35], [1, 0], [0, 0], [2, 0]] and program.offset == -1.5
    assert (program.rows.lower.tolist(), program.rows.upper.tolist()) == ([-1, 1, -1, -np.inf], [2, 5, np.inf, np.inf])


MPS = """NAME t
{}ROWS
 N first
 N second
 E cap
COLUMNS
 x first 3 cap 1e-14
 NAME second 7 cap 1D0 $ a remark
RHS
 rhs cap 10 first -2
RANGES
 cap -4
BOUNDS
 LI b x 1
 UI b x 10E20
ENDATA
"""


@pytest.mark.parametrize(
    "sense", ["OBJSENSE MAXIMIZE\n", "OBJSENSE\n MAX\n", "OBJSENS\n  max\n", "OBJSENSE\nMAX\n", "*SENSE:Maximize\n"]
)
def test_mps_details(parse, sense):
    program = parse(MPS.format(sense), "mps").program
    assert (program.maximize, program.names, program.cost.tolist(), program.offset) == (True, ("x", "NAME"), [3, 0], 2)
    assert (program.rows.values.tolist(), program.rows.lower[0], program.rows.upper[0]) == ([1e-14, 1], 6, 10)
    assert (program.integer.tolist(), program.upper[0]) == ([True, False], np.inf)
    assert parse(MPS.format("OBJNAME\n second\n"), "mps").program.cost.tolist() == [0, 7]


def test_fixed_format_names_may_hold_spaces(parse):
    entry = f"    {'x y':10}{'cost':10}{1:12}   {'c a p':10}{2:12}"
    model = parse(f"NAME\nROWS\n N  cost\n L  c a p\nCOLUMNS\n{entry}\nENDATA", "mps")
    assert (model.program.names, model.row_names, model.program.rows.values.tolist()) == (("x y",), ("c a p",), [2])


@pytest.mark.parametrize(
    ("suffix", "text", "words"),
    [
        ("lp", "min\n x\nst\n x/2 + x >= 1\nend", "line 4, column 2: read 'x/2' as a variable's name"),
        ("lp", "min\n x\nst\n x−y >= 1\nend", "read 'x−y' as a variable's name"),
        ("lp", "min\n y1\nbounds\n Y1 <= 1\nend", "line 4.*'Y1', in no row.*Did you mean 'y1'"),
        ("lp", "min\n y1\ngeneral\n y2\nend", "line 4.*'y2', in no row"),
        ("lp", "min\n y\nbounds\n y <= 5\nbinary\n y\nend", "line 4.*stays 0 or 1"),
        ("mps", MPS.format("").replace("LI b x", "LI b X"), "line 14.*'X', in no row"),
    ],
)
def test_a_likely_slip_gets_a_note(parse, suffix, text, words):
    assert re.search(words, " ".join(parse(text, suffix).notes))


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_any_damage_gives_a_model_or_an_input_error(tmp_path, suffix):
    (source := tmp_path / "curved.lp").write_text(CURVED)
    by_scip(str(source), str(path := tmp_path / f"m.{suffix}"))
    texts = [path.read_text(), CURVED if suffix == "lp" else MPS.format("OBJNAME\n second\n")]
    dr.write(dr.compile(random_problem(0)), path)
    texts = [re.findall(r"\S+|\s+", text) for text in [*texts, path.read_text()]]
    words = [*"[]()^*/:+-<>=$\\\n", "inf", "nan", "1e999", "0", "-0", "²", "٣", "'MARKER'", "free", "end", "RANGES"]
    rng, outcomes = random.Random(0), set()
    for _ in range(1500):
        pieces = list(rng.choice(texts))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(pieces))
            pieces[at : at + rng.choice([0, 1, 1, 4])] = [rng.choice(rng.choice([words, pieces, [""]]))]
        path.write_text("".join(pieces), "utf-8")
        try:
            outcomes.add(type(as_problem(path)))
        except InputError as error:
            assert str(error).startswith(str(path))
            outcomes.add(InputError)
    assert outcomes == {dr.Problem, InputError}


@pytest.mark.parametrize("piece", ["(", "[", "a(", "a[(", "+", " ", "\n", "1", "x ", "c:", "1 <= ", "st\n", "RHS\n"])
def test_long_runs_of_one_piece_end_at_once(parse, piece):
    """In quadratic time, any of these would take hours."""
    for text, suffix in (("min\n{}", "lp"), ("min x\nst\n{}", "lp"), ("min x\nbounds\n{}", "lp"), ("ROWS\n{}", "mps")):
        with pytest.raises(InputError):
            parse(text.format(piece * 100_000), suffix)

"""Random quantities written as variables, names across spellings, and notes on doubtful samples."""

import warnings

import numpy as np
import pytest

import drccp_ir as dr
from drccp_ir.inputs.common.names import variable_names

RISK = {"epsilon": 0.2, "radius": 0.02}
MODEL = """Minimize
 cost: a + 2 b{}
Subject To
 supply: a + [ 2 wind * b ] - 0.5 load >= 1
 line: - b + wind <= 3
 tie: a - b + 0 load <= 9
{}Bounds
 wind = 1
 load <= 0.1
End
"""
SAMPLES = np.random.default_rng(0).uniform(0.5, 2, (20, 2)).round(3)


@pytest.fixture
def read(tmp_path):
    def read(header="wind,load", samples=SAMPLES, cost="", rows="", **options):
        (tmp_path / "m.lp").write_text(MODEL.format(cost, rows))
        np.savetxt(tmp_path / "s.csv", samples, "%g", ",", header=header, comments="")
        with warnings.catch_warnings(record=True, action="always") as notes:
            problem = dr.read(tmp_path / "m.lp", tmp_path / "s.csv", **RISK, **options)
        return problem, " ".join(str(note.message) for note in notes)

    return read


def test_a_quantity_is_one_entry_in_every_row_that_holds_it(read):
    problem, notes = read()
    A = np.zeros((2, 2, 2))
    A[0, 0, 1] = -2
    stated = dr.ChanceConstraint.affine(SAMPLES, A=A, a=[[0, 0.5], [1, 0]], B=np.eye(2), b=[-1, 3], **RISK)
    assert (problem.names, len(problem.rows), notes) == (("a", "b"), 1, "")
    for x in np.random.default_rng(1).uniform(0, 2, (30, 2)):
        assert problem.chance[0].worst_case_violation(x) == pytest.approx(stated.worst_case_violation(x))
    assert [chance.name for chance in read(individual=True)[0].chance] == ["supply", "line"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"cost": " + load"}, "column 2 .*'load' is in the objective"),
        ({"cost": " + [ wind * a ] / 2"}, "column 1 .*'wind' is in the objective"),
        ({"rows": " even: a + load = 2\n"}, "'load' is in the equality 'even'"),
        ({"rows": " both: [ wind * load ] - a <= 2\n"}, "line 7.*multiplies the random quantities"),
        ({"rows": " bent: load + [ a ^ 2 ] <= 2\n"}, "line 7.*product of the decisions"),
        ({"header": "wind,line:wind"}, "repeats column 1"),
        ({"header": "load", "samples": SAMPLES[:, 0]}, "line 4.*product of the decisions 'wind' and 'b'"),
        ({"header": "wind,lload"}, "no row or variable 'lload'. Did you mean 'load'"),
    ],
)
def test_what_a_quantity_cannot_be_in_is_refused(read, changes, words):
    with pytest.raises(ValueError, match=words):
        read(**changes)


def test_a_leading_counter_stays_an_index_though_a_variable_has_its_name(read):
    problem, notes = read("a,wind,load", np.c_[np.arange(20), SAMPLES])
    assert problem.names == ("a", "b") and "skipped column 1 ('a')" in notes


@pytest.mark.parametrize(
    ("column", "words"),
    [
        (-3 * SAMPLES[:, 1] ** 0.1, "but the model has 3 there. The sign differs"),
        (3000 * SAMPLES[:, 1] ** 2, "but the model has 3 there. Check the units"),
        (0.1 * np.sin(np.arange(20)), "if these are errors, add that value"),
        (np.arange(20) + 2000, "counts up like an index"),
        (SAMPLES[:, 0], "this and 'wind' are identical"),
        ((2.7 * SAMPLES[:, 0]).round(3), "this and 'wind' are proportional"),
    ],
)
def test_samples_are_held_against_the_model_and_each_other(read, column, words):
    assert words in read("wind,load,line", np.c_[SAMPLES, column])[1]


@pytest.mark.parametrize(
    ("typed", "written"),
    [
        ("x[New York]", "x(New_York)"),
        ("x[seattle,St. Louis]", "x(seattle__St__Louis_)"),
        ("x[Zürich]", "x(Z_rich)"),
        ("x[Zürich]", "x_Zurich"),
        ("b[1].y", "b(1)_y"),
        ("x[1,12]", "x_(1,_12)"),
        ("x[-1]", "x(_1)"),
        ("p[2030-01-01 00:00:00,wind farm]", "p(2030-01-0100:00:00,windfarm)#7"),
    ],
)
def test_a_name_is_found_as_tools_write_it(typed, written):
    assert variable_names(["x(11_2)", "x(1)", "x", written]).find(typed)[0] == written


@pytest.mark.parametrize("typed", ["x[1,12]", "x[-1]", "x[東京]", "x:1"])
def test_another_index_is_not_taken_for_it(typed):
    assert typed not in variable_names(["x(11_2)", "x(1)", "x", "x(大阪)"])


def test_generated_labels_get_a_hint(tmp_path):
    (tmp_path / "m.lp").write_text("min\nx1: +1 x2\ns.t.\nc_l_x3_: +1 x2 >= 1\nend")
    (tmp_path / "s.csv").write_text("demand\n1.5\n")
    with pytest.raises(ValueError, match="symbolic_solver_labels"):
        dr.read(tmp_path / "m.lp", tmp_path / "s.csv", **RISK)

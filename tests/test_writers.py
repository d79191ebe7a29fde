"""Written files, read back by HiGHS, CBC, GLPK and SCIP."""

import gzip
import json
import re

import numpy as np
import pyscipopt
import pytest

import drccp_ir as dr
from cases import SETS, knapsack, make_case
from drccp_backends import lp, mps
from readers import optimum_by, run_highs

SUFFIXES = pytest.mark.parametrize("suffix", ["mps", "lp"])
READERS = pytest.mark.parametrize("reader", ["highs", "cbc", "glpk"])
AWKWARD = ["x[0]", "x(0)", "x_0_", "2nd", "e1", "a b", "end", "RHS", "größe", "new\nEnd", "_c0_margin_0", "w" * 300]


@SUFFIXES
@READERS
@pytest.mark.parametrize("method", [*SETS, "bigm"])
def test_every_reader_finds_the_optimum(tmp_path, suffix, reader, method):
    problem = make_case(1, "both", 2, width=2).problem(offset=-3.5)
    dr.write(dr.compile(problem, method), path := tmp_path / f"model.{suffix}", accuracy=1e-5)
    assert optimum_by(reader, path) == pytest.approx(dr.solve(problem, method).objective, rel=3e-4)


@SUFFIXES
@READERS
def test_what_readers_disagree_on_is_written_portably(tmp_path, suffix, reader):
    """Negative upper bounds, unbounded integers, ranges, empty rows and columns, a constant and a maximisation."""
    problem = dr.Problem(
        [1, 1, -1, 0, 1 / 3, 1],
        bounds=([-np.inf, 0, -np.inf, 0, 3, -5], [-2, np.inf, np.inf, 1, 3, -1]),
        constraints=([[0, 1, 0, 0, 0, 0], [0, 0, 1, 0, 0, 0], [0] * 6, [1] * 6], [1, -4, -1, None], [7.5, 9, 1, None]),
        integrality=[0, 1, 0, 0, 0, 1],
        maximize=True,
        offset=10,
    )
    dr.write(dr.compile(problem), path := tmp_path / f"model.{suffix}", negate=True)
    assert optimum_by(reader, path) == pytest.approx(-19)
    dr.write(dr.compile(problem), path)
    assert optimum_by("highs", path) == pytest.approx(19)


@SUFFIXES
@READERS
def test_awkward_names_survive_or_map_back(tmp_path, suffix, reader):
    chance = knapsack(0, 5, items=len(AWKWARD), rows=1).chance[0].replace(norm=1)
    problem = dr.Problem(-np.arange(1.0, 13), chance=chance, bounds=(0, 1), names=AWKWARD)
    names = dr.write(dr.compile(problem, "cvar"), path := tmp_path / f"model.{suffix}")
    assert list(names.values()) == AWKWARD and names["x(0)"] == "x(0)"
    assert run_highs(path).getLp().col_names_[:12] == list(names)
    assert optimum_by(reader, path) == pytest.approx(dr.solve(problem, "cvar").objective, rel=1e-5)
    text = path.read_text("ascii")
    assert max(map(len, text.splitlines())) <= 255
    noted = re.findall(r"^. name (\S+) = (.*)$", re.sub(r"\n[*\\]\+", "", text), re.MULTILINE)
    assert {new: json.loads(old) for new, old in noted} == {new: old for new, old in names.items() if new != old}


@pytest.mark.parametrize("method", ["cvar", "exact", "var"])
def test_a_coarse_polyhedron_errs_on_the_safe_side(tmp_path, method):
    problem = knapsack(0, 10, epsilon=0.25, radius=0.3, items=5, rows=2)
    dr.write(dr.compile(problem, method), path := tmp_path / "model.mps", accuracy=0.05)
    highs, best = run_highs(path), dr.solve(problem, method, gap=1e-7).objective
    assert highs.getObjectiveValue() == pytest.approx(best, rel=0.05)
    if method == "var":
        assert highs.getObjectiveValue() > best
    else:
        assert highs.getObjectiveValue() < best and problem.chance[0].contains(
            highs.getSolution().col_value[:5], method
        )


@SUFFIXES
def test_quadratic_cones_are_read_by_scip(tmp_path, suffix):
    problem = knapsack(0, 8, epsilon=0.25, radius=0.2, items=3, rows=2)
    dr.write(dr.compile(problem), path := tmp_path / f"model.{suffix}", cones="quadratic")
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.optimize()
    assert model.getObjVal() == pytest.approx(dr.solve(problem).objective, rel=2e-4)


@SUFFIXES
def test_the_same_input_gives_the_same_bytes(tmp_path, suffix, monkeypatch):
    paths = [tmp_path / name for name in (f"a.{suffix}", f"b.{suffix}.gz", f"c.{suffix}.gz")]
    for path in paths:
        dr.write(dr.compile(knapsack(0, 10, epsilon=0.25, items=4)), path)
        for module in (lp, mps):  # the size of the slices must not show
            monkeypatch.setattr(module, "SLICE", 7)
    assert paths[1].read_bytes() == paths[2].read_bytes()
    assert gzip.decompress(paths[1].read_bytes()) == paths[0].read_bytes()


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "model.mps").write_text("old")
    monkeypatch.setattr(mps, "_bounds", fail)
    with pytest.raises(ValueError, match="No space left"):
        dr.write(dr.compile(knapsack(0, 5, items=2)), path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
    with pytest.raises(ValueError, match=r"path must end in \.mps or \.lp"):
        dr.write(dr.compile(knapsack(0, 5, items=2)), tmp_path / "model.txt")


def test_an_epi_program_is_written_only_as_a_labelled_relaxation(tmp_path):
    program = dr.compile(knapsack(0, 20, items=4, binary=True), "epi")
    with pytest.raises(ValueError, match="method='exact' or 'bigm'"):
        dr.write(program, path := tmp_path / "model.lp")
    assert not path.exists()
    dr.write(program, path, relaxation=True)
    assert "RELAXATION" in path.read_text()

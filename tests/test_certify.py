"""certify: the test's arithmetic, each trap that would void its proof, and every way in."""

import importlib
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats
from typer.testing import CliRunner

import drccp_ir as dr
import drccp_ir.cvxpy as drx
import drccp_ir.pyomo as drp
from drccp_ir.calibration.holdout import held_out_count, split_samples
from drccp_ir.cli.main import app
from drccp_ir.model.chance import statement_of
from drccp_ir.model.losses import parts_of

COST, MEANS, SPREADS = np.array([3.0, 2]), np.array([30.0, 50]), np.array([2.0, 8])
DEMAND, FRESH = (np.random.default_rng(seed).normal(MEANS, SPREADS, (300, 2)) for seed in (0, 1))
MODULE = importlib.import_module("drccp_ir.calibration.certify")


def stock(demand=DEMAND, losses=(), **settings):
    served = dr.ChanceConstraint(constants=demand, B=np.eye(2), epsilon=0.05, name="served", **settings)
    return dr.Problem(COST, chance=served, losses=losses)


@pytest.fixture(scope="module")
def certified():
    return dr.certify(stock())


def on_path(monkeypatch, certified, plans):
    """Give certify these plans as its path. Returns the list of those that it has asked for."""
    asked = []

    def path(*_):
        for plan in plans:
            asked.append(plan)
            yield replace(certified, x=np.array(plan, float))

    monkeypatch.setattr(MODULE, "solves_along", path)
    return asked


@pytest.mark.parametrize(("count", "tested"), [(69, 59), (100, 59), (300, 208)])
def test_the_held_out_part_is_one_at_which_the_allowed_count_steps_up(count, tested):
    assert held_out_count(count, 0.05, 0.95) == tested


def test_a_certificate_follows_from_its_counts(certified):
    (own,) = certified.certificates
    assert (certified.status, certified.method, certified.gap) == ("feasible", "certify", np.inf)
    assert stats.binom.cdf(own.allowed, own.tested, 0.05) <= 0.05 < stats.binom.cdf(own.allowed + 1, own.tested, 0.05)
    assert own.violations == (DEMAND[list(own.held_out)] > certified.x).any(axis=1).sum() <= own.allowed
    assert own.violation_bound == pytest.approx(stats.beta.ppf(0.95, own.allowed + 1, own.tested - own.allowed))
    assert "With 95% confidence" in repr(certified) and "if the samples are independent" in repr(certified)


def test_the_walk_returns_an_unsafe_plan_no_more_often_than_promised(monkeypatch, certified):
    """On a fine path, the chance is close to the promised 20%, so one more allowed violation would show."""
    on_path(monkeypatch, certified, [[2, 2], [0.5, 2]])
    rng, unsafe = np.random.default_rng(0), 0
    for _ in range(150):
        unsafe += dr.certify(stock(rng.random((100, 2))), 0.8).x[0] < 0.95
    assert 0.05 * 150 < unsafe <= stats.binom.ppf(0.99, 150, 0.2)


def test_the_walk_ends_for_good_at_the_first_failure(monkeypatch, certified):
    asked = on_path(monkeypatch, certified, [[60, 100], [60, 0], [40, 80]])
    result = dr.certify(stock())
    assert len(asked) == 2 and result.x[0] == 60 and 60 < result.x[1] < 100
    on_path(monkeypatch, certified, [[0, 0], [40, 80]])
    result = dr.certify(stock())
    assert (result.status, result.x, result.certificates) == ("unknown", None, ())
    assert "violates served on 208 of 208 held-out samples, where 5 are allowed" in result.message


def test_the_bound_is_that_of_the_allowed_count_even_if_none_is_seen(monkeypatch, certified):
    on_path(monkeypatch, certified, [[60, 100]])
    (own,) = dr.certify(stock()).certificates
    assert own.violations == 0 and own.violation_bound == certified.certificates[0].violation_bound


def test_the_training_problem_holds_nothing_of_the_held_out_lines():
    def parts(demand):
        loss = dr.Loss(demand, a=-np.eye(2), B=np.eye(2), radius=0.1, scale="std", weights=demand[:, 0] ** 2)
        other = dr.ChanceConstraint(coefficients=demand, b=1e5, epsilon=0.2, scale="std")
        problem = dr.Problem(COST, chance=[*stock(demand, scale="std").chance, other], losses=loss)
        return split_samples(problem, 0.95, 3, "shuffled", None)

    first, changed = parts(DEMAND), DEMAND.copy()
    changed[first.held_out[0]] *= 7
    second = parts(changed)
    assert all((each == first.held_out[0]).all() for each in second.held_out)
    statements = [
        [*map(statement_of, each.training.chance), parts_of(each.training.losses[0])[0]] for each in (first, second)
    ]
    for one, other in zip(*statements):
        assert one.samples.shape == (2, 92) and (one.samples == other.samples).all()
        assert one.scale == pytest.approx(other.scale) and one.weights == pytest.approx(other.weights)


def test_validation_samples_test_and_all_own_samples_train():
    result = dr.certify(stock(DEMAND[:20]), validation=FRESH)
    (own,) = result.certificates
    assert own.tested == 300 and own.violations == (result.x < FRESH).any(axis=1).sum() <= own.allowed
    two = dr.Problem(COST, chance=[stock(DEMAND).chance[0], stock(DEMAND[:99]).chance[0].replace(name="other")])
    with pytest.raises(dr.DrccpError, match=r"other has 99 samples.*validation"):
        dr.certify(two)
    assert [each.tested for each in dr.certify(two, validation=[FRESH, FRESH[:80]]).certificates] == [300, 80]


def test_an_executor_changes_nothing_and_a_forward_split_holds_out_the_last_lines(certified):
    with ThreadPoolExecutor(2) as pool:
        assert dr.certify(stock(), executor=pool).x.tolist() == certified.x.tolist()
    assert dr.certify(stock(), split="forward").certificates[0].held_out == tuple(range(92, 300))


def test_a_stop_keeps_the_best_plan_that_has_passed(monkeypatch, certified, capsys):
    result = dr.certify(stock(), time_limit=0)
    assert (result.status, result.stop_reason) == ("unknown", "time_limit")

    def interrupted(*_):
        yield replace(certified, x=np.array([60.0, 100]))
        raise KeyboardInterrupt

    monkeypatch.setattr(MODULE, "solves_along", interrupted)
    result = dr.certify(stock(), verbose=True)
    assert (result.objective, result.stop_reason) == (380, "interrupted") and "passed" in capsys.readouterr().err


def test_integers_a_quadratic_cost_a_cone_and_a_loss_are_kept():
    loss = dr.Loss(DEMAND, a=-np.eye(2), B=np.eye(2), terms=[0, 1], radius=0.1)
    parts = {"losses": loss, "quadratic": np.eye(2), "integrality": [1, 0], "constraints": ([1, 0], 41.5, None)}
    result = dr.certify(dr.Problem(COST, chance=stock().chance, cones=dr.Cone(A=np.eye(2), b=200), **parts))
    assert result.x[0] == 42 and result.certificates
    assert result.objective == pytest.approx(COST @ result.x + result.x @ result.x / 2 + result.worst_case_loss[0])


def test_a_time_series_gets_a_warning_with_a_spacing(certified):
    assert certified.message == ""
    with pytest.warns(dr.InputWarning, match=r"serial correlation of 0\.[89].* at least \d+ lines apart"):
        dr.certify(stock(np.repeat(DEMAND[:40], 8, axis=0)))


def test_a_constraint_with_a_short_tail_is_not_held_back_by_one_with_a_long_tail(monkeypatch):
    def plan():
        draws = np.random.default_rng(0).exponential(size=(2, 2000))
        pairs = zip((draws[0], 9 - draws[1]), np.eye(2))
        chance = [dr.ChanceConstraint(constants=demand, B=row, epsilon=0.05) for demand, row in pairs]
        return dr.certify(dr.Problem([1, 1], chance=chance)).x

    with_own_tails = plan()
    monkeypatch.setattr("drccp_ir.calibration.path._TRUST_IN_TAILS", 0.0)
    assert 9 - np.log(1 / 0.95) < with_own_tails[1] < plan()[1] - 0.05


def test_rare_events_that_training_never_saw_still_give_a_plan():
    defaults = np.random.default_rng(0).random((100, 30)) < 0.02
    safe = dr.ChanceConstraint(coefficients=defaults, b=1.5, epsilon=0.05)
    assert dr.certify(dr.Problem(np.ones(30), chance=safe, bounds=(0, 1), maximize=True)).objective > 0.5


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: dr.certify(stock(DEMAND[:40])), "at least 69 samples, and there are 40.*epsilon of at least 0.0951"),
        (lambda: dr.certify(stock(), 1.0), "confidence"),
        (lambda: dr.certify(stock(), split="random"), "split"),
        (lambda: dr.certify(stock(), validation=FRESH[:9]), "validation"),
        (lambda: dr.certify(dr.Problem([1])), "no chance constraint"),
        (lambda: dr.solve(stock()), "certify.*radius=0|radius=0.*certify"),
        (lambda: dr.compile(stock()), "certify"),
    ],
)
def test_what_cannot_be_certified_is_refused(call, words):
    with pytest.raises(dr.DrccpError, match=words):
        call()


def test_both_languages_give_the_same_plan(certified):
    on_fresh = dr.certify(stock(), validation=FRESH)
    x, demand = cp.Variable(2, nonneg=True), cp.Parameter(2)
    problem = cp.Problem(cp.Minimize(COST @ x), [drx.Chance(x >= demand, samples={demand: DEMAND}, epsilon=0.05)])
    m = pyo.ConcreteModel()
    m.x, m.demand = pyo.Var([0, 1], bounds=(0, None)), pyo.Param([0, 1], mutable=True)
    m.cost, m.enough = pyo.Objective(expr=3 * m.x[0] + 2 * m.x[1]), pyo.ConstraintList()
    for at in m.x:
        m.enough.add(m.x[at] >= m.demand[at])
    drp.add_chance(m, "served", m.enough, samples=[(m.demand, DEMAND)], epsilon=0.05)
    for expected, fresh in ((certified, None), (on_fresh, FRESH)):
        drx.certify(problem, validation=None if fresh is None else {demand: fresh})
        drp.certify(m, validation=None if fresh is None else [(m.demand, fresh)])
        assert x.value == pytest.approx(expected.x) and [each.value for each in m.x.values()] == pytest.approx(x.value)


def test_the_command_certifies(certified, tmp_path, monkeypatch):
    def drccp(options):
        return CliRunner().invoke(app, f"solve stock.lp stock.csv --epsilon 0.05 {options}".split())

    monkeypatch.chdir(tmp_path)
    Path("stock.lp").write_text("Minimize\n cost: 3 x + 2 y\nSubject To\n north: x >= 0\n south: y >= 0\nEnd\n")
    np.savetxt("stock.csv", DEMAND, delimiter=",", header="north,south", comments="")
    report = json.loads(drccp("--confidence 0.95 --json").stdout)
    assert report["objective"] == pytest.approx(certified.objective) and report["certificates"][0]["allowed"] == 5
    assert "With 90% confidence" in drccp("--confidence 0.9 --forward --seed 1").stdout
    for wrong in ("", "--confidence 0.95 --radius 0.1", "--confidence 0.95 --method cvar", "--radius 0.1 --forward"):
        assert drccp(wrong).exit_code == 2, wrong

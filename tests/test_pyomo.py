"""The Pyomo front end, against the array interface."""

import numpy as np
import pandas
import pyomo.environ as pyo
import pytest

import drccp_ir as dr
import drccp_ir.pyomo as drp
from fronts import RISK, assert_same_constraint, random_rows

ITEMS = ["b", "a", "c"]
pytestmark = pytest.mark.filterwarnings("ignore:scale makes", "ignore:.*none of its rows")

WEIGHTS = np.random.default_rng(0).uniform(1, 10, (20, 3))


def knapsack(samples=WEIGHTS):
    m = pyo.ConcreteModel()
    m.x, m.weight = pyo.Var(ITEMS, bounds=(0, 1)), pyo.Param(ITEMS, mutable=True, initialize=5)
    m.limit = pyo.Param(mutable=True, initialize=15)
    m.gain = pyo.Objective(expr=5 * m.x["b"] + 4 * m.x["a"] + 3 * m.x["c"] + 1, sense=pyo.maximize)
    m.capacity = pyo.Constraint(expr=sum(m.weight[i] * m.x[i] for i in ITEMS) <= m.limit)
    drp.add_chance(m, "fits", m.capacity, samples=[(m.weight, samples)], **RISK)
    return m


def by_arrays(limit, **more):
    fits = dr.ChanceConstraint(coefficients=WEIGHTS, b=limit, **RISK)
    problem = dr.Problem([5, 4, 3], chance=fits, maximize=True, offset=1, **{"bounds": (0, 1), **more})
    return pytest.approx(dr.solve(problem).objective, rel=2e-4)


@pytest.mark.parametrize("seed", range(24))
def test_random_rows_equal_the_array_interface(seed):
    stated, (samples, A, a, B, b, scale) = random_rows(seed)
    m = pyo.ConcreteModel()
    m.x, m.first, m.rest = pyo.Var(range(4)), pyo.Param(mutable=True), pyo.Param(range(1, a.shape[1]), mutable=True)
    m.cost, m.rows = pyo.Objective(expr=sum(m.x[j] for j in (3, 1, 0, 2))), pyo.ConstraintList()
    for i in range(len(b)):
        dot = lambda line: sum(float(value) * m.x[j] for j, value in enumerate(line))  # noqa: E731
        left = sum(
            p * (dot(A[i, k]) + a[i, k]) for k, p in enumerate([m.first, *(m.rest[k] for k in m.rest.index_set())])
        )
        m.rows.add(left <= dot(B[i]) + b[i] if i % 2 else (dot(B[i]) - left) / 2 >= -b[i] / 2)
    drp.add_chance(
        m, "all", [m.rows], samples=[(m.first, samples[:, 0]), (m.rest, samples[:, 1:])], scale=scale, **RISK
    )
    assert_same_constraint(drp.convert(m).chance[0], stated)


def test_a_range_with_random_ends_is_two_rows():
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(range(4)), pyo.Param(range(1), range(3), mutable=True)
    m.band = pyo.Constraint(expr=(m.p[0, 0] - 9, m.p[0, 1] * m.x[0] + sum(m.x.values()), 2 * m.p[0, 2] + 5))
    drp.add_chance(m, "within", m.band, samples=[(m.p, WEIGHTS[:, None, :])], **RISK)
    A = np.zeros((2, 3, 4))
    A[:, 1, 0] = 1, -1
    stated = dr.ChanceConstraint.affine(
        WEIGHTS, A=A, a=[[0, 0, -2], [1, 0, 0]], B=[[-1] * 4, [1] * 4], b=[5, 9], **RISK
    )
    assert_same_constraint(drp.convert(m).chance[0], stated)


def test_solving_sets_the_values_changes_nothing_else_and_can_be_repeated():
    m = knapsack()
    m.spare = pyo.Var(initialize=7)
    for limit in (15, 8):
        m.limit = limit
        result = drp.solve(m)
        assert result.objective == by_arrays(limit) and pyo.value(m.gain) == pytest.approx(result.objective)
    assert (result.names, result.chance_names) == (("x[b]", "x[a]", "x[c]"), ("fits",))
    assert (m.spare.value, m.weight["a"].value, m.capacity.active) == (7, 5, True)
    clone = m.clone()
    clone.limit = 15
    assert drp.solve(clone).objective == by_arrays(15) and pyo.value(m.gain) == by_arrays(8)


def test_blocks_fixed_variables_inactive_parts_and_a_quadratic_objective():
    m = knapsack()
    m.x["a"].fix(0.5)
    m.x["c"].domain = pyo.Binary
    m.gain.expr -= (m.x["b"] - m.x["c"]) ** 2
    m.on, m.off = pyo.Block(), pyo.Block()
    m.on.half = pyo.Expression(expr=m.x["b"] * pyo.sqrt(m.limit + 1) / 4)
    m.on.row, m.off.row = pyo.Constraint(expr=m.on.half <= 0.7), pyo.Constraint(expr=m.weight["a"] * m.x["b"] ** 3 == 9)
    m.off.deactivate()
    Q = -2 * np.outer([1, 0, -1], [1, 0, -1])
    expected = by_arrays(15, bounds=([0, 0.5, 0], [0.7, 0.5, 1]), integrality=[0, 0, 1], quadratic=Q)
    assert drp.solve(m).objective == expected and pyo.value(m.gain) == expected


def test_deeply_nested_expressions():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 2))
    m.stock = pyo.Expression(range(3000), rule=lambda m, t: m.stock[t - 1] + m.x if t else m.x)
    m.cost = pyo.Objective(expr=m.stock[2999])
    assert drp.convert(m).c.tolist() == [3000]


def test_the_factory_maps_statuses_and_leaves_no_stale_value():
    m, solver = knapsack(), pyo.SolverFactory("drccp")
    results = solver.solve(m, options={"solver": "highs"})
    assert pyo.check_optimal_termination(results) and results.problem.lower_bound == by_arrays(15)
    best = solver.result
    stopped = solver.solve(m, timelimit=0, warmstart=False)
    assert stopped.solver.termination_condition == "maxTimeLimit" and m.x["a"].value is None
    drp.load(m, best)
    assert pyo.value(m.gain) == pytest.approx(best.objective)
    m.limit = -1
    assert solver.solve(m, method="cvar").solver.termination_condition == "infeasible" and m.x["a"].value is None


@pytest.mark.parametrize("route", ["appsi_highs", "highs", "m.lp", "m.mps", "m.nl", "m.gms", "m.bar"])
def test_other_solvers_and_writers_fail_and_lead_to_ours(route, tmp_path, caplog):
    m = knapsack()

    def attempt():
        m.write(str(tmp_path / route)) if "." in route else pyo.SolverFactory(route).solve(m)

    if route == "highs" and route not in pyo.SolverFactory:
        pytest.skip("this Pyomo has no solver of that name")
    with pytest.raises(Exception) as error:
        attempt()
    assert "drccp_ir.pyomo.solve" in str(error.value) + caplog.text
    m.fits.deactivate()
    attempt()


def test_a_data_frame_goes_by_its_labels():
    frame = pandas.DataFrame(WEIGHTS, columns=ITEMS)
    assert drp.solve(knapsack(frame[["a", "c", "b"]])).objective == by_arrays(15)
    with pytest.raises(dr.DrccpError, match="samples of weight: the column 'A' is not among"):
        knapsack(frame.rename(columns={"a": "A"}))
    with pytest.raises(dr.DrccpError, match=r"samples of weight must have shape \(N, 3\)"):
        knapsack(WEIGHTS[:, :2])


def row(m, expression, held=False):
    m.extra = pyo.Constraint(expr=expression)
    if held:
        drp.add_chance(m, "more", [m.extra], samples=[(m.weight, WEIGHTS)], **RISK)


def unordered(m):
    m.loose = pyo.Param(pyo.Set(initialize=ITEMS, ordered=False), mutable=True)
    drp.add_chance(m, "more", [m.capacity], samples=[(m.loose, WEIGHTS)], **RISK)


def immutable(m):
    m.fixed = pyo.Param(initialize=2)
    drp.add_chance(m, "more", [m.capacity], samples=[(m.fixed, WEIGHTS[:, 0])], **RISK)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: row(m, m.x["a"] == m.weight["a"], True), "extra is an equality"),
        (lambda m: row(m, m.x["a"] <= m.weight["a"]), r"weight\[a\] is in extra, outside"),
        (lambda m: row(m, m.x["a"] <= pyo.exp(m.weight["a"])), r"weight\[a\] is in extra, outside"),
        (lambda m: row(m, m.x["a"] <= m.weight["a"] * m.weight["b"], True), "extra must be affine"),
        (lambda m: row(m, m.x["a"] / m.weight["a"] <= 1, True), "extra must be affine"),
        (lambda m: row(m, m.x["a"] * m.x["b"] <= 1), "extra is neither convex nor"),
        (lambda m: m.gain.set_value(m.weight["b"] * m.x["a"]), r"weight\[b\] is in gain"),
        (lambda m: m.gain.set_value(m.x["a"] ** 2), "gain: quadratic must be concave"),
        (lambda m: m.x["a"].setub(m.weight["c"]), r"weight\[c\] is in x\[a\]"),
        (lambda m: m.x["a"].fix(), r"gain holds x\[a\], which has no value"),
        (lambda m: m.add_component("one", pyo.SOSConstraint(var=m.x, sos=1)), "one is a SOSConstraint"),
        (lambda m: m.add_component("other", pyo.Objective(expr=m.x["a"])), "objectives gain and other"),
        (unordered, "loose has no order"),
        (immutable, "fixed is not mutable"),
    ],
)
def test_what_cannot_be_held_is_refused_by_name(change, words):
    with pytest.raises(dr.DrccpError, match=words):
        change(m := knapsack())
        drp.convert(m)

"""States, atoms, losses and prices as the languages and files state them, and solving one model again and again."""

import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from typer.testing import CliRunner

import drccp_ir as dr
import drccp_ir.cvxpy as drx
import drccp_ir.pyomo as drp
from drccp_ir.cli.main import app

HOURS, KEPT, FIRST, ROOM = 4, 0.9, 10.0, 30.0
PRICE, RISK = np.array([1.0, 3, 2, 4]), {"epsilon": 0.2, "radius": 0.05}
DEMAND = np.random.default_rng(0).normal(12, 2, (20, HOURS))
# The stock after each hour is LEFT + CARRIED @ (order − demand).
CARRIED = np.tril(KEPT ** np.subtract.outer(np.arange(HOURS), np.arange(HOURS)).clip(0))
LEFT = FIRST * KEPT ** np.arange(1, HOURS + 1)


@pytest.fixture(scope="module")
def substituted():
    """The store by hand, with a cost of 0.5 for each unit held and of 6 for each that is short."""
    both = np.r_[CARRIED, -CARRIED]
    fits = dr.ChanceConstraint.affine(DEMAND, a=both, B=both, b=np.r_[LEFT, ROOM - LEFT], **RISK)
    factors = np.tile([0.5, -6], HOURS)
    pieces = factors[:, None] * np.repeat(CARRIED, 2, axis=0)
    terms = np.repeat(np.arange(HOURS), 2)
    held = dr.Loss(DEMAND, a=-pieces, B=pieces, b=factors * np.repeat(LEFT, 2), terms=terms, radius=0.05)
    problem = dr.Problem(PRICE, chance=fits, losses=held, constraints=([1, 0, 1, 0], None, 35))
    return dr.solve(problem, gap=1e-7, prices=True)


def store(demand_samples=DEMAND, first=FIRST):
    order, stock, demand = cp.Variable(HOURS, nonneg=True), cp.Variable(HOURS + 1, "stock"), cp.Parameter(HOURS)
    samples = {demand: demand_samples}
    held = drx.Loss(cp.sum(0.5 * cp.pos(stock[1:]) + 6 * cp.neg(stock[1:])), samples=samples, radius=0.05)
    rows = [
        drx.States([stock], [stock[0] == first, stock[1:] == KEPT * stock[:-1] + order - demand]),
        drx.Chance(cp.abs(stock[1:] - ROOM / 2) <= ROOM / 2, samples=samples, **RISK),
        order[0] + order[2] <= 35,
    ]
    return cp.Problem(cp.Minimize(PRICE @ order + held), rows), order, stock, demand, held


def test_a_store_in_cvxpy(substituted):
    problem, order, stock, _, held = store()
    assert drx.solve(problem, gap=1e-7, prices=True).objective == pytest.approx(substituted.objective)
    assert stock.value[1:] == pytest.approx(LEFT + CARRIED @ (order.value - DEMAND.mean(axis=0)))
    assert held.value == pytest.approx(substituted.worst_case_loss[0], rel=1e-5)
    assert problem.constraints[2].dual_value == pytest.approx(-substituted.prices.rows[0], rel=1e-4) != 0


def test_a_store_in_pyomo(substituted):
    m, hours = pyo.ConcreteModel(), range(HOURS)
    m.order, m.stock = pyo.Var(hours, bounds=(0, None)), pyo.Var(hours, bounds=(0, ROOM))
    m.demand, m.dual = pyo.Param(hours, mutable=True), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.balance = pyo.Constraint(
        hours, rule=lambda m, t: m.stock[t] == KEPT * (m.stock[t - 1] if t else FIRST) + m.order[t] - m.demand[t]
    )
    m.cheap, samples = pyo.Constraint(expr=m.order[0] + m.order[2] <= 35), [(m.demand, DEMAND)]
    drp.add_states(m, "flow", m.stock, m.balance)
    held = drp.add_loss(m, "held", [[0.5 * m.stock[t], -6 * m.stock[t]] for t in hours], samples=samples, radius=0.05)
    m.cost = pyo.Objective(expr=sum(PRICE[t] * m.order[t] for t in hours) + held.worst_case)
    with pytest.raises(dr.DrccpError, match=r"state stock\[0\]"):
        drp.convert(m)
    drp.add_chance(m, "fits", m.stock, samples=samples, **RISK)
    assert drp.solve(m, gap=1e-7).objective == pytest.approx(substituted.objective) == pyo.value(m.cost)
    assert m.dual[m.cheap] == pytest.approx(substituted.prices.rows[0], rel=1e-4)


def test_a_store_in_a_file(substituted, tmp_path, monkeypatch):
    def drccp(command, options):
        line = f"{command} store.lp store.csv --epsilon 0.2 --radius 0.05 {options}"
        return CliRunner().invoke(app, line.split())

    monkeypatch.chdir(tmp_path)
    lines = ["Minimize", " cost: " + " + ".join(f"{PRICE[t]} order{t} + held{t}" for t in range(HOURS)), "Subject To"]
    for t in range(HOURS):
        before = f"- {KEPT} stock{t - 1} + demand{t} = 0" if t else f"+ demand0 = {KEPT * FIRST}"
        lines += [f" flow{t}: stock{t} - order{t} {before}"]
        lines += [f" over{t}: held{t} - 0.5 stock{t} >= 0", f" under{t}: held{t} + 6 stock{t} >= 0"]
    lines += [" cheap: order0 + order2 <= 35", "Bounds"]
    lines += [f" stock{t} <= {ROOM}\n held{t} free" for t in range(HOURS)]
    Path("store.lp").write_text("\n".join([*lines, "End"]))
    np.savetxt("store.csv", DEMAND, delimiter=",", header=",".join(f"demand{t}" for t in range(HOURS)), comments="")
    marks = "--states stock* --loss held*"
    report = json.loads(drccp("solve", f"{marks} --prices --gap 1e-7 --json --output plan.csv").stdout)
    assert report["objective"] == pytest.approx(substituted.objective) and "held0" not in report["variables"]
    assert report["losses"][0]["worst_case_loss"] == pytest.approx(substituted.worst_case_loss[0], rel=1e-5)
    assert report["prices"]["rows"]["cheap"] == pytest.approx(substituted.prices.rows[0], rel=1e-4)
    checked = drccp("check", f"{marks} --solution plan.csv --json")
    assert checked.exit_code == 0 and json.loads(checked.stdout)["losses"][0] == pytest.approx(report["losses"][0])
    assert "--states" in drccp("solve", "--loss held*").output
    assert "matches no variable" in drccp("solve", "--states store*").output


def test_a_surplus_equality_holds_for_every_sample():
    """Three buses in a ring. Their balances are one more than the free angles, so the shares must add up to 1."""
    angle, output, share, wind = (
        cp.Variable(3),
        cp.Variable(2, nonneg=True),
        cp.Variable(2, nonneg=True),
        cp.Parameter(),
    )
    lines = np.eye(3) - np.roll(np.eye(3), 1, axis=1)
    injected = cp.hstack([output - share * wind, wind - 10])
    flow = drx.States(angle, [angle[0] == 0, lines.T @ lines @ angle == injected])
    fits = drx.Chance(cp.norm_inf(lines @ angle) <= 6, samples={wind: DEMAND[:, 0] / 3 - 4}, **RISK)
    assert drx.solve(cp.Problem(cp.Minimize(output @ [1, 2]), [flow, fits])).status == "optimal"
    assert (share.value.sum(), output.value.sum()) == pytest.approx((1, 10)) and 0 < output.value[1] < 5


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (lambda s, x, d: [drx.States(s, [s[1] == s[0] + x - d])], "do not determine the state s"),
        (lambda s, x, d: [drx.States(s, [s[0] + s[1] == d, 2 * s[0] + 2 * s[1] == x])], "determine the state s"),
        (lambda s, x, d: [drx.States(s, [s == x - d]), s[0] <= 3], r"the state s\[0\] is in"),
        (lambda s, x, d: [drx.States(s, [s[0] == x, s[1] == d * s[0]])], "multiplies the state"),
        (lambda s, x, d: [s == x - d], r"drccp_ir\.cvxpy\.States"),
    ],
)
def test_a_state_that_cannot_stand_is_refused_with_the_remedy(rows, words):
    state, x, demand = cp.Variable(2, "s"), cp.Variable(name="x"), cp.Parameter(name="d")
    fits = drx.Chance([state >= 0, x >= demand], samples={demand: DEMAND[:, 0]}, **RISK)
    with pytest.raises(dr.DrccpError, match=words):
        drx.convert(cp.Problem(cp.Minimize(x), [fits, *rows(state, x, demand)]))


def test_a_convex_term_with_no_random_data_may_stand_in_a_chance_row():
    x, demand = cp.Variable(), cp.Parameter()
    fits = drx.Chance(cp.square(x) + demand <= 20, samples={demand: np.arange(1.0, 11)}, epsilon=0.2, radius=0.01)
    assert drx.solve(cp.Problem(cp.Maximize(x), [fits])).objective == pytest.approx((20 - 9.1) ** 0.5, rel=1e-4)


@pytest.mark.parametrize("method", ["cvar", "exact"])
def test_solving_again_after_any_change_equals_a_fresh_model(method):
    level, rng = cp.Parameter(value=FIRST), np.random.default_rng(1)
    problem, order, stock, demand, _ = store(first=level)
    for step in range(4):
        level.value, samples = rng.uniform(5, 15), DEMAND + rng.normal(size=DEMAND.shape)
        fresh, fresh_order, fresh_stock, fresh_demand, _ = store(first=level.value)
        pairs = []
        for own, x, state, random in ((problem, order, stock, demand), (fresh, fresh_order, fresh_stock, fresh_demand)):
            more = [drx.Chance(state[2] >= 1, samples={random: samples}, **RISK), x[1] >= step] if step % 2 else []
            pairs.append(drx.solve(cp.Problem(own.objective, own.constraints + more) if more else own, method))
        assert pairs[0].objective == pytest.approx(pairs[1].objective, rel=2e-4)

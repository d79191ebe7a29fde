"""Losses, against the primal problem of moving the samples, and against the textbook program in CVXPY."""

import itertools
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import drccp_ir as dr
from cases import skip_without
from drccp_ir.model.methods import make_instance
from drccp_ir.passes.formulations.expected_loss import base_program
from readers import optimum_by, solve_program

WIDTH, ENTRIES, COUNT = 3, 2, 5


@dataclass(frozen=True, eq=False)
class Stated:
    samples: np.ndarray
    A: np.ndarray
    a: np.ndarray
    B: np.ndarray
    b: np.ndarray
    terms: np.ndarray
    weights: np.ndarray
    radius: float
    norm: float
    tail: float
    support: tuple | None

    def loss(self, **changes):
        return dr.Loss(**{**vars(self), **changes})

    def choices(self):
        """The sum as one maximum: the pieces (A, a, B, b) of each choice of one piece per term."""
        groups = [np.flatnonzero(self.terms == term) for term in np.unique(self.terms)]
        parts = self.A, self.a, self.B, self.b
        return [[part[list(choice)].sum(axis=0) for part in parts] for choice in itertools.product(*groups)]

    def attained(self, x):
        """Each sample sends a share of its mass to each choice, and moves that share within the box."""
        weights, gained, moved, shares, rows = self.weights / self.weights.sum(), 0, 0, 0, []
        for A, a, B, b in self.choices():
            share, move = cp.Variable(COUNT, nonneg=True), cp.Variable((COUNT, ENTRIES))
            gained += share @ (self.samples @ (A @ x + a) + B @ x + b) + cp.sum(move @ (A @ x + a))
            moved, shares = moved + cp.sum(cp.norm(move, self.norm, axis=1)), shares + share
            for sign, side in zip((-1, 1), self.support or ()):
                rows.append(sign * move <= cp.multiply(share[:, None], sign * (side - self.samples)))
        rows += [moved <= self.radius, shares <= weights, cp.sum(shares) == self.tail]
        return cp.Problem(cp.Maximize(gained / self.tail), rows).solve(cp.CLARABEL)

    def in_cvxpy(self, x):
        """(expression, constraints) of the dual program, with a multiplier for each sample, piece and wall."""
        price, level, excess = cp.Variable(nonneg=True), cp.Variable(), cp.Variable(COUNT, nonneg=True)
        rows, dual = [], {1: "inf", 2: 2, np.inf: 1}[self.norm]
        for (A, a, B, b), (at, sample) in itertools.product(self.choices(), enumerate(self.samples)):
            slope, value = A @ x + a, (A @ x + a) @ sample + B @ x + b
            for sign, side in zip((-1, 1), self.support or ()):
                wall = cp.Variable(ENTRIES, nonneg=True)
                slope, value = slope - sign * wall, value + sign * (side - sample) @ wall
            rows += [value - level <= excess[at], cp.norm(slope, dual) <= price]
        return level + (self.radius * price + self.weights @ excess / self.weights.sum()) / self.tail, rows


def stated(seed):
    rng = np.random.default_rng(seed)
    samples = rng.normal(size=(COUNT, ENTRIES))
    box = samples.min(axis=0) - rng.uniform(0, 0.5, ENTRIES), samples.max(axis=0) + rng.uniform(0, 0.5, ENTRIES)
    return Stated(
        samples,
        rng.normal(0, 0.5, (3, ENTRIES, WIDTH)) * (seed % 5 > 0),
        *(rng.normal(size=shape) for shape in ((3, ENTRIES), (3, WIDTH), 3)),
        terms=np.array(([0, 0, 0], [0, 1, 0])[rng.integers(2)]),
        weights=rng.integers(1, 5, COUNT) ** rng.integers(2),
        radius=rng.choice([0.1, 0.7]),
        norm=(1, 2, np.inf)[seed % 3],
        tail=(1.0, 0.3)[seed // 2 % 2],
        support=box if seed % 2 else None,
    )


SEEDS, POINT = st.integers(0, 10**6), np.array([0.3, -0.8, 0.5])


@given(SEEDS)
def test_the_worst_case_is_what_a_distribution_in_the_ball_approaches(seed):
    case = stated(seed)
    assert case.loss().worst_case(POINT) == pytest.approx(case.attained(POINT), abs=1e-5)


@given(SEEDS)
def test_the_worst_case_starts_at_the_sample_value_grows_with_the_radius_and_shrinks_with_a_box(seed):
    case = stated(2 * seed + 1)
    boxed, free = (
        np.array([case.loss(radius=radius, support=support).worst_case(POINT) for radius in (0, 0.1, 1, 30)])
        for support in (case.support, None)
    )
    assert boxed[0] == pytest.approx(case.loss().value(POINT)) == free[0]
    assert (np.diff(boxed) >= -1e-9).all() and (np.diff(free) > 0).all()
    assert (boxed <= free + 1e-9).all() and boxed[-1] < free[-1] - 0.1


@pytest.mark.parametrize("seed", range(12))
def test_a_charged_or_limited_loss_has_the_textbook_optimum_also_in_a_file(seed, tmp_path):
    case, x, cost = stated(seed), cp.Variable(WIDTH, bounds=[-1, 1]), np.array([1.0, -0.5, 0.2])
    worst, rows = case.in_cvxpy(x)
    limit = None if seed % 4 < 2 else case.loss().worst_case(POINT)
    reference = cp.Problem(cp.Minimize(cost @ x + (worst if limit is None else 0)), rows)
    if limit is not None:
        reference = cp.Problem(reference.objective, [*rows, worst <= limit])
    optimum, sign = reference.solve(cp.CLARABEL), (1, -1)[seed // 4 % 2]
    problem = dr.Problem(sign * cost, losses=case.loss(limit=limit), bounds=(-1, 1), maximize=sign < 0)
    result = dr.solve(problem, gap=1e-6)
    assert result.status == "optimal" and sign * result.objective == pytest.approx(optimum, abs=2e-5)
    assert result.worst_case_loss[0] == pytest.approx(case.attained(result.x), abs=1e-5)
    assert "losses[0]: loss" in repr(result)
    if case.norm != 2:
        dr.write(dr.compile(problem), tmp_path / "loss.lp")
        assert sign * optimum_by("highs", tmp_path / "loss.lp") == pytest.approx(optimum, abs=2e-5)


@pytest.mark.parametrize("seed", [0, 2, 3, 6, 9, 15, 21, 24])
def test_cuts_on_many_samples_reach_the_optimum_of_the_whole_program(seed):
    case, rng = stated(seed), np.random.default_rng(seed)
    samples = rng.uniform(case.samples.min(axis=0), case.samples.max(axis=0), (250, ENTRIES)).round(1 + seed % 2)
    box = case.support and (samples.min(axis=0) - 0.2, samples.max(axis=0) + 0.2)
    loss = case.loss(samples=samples, weights=rng.integers(1, 4, 250), support=box)
    problem = dr.Problem([0.1, -0.1, 0.05], losses=loss, bounds=(-3, 3))
    assert base_program(make_instance(problem, "exact")).lazy_curves
    result, optimum = dr.solve(problem, gap=1e-7), solve_program(dr.compile(problem)).fun
    assert result.status == "optimal" and [result.bound, result.objective] == pytest.approx([optimum] * 2, abs=1e-5)


@pytest.mark.parametrize(
    ("method", "solver"),
    [("exact", "highs"), ("exact", "cbc"), ("exact", "scip"), *((each, "auto") for each in ("bigm", "cvar", "iccp"))],
)
def test_every_search_sees_a_loss_beside_a_chance_constraint_and_integers(method, solver):
    skip_without(solver)
    seed = 1 if solver == "highs" else 6
    loss, rng = stated(seed).loss(), np.random.default_rng(seed)
    fits = dr.ChanceConstraint(coefficients=rng.uniform(0, 2, (12, WIDTH)), b=3, epsilon=0.3, radius=0.02)
    plans = [np.array(x) for x in itertools.product(range(3), repeat=WIDTH) if fits.contains(x, method)]
    best = min(x @ x / 4 - 2 * x.sum() + loss.worst_case(x) for x in plans)
    parts = {"chance": fits, "losses": loss, "quadratic": np.eye(WIDTH) / 2, "bounds": (0, 2), "integrality": 1}
    result = dr.solve(dr.Problem(np.full(WIDTH, -2), **parts), method, solver=solver)
    assert result.status == "optimal" and result.objective == pytest.approx(best, rel=2e-4)


def newsvendor(items, **settings):
    eye = np.repeat(np.eye(items), 2, axis=0) * np.tile([1, -4], items)[:, None]
    demand = np.random.default_rng(0).gamma(9, 3, (50, items))
    return dr.Loss(demand, a=-eye, B=eye, terms=np.repeat(np.arange(items), 2), radius=0.5, **settings)


@pytest.mark.parametrize(("norm", "slope"), [(1, 4), (2, 4 * 60**0.5), (np.inf, 240)])
def test_a_sum_of_sixty_maxima_spends_the_radius_once(norm, slope):
    loss, x = newsvendor(60, norm=norm), np.full(60, 30.0)
    assert loss.worst_case(x) == pytest.approx(loss.value(x) + 0.5 * slope)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tail": 0}, "tail"),
        ({"tail": 1.5}, "tail"),
        ({"terms": [0, 1]}, "terms"),
        ({"radius": -1}, "radius"),
        ({"support": (0, None)}, "support: entry"),
        ({"support": 3}, "support must be a pair"),
        ({"limit": np.nan}, "limit"),
    ],
)
def test_bad_arguments_are_named(changes, words):
    with pytest.raises(dr.DrccpError, match=words):
        stated(0).loss(**changes)


def test_what_has_no_small_form_or_does_not_fit_is_refused_with_the_remedy():
    with pytest.raises(dr.DrccpError, match="norm=1, or no support"):
        newsvendor(60, support=(0, None))
    with pytest.raises(dr.DrccpError, match="losses"):
        dr.Problem([1, 1], losses=newsvendor(3))


def test_a_ray_along_which_a_limited_loss_stays_level_shows_unboundedness():
    held = dr.Loss([[0.7], [1.3], [0.9]], A=[[[1, 0]]], B=[[0, -0.3]], radius=0.7, support=(0.1, 1.9), limit=1)
    assert dr.solve(dr.Problem([-1, 0.1], losses=held)).status == "unbounded"
    assert dr.solve(dr.Problem([-1, 0.2], losses=held)).status == "optimal"


# ---- Prices ----


def market(seed, maximize, side=0.0, limit=0.0, chance_radius=0.0, loss_radius=0.0):
    """The keywords are added to the numbers that have a price."""
    rng, sign = np.random.default_rng(seed), -1 if maximize else 1
    demand = rng.normal(1, 0.3, (15, 2))
    served = dr.ChanceConstraint(constants=demand, B=np.eye(2, WIDTH), epsilon=0.2, radius=0.02 + chance_radius)
    charged = replace(stated(seed), radius=0.2 + loss_radius).loss()
    limited = dr.Loss(demand, a=[[1, 0]], B=[[0, 0, -1]], tail=0.4, radius=0.1, limit=-1 + limit)
    parts = {"chance": served, "losses": [charged, limited], "bounds": (0, 9), "maximize": maximize}
    parts["quadratic"] = sign * (np.eye(WIDTH) + 0.5) if seed % 3 else None
    return dr.Problem(sign * np.array([9, 11, 30]), constraints=([1, 1, 1], 7 + side, None), **parts)


@pytest.mark.parametrize(("seed", "method"), [(0, "exact"), (1, "exact"), (2, "cvar"), (3, "robust"), (4, "var")])
def test_a_price_is_the_slope_of_the_optimum(seed, method):
    def optimum(**steps):
        return dr.solve(market(seed, seed % 2 == 1, **steps), method, gap=1e-9).objective

    result, step = dr.solve(market(seed, seed % 2 == 1), method, gap=1e-9, prices=True), 1e-3
    prices = result.prices
    found = {
        "side": prices.rows[0],
        "limit": prices.limits[1],
        "chance_radius": prices.chance_radius[0],
        "loss_radius": prices.loss_radius[0],
    }
    for name, price in found.items():
        slopes = sorted((optimum(**{name: move}) - result.objective) / move for move in (-step, step))
        assert slopes[0] - 0.02 <= price <= slopes[1] + 0.02, name
    assert prices.limits[0] == 0 and np.count_nonzero(np.abs(list(found.values())) > 0.1) >= 3
    assert dr.solve(market(seed, False), method).prices is None

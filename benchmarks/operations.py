"""Packing, routing, selection and blending, whose coefficients are uncertain. All data is synthetic."""

from functools import partial

import numpy as np
from scipy import sparse

import drccp_ir as dr
from direct import on_highs, side_by_side
from measure import percent, require_agreement, solve, table


def _one_each(items: int, holders: int, extra: int = 0) -> tuple:
    """Every item goes to one holder. The variables run holder by holder, and ``extra`` more follow."""
    return sparse.hstack([*[sparse.eye_array(items)] * holders, sparse.csr_array((items, extra))]), 1, 1


def bins(seed: int, count: int, items: int = 24, most: int = 8) -> dr.Problem:
    """Open bins and fill them, so that each one's load fits."""
    rng = np.random.default_rng([seed, items])
    sizes = rng.uniform(0.12, 0.32, items) * rng.gamma(16, 1 / 16, (count, items))
    width, risk = (items + 1) * most, {"epsilon": 0.05, "radius": 4e-4}
    fits = [
        dr.ChanceConstraint(
            coefficients=sizes, variables=items * at + np.arange(items), B=np.eye(1, width, items * most + at), **risk
        )
        for at in range(most)
    ]
    only_if_open = sparse.hstack(
        [sparse.eye_array(items * most), -sparse.kron(sparse.eye_array(most), np.ones((items, 1)))]
    )
    cost, rows = (
        np.r_[rng.uniform(0, 2, items * most), rng.uniform(9, 11, most)],
        [_one_each(items, most, most), (only_if_open, None, 0)],
    )
    return dr.Problem(cost, chance=fits, bounds=(0, 1), integrality=1, constraints=rows)


def path(seed: int, count: int, layers: int = 20, width: int = 5) -> dr.Problem:
    """The cheapest way through a layered network that meets a deadline. Fast arcs cost more."""
    rng, arcs = np.random.default_rng([seed, layers]), layers * width * width
    layer, tail, head = np.unravel_index(np.arange(arcs), (layers, width, width))
    leaves, enters = (
        sparse.csr_array((np.ones(arcs), (nodes, np.arange(arcs))), ((layers + 1) * width, arcs))
        for nodes in (layer * width + tail, (layer + 1) * width + head)
    )
    mean = rng.uniform(2, 10, arcs)
    times = mean * rng.lognormal(0, 0.08, (count, 1)) * rng.lognormal(0, rng.uniform(0.05, 0.5, arcs), (count, arcs))
    on_time = dr.ChanceConstraint(coefficients=times, b=6 * layers, epsilon=0.05, radius=0.01)
    rows = [((leaves - enters)[width:-width], 0, 0), (1.0 * (layer == 0), 1, 1)]
    return dr.Problem(
        11 - mean + rng.uniform(0, 3, arcs), chance=on_time, bounds=(0, 1), integrality=1, constraints=rows
    )


def mixture(seed: int, count: int, parts: int = 30, needs: int = 6) -> dr.Problem:
    """The cheapest mixture that holds enough of everything."""
    rng = np.random.default_rng([seed, parts])
    mean = rng.exponential(8, (needs, parts)) + 2
    contents = mean * rng.gamma(40, 1 / 40, (count, needs, parts))
    enough = dr.ChanceConstraint(coefficients=contents, b=9, sense=">=", epsilon=0.05, radius=0.005)
    return dr.Problem(
        mean.mean(axis=0) * rng.uniform(0.7, 1.3, parts),
        chance=enough,
        bounds=(0, 1),
        constraints=(np.ones(parts), 1, 1),
    )


def machines(seed: int, count: int, jobs: int = 30, units: int = 4) -> dr.Problem:
    """Jobs on unrelated machines, all of which must end by a makespan that is to be least, at once."""
    rng = np.random.default_rng([seed, jobs])
    times = rng.uniform(5, 25, (units, jobs)) * rng.gamma(12, 1 / 12, (count, units, jobs))
    width, own = units * jobs + 1, np.arange(units * jobs)
    A = sparse.coo_array((np.ones(len(own)), (own // jobs, own, own)), (units, len(own), width))
    ends = dr.ChanceConstraint.affine(
        times.reshape(count, -1), A=A, B=np.tile(np.eye(1, width, width - 1), (units, 1)), epsilon=0.1, radius=0.02
    )
    is_job = np.arange(width) < width - 1
    return dr.Problem(
        1.0 * ~is_job,
        chance=ends,
        bounds=(0, np.where(is_job, 1, 25 * jobs)),
        integrality=is_job,
        constraints=_one_each(jobs, units, 1),
    )


def fleet(seed: int, count: int, kinds: int = 40, regions: int = 8) -> dr.Problem:
    """Whole vehicles of several kinds, whose uncertain capacities cover each region's load."""
    rng = np.random.default_rng([seed, kinds])
    serves = rng.random((regions, kinds)) < 0.35
    mean = rng.uniform(4, 12, (regions, kinds)) * serves
    covered = [
        dr.ChanceConstraint(
            coefficients=line[own] * rng.beta(6, 2, (count, own.sum())),
            variables=np.flatnonzero(own),
            b=rng.uniform(60, 120),
            sense=">=",
            epsilon=0.05,
            radius=0.01,
        )
        for line, own in zip(mean, serves)
    ]
    return dr.Problem(5 + mean.sum(axis=0) * rng.uniform(0.8, 1.2, kinds), chance=covered, bounds=(0, 6), integrality=1)


def pension(seed: int, count: int, bonds: int = 25, years: int = 6) -> dr.Problem:
    """The cheapest bonds whose uncertain payments so far meet the liabilities so far, in all years at once."""
    rng = np.random.default_rng([seed, bonds])
    maturity, year = rng.integers(years, size=bonds), np.arange(years)[:, None]
    promised = rng.uniform(0.03, 0.08, bonds) * (year <= maturity) + (year == maturity)
    risk = rng.uniform(0.02, 0.25, bonds)
    paid = promised * np.exp(risk * (0.5 * rng.normal(size=(count, 1, 1)) + rng.normal(size=(count, years, bonds))))
    entry = np.flatnonzero(promised)
    row, at = np.nonzero(year >= entry // bonds)
    A = sparse.coo_array((np.ones(len(at)), (row, at, entry[at] % bonds)), (years, len(entry), bonds))
    met = dr.ChanceConstraint.affine(
        paid.reshape(count, -1)[:, entry],
        A=A,
        b=np.cumsum(rng.uniform(8, 12, years)),
        sense=">=",
        epsilon=0.05,
        radius=1e-3,
    )
    return dr.Problem((promised * (1.03 + risk / 4) ** -(year + 1.0)).sum(axis=0), chance=met, bounds=(0, 20))


MAKERS = {
    "24 items in 8 bins": bins,
    "a path over 500 arcs": path,
    "a mixture of 30 parts": mixture,
    "30 jobs on 4 machines": machines,
    "a fleet of 40 kinds": fleet,
    "25 bonds for 6 years": pension,
}


def _found(run) -> str:
    if run.objective is None:
        return f"none / {run.bound:.4g}"
    ending = f"proved in {run.time:.0f} s" if run.status == "optimal" else percent(run.gap)
    return f"{run.objective:.4g} / {run.bound:.4g} ({ending})"


def uncertain_coefficients(quick: bool) -> str:
    limit, count, lines = 5 if quick else 60, 100 if quick else 500, []
    for label, make in MAKERS.items():
        problem = make(1, count)
        ours = partial(solve, problem, time_limit=limit, threads=1)
        if make in (machines, pension):  # their rows differ in norm
            lines.append([label, _found(ours()), "there is none"])
            continue
        runs = side_by_side(ours, partial(on_highs, problem, limit))
        require_agreement(problem, *runs)
        lines.append([label, *map(_found, runs)])
    return table([f"N = {count}, point / bound", "`solve`", "the compiled model on HiGHS"], lines)

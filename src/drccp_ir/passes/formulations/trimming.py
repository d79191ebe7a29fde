"""Trimmed cuts: linear rows in x alone, for any chance row whose uncertain variables have one bound each.

Every set keeps all samples but a mass of k at a slack of at least δ/ε times the norm. So among any samples of mass
m > k, the sum g of the slacks without the smallest k is at least (m − k) times that margin. g is convex and
positively homogeneous, hence subadditive. About a corner x̄ of the box, with σ = +1 at a lower bound and −1 at an upper,

    g(slack(x̄)) + Σ_v g(σ_v·column_v)·σ_v·(x_v − x̄_v) ≥ (m − k)·δ/ε·norm(x).

Takes a requirement, a box and a point. Makes at most one row for each chance row that fails there.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, smallest
from drccp_ir.ir import Rows
from drccp_ir.ir.rows import NO_ROWS, rows_from_matrix
from drccp_ir.risk.budget import Budget
from drccp_ir.risk.form import norm_minorant
from drccp_ir.risk.sets import Requirement
from drccp_ir.tolerances import CHECK_ROOM, TINY, WORTH_A_CUT

_FIRST_MASSES = 1.0, 2.5, 8.0  # times k + 1; the choice of samples goes on from each
_CHOICES = 3  # rounds of choosing the samples; later ones seldom change them
_NUMBERS_PER_CALL = 2_000_000  # of the rows that get a cut; the others wait for the next point


@dataclass(frozen=True, eq=False)
class _Cut:
    """slopes·x[variables] + constant + kept·(the certain part − the margin) ≥ 0."""

    slopes: Array
    constant: float
    kept: float
    depth: float


def trimmed_cuts(requirement: Requirement, lower: Array, upper: Array, x: Array) -> Rows:
    """Rows that hold at every point of the set within the box, and that x violates."""
    form, terms, budget = requirement.form, requirement.form.terms, requirement.budget
    slack, margins = form.slack(x), requirement.clearances[0] * form.norms(x)
    excess = (budget.quantile(slack, requirement.allowance) - margins) / (form.row_sizes(x) + TINY)
    failing = smallest(excess, int((excess < -WORTH_A_CUT).sum()))
    sizes = np.diff(terms.pointer)[failing] * form.sample_count
    lines, sides = [], []
    for row in failing[np.cumsum(sizes) - sizes <= _NUMBERS_PER_CALL]:
        part = slice(terms.pointer[row], terms.pointer[row + 1])
        variables, columns = terms.variable[part], terms.mixer[part] @ form.samples + terms.shift[part, None]
        box = lower[variables], upper[variables]
        if (cut := _deepest(requirement, columns, slack[row] - margins[row], box, x[variables])) is None:
            continue
        # All but the uncertain terms are the same in every sample, so they pass through g unchanged.
        slope, constant = norm_minorant(form, row, x)
        line = terms.certain[[row]].toarray()[0] - requirement.clearances[0] * slope
        at_x = line @ x
        line[variables] += cut.slopes / cut.kept
        side = at_x - cut.constant / cut.kept
        lines.append(sparse.csr_array(line[None]))
        sides.append(side - CHECK_ROOM * (abs(side) + abs(at_x) + abs(constant * requirement.clearances[0])))
    return rows_from_matrix(sparse.vstack(lines, "csr"), lower=np.array(sides)) if lines else NO_ROWS


def _deepest(
    requirement: Requirement, columns: Array, excess: Array, box: tuple[Array, Array], x: Array
) -> _Cut | None:
    """``excess`` is each sample's slack beyond the margin at x."""
    budget, allowance, best = requirement.budget, requirement.allowance, None
    order = np.argsort(excess, kind="stable")
    needed = int(budget.fitting(order, allowance)) + 1
    for corner, signs in _corners(*box, x):
        steps = np.r_[signs * (x - corner), 1.0]
        lines = np.vstack([signs[:, None] * columns, excess - (x - corner) @ columns])
        moved = np.flatnonzero(steps > 0)
        firsts = {min(int(factor * needed), len(order)) for factor in _FIRST_MASSES} | {len(order)}
        choices = [_chosen(budget, allowance, lines[moved], steps[moved], order[:count]) for count in sorted(firsts)]
        value, samples = min(choices, key=lambda choice: choice[0])
        if value < 0:
            sums = _trimmed_sums(budget.on(samples), allowance, lines[:, samples])
            slopes, kept = sums[:-1] * signs, budget.mass(samples) - allowance
            if best is None or value < best.depth:
                best = _Cut(slopes, sums[-1] - slopes @ corner, kept, value)
    return best


def _corners(lower: Array, upper: Array, x: Array) -> list[tuple[Array, Array]]:
    """The corner nearest to 0 and the one nearest to x, with the signs of the ways into the box."""
    if (np.isinf(lower) & np.isinf(upper)).any():
        return []
    at_upper = [upper - near < near - lower for near in (np.zeros_like(x), x)]
    distinct = at_upper[:1] if (at_upper[0] == at_upper[1]).all() else at_upper
    return [(np.where(each, upper, lower), 1.0 - 2 * each) for each in distinct]


def _chosen(budget: Budget, allowance: float, lines: Array, steps: Array, samples: Array) -> tuple[float, Array]:
    """The cut's value for each unit of kept mass, and its samples.

    With each line cut off below at its trimming point, the cut is a sum over the samples. So take those whose term is
    negative, find the trimming points anew, and repeat.
    """
    best = np.inf, samples
    for _ in range(_CHOICES):
        if (kept := budget.mass(samples) - allowance) <= WORTH_A_CUT:
            break
        own = budget.on(samples)
        if (value := float(steps @ _trimmed_sums(own, allowance, lines[:, samples])) / kept) < best[0]:
            best = value, samples
        terms = steps @ np.maximum(lines, own.quantile(lines[:, samples], allowance)[:, None])
        samples = np.flatnonzero(terms < best[0])
    return best


def _trimmed_sums(budget: Budget, allowance: float, lines: Array) -> Array:
    total = lines @ budget.weights_of(np.arange(lines.shape[1]))
    return total - replace(budget, size=allowance).tail_sum(lines) if allowance else total


def tail_cut(requirement: Requirement, x: Array) -> Rows:
    """For Z_CVaR, the budget itself over the tail at x. No row is deeper."""
    form, budget, slack = requirement.form, requirement.budget, requirement.form.slack(x)
    samples, shares = budget.tail(slack.min(axis=0))
    rows = slack[:, samples].argmin(axis=0)
    slope, constant = norm_minorant(form, int(form.norms(x).argmax()), x)
    line = (shares @ form.slopes(rows, samples) - budget.transport * slope) / budget.size
    side = (budget.transport * constant - shares @ form.constants[rows, samples]) / budget.size
    return rows_from_matrix(sparse.csr_array(line[None]), lower=side - CHECK_ROOM * abs(side))

"""What the worst distribution in the Wasserstein ball does to a point."""

from typing import NamedTuple

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.risk.budget import make_budget
from drccp_ir.risk.form import Form
from drccp_ir.risk.norms import norm_directions
from drccp_ir.risk.sets import loosened_slack, row_distances
from drccp_ir.tolerances import ROUNDING


class Distribution(NamedTuple):
    """A discrete distribution.

    Attributes:
        atoms: its points, each shaped like a sample.
        weights: their probabilities.
        mask: which of them count as violations.
    """

    atoms: Array
    weights: Array
    mask: Array


def violated_samples(form: Form, x: Array) -> Array:
    return np.asarray((loosened_slack(form, x, ROUNDING) < 0).any(axis=0))


def signed_distances(form: Form, x: Array) -> Array:
    """The distance of each sample to the violation of each row, with rounding noise read as zero."""
    slack = form.slack(x)
    slack[(slack < 0) & (slack >= -ROUNDING * form.tolerance_sizes(x)[:, None])] = 0.0
    return row_distances(slack, form.norms(x))


def violating_shares(distances: Array, radius: float, weights: Array | None) -> Array:
    """The share of each sample's mass that ends in violation: nearest first, until the radius is spent."""
    if radius == 0:
        return (distances < 0).astype(float)
    order = np.argsort(distances, kind="stable")
    masses = np.ones(len(order)) if weights is None else weights[order]
    costs = masses * np.where(masses > 0, np.maximum(distances[order], 0.0), 0.0)
    spent, transport = np.cumsum(costs), radius * masses.sum()
    whole = int(np.searchsorted(spent, transport, side="right"))
    shares = np.zeros(len(distances))
    shares[order[:whole]] = masses[:whole] > 0
    if whole < len(distances):
        shares[order[whole]] = (transport - (spent[whole - 1] if whole else 0.0)) / costs[whole]
    return shares


def worst_case_violation(distances: Array, radius: float, weights: Array | None) -> float:
    return float(np.average(violating_shares(distances, radius, weights), weights=weights))


def max_radius(form: Form, x: Array, epsilon: float, weights: Array | None) -> float:
    distances = np.maximum(signed_distances(form, x).min(axis=0), 0.0)
    if weights is not None:
        distances, weights = distances[weights > 0], weights[weights > 0]
    return float(make_budget(epsilon, 0.0, len(distances), weights).tail_sum(distances)) / len(distances)


def worst_case_distribution(form: Form, x: Array, radius: float, weights: Array | None) -> Distribution:
    """One flat atom per sample, in order, and a last one for the part of a sample that is split."""
    by_row = signed_distances(form, x)
    nearest_row, distances = by_row.argmin(axis=0), by_row.min(axis=0)
    shares = violating_shares(distances, radius, weights)
    split = np.flatnonzero((shares > 0) & (shares < 1))
    source = np.r_[np.arange(form.sample_count), split]
    mask = np.r_[shares == 1, np.ones(len(split), dtype=bool)]
    masses = np.r_[np.where(shares == 1, 1.0, 1 - shares), shares[split]]
    masses *= 1 / form.sample_count if weights is None else weights[source] / weights.sum()
    atoms, gradient = form.samples.T[source], form.gradient(x)
    moved = mask & (distances[source] > 0)
    for row in np.unique(nearest_row[source[moved]]):
        entries = slice(form.pointer[row], form.pointer[row + 1])
        chosen = np.flatnonzero(moved & (nearest_row[source] == row))
        steps = np.outer(distances[source[chosen]], norm_directions(gradient[entries], form.exponent))
        atoms[np.ix_(chosen, form.coordinate[entries])] += steps
    return Distribution(atoms, masses, mask)

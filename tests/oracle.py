"""The sets and their optima from the definitions, in dense arrays. Nothing here uses the package."""

import itertools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.optimize import linprog


@dataclass(frozen=True)
class Rows:
    """(A[i]·x + a[i])·ξ ≤ B[i]·x + b[i], for the samples of ξ."""

    samples: np.ndarray
    A: np.ndarray
    a: np.ndarray
    B: np.ndarray
    b: np.ndarray
    epsilon: float
    radius: float
    norm: float
    weights: tuple | None = None  # whole numbers

    @property
    def masses(self):
        return np.ones(len(self.samples), int) if self.weights is None else np.array(self.weights)

    @property
    def budget(self):
        return Fraction(self.epsilon).limit_denominator(10_000) * int(self.masses.sum())

    @property
    def dual(self):
        return {1: np.inf, np.inf: 1}.get(self.norm) or self.norm / (self.norm - 1)

    def slack(self, x):
        return self.B @ x + self.b - self.samples @ (self.A @ x + self.a).T

    def norms(self, x):
        return np.linalg.norm(self.A @ x + self.a, self.dual, axis=1)

    def distances(self, x, common_norm=False, room=0.0):
        slack, norms = self.slack(x) + room, self.norms(x)
        if common_norm and self.A.any():
            norms = np.full_like(norms, norms.max())
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(norms > 0, slack / norms, np.where(slack >= 0, np.inf, -np.inf)).min(axis=1)

    def contains(self, x, method="exact", room=0.0):
        distances = np.sort(np.repeat(self.distances(x, method == "cvar", room), self.masses))
        count, budget = len(distances), self.budget
        if method == "var" or (method == "exact" and self.radius == 0):
            return distances[math.floor(budget)] >= self.radius / self.epsilon
        if method in ("robust", "iccp"):
            options = range(math.ceil(budget) if method == "iccp" else 1)
            return any(distances[m] >= self.radius * count / float(budget - m) for m in options)
        tail = distances.clip(min=0) if method == "exact" else distances
        return (
            tail[0] > -np.inf
            and sum(tail[j] * float(min(budget - j, 1)) for j in range(math.ceil(budget))) >= count * self.radius
        )


def best_integer_point(cost, lower, upper, all_rows, method="exact", linear=None):
    """The least cost over the box's integer points, or infinity."""
    points = map(np.array, itertools.product(*(range(int(low), int(high) + 1) for low, high in zip(lower, upper))))
    for x in sorted(points, key=lambda x: cost @ x):
        if (linear is None or linear[0] @ x <= linear[1]) and all(rows.contains(x, method, 1e-10) for rows in all_rows):
            return cost @ x
    return np.inf


def best_continuous_point(cost, lower, upper, rows, method="exact", linear=None):
    """The least cost over every choice of discarded samples, each solved by cutting planes on its definition."""
    masses, budget = rows.masses, rows.budget
    plain = method == "var" or (method == "exact" and rows.radius == 0)
    most = math.floor(budget) if plain else 0 if method in ("cvar", "robust") else math.ceil(budget) - 1
    best, used = np.inf, np.flatnonzero(masses)
    for count in range(min(most, len(used)) + 1):
        for dropped in map(list, itertools.combinations(used, count)):
            size, rest = int(masses[dropped].sum()), np.setdiff1d(used, dropped)
            if size > most or (plain and size + masses[rest].min() <= most):
                continue
            if plain or method in ("robust", "iccp"):
                weights, need = np.ones(1), rows.radius * masses.sum() / float(budget - (0 if plain else size))
            else:
                weights = np.minimum(float(budget - size) - np.arange(math.ceil(budget - size)), 1)
                need = rows.radius * masses.sum()
            kept = np.repeat(rows.samples[rest], masses[rest], axis=0)
            best = min(
                best, _convex_piece(cost, lower, upper, rows, kept, weights, need, method == "cvar", linear, best)
            )
    return best


def _convex_piece(cost, lower, upper, rows, kept, weights, need, common_norm, linear, cutoff):
    """Minimise subject to: the weighted sum of the smallest kept distances is at least ``need``."""
    slopes, constants = rows.B - np.einsum("jd,idn->jin", kept, rows.A), rows.b - kept @ rows.a.T
    left, right = ([], []) if linear is None else ([linear[0]], [linear[1]])
    for _ in range(400):
        outcome = linprog(cost, left or None, right or None, bounds=list(zip(lower, upper)), options=_TIGHT)
        if outcome.status == 2 or outcome.fun >= cutoff:
            return np.inf
        x = outcome.x
        norms, tangents = rows.norms(x), [_tangent(rows, row, x) for row in range(len(rows.b))]
        scale = np.ones(len(norms)) if rows.A.any() else norms
        slack = (slopes @ x + constants) / scale
        if len(weights) == 1 and not common_norm:  # each row has its own norm
            sample, row = np.unravel_index((slack * weights[0] - need * norms / scale).argmin(), slack.shape)
            chosen, norm = ([sample], [row]), tangents[row] / scale[row]
        else:
            samples = np.argsort(slack.min(axis=1))[: len(weights)]
            chosen, norm = (samples, slack[samples].argmin(axis=1)), tangents[norms.argmax()] / scale[norms.argmax()]
        cut = (weights / scale[chosen[1]]) @ np.c_[slopes[chosen], constants[chosen]] - need * norm
        if cut[:-1] @ x + cut[-1] >= -1e-7:
            return outcome.fun
        left.append(-cut[:-1])
        right.append(cut[-1])
    raise AssertionError("the oracle did not converge")


_TIGHT = {"primal_feasibility_tolerance": 1e-9}


def _tangent(rows, row, x):
    gradient = rows.A[row] @ x + rows.a[row]
    size = np.abs(gradient)
    if rows.dual == np.inf or not size.any():
        direction = np.sign(gradient) * (np.arange(len(size)) == size.argmax())
    else:
        direction = np.sign(gradient) * (size / np.linalg.norm(size, rows.dual)) ** (rows.dual - 1)
    return np.append(direction @ rows.A[row], direction @ rows.a[row])

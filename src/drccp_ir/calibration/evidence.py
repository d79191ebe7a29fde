"""Out-of-sample evidence: which samples train and which test, and what the violations allow us to say."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.model.chance import ChanceConstraint, form_of
from drccp_ir.risk.worst_case import violated_samples

SPLITS = ("shuffled", "forward")


def make_folds(count: int, folds: int, split: str, seed: int) -> list[tuple[Array, Array]]:
    """(training, test) indices. A forward split tests each block on all that came before it."""
    if split == "forward":
        return [(np.arange(test[0]), test) for test in np.array_split(np.arange(count), folds + 1)[1:]]
    tests = np.array_split(np.random.default_rng(seed).permutation(count), folds)
    return [(np.delete(np.arange(count), test), test) for test in tests]


def upper_limit(violations: int, count: int, confidence: float) -> float:
    """Clopper and Pearson's one-sided upper confidence limit of a probability."""
    from scipy.special import betaincinv  # slow to import, and few calls need it

    return 1.0 if violations >= count else float(betaincinv(violations + 1, count - violations, confidence))


def samples_needed(epsilon: float, confidence: float) -> int:
    """With fewer test samples, even no violation at all leaves the upper limit above ε."""
    return math.ceil(math.log1p(-confidence) / math.log1p(-epsilon))


def allowed_violations(tested: Array | int, epsilon: float, confidence: float) -> Array:
    """The largest k with P[Bin(tested, ε) ≤ k] ≤ 1 − confidence, or −1 if there is none."""
    from scipy.special import bdtr

    tested = np.asarray(tested)
    passes, fails = np.full(tested.shape, -1), tested.copy()
    while (is_open := fails - passes > 1).any():
        middle = np.maximum((passes + fails) // 2, 0)
        is_rare = bdtr(middle, tested, epsilon) <= 1 - confidence
        passes = np.where(is_open & is_rare, middle, passes)
        fails = np.where(is_open & ~is_rare, middle, fails)
    return passes


def count_violations(chance: ChanceConstraint, x: Array, among: Array | slice = slice(None)) -> int:
    return int(violated_samples(form_of(chance, len(x)), x)[among].sum())


def shares_by_draw(draws: Iterable[ChanceConstraint], points: Sequence[Array]) -> tuple[Array, int]:
    """The violated share for each draw (lines) and point (columns), and the number of samples drawn."""
    shares, total = [], 0
    for draw in draws:
        shares.append([draw.violation(x) for x in points])
        total += draw.sample_count
    return np.array(shares), total

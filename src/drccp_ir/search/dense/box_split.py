"""Branching on x, for few variables and many samples.

In a small part of the box nearly every sample is either always violated or never. For the rest,
max(slack, 0) lies below its chord, so the budget gives cuts that become exact as the part shrinks.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.model.instance import Instance
from drccp_ir.risk.intervals import least_slack
from drccp_ir.risk.norms import norm_directions
from drccp_ir.search.dense.batch_lp import Maxima
from drccp_ir.search.dense.polytope import Polytope, free_variables
from drccp_ir.search.dense.sample_tree import can_branch_on_samples
from drccp_ir.search.pieces.piece_lp import piece_lp
from drccp_ir.search.points.descent import best_near, descend
from drccp_ir.search.state.regions import Region, whole_region
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.best_first import BestFirst, Leaf
from drccp_ir.tolerances import CHECK_ROOM, ON_BOUNDARY, TINY

_MOST_DIMENSIONS = 12  # the number of parts grows exponentially with the free variables
_SURE_VARIABLES = 6  # with more, the split pays either at once or not for a long time, so it gets a trial
_TRIAL_PARTS, _TRIAL_GAP = 12, 0.75  # after this many parts, at most this share of the gap may be left
_PASSES = 2  # of shrinking a part; a third gains less than a split
_CUT_ROUNDS = 3
_PAIRS_AT_A_TIME = 5_000  # between looks at the clock
_LEAST_SPREAD = 0.01  # of the largest, so that every variable is split in the end
_NARROWEST = 1e-5  # of the first box; below this, splitting cannot beat the LPs' tolerance


def can_split_box(instance: Instance) -> bool:
    return (
        can_branch_on_samples(instance)
        and instance.requirements[0].kind == "exact"
        and not instance.integer.any()
        and len(free_variables(instance)) <= _MOST_DIMENSIONS
    )


def split_box(search: Search) -> None:
    BoxSplit(search, search.ledger.region or whole_region(search.instance)).run()


@dataclass(frozen=True, eq=False)
class _Part:
    """A region, with the range of each pair whose slack may still change its sign there."""

    region: Region
    violated: Array  # per sample: at every point
    pairs: Array
    low: Array
    high: Array


class BoxSplit:
    def __init__(self, search: Search, region: Region) -> None:
        self._search, self._region = search, region
        self._requirement = region.instance.requirements[0]
        form = self._requirement.form
        self._slack, self._gradient = form.slack_lines(), form.gradient_lines(0)
        self._samples = np.arange(len(self._slack)) % form.sample_count
        # What all samples share, the cuts follow anyway. It is their differences that need a narrow box.
        self._spread = self._slack[:, :-1].reshape(form.row_count, form.sample_count, -1).std(axis=1).max(axis=0)

    def run(self) -> None:
        """Lowest bound first, until the gap closes, the trial fails, or the lowest part is too small to split."""
        ledger, level = self._search.ledger, self._region.level
        on_trial, first_gap = len(free_variables(self._region.instance)) > _SURE_VARIABLES, ledger.value - ledger.bound
        root = Leaf(self._region.bound, self._whole())
        tree, count = BestFirst([root], lambda bound: ledger.raise_bound_below_cutoff(min(bound, level))), 0

        def expand(part: _Part) -> list[_Part]:
            nonlocal count
            if (found := self._shrink(part)) is None:
                tree.raise_bound(np.inf)
                return []
            (part, point), count = found, count + 1
            tree.raise_bound(part.region.bound)
            if math.isqrt(count) ** 2 == count or not len(part.pairs):  # ever more rarely, but in each convex part
                self._look_near(point)
            return self._halves(part)

        def is_done() -> bool:
            has_failed = on_trial and count == _TRIAL_PARTS and ledger.value - ledger.bound >= _TRIAL_GAP * first_gap
            return has_failed or ledger.closed or tree.bound >= level or tree.is_stuck

        tree.run(expand, is_done)

    def _whole(self) -> _Part:
        form, box = self._requirement.form, self._region.instance
        low = least_slack(form, box.lower, box.upper).ravel()
        high = least_slack(form, box.upper, box.lower).ravel()
        return _Part(self._region, np.zeros(form.sample_count, dtype=bool), np.arange(len(low)), low, high)

    def _look_near(self, point: Array) -> None:
        ledger, value = self._search.ledger, self._search.ledger.value
        lp = piece_lp(self._search)
        if (better := best_near(lp, point)) is not None and ledger.value < value:
            descend(lp, better)

    def _shrink(self, part: _Part) -> tuple[_Part, Array] | None:
        """The part tightened, and its relaxation's best point. None if no point of it beats the cutoff."""
        for _ in range(_PASSES):
            self._search.clock.remaining()
            region = replace(part.region, level=min(part.region.level, self._search.ledger.cutoff))
            polytope, instance = Polytope(region), region.instance
            if region.bound >= region.level or (narrower := self._with_ranges(part, polytope)) is None:
                return None
            if (maxima := self._with_cuts(polytope, self._chords(narrower))) is None:
                return None
            cuts = polytope.useful_cuts()
            if not polytope.shrink_box(maxima.bounds[1:]):
                return None
            bound = max(region.bound, float(instance.offset - maxima.bounds[0]))
            instance = replace(instance, lower=polytope.lower, upper=polytope.upper)
            part = replace(narrower, region=replace(region, instance=instance, cuts=cuts, bound=bound))
            point = maxima.points[0]
        return part, point

    def _with_cuts(self, polytope: Polytope, chords: Array) -> Maxima | None:
        """The extremes of the objective and of each free variable, after some rounds of cuts at them."""
        directions = np.vstack([-self._region.instance.cost, polytope.axes])
        for left in range(_CUT_ROUNDS, -1, -1):
            maxima = polytope.maximise(directions)
            if maxima is None or not (left and polytope.add_cuts(self._cuts(chords, maxima.points))):
                break
        return maxima

    def _with_ranges(self, part: _Part, polytope: Polytope) -> _Part | None:
        low, high = part.low.copy(), part.high.copy()
        for start in range(0, len(low), _PAIRS_AT_A_TIME):
            self._search.clock.remaining()
            some = slice(start, start + _PAIRS_AT_A_TIME)
            slopes, constants = self._slack[part.pairs[some], :-1], self._slack[part.pairs[some], -1]
            if (maxima := polytope.maximise(np.vstack([slopes, -slopes]))) is None:
                return None
            (most, negated_least), widening = np.split(maxima.bounds, 2), CHECK_ROOM * np.abs(constants)
            low[some] = np.maximum(low[some], constants - negated_least - widening)
            high[some] = np.minimum(high[some], constants + most + widening)
        violated = part.violated.copy()
        violated[self._samples[part.pairs[high <= 0]]] = True
        undecided = (low < 0) & ~violated[self._samples[part.pairs]]
        return _Part(part.region, violated, part.pairs[undecided], low[undecided], high[undecided])

    def _chords(self, part: _Part) -> Array:
        """By row and sample, an affine function that is at least max(the sample's least slack, 0) in the part."""
        chords = self._slack * ~part.violated[self._samples, None]
        chords[part.pairs, -1] -= part.low
        chords[part.pairs] *= (part.high / (part.high - part.low))[:, None]
        return chords.reshape(-1, len(part.violated), chords.shape[1])

    def _cuts(self, chords: Array, points: Array) -> Array:
        """The budget over the samples with the lowest chords, for each point that violates it."""
        requirement, points = self._requirement, np.c_[points, np.ones(len(points))]
        values = chords @ points.T
        samples, shares = requirement.budget.tail(values.min(axis=0).T)
        rows = values[:, samples, np.arange(len(points))[:, None]].argmin(axis=0)
        norms = norm_directions(points @ self._gradient.T, requirement.form.exponent) @ self._gradient
        cuts = (shares[:, None] @ chords[rows, samples])[:, 0] - requirement.budget.transport * norms
        return cuts[(cuts * points).sum(axis=1) < -ON_BOUNDARY * np.abs(cuts * points).sum(axis=1)]

    def _halves(self, part: _Part) -> list[_Part]:
        box, first = part.region.instance, self._region.instance
        widths = box.upper - box.lower
        wide = widths > _NARROWEST * (first.upper - first.lower)
        if not wide.any():
            return []
        variable = np.argmax(wide * widths * (self._spread + _LEAST_SPREAD * self._spread.max() + TINY))
        below, above = box.upper.copy(), box.lower.copy()
        below[variable] = above[variable] = box.lower[variable] + widths[variable] / 2
        boxes = replace(box, upper=below), replace(box, lower=above)
        return [replace(part, region=replace(part.region, instance=each)) for each in boxes]

"""One requirement's rows in an open LP. Rows, columns and cones enter only when a point shows the need."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, pointers, smallest, smallest_in_lines
from drccp_ir.ir.rows import make_rows, rows_from_matrix, with_terms
from drccp_ir.passes.cones.norms import add_norms_of, no_norms
from drccp_ir.passes.formulations.slacks import add_activities, pencil_rows, plain_slacks
from drccp_ir.risk.sets import Requirement
from drccp_ir.search.pieces.pieces import Piece, ProfilePiece, ProfileStep, TailPiece
from drccp_ir.search.subproblems.relaxation import Relaxation
from drccp_ir.tolerances import ON_BOUNDARY, TINY

# Samples share a shortfall column once there are more than this, which keeps the LP small for any N.
_SINGLE_SAMPLES, _BUCKETS = 1024, 128
_TAIL_SURPLUS = 1.2  # the budget's own count of samples makes the rows exact; a few more save rounds
_MOST_EXTRA_SAMPLES = 20
_ENTRIES_PER_ROUND = 60_000  # of newly used rows; past this, the worst rows' effect on the others is awaited
# A cut's ``sample`` is its sample or bucket, or one of these.
_BUDGET, _RATIO, _QUANTILE = -2, -3, -4


class PieceRows:
    def __init__(self, relaxation: Relaxation, requirement: Requirement, owner: int) -> None:
        self._relaxation, self._requirement, self._owner, form = relaxation, requirement, owner, requirement.form
        self._slacks, self._norms = plain_slacks(form), no_norms(form)
        self._used = np.zeros(form.row_count, dtype=bool)
        self._lengths = np.diff(form.B.indptr) + np.diff(form.pointer)
        # With constant gradients no other sample can bind.
        self._samples = np.unique(requirement.worst[0]) if form.constant_gradients else np.arange(form.sample_count)
        self._constants = form.constants[:, self._samples] if form.constant_gradients else None
        self._bucket_count = len(self._samples) if len(self._samples) <= _SINGLE_SAMPLES else _BUCKETS
        self._piece: Piece | None = None
        self._inflation, self._dropped = 1.0, np.zeros(0, dtype=int)  # the places of the discarded samples
        self._tail = self._step = np.zeros(0, dtype=int)  # columns: (margin, norm, shortfalls); (γ, shortfalls)
        self._moving = np.zeros(0, dtype=int)  # the samples that have a shortfall in a step
        self._linked = np.zeros(form.row_count, dtype=bool)  # whose norm bounds the common one

    def select(self, piece: Piece, inflation: float, near: Array) -> None:
        """Move to another piece, keeping the rows that hold in it too. ``inflation`` multiplies the radius."""
        old, lp = self._piece, self._relaxation.lp
        if piece is old and inflation == self._inflation:
            return
        own, sample = lp.notes["owner"] == self._owner, lp.notes["sample"]
        keeps_rows = _same_rows(old, piece) and (isinstance(piece, TailPiece) or inflation == self._inflation)
        places = np.flatnonzero(np.isin(self._samples, piece.discarded))
        keys = places % self._bucket_count if isinstance(piece, TailPiece) else places
        lp.remove(own & (np.isin(sample, keys) | (sample == _BUDGET)) if keeps_rows else own)
        self._piece, self._inflation, self._dropped = piece, inflation, places
        self._linked &= keeps_rows
        if isinstance(piece, TailPiece):
            self._add_budget(piece)
        elif isinstance(piece, ProfileStep):
            self._open_step(piece)
        if not keeps_rows:
            self.seed(near)

    def seed(self, x: Array, depth: int = 1) -> None:
        """Add the rows that are likely to bind near x. ``depth`` multiplies their number."""
        self._add_sample_rows(x, None, depth)

    def separate(self, point: Array) -> bool:
        return self._add_sample_rows(point[: self._requirement.form.variable_count], point, 1)

    def pressure(self) -> Array:
        """By sample: what its rows cost at the last solve, by their duals. Samples that share a bucket share that."""
        notes, pressure = self._relaxation.lp.notes, np.zeros(self._requirement.form.sample_count)
        own = notes[(notes["owner"] == self._owner) & (notes["sample"] >= 0)]
        by_key = np.bincount(own["sample"], own["dual"], len(self._samples))
        places = np.arange(len(self._samples))
        pressure[self._samples] = by_key[places % self._bucket_count if isinstance(self._piece, TailPiece) else places]
        return pressure

    def radius_cost(self, x: Array) -> float:
        """By the last solve's duals: the radius times the objective's derivative by it."""
        requirement, piece, notes = self._requirement, self._piece, self._relaxation.lp.notes
        own, norms = notes[notes["owner"] == self._owner], requirement.form.norms(x)
        if isinstance(piece, TailPiece):
            return float(own["dual"][own["sample"] == _BUDGET].sum() * requirement.budget.transport * norms.max())
        assert piece is not None
        distances = np.broadcast_to(piece.profile, requirement.form.sample_count)[self._samples[own["sample"]]]
        return float(own["dual"] @ (distances * norms[own["row"]]))

    def stepped_profile(self, point: Array) -> Array:
        """The profile that a solved step chose."""
        profile = np.full(self._requirement.form.sample_count, point[self._step[0]])
        profile[self._moving] -= point[self._step[1:]]
        return profile

    def _add_sample_rows(self, x: Array, point: Array | None, depth: int) -> bool:
        form, piece = self._requirement.form, self._piece
        slack = form.slack(x) if self._constants is None else self._constants + (form.B @ x)[:, None]
        slack[:, self._dropped] = np.inf
        if isinstance(piece, TailPiece):
            return self._add_tail_rows(piece, x, point, slack, depth)
        assert piece is not None
        return self._add_profile_rows(piece, x, point, slack, depth)

    def _use(self, rows: Array, urgency: Array) -> Array:
        """Bring the pairs' rows into the LP, most urgent first. Returns which pairs have theirs there."""
        new = ~self._used[rows]
        if new.any():
            ordered = rows[new][np.argsort(-urgency[new], kind="stable")]
            ordered = ordered[np.sort(np.unique(ordered, return_index=True)[1])]
            ordered = ordered[np.cumsum(self._lengths[ordered]) - self._lengths[ordered] <= _ENTRIES_PER_ROUND]
            self._slacks, self._used[ordered] = add_activities(self._relaxation, self._slacks, ordered), True
        return self._used[rows]

    def _extended(self, point: Array | None, x: Array) -> Array | None:
        """The point with the columns that were added since, at the values that x gives them."""
        if point is None or len(point) == len(self._relaxation.lp.cost):
            return point
        form, known, point = self._requirement.form, len(point), self._relaxation.lp.padded(point)
        activity, norm = self._slacks.activity, self._norms.columns
        point[activity[activity >= known]] = (form.terms.certain @ x)[activity >= known]
        point[norm[norm >= known]] = form.norms(x)[norm >= known] / self._norms.unit
        return point

    # A profile: slack_ij ≥ profile_j · norm_i.

    def _add_profile_rows(
        self, piece: ProfilePiece | ProfileStep, x: Array, point: Array | None, slack: Array, depth: int
    ) -> bool:
        form, relaxation = self._requirement.form, self._relaxation
        profile = np.broadcast_to(piece.profile, form.sample_count) * self._inflation
        norms = form.norms(x)
        by_tangents = not form.constant_gradients and form.pencils.holds.all()
        if point is not None and not by_tangents:
            known = (self._norms.columns >= 0) & (self._norms.columns < len(point))
            norms[known] = point[self._norms.columns[known]] * self._norms.unit
        excess = slack - np.outer(norms, profile[self._samples])
        if isinstance(piece, ProfileStep) and point is not None:
            excess -= np.outer(piece.norms, self.stepped_profile(point) - profile)
        per_row = depth * (3 + 2 * len(form.variables) // form.row_count)
        if form.constant_gradients or by_tangents:  # a row's samples then differ in one number at most
            per_row = 3 if isinstance(piece, ProfileStep) else 1
        # A seed takes the rows that are within a clearance of binding, which includes those that are zero at x.
        below = (
            np.zeros(form.row_count) if point is not None else depth * profile.max() * norms + _tiny(form.row_sizes(x))
        )
        rows, places = _worst_pairs(
            excess, per_row, below if point is not None or form.row_count > 1 else below + np.inf
        )
        if not by_tangents:
            used = self._use(rows, -excess[rows, places])
            rows, places = rows[used], places[used]
        if not len(rows):
            return False
        samples, terms, lower = self._samples[places], [], np.zeros(len(rows))
        if profile.any() and not by_tangents:
            self._norms = add_norms_of(relaxation, self._norms, form, rows)
            terms.append((self._norms.columns[rows], -profile[samples] * self._norms.unit))
        if isinstance(piece, ProfileStep):
            place = np.minimum(np.searchsorted(self._moving, samples), len(self._moving) - 1)
            norm, lower = piece.norms[rows], -piece.norms[rows] * profile[samples]
            terms += [(self._step[0], -norm), (self._step[1 + place], norm * (self._moving[place] == samples))]
        if by_tangents:
            cuts = pencil_rows(form, rows, samples, profile[samples], x)
            cuts = with_terms(replace(cuts, lower=cuts.lower + lower), *terms) if terms else cuts
        else:
            cuts = self._slacks.at_least(rows, samples, *terms, lower=lower)
        return relaxation.cut(cuts, self._extended(point, x), self._owner, rows, places)

    def _open_step(self, step: ProfileStep) -> None:
        """The profile is γ less a shortfall, which only the nearest samples have, and all stay within reach."""
        requirement, relaxation = self._requirement, self._relaxation
        count = min(2 * requirement.most_discards + _MOST_EXTRA_SAMPLES, len(step.profile))
        if not len(self._step):
            self._step = relaxation.add_columns("step", 1 + count)
        self._moving = np.sort(smallest(step.profile, count))
        clearance, kept = step.profile.max(), ~np.isin(self._moving, step.discarded)
        centre = np.r_[clearance, (clearance - step.profile[self._moving]) * kept]
        relaxation.lp.set_bounds(
            self._step, np.maximum(centre - step.reach, 0.0), (centre + step.reach) * np.r_[True, kept]
        )
        budget = requirement.budget
        weights = budget.weights_of(self._moving)[None]
        spare = (self._step[0], budget.left(budget.mass(step.discarded))), (self._step[None, 1:], -weights)
        relaxation.cut(make_rows(1, *spare, lower=requirement.budget.transport), None, self._owner, sample=_BUDGET)

    # A tail: shortfall_b ≥ Σ weight_j·(margin − slack_ij / ratio_i), over any kept samples j of bucket b, each
    # with any row i.

    def _add_budget(self, piece: TailPiece) -> None:
        requirement, relaxation = self._requirement, self._relaxation
        if not len(self._tail):
            self._tail = relaxation.add_columns("tail", 2 + self._bucket_count)
            if requirement.form.constant_gradients:
                relaxation.lp.set_bounds(self._tail[1:2], 1.0, 1.0)
        margin, norm, shortfall = self._tail[0], self._tail[1], self._tail[None, 2:]
        need = self._inflation * requirement.budget.transport * self._norms.unit
        spare = requirement.budget.left(requirement.budget.mass(piece.discarded))
        budget = make_rows(1, (margin, spare), (shortfall, -1.0), (norm, -need), lower=0)
        relaxation.cut(budget, None, self._owner, sample=_BUDGET)

    def _add_tail_rows(self, piece: TailPiece, x: Array, point: Array | None, slack: Array, depth: int) -> bool:
        form, buckets = self._requirement.form, self._bucket_count
        ratios = np.ones(form.row_count) if piece.ratios is None else piece.ratios
        slack /= ratios[:, None]
        least, budget = slack.min(axis=0), self._requirement.budget
        spare = _TAIL_SURPLUS * budget.left(budget.mass(piece.discarded))
        count = depth * len(budget.on(self._samples).tail(least, spare)[0])
        places = smallest(least, count + min(len(form.variables), _MOST_EXTRA_SAMPLES))
        places = places[np.isfinite(least[places])]
        if point is None:
            margin = np.nextafter(least[places].max(initial=0.0), np.inf)
        else:
            margin = point[self._tail[0]] if self._tail[0] < len(point) else np.inf
        places = places[least[places] < margin]
        rows = slack[:, places].argmin(axis=0)
        # Each row's own worst samples keep the next point from leaning on rows that no sum has seen yet.
        extra_rows, extra_places = _worst_pairs(slack, 2 * depth, np.full(form.row_count, margin))
        new = ~np.isin(extra_places * form.row_count + extra_rows, places * form.row_count + rows)
        in_sums, rows, places = len(rows), np.r_[rows, extra_rows[new]], np.r_[places, extra_places[new]]
        used = self._use(rows, -slack[rows, places])
        # The first pairs are summed by bucket, and each further one stands alone.
        group = np.where(np.arange(len(rows)) < in_sums, places % buckets, buckets + np.arange(len(rows)))[used]
        order = np.argsort(group, kind="stable")
        rows, places, sizes = rows[used][order], places[used][order], np.unique(group, return_counts=True)[1]
        added = self._link_norms(x, point, ratios)
        if not len(rows):
            return added
        point, first = self._extended(point, x), pointers(sizes)[:-1]
        cuts = self._slacks.at_least(rows, self._samples[places])
        weights = budget.weights_of(self._samples[places])
        if len(sizes) < len(rows) or (weights != ratios[rows]).any():
            adder = sparse.csr_array((weights / ratios[rows], np.arange(len(rows)), pointers(sizes)))
            cuts = rows_from_matrix(adder @ cuts.matrix(len(self._relaxation.lp.cost)), lower=adder @ cuts.lower)
        cuts = with_terms(
            cuts, (self._tail[0], -np.add.reduceat(weights, first)), (self._tail[2 + places[first] % buckets], 1.0)
        )
        added |= self._relaxation.cut(cuts, point, self._owner, rows[first], places[first] % buckets)
        if form.constant_gradients:  # some sample among a row's worst k + 1 is outside the tail
            rows = np.unique(rows)
            cuts = self._slacks.certain_at_least(
                rows, (self._tail[0], -1.0), lower=-self._requirement.worst[1][rows, -1]
            )
            added |= self._relaxation.cut(cuts, point, self._owner, rows, _QUANTILE)
        return added

    def _link_norms(self, x: Array, point: Array | None, ratios: Array) -> bool:
        """Put the common norm above those rows' norms that exceed it."""
        form, relaxation = self._requirement.form, self._relaxation
        if form.constant_gradients or not self._requirement.budget.transport or self._linked.all():
            return False
        norms = form.norms(x) / ratios
        known = point is not None and self._tail[1] < len(point)
        common = (
            point[self._tail[1]] * self._norms.unit if point is not None and known else np.nextafter(norms.max(), -1)
        )
        rows = np.flatnonzero(~self._linked & (norms > common))
        if not len(rows):
            return False
        rows = rows[np.unique(np.c_[form.groups[rows], ratios[rows]], axis=0, return_index=True)[1]]
        self._norms = add_norms_of(relaxation, self._norms, form, rows)
        links = make_rows(len(rows), (self._tail[1], ratios[rows]), (self._norms.columns[rows], -1.0), lower=0)
        for row in rows:
            self._linked |= (form.groups == form.groups[row]) & (ratios >= ratios[row])
        return relaxation.cut(links, None, self._owner, rows, _RATIO)


def droppable(notes: Array) -> Array:
    """Which of an LP's cuts come back by themselves when they are needed."""
    return (notes["sample"] != _BUDGET) & (notes["sample"] != _RATIO)


def _same_rows(old: Piece | None, new: Piece) -> bool:
    """Whether a sample that both keep has the same rows in both."""
    if isinstance(old, TailPiece) and isinstance(new, TailPiece):
        return old.ratios is new.ratios or np.array_equal(np.asarray(old.ratios), np.asarray(new.ratios))
    return isinstance(old, ProfilePiece) and isinstance(new, ProfilePiece) and np.array_equal(old.profile, new.profile)


def _tiny(sizes: Array) -> Array:
    return ON_BOUNDARY * sizes + TINY


def _worst_pairs(slack: Array, per_row: int, below: Array) -> tuple[Array, Array]:
    """Each row's few smallest entries that are below its limit."""
    rows = np.flatnonzero(slack.min(axis=1) < below)
    places = smallest_in_lines(slack[rows], per_row)
    rows = np.broadcast_to(rows[:, None], places.shape)
    chosen = slack[rows, places] < below[rows]
    return rows[chosen], places[chosen]

"""A model around a requirement's set, from some of its rows and their ranges (see spec/search.md).

With every row it is exact where the rows share a norm, or where the clearance is fixed. Otherwise it holds products
of a norm and a distance by McCormick's inequalities, and becomes exact as their ranges shrink.
"""

from dataclasses import dataclass

import numpy as np

from drccp_ir.arrays import Array, smallest_in_lines
from drccp_ir.ir import Rows
from drccp_ir.ir.builder import Growing
from drccp_ir.ir.rows import NO_ROWS, Term, make_rows, stack, with_terms
from drccp_ir.passes.formulations.outer.floors import Floors, add_floors
from drccp_ir.passes.formulations.outer.margins import Counts, Margins, add_counts, add_margins
from drccp_ir.passes.formulations.outer.mixing import Mixing
from drccp_ir.passes.formulations.outer.ranges import Ranges, has_count
from drccp_ir.risk.sets import Requirement


@dataclass(frozen=True, eq=False)
class OuterBlock:
    """Where the block's columns are. Only ``samples``, those that can miss a margin, have any."""

    margins: Margins
    samples: Array
    discarded: Array
    shortfall: Array  # empty unless kept samples may fall short
    counts: Counts | None  # None if the count is fixed
    sample_rows: Rows  # not yet in the program, since few of them bind
    mixing: Mixing | None


def add_outer(
    builder: Growing, requirement: Requirement, rows: Array, ranges: Ranges, box: tuple[Array, Array]
) -> OuterBlock:
    """slack_ij + factor_i·shortfall_j + M_ij·discarded_j ≥ margin_i, for these rows."""
    margins = add_margins(builder, requirement, rows, ranges)
    floors = add_floors(builder, requirement, rows, ranges, margins, box)
    samples, place = np.unique(floors.samples, return_inverse=True)
    soft = requirement.kind == "exact"
    discarded = builder.add_columns("discarded", len(samples), upper=1.0, integer=True)
    low, high = np.array([ranges.shortfalls.get(each, (0.0, np.inf)) for each in samples.tolist()]).reshape(-1, 2).T
    shortfall = builder.add_columns("shortfall", len(samples), low, high) if soft else discarded[:0]
    weights = requirement.budget.weights_of(samples)
    if has_count(requirement):
        counts = add_counts(builder, requirement, ranges, margins, weights, discarded, shortfall)
    else:
        counts = None
        builder.add_rows("count", make_rows(1, (discarded[None], weights[None]), upper=requirement.allowance))

    def sample_rows(chosen: Array, *terms: Term, lower: Array | float = 0.0) -> Rows:
        released = discarded[place[chosen]], floors.big_m[chosen]
        return floors.slacks.at_least(floors.rows[chosen], floors.samples[chosen], released, *terms, lower=lower)

    def margin_of(chosen: Array) -> Term:
        return margins.columns[floors.rows[chosen]], -margins.factors[floors.rows[chosen]]

    every = np.arange(len(place))
    if not soft:
        found = [sample_rows(every, margin_of(every))]
    elif margins.shared:
        found = [sample_rows(every, margin_of(every), (shortfall[place], 1.0))]
    else:
        least, most = margins.norm_ends[:, floors.rows]
        norm, unit = margins.norms.columns[floors.rows], margins.norms.unit
        # shortfall·norm lies below McCormick's two planes. The second needs a limit on the shortfall, if only γ.
        first = (shortfall[place], most), (norm, unit * low[place])
        found = [sample_rows(every, margin_of(every), *first, lower=low[place] * most)]
        loose = np.flatnonzero(least < most)
        found.append(sample_rows(loose, (shortfall[place[loose]], least[loose]), (margins.clearance, -least[loose])))
        known = loose[np.isfinite(high[place[loose]])]
        second = (shortfall[place[known]], least[known]), (norm[known], unit * high[place[known]])
        found.append(sample_rows(known, margin_of(known), *second, lower=high[place[known]] * least[known]))
    mixing = _mixing(floors, margins, samples, discarded, shortfall, requirement.most_discards)
    return OuterBlock(margins, samples, discarded, shortfall, counts, stack([NO_ROWS, *found]), mixing)


def _mixing(
    floors: Floors, margins: Margins, samples: Array, discarded: Array, shortfall: Array, depth: int
) -> Mixing | None:
    ladders = floors.ladders
    if not len(ladders.rows) or not len(samples):
        return None
    order = smallest_in_lines(-ladders.heights, depth)
    ranked = np.take_along_axis(ladders.samples, order, 1)
    place = np.minimum(np.searchsorted(samples, ranked), len(samples) - 1)
    heights = np.maximum(np.take_along_axis(ladders.heights, order, 1), 0.0)
    heights = np.minimum.accumulate(heights * (samples[place] == ranked), axis=1)
    excess = with_terms(ladders.excess, (margins.columns[ladders.rows], -margins.factors[ladders.rows]))
    if not len(shortfall):
        return Mixing(excess, heights, discarded[place], discarded[place], np.zeros(len(heights)))
    factors = np.ones(len(heights)) if margins.shared else margins.norm_ends[1, ladders.rows]
    return Mixing(excess, heights, discarded[place], shortfall[place], factors)

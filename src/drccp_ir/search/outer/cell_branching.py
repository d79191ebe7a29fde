"""Choosing the product of a norm and a distance that the outer model has most wrong, and splitting a factor's range."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.passes.formulations.outer.ranges import Interval, Ranges
from drccp_ir.search.outer.outer_lp import Cell, OuterLp
from drccp_ir.tolerances import ROUNDING, TINY

_NARROWEST = 1e-7  # relative; a narrower range is exact to within the solver's tolerances
_LEAST_PART = 0.2  # of a range, on either side of a split, so that both halves shrink
_NORMS_FIRST = 10.0  # a norm's range serves every sample of its row, and closes a gap about that much sooner
_WIDE = 16.0  # a ratio of the clearance's ends, above which its range is split geometrically


@dataclass(frozen=True)
class _Split:
    width: float  # relative
    kind: Literal["norm", "position", "clearance", "shortfall"]
    place: int  # the row or the sample
    ends: Interval
    value: float


def halves(outer: OuterLp, point: Array) -> list[Cell]:
    """Two cells that hold all of this one's points; none if the point is in the set as far as the model's rows go."""
    found = [(*worst, index) for index in outer.blocks if (worst := _worst_product(outer, index, point))]
    if not found:
        return []
    _, split, index = max(found, key=lambda each: each[0])
    low, high = split.ends
    middle = float(np.clip(split.value, low + _LEAST_PART * (high - low), high - _LEAST_PART * (high - low)))
    if split.kind == "clearance" and high > _WIDE * low:
        middle = float(np.sqrt(_WIDE) * max(low, split.value / _WIDE))
    cell = outer.cell
    parts = (_narrowed(cell.ranges[index], split, ends) for ends in ((low, middle), (middle, high)))
    return [replace(cell, ranges={**cell.ranges, index: part}) for part in parts]


def _worst_product(outer: OuterLp, index: int, point: Array) -> tuple[float, _Split] | None:
    """By how much the worst kept pair misses its true margin, relative to its row, and the split that mends it."""
    block, ranges, rows = outer.blocks[index], outer.cell.ranges[index], outer.rows[index]
    margins, form, x = block.margins, outer.instance.requirements[index].form, point[: len(outer.instance.cost)]
    if margins.shared or block.counts is None:
        return None
    clearance, shortfall = point[margins.clearance], np.zeros(form.sample_count)
    shortfall[block.samples] = point[block.shortfall] if len(block.shortfall) else 0.0
    norms = form.norms(x)
    missing = np.outer(norms[rows], clearance - shortfall) - form.slack(x)[rows]
    missing[:, block.samples[point[block.discarded] > 0.5]] = -np.inf
    missing /= form.row_sizes(x)[rows, None] + TINY
    at, sample = np.unravel_index(missing.argmax(), missing.shape)
    if missing[at, sample] <= ROUNDING:
        return None

    row, (least, most) = int(rows[at]), margins.norm_ends[:, rows[at]]
    if form.pencils.holds[row]:
        position = float((form.pencils.position @ x)[row])
        options = [_Split((most - least) / most, "position", row, tuple(ranges.positions[:, row]), position)]
    else:
        options = [_Split((most - least) / most, "norm", row, (least, most), norms[row])]
    low, high = ranges.shortfalls.get(int(sample), (0.0, ranges.clearance[1]))
    by_margin = clearance * norms[row] - point[margins.columns[row]]
    by_shortfall = min(
        (most - norms[row]) * (shortfall[sample] - low), (norms[row] - least) * (high - shortfall[sample])
    )
    if by_shortfall > by_margin:
        options.append(
            _Split((high - low) / max(high, clearance), "shortfall", int(sample), (low, high), float(shortfall[sample]))
        )
    else:
        options.append(
            _Split(1 - ranges.clearance[0] / ranges.clearance[1], "clearance", 0, ranges.clearance, clearance)
        )
    split = max(options, key=lambda each: each.width * (_NORMS_FIRST if each is options[0] else 1))
    return (float(missing[at, sample]), split) if split.width > _NARROWEST else None


def _narrowed(ranges: Ranges, split: _Split, ends: Interval) -> Ranges:
    if split.kind == "clearance":
        return replace(ranges, clearance=ends)
    if split.kind == "shortfall":
        return replace(ranges, shortfalls={**ranges.shortfalls, split.place: ends})
    changed = (ranges.norms if split.kind == "norm" else ranges.positions).copy()
    changed[:, split.place] = ends
    return replace(ranges, norms=changed) if split.kind == "norm" else replace(ranges, positions=changed)

"""Finding a line that is the sum or the mean of a table's other lines, whatever its label."""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaincc

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError, setting
from drccp_ir.inputs.common.text import Note

_NO_CHANCE = 1e-6  # a sum that a true sample matches less often than this is refused
_DOUBT = 1e-2  # and one between the two gets a note
_FEWEST_FOR_A_SUM = 4  # other lines; short sequences such as 1, 2, 3, 6 are typed by hand
_LAST_LINES = 3  # a total may be followed by a mean or a count
_MOST_COLUMNS = 64  # these many settle it
_LINES_COMPARED = 100  # to tell whether two columns are copies
_DECIMALS = 10  # beyond these, rounding in the sum itself is larger


def check_totals(samples: Array, place: Callable[[int], str], note: Note) -> None:
    count = len(samples)
    samples = samples[:, np.flatnonzero(np.ptp(samples, axis=0))[:_MOST_COLUMNS]]
    candidates = [(at, samples[:at]) for at in range(count - 1, max(count - 1 - _LAST_LINES, 2), -1)]
    if not samples.size or count < _FEWEST_FOR_A_SUM:
        return
    # Elsewhere, a subtotal or a total that sorting has moved is among the first lines to stand out.
    deviations = np.abs(samples[:, 0] - np.median(samples[:, 0]))
    odd = int((deviations >= deviations.max() / 2).argmax())
    candidates += [(at, np.delete(samples, at, axis=0)) for at in {0, odd}] + [(odd, samples[:odd])] * (odd > 2)
    for at, others in candidates:
        as_sum, as_any = _chances(samples[at], others)
        if as_sum < _NO_CHANCE and len(others) >= _FEWEST_FOR_A_SUM:
            raise InputError(
                f"{place(at)}: this line is the sum of the others, not a sample. "
                f"Delete it, or pass {setting('all_lines', True)} if it is one."
            )
        # Scenarios that were designed often end with a base case, so a mean is never refused.
        if min(as_sum, as_any) < _DOUBT:
            note(
                f"{place(at)}: this line equals the {'sum' if as_sum < _DOUBT else 'mean'} of the others, and "
                "is read as a "
                f"sample. Delete it if it is none, or confirm it with {setting('all_lines', True)}."
            )
            return


def _chances(line: Array, others: Array) -> tuple[float, float]:
    """Roughly how often a true sample would come so near to the others' sums; and to their sums or their means."""
    count, total, spread = len(others), others.sum(axis=0), np.ptp(others, axis=0)
    own_unit, unit = _resolution(line[None]), _resolution(others)
    # The lines may have been rounded after they were added up.
    noise = unit * np.sqrt(count) + np.abs(others).sum(axis=0) * 10.0**-_DECIMALS
    sum_miss, mean_miss = np.abs(line - total), np.abs(line - total / count)
    is_sum, is_mean = sum_miss <= own_unit / 2 + noise, mean_miss <= own_unit / 2 + noise / count
    if not (is_sum | is_mean).all():
        return 1.0, 1.0
    if not (telling := spread > 0).any():
        is_exact = is_sum.all() and (sum_miss < np.abs(total) / count / 2).all()
        return _NO_CHANCE if is_exact else 1.0, 1.0
    window = np.maximum(2 * np.where(is_sum, sum_miss, mean_miss), np.minimum(own_unit, unit))
    remoteness = 1 + mean_miss[telling] / spread[telling]
    # Counts take few values, so what the other lines show to be common is at least that likely.
    seen = (np.abs(others - np.where(is_sum, total, total / count)) <= window / 2 * (1 + 10.0**-_DECIMALS)).mean(axis=0)
    chances = np.clip(window[telling] / (spread[telling] * remoteness**3), seen[telling], 1.0)
    # Copies of one column are no further evidence.
    deviations = (others - total / count)[:_LINES_COMPARED, telling] / spread[telling]
    distinct = np.unique(np.abs(deviations).round(2), axis=1, return_index=True)[1]
    return _together(chances[distinct][is_sum[telling][distinct]]), _together(chances[distinct])


def _together(chances: Array) -> float:
    """Fisher's rule. The plain product of many chances is tiny even when each of them is ordinary."""
    return float(gammaincc(len(chances), -np.log(chances).sum())) if len(chances) else 1.0


def _resolution(values: Array) -> Array:
    """For each column, the unit of its last decimal place."""
    units = np.full(values.shape[1], 10.0**-_DECIMALS)
    shown = values[:200]
    for decimals in range(_DECIMALS - 1, -1, -1):
        units[np.isclose(shown, shown.round(decimals), rtol=1e-14, atol=0).all(axis=0)] = 10.0**-decimals
    return units

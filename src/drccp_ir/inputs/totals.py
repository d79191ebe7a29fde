"""Finding a line that is the sum or the mean of a table's other lines, whatever its label."""

from collections.abc import Callable

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError
from drccp_ir.inputs.text import Note

_NO_CHANCE = 1e-5  # a match that a true sample makes less often than this is refused
_DOUBT = 1e-2  # and one between the two gets a note
_FEWEST_FOR_A_SUM = 4  # other lines; short sequences such as 1, 2, 3, 6 are typed by hand
_FEWEST_FOR_A_MEAN = 10  # scenarios that were designed often end with their base case
_LAST_LINES = 3  # a total may be followed by a mean or a count
_MOST_COLUMNS = 64  # these many settle it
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
        what, chance = _match(samples[at], others)
        if chance < _NO_CHANCE:
            raise InputError(f"{place(at)}: this line is the {what} of the others, not a sample. Delete it.")
        if chance < _DOUBT:
            note(f"{place(at)}: this line equals the {what} of the others. If it is not a sample, delete it.")
            return


def _match(line: Array, others: Array) -> tuple[str, float]:
    """What the line is of the others, and roughly how often a true sample would come so near."""
    count, total, spread = len(others), others.sum(axis=0), np.ptp(others, axis=0)
    own_unit, unit = _resolution(line[None]), _resolution(others)
    # The lines may have been rounded after they were added up.
    noise = unit * np.sqrt(count) + np.abs(others).sum(axis=0) * 10.0**-_DECIMALS
    sum_miss, mean_miss = np.abs(line - total), np.abs(line - total / count)
    is_sum, is_mean = sum_miss <= own_unit / 2 + noise, mean_miss <= own_unit / 2 + noise / count
    if not (is_sum | is_mean).all():
        return "", 1.0
    what, telling = "sum" if is_sum.all() else "mean" if is_mean.all() else "sum or mean", spread > 0
    if not telling.any():
        return what, _NO_CHANCE if is_sum.all() and (np.abs(line - total) < np.abs(total) / count / 2).all() else 1.0
    window = np.maximum(2 * np.where(is_sum, sum_miss, mean_miss), np.minimum(own_unit, unit))[telling]
    remoteness = 1 + np.abs(line - total / count)[telling] / spread[telling]
    chances = np.minimum(window / (spread[telling] * remoteness**3), 1.0)
    deviations = (others - total / count)[:, telling] / spread[telling]
    # Copies of one column are no further evidence.
    chance = float(chances[np.unique(np.abs(deviations[:20]).round(2), axis=1, return_index=True)[1]].prod())
    ordered = np.sort(deviations, axis=0)
    designed = count < _FEWEST_FOR_A_MEAN or np.allclose(ordered, -ordered[::-1])
    in_doubt = count < _FEWEST_FOR_A_SUM or (designed and is_mean[telling].all())
    return what, max(chance, _NO_CHANCE) if in_doubt else chance


def _resolution(values: Array) -> Array:
    """For each column, the unit of its last decimal place."""
    units = np.full(values.shape[1], 10.0**-_DECIMALS)
    shown = values[:200]
    for decimals in range(_DECIMALS - 1, -1, -1):
        units[np.isclose(shown, shown.round(decimals), rtol=1e-14, atol=0).all(axis=0)] = 10.0**-decimals
    return units

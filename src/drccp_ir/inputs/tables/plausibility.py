"""Notes on samples that disagree with the model's own values, or that repeat each other."""

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.errors import argument, setting
from drccp_ir.inputs.tables.table import Table

_MAGNITUDE = 8.0  # a little under ten, so that a slip of one decimal place shows through the samples' noise
_SIZE_QUANTILE = 0.75  # a column's size, unmoved by an outlier or by many zeros
_SIGN_SHARE = 0.9  # of the samples that must have the other sign
_ALIKE = 0.9999  # the correlation of two copies after rounding
_FEWEST_LINES = 5  # fewer can be that alike by chance
_PLACEHOLDERS = [
    -99,
    -99.9,
    -99.99,
    -32768,
    *(sign * each for sign in (1, -1) for each in (999, 999.9, 999.99, 9999, 9999.9, 99999, 999999)),
]
_NEIGHBOURS = 8
_MOST_NOTES = 3  # of one kind


def disagreements(table: Table) -> list[str]:
    nominal = np.array([entry.nominal for entry in table.entries])
    typical = np.median(table.samples, axis=0)
    sizes = np.quantile(np.abs(table.samples), _SIZE_QUANTILE, axis=0, method="lower")
    opposed = (table.samples * np.sign(nominal) < 0).mean(axis=0) >= _SIGN_SHARE
    apart = (nominal != 0) & ((sizes > _MAGNITUDE * np.abs(nominal)) | (sizes * _MAGNITUDE < np.abs(nominal)))
    notes = []
    for columns in (np.flatnonzero(opposed), np.flatnonzero(apart & ~opposed)):
        for at in columns[:_MOST_NOTES]:
            numbers = f"the samples are near {typical[at]:.4g}, but the model has {nominal[at]:.6g} there"
            notes.append(f"{table.places[at]}: {numbers}. {_cause(table.samples[:, at], nominal[at], opposed[at])}")
        if len(columns) > _MOST_NOTES:
            notes[-1] += f" The same goes for {len(columns) - _MOST_NOTES} more columns."
    return notes


def placeholders(table: Table) -> list[str]:
    """Values such as −999 that lie far from the rest of their column, as downloads mark what is missing."""
    for at in np.flatnonzero(np.isin(table.samples, _PLACEHOLDERS).any(axis=0)):
        column = table.samples[:, at]
        is_suspect = np.isin(column, _PLACEHOLDERS)
        value, rest = column[is_suspect][np.abs(column[is_suspect]).argmax()], column[~is_suspect]
        is_apart = not len(rest) or np.abs(rest - value).min() > np.ptp(rest) / 2 or (value < 0 <= rest.min())
        if is_apart and (value < 0 or len(rest) > _FEWEST_LINES):
            return [
                f"{table.places[at]}: {np.sum(column == value)} sample(s) are {value:g}, far from the others, "
                "and are read "
                "as they are. If that marks a missing value, pass "
                f"{setting('missing', float(value) if value % 1 else int(value))}."
            ]
    return []


def _cause(samples: Array, nominal: float, opposed: bool) -> str:
    if opposed:
        return (
            "The sign differs: modelling tools often negate a row when they write it. Negate the samples, or write "
            "the quantity as a variable of the model and head the column with its name."
        )
    if len(samples) > 2 and (np.diff(samples) == 1).all():
        return f"The column counts up like an index; if it is one, leave it out with {argument('ignore')}."
    if samples.min() < 0 < samples.max() and np.abs(samples).max() < abs(nominal):
        return "Samples replace the model's value; if these are errors, add that value to them."
    return "Check the units, the decimal mark, and that the column means this entry."


def copies(table: Table, groups: list[list[int]]) -> list[str]:
    """Columns of one chance constraint that move together are one quantity, which the radius takes for several."""
    pairs = [
        (columns[first], columns[second])
        for columns in groups
        if len(columns) > 1 and len(table.samples) >= _FEWEST_LINES
        for first, second in _alike(table.samples[:, columns])
    ]
    if not pairs:
        return []
    first, second = min(pairs, key=lambda pair: pair[::-1])
    how = "identical" if np.array_equal(table.samples[:, first], table.samples[:, second]) else "proportional"
    others = len({later for _, later in pairs}) - 1
    return [
        f"{table.places[second]}: this and {table.headers[first]!r} are {how}"
        + (f", and {others} more columns repeat others" if others else "")
        + ". If they are the same quantity, the radius treats its copies as separate, and the worst case can be "
        "understated. Write the quantity once, as a variable of the model, and head one column with its name."
    ]


def _alike(samples: Array) -> list[tuple[int, int]]:
    varying = np.flatnonzero(np.ptp(samples, axis=0))
    centred = (samples[:, varying] - samples[:, varying].mean(axis=0)).T
    centred /= np.abs(centred).max(axis=1, keepdims=True)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True)
    # Copies have the same shadow on any direction, so sorting by one spares comparing every pair.
    order = np.argsort(np.abs(centred @ np.random.default_rng(0).normal(size=len(samples))), kind="stable")
    centred, order, pairs = centred[order], varying[order], []
    # Among thousands of short columns, some pair is that alike by chance.
    least = max(_ALIKE, 1 - 0.5 * (1e-4 / max(len(order), 1) ** 2) ** (2 / (len(samples) - 2))) - 1e-12
    for step in range(1, min(_NEIGHBOURS + 1, len(order))):
        alike = np.flatnonzero(np.abs(np.einsum("ij,ij->i", centred[step:], centred[:-step])) >= least)
        pairs += [(min(pair), max(pair)) for pair in zip(order[alike].tolist(), order[alike + step].tolist())]
    return pairs

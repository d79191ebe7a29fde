"""Whether a plan's slack depends on its neighbours' in the given order, as in a time series."""

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.model.chance import form_of
from drccp_ir.model.problem import Problem, chance_labels
from drccp_ir.risk.worst_case import signed_distances

_CLEAR, _MATTERS = 3.5, 0.1  # standard errors, which many constraints must not pass by chance; and a correlation


def dependence_note(problem: Problem, x: Array) -> str:
    """Empty unless some constraint's serial correlation is clearly positive."""
    found = []
    for label, chance in zip(chance_labels(problem), problem.chance):
        correlations = _correlations(signed_distances(form_of(chance, len(x)), x).min(axis=0))
        if correlations[1] > max(_CLEAR / np.sqrt(chance.sample_count), _MATTERS):
            found.append((int(np.argmax(correlations < _MATTERS)), correlations[1], label))
    if not found:
        return ""
    spacing, first, label = max(found)
    return (
        f"The promise assumes independent samples, but the slack of {label} has a serial correlation of {first:.2f}. "
        f"Take samples at least {spacing} lines apart."
    )


def _correlations(values: Array) -> Array:
    """By lag, of the ranks, which one outlier cannot sway."""
    distinct, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(distinct) < 2:
        return np.zeros(2)
    ranks = (np.cumsum(counts) - counts / 2)[place]
    spectrum = np.fft.rfft(ranks - ranks.mean(), 2 * len(ranks))
    sums = np.fft.irfft(np.abs(spectrum) ** 2)[: len(ranks)]
    return np.asarray(sums / sums[0])

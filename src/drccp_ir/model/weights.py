"""The samples' weights: checking them, and merging repeated samples into them."""

from dataclasses import replace
from typing import Any

import numpy as np

from drccp_ir.arrays import Array, frozen
from drccp_ir.errors import InputError, argument
from drccp_ir.model.checks import as_array
from drccp_ir.risk.form import Form

# Merging pays when it leaves at most this share of at least so many samples.
_WORTH_MERGING, _FEW_SAMPLES = 0.6, 30


def checked_weights(weights: Any, count: int) -> Array | None:
    """As probabilities."""
    if weights is None:
        return None
    name = argument("weights")
    array = as_array(name, weights)
    if array.shape != (count,):
        raise InputError(f"{name} must have shape ({count},), one weight per sample; got {array.shape}")
    if (array < 0).any():
        raise InputError(f"{name} must not be negative, but the weight at {array.argmin()} is {array.min():g}")
    if not array.any():
        raise InputError(f"{name} are all 0; at least one sample must have a positive weight")
    array = array / array.max()  # so that the sum cannot overflow
    return frozen(array / array.sum())


def merged(form: Form, weights: Array | None) -> tuple[Form, Array | None]:
    """The same distribution with each sample once, if that leaves few enough."""
    count, most = form.sample_count, _WORTH_MERGING * form.sample_count
    # Any one entry takes no more values than the samples do, so most data is ruled out at a glance.
    if count < _FEW_SAMPLES or not len(form.samples) or len(np.unique(form.samples[0])) > most:
        return form, weights
    lines = np.ascontiguousarray(form.samples.T + 0.0)
    _, first, place = np.unique(lines.view(f"V{lines[0].nbytes}").ravel(), return_index=True, return_inverse=True)
    if len(first) > most:
        return form, weights
    return replace(form, samples=form.samples[:, first]), np.bincount(place, weights).astype(float)

"""The scale of a chance constraint's metric, and the remarks that a constraint's data calls for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError, listed, require_choice, setting
from drccp_ir.model.checks import as_array
from drccp_ir.model.labels import entry_labels, require_one_order
from drccp_ir.model.statements import Statement, with_scale
from drccp_ir.model.weights import checked_weights
from drccp_ir.risk.equalising import equalised
from drccp_ir.tolerances import ROUNDED_ZERO


def scaled(statement: Statement, scale: Any, labels: Sequence[str] = ()) -> tuple[Statement, list[str]]:
    """The statement under the user's ``scale``, and what the user should be told of it."""
    if scale is None:
        return statement, []
    if isinstance(scale, str):
        require_choice("scale", scale, ["std"])
        values = deviations(statement)
    else:
        require_one_order(samples=statement.entry_labels, scale=entry_labels(scale))
        values = _given_scale(scale, statement.sample_shape)
    result, notes = replace(with_scale(statement, values), is_standardised=isinstance(scale, str)), []
    if not values.all():
        places = zip(*np.unravel_index(np.flatnonzero(values == 0), statement.sample_shape or (1,)))
        entries = listed([repr(labels[place[0]]) if labels else f"[{', '.join(map(str, place))}]" for place in places])
        notes.append(f"{setting('scale', 'std')}: the samples of {entries} never vary, so they are taken as certain")
    if not equalised(result.form).shares_norm and equalised(statement.form).shares_norm:
        notes.append(
            "scale makes this constraint's rows differ in norm. solve is still exact, but compile has no exact "
            "model for it; a scale that is the same in every row would keep one."
        )
    return result, notes


def weighted(statement: Statement, weights: Any) -> Statement:
    return replace(statement, weights=checked_weights(weights, statement.samples.shape[1]))


def with_kept_scale(statement: Statement, old: Statement) -> Statement:
    """New rows or samples under the values of an earlier scale."""
    if old.scale is None:
        return statement
    if len(old.scale) != len(statement.samples):
        raise InputError(
            f"scale has shape {old.sample_shape}, but a sample now has {statement.sample_shape}; give scale too"
        )
    # An entry that was constant has no unit yet, and may vary in the new samples.
    kept = with_scale(statement, np.where(old.scale > 0, old.scale, deviations(statement)))
    return replace(kept, is_standardised=old.is_standardised)


def unscaled(statement: Statement) -> Statement:
    """In the samples' own units."""
    if statement.unscaled_form is None:
        return statement
    form = replace(statement.unscaled_form, exponent=statement.form.exponent)
    return replace(statement, form=form, scale=None, unscaled_form=None, is_standardised=False)


def zero_column_notes(statement: Statement) -> list[str]:
    """A coefficient that is 0 in every sample can still be moved within the radius."""
    form = statement.form
    if "coefficients" not in statement.sampled:
        return []
    entries = np.flatnonzero(np.diff(form.A.indptr))
    seen = np.asarray(statement.samples.any(axis=1))[form.coordinate[entries]]
    zero = np.setdiff1d(form.A.indices, form.A.indices[seen])
    if not len(zero):
        return []
    return [
        f"coefficients is 0 in every sample for the variables at {listed(list(map(str, zero)))}. At a positive radius "
        "those zeros are uncertain too, which makes the answer more cautious. If they are certain, leave their "
        "columns out and name the rest with variables=[...]."
    ]


def deviations(statement: Statement) -> Array:
    samples, weights = statement.samples, statement.weights
    if weights is not None:
        samples, weights = samples[:, weights > 0], weights[weights > 0]
    sizes = np.abs(samples).max(axis=1)
    rounding = ROUNDED_ZERO * np.maximum(sizes, min(sizes.max(), 1.0) / 10)
    centred = samples - np.average(samples, 1, weights, keepdims=True)
    return np.where(np.ptp(samples, axis=1) <= rounding, 0.0, np.sqrt(np.average(centred**2, 1, weights)))


def _given_scale(scale: Any, shape: tuple[int, ...]) -> Array:
    values = as_array("scale", scale)
    if (values <= 0).any():
        raise InputError(f"scale must be positive, but it holds {values.min():g}")
    try:
        return np.broadcast_to(values, shape or (1,)).flatten()
    except ValueError:
        raise InputError(f"scale must broadcast to one sample, of shape {shape}; got {values.shape}") from None

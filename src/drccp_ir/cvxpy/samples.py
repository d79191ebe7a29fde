"""The samples of a chance constraint or a loss, by CVXPY's parameters."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.cvxpy.leaves import described, require_known_attributes, require_possible
from drccp_ir.errors import InputError
from drccp_ir.model.parameters import Entries, joined_samples, matched_scale, sample_pairs
from drccp_ir.model.weights import checked_weights


@dataclass(frozen=True, eq=False)
class Data:
    random: list[Any]
    samples: Array  # one on each line: the parameters' entries, row by row
    labels: list[str]
    scale: Any
    weights: Array | None


def checked_data(samples: Any, scale: Any, weights: Any) -> Data:
    pairs = sample_pairs(samples)
    random = [parameter for parameter, _ in pairs]
    entries = list(map(entries_of, random))
    values, labels = joined_samples([(own, given) for own, (_, given) in zip(entries, pairs)])
    for parameter, own in zip(random, np.split(values, np.cumsum([each.size for each in random]), 1)):
        require_known_attributes(parameter)
        require_possible(parameter, own)
    if len({parameter.id for parameter in random}) < len(random):
        raise InputError("samples names a parameter twice")
    return Data(random, values, labels, matched_scale(scale, entries), checked_weights(weights, len(values)))


def entries_of(parameter: Any) -> Entries:
    if not isinstance(parameter, cp.Parameter) or isinstance(parameter, cp.CallbackParam):
        raise InputError(f"samples: each key must be a whole cp.Parameter, got {described(parameter)}")
    keys = [key[0] if len(key) == 1 else key for key in np.ndindex(parameter.shape)]
    return Entries(parameter.name(), keys, parameter.shape)

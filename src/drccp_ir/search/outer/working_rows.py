"""Which chance rows the outer model holds. Leaving a row out is a relaxation, and most can never bind."""

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.model.instance import Instance
from drccp_ir.risk.sets import Requirement, row_distances
from drccp_ir.tolerances import ON_BOUNDARY, ROUNDING

_FEW_PAIRS = 600  # a model with no more is built whole
_NEAR = 0.5  # of the spread of a row's worst distances: how much further a row may be from binding, and be taken


class WorkingRows:
    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        discarding = {index: each for index, each in enumerate(instance.requirements) if not each.is_convex}
        few = sum(each.form.row_count * each.most_discards for each in discarding.values()) <= _FEW_PAIRS
        self._used = {index: np.full(each.form.row_count, few) for index, each in discarding.items()}

    @property
    def rows(self) -> dict[int, Array]:
        return {index: np.flatnonzero(used) for index, used in self._used.items()}

    def add_near(self, x: Array) -> None:
        for index, used in self._used.items():
            if not used.all():
                used |= _near_binding(self._instance.requirements[index], x)

    def add_violated(self, x: Array) -> bool:
        """If rows that are left out keep x from a set, take those near binding. Returns whether any were added."""
        added = False
        for index in set(self._instance.requirements_in_doubt(x).tolist()) & self._used.keys():
            requirement, used = self._instance.requirements[index], self._used[index]
            if used.all():
                continue
            form = requirement.form
            distances = row_distances(form.slack(x) + ON_BOUNDARY * form.row_sizes(x)[:, None], form.norms(x))
            with_all, with_used = distances.min(axis=0), distances[used].min(axis=0, initial=np.inf)
            clearance = _clearance(requirement, with_used)
            if not requirement.holds(with_all) and (with_all < np.minimum(with_used, clearance)).any():
                missing = ~used & ((distances < np.minimum(with_used, clearance)).any(axis=1))
                used |= missing | _near_binding(requirement, x)
                added = True
        return added


def _clearance(requirement: Requirement, distances: Array) -> float:
    """About the distance beyond which a sample does not matter at this point."""
    quantile = requirement.budget.quantile(distances, requirement.allowance)
    return float(np.clip(quantile, requirement.clearances[0], requirement.largest_clearance))


def _near_binding(requirement: Requirement, x: Array) -> Array:
    form, rank = requirement.form, requirement.most_discards
    norms = form.norms(x)
    distances = row_distances(form.slack(x) + ROUNDING * form.row_sizes(x)[:, None], norms)
    worst = np.partition(distances, rank, axis=1)[:, : rank + 1]
    with np.errstate(invalid="ignore"):  # a row of norm zero is at an infinite distance
        reach = worst.min(axis=1) - _NEAR * np.nan_to_num(np.ptp(worst, axis=1))
    return np.asarray(reach < _clearance(requirement, distances.min(axis=0)))

"""CVXPY's reduction of the curved parts, kept for a problem that is solved again with other parameter values.

The reduction is most of a small model's conversion. Whatever is in doubt here is left to a fresh one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import cvxpy as cp
import numpy as np

from drccp_ir.cvxpy.copies import Columns, copied, parameters_in
from drccp_ir.cvxpy.matrices import ConicForm, Tagged
from drccp_ir.cvxpy.terms import dense

_MOST_INPUTS = 5_000  # entries; with more, CVXPY's parametrised form takes longer to build than it saves


@dataclass(frozen=True, eq=False)
class _Template:
    tagged: Tagged
    inputs: list[tuple[Any, Any]]  # each of the user's terms in parameters alone, and our parameter for it
    constants: list[tuple[Any, Any]]  # each with a copy of its value, as the user may write into its array

    def filled(self) -> ConicForm | None:
        if any(_differ(constant.value, value) for constant, value in self.constants):
            return None
        for term, parameter in self.inputs:
            parameter.value = dense(term.value)
        form = self.tagged.conic_form(keeps_parameters=True)
        return form if np.isfinite(np.r_[form.A.data, form.b, form.c, form.offset]).all() else None


@dataclass(eq=False)
class _Record:
    parts: Sequence[Any]  # holding them keeps their ids from being reused
    column_count: int
    visits: int = 0
    template: _Template | None = None


_RECORDS: "WeakKeyDictionary[Any, _Record]" = WeakKeyDictionary()


def kept_form(problem: Any, parts: Sequence[Any], columns: Columns, losses: Mapping[int, Any]) -> ConicForm | None:
    """The parts' form at the parameters' current values. None on a first visit, so a single solve pays nothing."""
    record = _RECORDS.get(problem)
    if record is None or record.column_count != columns.count or [*map(id, record.parts)] != [*map(id, parts)]:
        record = _RECORDS[problem] = _Record(parts, columns.count)
    record.visits += 1
    try:
        if record.visits == 2:
            record.template = _template(parts, columns, losses)
        return None if record.template is None else record.template.filled()
    except Exception:  # an atom may fail in any way on a parameter; the fresh reduction names a true fault
        record.template = None
        return None


def _template(parts: Sequence[Any], columns: Columns, losses: Mapping[int, Any]) -> _Template | None:
    inputs, varying = [], dict[int, bool]()

    def varies(node: Any) -> bool:
        if id(node) not in varying:
            varying[id(node)] = isinstance(node, cp.Variable) or id(node) in losses or any(map(varies, node.args))
        return varying[id(node)]

    def replacement(node: Any) -> Any:
        if isinstance(node, cp.Expression) and not varies(node) and parameters_in(node):
            sign = {"nonneg": True} if node.is_nonneg() else {"nonpos": True} if node.is_nonpos() else {}
            inputs.append((node, cp.Parameter(node.shape, **sign)))
            return inputs[-1][1]
        node = losses.get(id(node), node)
        return columns.stand_in(node) if isinstance(node, cp.Variable) else None

    done = dict[int, Any]()
    objective, *constraints = (copied(part, part, replacement, done) for part in parts)
    tagged = Tagged(objective, constraints, columns.places_of, columns.count)
    # An atom may hold a parameter beside its arguments, as huber does.
    has_others = {each.id for each in tagged.problem.parameters()} - {each.id for _, each in inputs}
    if has_others or sum(each.size for _, each in inputs) > _MOST_INPUTS or not tagged.problem.is_dpp():
        return None
    return _Template(tagged, inputs, [(each, each.value.copy()) for each in tagged.problem.constants()])


def _differ(one: Any, other: Any) -> bool:
    return bool((one != other).sum())

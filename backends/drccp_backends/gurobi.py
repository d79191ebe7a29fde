"""Gurobi: cones, a quadratic objective, starts, lazy rows and warm LPs."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from itertools import compress
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from drccp_backends.sides import Sources, one_sided
from drccp_ir.arrays import Array
from drccp_ir.backend.contract import Abilities, Outcome, Settings, Verdict, require_abilities
from drccp_ir.errors import InputError
from drccp_ir.ir import Program, Rows
from drccp_ir.ir.program import split_objective
from drccp_ir.ir.rows import violated
from drccp_ir.tolerances import CLEARLY_VIOLATED, LP_FEASIBILITY, MIP_FEASIBILITY

_SENSES = np.array([GRB.GREATER_EQUAL, GRB.LESS_EQUAL, GRB.EQUAL])
_VERDICTS = {
    GRB.OPTIMAL: Verdict.OPTIMAL,
    GRB.INFEASIBLE: Verdict.INFEASIBLE,
    GRB.CUTOFF: Verdict.INFEASIBLE,
    GRB.UNBOUNDED: Verdict.UNBOUNDED,
    GRB.INF_OR_UNBD: Verdict.UNBOUNDED,
    GRB.TIME_LIMIT: Verdict.STOPPED,
    GRB.INTERRUPTED: Verdict.STOPPED,
}
_LICENCE_ERRORS = GRB.Error.NO_LICENSE, GRB.Error.SIZE_LIMIT_EXCEEDED
_CONE_TOLERANCE = 1e-8  # of its barrier; the default leaves a cone's point 1e-6 from the optimum


@contextmanager
def _licensed() -> Iterator[None]:
    try:
        yield
    except gurobipy.GurobiError as error:
        if error.errno not in _LICENCE_ERRORS:
            raise
        raise InputError(
            f"solver 'gurobi': the licence refuses this work ({error}). The one that comes with gurobipy allows 2,000 "
            "columns and rows, or 200 columns with anything quadratic. Install a full one, or use the solver 'highs'."
        ) from None


@cache
def _environment() -> Any:
    with _licensed():
        return gurobipy.Env(params={"OutputFlag": 0, "Threads": 1})


class GurobiLp:
    def __init__(self, program: Program) -> None:
        self.model, self.variables = gurobipy.Model(env=_environment()), list[Any]()
        self.model.Params.FeasibilityTol, self.model.Params.DualReductions = LP_FEASIBILITY, 0
        self._rows, self._sources = list[Any](), Sources()
        self.add_columns(program.lower, program.upper)
        self.set_costs(np.arange(program.column_count), program.cost)
        self.add_rows(program.rows)

    def add_columns(self, lower: Array, upper: Array) -> None:
        self.variables += self.model.addMVar(len(lower), lower, upper).tolist()

    def set_costs(self, columns: Array, costs: Array) -> None:
        self._set("Obj", columns, costs)

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        self._set("LB", columns, lower)
        self._set("UB", columns, upper)

    def add_rows(self, rows: Rows) -> None:
        source, senses, sides = one_sided(rows)
        self._sources.add(source, len(rows))
        if len(source):
            matrix = rows.take(source).matrix(len(self.variables)).copy()
            self._rows += self.model.addMConstr(matrix, self.variables, _SENSES[senses], sides).tolist()

    def delete_rows(self, indices: Array) -> None:
        gone = self._sources.delete(indices)
        self.model.update()
        self.model.remove(list(compress(self._rows, gone)))
        self._rows = list(compress(self._rows, ~gone))

    def run(self, time_limit: float, callback: Any = None) -> Verdict:
        self.model.Params.TimeLimit = time_limit
        with _licensed():
            self.model.optimize(callback)
        return _VERDICTS.get(self.model.Status, Verdict.FAILED)

    def solve(self, time_limit: float) -> Outcome:
        if (verdict := self.run(time_limit)) != Verdict.OPTIMAL:
            return Outcome(verdict)
        duals = self._sources.duals(np.array(self.model.getAttr("Pi", self._rows)))
        return Outcome(verdict, self.point(), self.model.ObjVal, duals)

    def point(self) -> Array:
        return np.array(self.model.getAttr("X", self.variables))

    def _set(self, attribute: str, columns: Array, values: Array) -> None:
        self.model.setAttr(attribute, [self.variables[column] for column in columns], values.tolist())


class _Watcher:
    """Passes on points and bounds, and adds the separator's rows."""

    def __init__(self, program: Program, settings: Settings, variables: list[Any]) -> None:
        self._program, self._settings, self._variables = program, settings, variables
        self.error: Exception | None = None  # Gurobi would only print it, so it is kept for later

    def __call__(self, model: Any, where: int) -> None:
        try:
            self._respond(model, where)
        except Exception as error:
            self.error = error
            model.terminate()

    def _respond(self, model: Any, where: int) -> None:
        settings, at = self._settings, GRB.Callback
        if where == at.MIPSOL:
            point = np.array(model.cbGetSolution(self._variables))
            if not self._cut_off(model, point) and settings.on_point:
                settings.on_point(self._program.squares.filled(point))
        elif where == at.MIPNODE and self._program.separator and model.cbGet(at.MIPNODE_STATUS) == GRB.OPTIMAL:
            self._cut_off(model, np.array(model.cbGetNodeRel(self._variables)))
        elif where == at.MIP:
            if settings.on_bound and abs(bound := model.cbGet(at.MIP_OBJBND)) < GRB.INFINITY:
                settings.on_bound(bound)
            if settings.should_stop and settings.should_stop():
                model.terminate()

    def _cut_off(self, model: Any, point: Array) -> bool:
        if self._program.separator is None:
            return False
        rows = violated(self._program.separator.separate(point), point, CLEARLY_VIOLATED)
        for row, sense, side in zip(*one_sided(rows)):
            part = slice(rows.indptr[row], rows.indptr[row + 1])
            terms = gurobipy.LinExpr(rows.values[part].tolist(), [self._variables[at] for at in rows.indices[part]])
            model.cbLazy(terms, str(_SENSES[sense]), float(side))
        return len(rows) > 0


class Gurobi:
    abilities = Abilities(
        integers=True, cones=True, integer_cones=True, lazy_rows=True, starts=True, quadratic_objective=True
    )

    def open_lp(self, program: Program) -> GurobiLp:
        return GurobiLp(program)

    def solve(self, program: Program, settings: Settings) -> Outcome:
        require_abilities("gurobi", self.abilities, program)
        holder = _build(program, settings)
        watcher = _Watcher(program, settings, holder.variables)
        verdict, model = holder.run(settings.time_limit, watcher), holder.model
        if watcher.error is not None:
            raise watcher.error
        if verdict not in (Verdict.OPTIMAL, Verdict.STOPPED):
            return Outcome(verdict)
        point = program.squares.filled(holder.point()) if model.SolCount else None
        if model.IsMIP:
            return Outcome(verdict, point, model.ObjBound if abs(model.ObjBound) < GRB.INFINITY else -np.inf)
        return Outcome(verdict, point, model.ObjVal if verdict == Verdict.OPTIMAL else -np.inf)


def _build(program: Program, settings: Settings) -> GurobiLp:
    holder = GurobiLp(program)
    model, variables, options = holder.model, holder.variables, holder.model.Params
    model.setAttr("VType", list(compress(variables, program.integer)), [GRB.INTEGER] * int(program.integer.sum()))
    for cones in program.cones:
        for head, members in zip(cones.heads, cones.members):
            model.addQConstr(gurobipy.quicksum(variables[at] ** 2 for at in members) <= variables[head] ** 2)
    if len(program.squares):
        cost, curvature = split_objective(program)
        squares = gurobipy.quicksum(0.5 * curvature[at] * variables[at] ** 2 for at in program.squares.members)
        model.setObjective(squares + gurobipy.LinExpr(cost.tolist(), variables))
    if settings.start is not None:
        model.setAttr("Start", variables[: len(settings.start)], settings.start.tolist())
    options.FeasibilityTol = options.IntFeasTol = MIP_FEASIBILITY
    options.MIPGap, options.MIPGapAbs, options.Threads = settings.gap, settings.absolute_gap, settings.threads
    options.LazyConstraints, options.BarQCPConvTol = int(program.separator is not None), _CONE_TOLERANCE
    options.DualReductions = int(program.separator is None and program.integer.any())
    if settings.cutoff < np.inf:
        options.Cutoff = settings.cutoff
    if settings.second_opinion:
        options.Presolve, options.NumericFocus, options.Seed = 0, 2, 1
    return holder

"""SCIP: native cones, lazy rows and starts, and warm LPs through its LP interface."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_LPPARAM, SCIP_RESULT, SCIP_STAGE
from pyscipopt.scip import Expr, ExprCons, Term

from drccp_ir.arrays import Array
from drccp_ir.backend.contract import Abilities, Outcome, Settings, Verdict, require_abilities
from drccp_ir.ir import Program, Rows, Separator
from drccp_ir.tolerances import CLEARLY_VIOLATED, LP_FEASIBILITY, MIP_FEASIBILITY

_INFINITY = 1e20
_MOST_THREADS = 64  # that SCIP accepts
_LONGEST = 1e9  # seconds; stands for no limit
_TRUSTED_SHARE = 0.9  # of the time limit; an LP that ends unsolved later than this was cut short
_VERDICTS = {
    "optimal": Verdict.OPTIMAL,
    "gaplimit": Verdict.OPTIMAL,
    "infeasible": Verdict.INFEASIBLE,
    "unbounded": Verdict.UNBOUNDED,
    "inforunbd": Verdict.UNBOUNDED,
    "timelimit": Verdict.STOPPED,
    "userinterrupt": Verdict.STOPPED,
}


def _each_row(rows: Rows, infinity: float = _INFINITY) -> Iterator[tuple[list[tuple[int, float]], float, float]]:
    entries, indptr = list(zip(rows.indices.tolist(), rows.values.tolist())), rows.indptr.tolist()
    sides = (np.clip(side, -infinity, infinity).tolist() for side in (rows.lower, rows.upper))
    for start, stop, lower, upper in zip(indptr, indptr[1:], *sides):
        yield entries[start:stop], lower, upper


def _add_constraints(model: Any, variables: list[Any], rows: Rows) -> None:
    terms = [Term(variable) for variable in variables]
    for entries, lower, upper in _each_row(rows):
        model.addCons(ExprCons(Expr({terms[column]: value for column, value in entries}), lower, upper))


def _point(model: Any, variables: list[Any], solution: Any) -> Array:
    return np.array([model.getSolVal(solution, variable) for variable in variables])


class _LazyRows(pyscipopt.Conshdlr):
    def __init__(self, separator: Separator, variables: list[Any]) -> None:
        self.separator, self.variables = separator, variables
        self.error: Exception | None = None

    def _violated(self, solution: Any) -> Rows | None:
        """None if the separator failed. SCIP would only print its exception, so it is kept for later."""
        point = _point(self.model, self.variables, solution)
        try:
            rows = self.separator.separate(point)
        except Exception as error:
            self.error = error
            self.model.interruptSolve()
            return None
        return rows.take(np.flatnonzero(rows.violation(point) > CLEARLY_VIOLATED))

    def conscheck(self, constraints: Any, solution: Any, *flags: Any) -> dict[str, Any]:
        rows = self._violated(solution)
        return {"result": SCIP_RESULT.INFEASIBLE if rows is None or len(rows) else SCIP_RESULT.FEASIBLE}

    def consenfolp(self, *arguments: Any) -> dict[str, Any]:
        rows = self._violated(None)
        if rows is None:
            return {"result": SCIP_RESULT.CUTOFF}
        _add_constraints(self.model, self.variables, rows)
        return {"result": SCIP_RESULT.CONSADDED if len(rows) else SCIP_RESULT.FEASIBLE}

    def consenfops(self, *arguments: Any) -> dict[str, Any]:
        return self.consenfolp()

    def conssepalp(self, *arguments: Any) -> dict[str, Any]:
        rows = self._violated(None)
        if not rows:
            return {"result": SCIP_RESULT.DIDNOTFIND}
        for entries, lower, upper in _each_row(rows):
            row = self.model.createEmptyRowUnspec(lhs=lower, rhs=upper, local=False)
            for column, value in entries:
                self.model.addVarToRow(row, self.model.getTransformedVar(self.variables[column]), value)
            infeasible = self.model.addCut(row)
            self.model.releaseRow(row)
            if infeasible:
                return {"result": SCIP_RESULT.CUTOFF}
        return {"result": SCIP_RESULT.SEPARATED}

    def conslock(self, constraint: Any, lock_type: Any, up: int, down: int) -> None:
        # Without locks in both directions, presolve fixes variables that a later row would forbid.
        for variable in self.variables:
            self.model.addVarLocksType(self.model.getTransformedVar(variable), lock_type, up + down, up + down)


class _Progress(pyscipopt.Eventhdlr):
    def __init__(self, settings: Settings, variables: list[Any]) -> None:
        self.settings, self.variables = settings, variables

    def eventinit(self) -> None:
        self.model.catchEvent(SCIP_EVENTTYPE.BESTSOLFOUND, self)
        self.model.catchEvent(SCIP_EVENTTYPE.NODEBRANCHED, self)

    def eventexec(self, event: Any) -> None:
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            if self.settings.on_point:
                self.settings.on_point(_point(self.model, self.variables, self.model.getBestSol()))
        elif self.settings.on_bound:
            self.settings.on_bound(_dual_bound(self.model))
        # SCIP refuses an interruption between its stages.
        if self.settings.should_stop and self.model.getStage() == SCIP_STAGE.SOLVING and self.settings.should_stop():
            self.model.interruptSolve()


def _dual_bound(model: Any) -> float:
    bound = model.getDualbound()
    return bound if abs(bound) < _INFINITY else -np.inf


class ScipLp:
    def __init__(self, program: Program) -> None:
        self._lp = pyscipopt.LP()
        self._lp.setRealParam(SCIP_LPPARAM.FEASTOL, LP_FEASIBILITY)
        for cost, lower, upper in zip(program.cost.tolist(), self._finite(program.lower), self._finite(program.upper)):
            self._lp.addCol([], cost, lower, upper)
        self.add_rows(program.rows)

    def _finite(self, values: Array) -> list[float]:
        return np.clip(values, -self._lp.infinity(), self._lp.infinity()).tolist()

    def add_columns(self, lower: Array, upper: Array) -> None:
        for low, high in zip(self._finite(lower), self._finite(upper)):
            self._lp.addCol([], 0.0, low, high)

    def set_costs(self, columns: Array, costs: Array) -> None:
        for column, cost in zip(columns.tolist(), costs.tolist()):
            self._lp.chgObj(column, cost)

    def add_rows(self, rows: Rows) -> None:
        for entries, lower, upper in _each_row(rows, self._lp.infinity()):
            self._lp.addRow(entries, lower, upper)

    def delete_rows(self, indices: Array) -> None:
        for index in sorted(indices.tolist(), reverse=True):
            self._lp.delRows(index, index)

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        for column, low, high in zip(columns.tolist(), self._finite(lower), self._finite(upper)):
            self._lp.chgBound(column, low, high)

    def solve(self, time_limit: float) -> Outcome:
        self._lp.setRealParam(SCIP_LPPARAM.LPTILIM, min(time_limit, _LONGEST))
        started = time.monotonic()
        try:
            value = self._lp.solve()
        except Exception:  # PySCIPOpt raises this bare class for "error in LP solver"
            return Outcome(Verdict.FAILED)
        if self._lp.isOptimal():
            return Outcome(Verdict.OPTIMAL, np.array(self._lp.getPrimal()), value, np.array(self._lp.getDual()))
        if time.monotonic() - started >= _TRUSTED_SHARE * time_limit:  # its LP interface has no status for this
            return Outcome(Verdict.STOPPED)
        if self._lp.getDualRay() is not None:
            return Outcome(Verdict.INFEASIBLE)
        return Outcome(Verdict.FAILED if self._lp.getPrimalRay() is None else Verdict.UNBOUNDED)


class Scip:
    abilities = Abilities(integers=True, cones=True, integer_cones=True, lazy_rows=True, starts=True)

    def open_lp(self, program: Program) -> ScipLp:
        return ScipLp(program)

    def solve(self, program: Program, settings: Settings) -> Outcome:
        require_abilities("scip", self.abilities, program)
        model, variables = _build(program)
        model.setParams({"limits/gap": settings.gap, "limits/absgap": settings.absolute_gap})
        model.setParam("limits/time", min(settings.time_limit, _LONGEST))
        model.setParams({"lp/threads": min(settings.threads, _MOST_THREADS)})
        if settings.second_opinion:
            model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
            model.setParam("randomization/randomseedshift", 1)
        if settings.cutoff < np.inf:
            model.setObjlimit(settings.cutoff)
        if settings.start is not None:
            start = model.createPartialSol()
            for variable, value in zip(variables, settings.start.tolist()):
                model.setSolVal(start, variable, value)
            model.addSol(start)
        lazy = None if program.separator is None else _LazyRows(program.separator, variables)
        if lazy is not None:
            priorities = {"enfopriority": -5_000_000, "chckpriority": -5_000_000}  # after all other constraints
            model.includeConshdlr(lazy, "lazy", "rows from a separator", sepafreq=1, needscons=False, **priorities)
            # Symmetries and components of the listed rows need not hold for the lazy ones.
            model.setParams({"misc/usesymmetry": 0, "constraints/components/maxprerounds": 0})
            model.setParams({"constraints/components/propfreq": -1, "separating/maxrounds": 4})
            # Each point that a heuristic tries costs a call of the separator, and nearly all fail it.
            model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
            model.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
            model.setParams({"constraints/lazy/sepafreq": 1, "branching/pscost/priority": 100_000})
        model.includeEventhdlr(_Progress(settings, variables), "progress", "reports points and bounds")
        try:
            model.optimizeNogil()
        except Exception:  # as for its LPs
            return Outcome(Verdict.FAILED)
        if lazy is not None and lazy.error is not None:
            raise lazy.error
        verdict = _VERDICTS.get(model.getStatus(), Verdict.FAILED)
        if verdict not in (Verdict.OPTIMAL, Verdict.STOPPED):
            return Outcome(verdict)
        point = _point(model, variables, model.getBestSol()) if model.getNSols() else None
        return Outcome(verdict, point, _dual_bound(model))


def _build(program: Program) -> tuple[Any, list[Any]]:
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"numerics/feastol": MIP_FEASIBILITY, "misc/catchctrlc": False})
    lower, upper = (np.clip(side, -_INFINITY, _INFINITY).tolist() for side in (program.lower, program.upper))
    variables = [
        model.addVar(vtype="I" if integer else "C", lb=low, ub=high, obj=cost)
        for cost, low, high, integer in zip(program.cost.tolist(), lower, upper, program.integer)
    ]
    _add_constraints(model, variables, program.rows)
    for cones in program.cones:
        for head, members in zip(cones.heads, cones.members):
            squares = pyscipopt.quicksum(variables[member] * variables[member] for member in members)
            model.addCons(pyscipopt.sqrt(squares) <= variables[head])
    return model, variables

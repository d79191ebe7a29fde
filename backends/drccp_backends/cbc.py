"""CBC, through python-mip's binding of its C interface.

python-mip's own modelling layer takes several microseconds per non-zero, so rows go in as arrays.
Lazy rows and starts are not declared: both have led CBC to wrong optima.
"""

import time
from typing import Any

import numpy as np
from mip.cbc import cbclib as lib
from mip.cbc import ffi

from drccp_backends.sides import Sources, one_sided
from drccp_ir.arrays import Array
from drccp_ir.backend.contract import Abilities, Outcome, Settings, Verdict, require_abilities
from drccp_ir.ir import Program, Rows
from drccp_ir.tolerances import LP_FEASIBILITY

_INFINITY = float(np.finfo(float).max)
_SENSES = b"G", b"L", b"E"
_LP_VERDICTS = {0: Verdict.OPTIMAL, 1: Verdict.STOPPED, 2: Verdict.INFEASIBLE, 3: Verdict.UNBOUNDED}
# CBC prunes nodes that improve on its incumbent by less than this. Its default, 1e-5, loses small optima.
_INCREMENT = 1e-9
# CBC reads an LP that its time limit cut short as infeasible, and then reports its incumbent as the bound.
# So its verdicts and bounds count only during this share of the time.
_TRUSTED_SHARE = 0.97
_FINAL_EVENT = 3
_INTEGER_TOLERANCE = 1e-8  # its default lets a big-M row of 1e4 be missed by 0.01
_NO_BOUND = 1e40  # CBC reports more than this when it has none
_LONGEST = 1e9  # seconds; stands for no limit
_SHORTEST = 0.01  # with less, CBC takes the limit for none

# python-mip does not declare this part of Cbc_C_Interface.h.
ffi.cdef(
    """
    typedef struct {
        int struct_size, kind; double seconds, primal, dual, gap; int nodes, has_incumbent, has_bound;
    } drccp_progress;
    void Cbc_setProgressCallback(void *, int (*)(void *, const drccp_progress *, void *), void *);
    """,
    override=True,
)


def _finite(values: Array) -> list[float]:
    return np.clip(values, -_INFINITY, _INFINITY).tolist()


class CbcLp:
    def __init__(self, program: Program, *, integers: bool = False) -> None:
        self.model = ffi.gc(lib.Cbc_newModel(), lib.Cbc_deleteModel)
        self._cost = np.zeros(0)
        self._sources = Sources()
        lib.Cbc_setLogLevel(self.model, 0)
        lib.Cbc_setIntParam(self.model, lib.INT_PARAM_ELAPSED_TIME, 1)
        if not integers:
            lib.Cbc_setPrimalTolerance(self.model, LP_FEASIBILITY)
        self._add_columns(program.lower, program.upper, program.cost, program.integer & integers)
        # CBC dies on a model with no non-zero, so it always has a column and a row of ours, before the program's rows.
        self._spare = program.column_count
        lib.Cbc_addCol(self.model, b"spare", 0.0, 1.0, 0.0, b"\0", 0, ffi.NULL, ffi.NULL)
        lib.Cbc_addRow(self.model, b"r", 1, [self._spare], [1.0], b"L", 1.0)
        self.add_rows(program.rows)

    def _add_columns(self, lower: Array, upper: Array, cost: Array, integer: Array) -> None:
        columns = zip(_finite(lower), _finite(upper), cost.tolist(), integer.tolist())
        for index, (low, high, price, flag) in enumerate(columns, len(self._cost)):
            lib.Cbc_addCol(self.model, b"c%d" % index, low, high, price, bytes([flag]), 0, ffi.NULL, ffi.NULL)
        self._cost = np.concatenate([self._cost, cost])

    def _own(self, columns: Array) -> Array:
        return columns + (columns >= self._spare)

    def add_columns(self, lower: Array, upper: Array) -> None:
        self._add_columns(lower, upper, np.zeros(len(lower)), np.zeros(len(lower), dtype=bool))

    def set_costs(self, columns: Array, costs: Array) -> None:
        self._cost[columns] = costs
        for column, cost in zip(self._own(columns).tolist(), costs.tolist()):
            lib.Cbc_setObjCoeff(self.model, column, cost)

    def add_rows(self, rows: Rows) -> None:
        # CBC ignores a row with no entries, even one that cannot hold, so it gets an explicit zero.
        indices = ffi.from_buffer("int[]", np.append(self._own(rows.indices), 0).astype(np.int32))
        values = ffi.from_buffer("double[]", np.append(rows.values, 0.0))
        (source, senses, sides), indptr = one_sided(rows), rows.indptr.tolist()
        for row, sense, side in zip(source.tolist(), senses.tolist(), sides.tolist()):
            start, stop = indptr[row], indptr[row + 1]
            first, count = (start, stop - start) if stop > start else (indptr[-1], 1)
            lib.Cbc_addRow(self.model, b"r", count, indices + first, values + first, _SENSES[sense], side)
        self._sources.add(source, len(rows))

    def delete_rows(self, indices: Array) -> None:
        own = (1 + np.flatnonzero(self._sources.delete(indices))).tolist()
        lib.Cbc_deleteRows(self.model, len(own), own)

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        for column, low, high in zip(self._own(columns).tolist(), _finite(lower), _finite(upper)):
            lib.Cbc_setColLower(self.model, column, low)
            lib.Cbc_setColUpper(self.model, column, high)

    def solve(self, time_limit: float) -> Outcome:
        trusted_until = time.monotonic() + _TRUSTED_SHARE * time_limit
        lib.Cbc_setMaximumSeconds(self.model, min(time_limit, _LONGEST))
        verdict = _LP_VERDICTS.get(lib.Cbc_resolve(self.model), Verdict.FAILED)
        if time.monotonic() > trusted_until:
            return Outcome(Verdict.STOPPED)
        if verdict != Verdict.OPTIMAL:
            return Outcome(verdict)
        point = self.read(lib.Cbc_getColSolution(self.model))
        prices = np.frombuffer(ffi.buffer(lib.Cbc_getRowPrice(self.model), 8 * (1 + len(self._sources))))[1:]
        return Outcome(verdict, point, float(self._cost @ point), self._sources.duals(prices))

    def read(self, pointer: object) -> Array:
        return np.delete(np.frombuffer(ffi.buffer(pointer, 8 * (1 + len(self._cost)))), self._spare)


class _Watcher:
    """Passes on CBC's points, and the bounds that it proves in good time."""

    def __init__(self, model: Any, column_count: int, settings: Settings, trusted_until: float) -> None:
        self.bound = -np.inf
        self.error: BaseException | None = None  # C would only print it, so it is kept for later
        self._column_count, self._settings, self._trusted_until = column_count, settings, trusted_until
        self._callbacks = (
            ffi.callback("int(void *, const drccp_progress *, void *)", self._progress, onerror=self._keep),
            ffi.callback("cbc_incumbent_callback", self._incumbent, onerror=self._keep),
        )
        lib.Cbc_setProgressCallback(model, self._callbacks[0], ffi.NULL)
        lib.Cbc_addIncCallback(model, self._callbacks[1], ffi.NULL)

    def _keep(self, _kind: Any, error: BaseException, _trace: Any) -> None:
        self.error = error

    def _progress(self, _model: Any, info: Any, _data: Any) -> int:
        searching = info.kind != _FINAL_EVENT and time.monotonic() < self._trusted_until
        if searching and info.has_bound and self.bound < info.dual < _NO_BOUND:
            self.bound = min(info.dual, info.primal) if info.has_incumbent else info.dual
            if self._settings.on_bound:
                self._settings.on_bound(self.bound)
        return int(self.error is not None or bool(self._settings.should_stop and self._settings.should_stop()))

    def _incumbent(self, _model: Any, _value: float, count: int, names: Any, values: Any, _data: Any) -> int:
        """After a heuristic's find CBC may hand over its LP's point instead, which the caller's check rejects."""
        if self._settings.on_point:
            point = np.zeros(self._column_count)
            for at, value in enumerate(ffi.unpack(values, count)):
                if (name := ffi.string(names[at])) != b"spare":
                    point[int(name[1:])] = value
            self._settings.on_point(point)
        return 0


class Cbc:
    abilities = Abilities(integers=True)

    def open_lp(self, program: Program) -> CbcLp:
        return CbcLp(program)

    def solve(self, program: Program, settings: Settings) -> Outcome:
        require_abilities("cbc", self.abilities, program)
        if not program.integer.any():
            return CbcLp(program).solve(settings.time_limit)
        started, holder = time.monotonic(), CbcLp(program, integers=True)
        model, seconds = holder.model, max(settings.time_limit - (time.monotonic() - started), _SHORTEST)
        trusted_until = started + _TRUSTED_SHARE * seconds
        watcher = _Watcher(model, program.column_count, settings, trusted_until)
        lib.Cbc_setMaximumSeconds(model, min(seconds, _LONGEST))
        lib.Cbc_setAllowableFractionGap(model, settings.gap)
        lib.Cbc_setAllowableGap(model, settings.absolute_gap)
        lib.Cbc_setDblParam(model, lib.DBL_PARAM_INT_TOL, _INTEGER_TOLERANCE)
        if settings.threads > 1:
            lib.Cbc_setIntParam(model, lib.INT_PARAM_THREADS, settings.threads)
        # Preprocessing has reported feasible programs as infeasible, which nothing reveals under a cutoff.
        options = {"preprocess": "off", "increment": repr(_INCREMENT)}
        if settings.cutoff < np.inf:
            lib.Cbc_setCutoff(model, settings.cutoff)
        if settings.second_opinion or (settings.cutoff < np.inf and not settings.wants_points):
            options.update(heur="off", cuts="off")
        for name, value in options.items():
            lib.Cbc_setParameter(model, name.encode(), value.encode())
        lib.Cbc_solve(model)

        if watcher.error is not None:
            raise watcher.error
        in_time = time.monotonic() < trusted_until and not (settings.should_stop and settings.should_stop())
        if in_time and lib.Cbc_isAbandoned(model):
            return Outcome(Verdict.FAILED)
        if in_time and lib.Cbc_isContinuousUnbounded(model):
            return Outcome(Verdict.UNBOUNDED)
        if in_time and lib.Cbc_isProvenInfeasible(model):
            return Outcome(Verdict.INFEASIBLE)
        optimal = lib.Cbc_isProvenOptimal(model)
        found = optimal or lib.Cbc_numberSavedSolutions(model)
        point = holder.read(lib.Cbc_getColSolution(model)) if found else None
        if not (in_time and optimal):
            return Outcome(Verdict.STOPPED, point, watcher.bound)
        return Outcome(Verdict.OPTIMAL, point, lib.Cbc_getBestPossibleObjValue(model))

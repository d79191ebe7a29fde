"""Bounding the whole by solving its blocks under prices, and closing the gap with their best patterns.

For any prices on the rows that tie the blocks together, the blocks' least reduced costs add up to a bound. Column
generation finds the prices. A point that is within some allowance of that bound uses only patterns whose reduced cost
is within that allowance of their block's least. So those are listed, and one integer program chooses among them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, least_products
from drccp_ir.backend.contract import Verdict
from drccp_ir.ir import Program
from drccp_ir.ir.rows import NO_ROWS, rows_from_matrix, stack, with_terms
from drccp_ir.model.feasibility import is_feasible
from drccp_ir.passes.presolve.blocks import NO_BLOCK, block_labels, signature, split_into_blocks
from drccp_ir.search.binary.enumeration import enumerate_points
from drccp_ir.search.points.descent import polish
from drccp_ir.search.state.clock import OutOfTime
from drccp_ir.search.state.events import PointFound
from drccp_ir.search.state.ledger import Ledger
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.certificates import lagrangian
from drccp_ir.search.subproblems.integer_programs import Task, solve_integer_program
from drccp_ir.search.subproblems.lp import Lp
from drccp_ir.tolerances import CHECK_ROOM, LEAST_GAIN, NOISE

_SMOOTHING = 0.7  # the share of the best prices so far in the next ones
_PRICING_BATCHES = 600  # of enumeration, for one block; about a third of a second, after which its bound is used
_LISTING_BATCHES, _MOST_LISTED = 6000, 40_000  # for one block, and patterns in one integer program
_COLUMNS_PER_ROUND = 8  # for each block
_FIRST_PENALTY, _PENALTY_GROWTH, _MOST_RAISES = 2.0, 10.0, 4  # for missing a tie, times the largest cost
_FIRST_ALLOWANCE, _ALLOWANCE_GROWTH = 2e-3, 1.6  # of the bound's size
_CONVERGED = 2e-4  # of the same, between the LP's value and the bound
_IDLE_ROUNDS = 4  # that give no new pattern, each with less smoothing


def solve_by_blocks(search: Search) -> None:
    known: _Pricing | None = search.cache.get("pricing")
    if known is None or known.instance is not search.instance:
        known = search.cache["pricing"] = _Pricing(search)
    known.generate_columns()
    known.list_and_choose()


@dataclass(frozen=True, eq=False)
class _Priced:
    prices: Array
    bound: float
    costs: list[Array]  # by block, reduced
    least: list[float]  # by block, at most its least reduced cost


class _Pricing:
    def __init__(self, search: Search) -> None:
        self._search, self.instance = search, search.instance
        labels = block_labels(self.instance)
        assert labels is not None
        self._blocks, self._others = split_into_blocks(self.instance, labels), labels == NO_BLOCK
        first_with: dict[bytes, int] = {}
        self._leaders = [first_with.setdefault(signature(each), at) for at, each in enumerate(self._blocks.instances)]
        # Patterns that enumeration has met, which blocks that are alike share; and those that are columns of the LP.
        self._met = {leader: np.zeros((0, len(self._blocks.variables[leader]))) for leader in self._leaders}
        self._columns = [self._met[leader] for leader in self._leaders]
        self._best = _Priced(np.zeros(len(self._blocks.ties)), -np.inf, [], [])
        self._raises, self._has_converged, self._allowance = 0, False, 0.0

    def generate_columns(self) -> None:
        ledger, idle = self._search.ledger, 0
        if not all(map(len, self._columns)):
            self._price(self._best.prices)
            self._add_columns(self._best.prices, np.full(len(self._columns), np.inf))
            self._has_converged = not all(map(len, self._columns))
        while not self._has_converged and not ledger.closed:
            if ledger.point is not None:
                for at, own in enumerate(self._blocks.variables):
                    self._columns[at] = _distinct(self._columns[at], ledger.point[None, own])
            value, prices, limits, misses = self._solve_lp()
            if self._add_columns(prices, limits):  # patterns that were met before cost nothing
                continue
            smoothing = _SMOOTHING * (1 - idle / (_IDLE_ROUNDS - 1))
            self._price(smoothing * self._best.prices + (1 - smoothing) * prices)
            idle = 0 if self._add_columns(prices, limits) else idle + 1
            if idle == _IDLE_ROUNDS or value - self._best.bound <= _CONVERGED * abs(value):
                self._has_converged = not misses or self._raises == _MOST_RAISES
                self._raises, idle = self._raises + 1, 0

    def _reduced_costs(self, prices: Array) -> tuple[list[Array], float]:
        """By block; and the least that the prices and the other variables add."""
        instance, others = self.instance, self._others
        found = lagrangian(instance.cost, [self._blocks.ties], prices)
        rest = replace(found, reduced=found.reduced[others], noise=found.noise[others])
        constant = rest.bound(instance.lower[others], instance.upper[others], self._search.rough_point()[others])
        return [found.reduced[own] for own in self._blocks.variables], constant + instance.offset

    def _price(self, prices: Array) -> None:
        costs, bound = self._reduced_costs(prices)
        least = [self._solve_block(at, cost) for at, cost in enumerate(costs)]
        bound = np.inf if np.inf in least else bound + sum(least) - CHECK_ROOM * sum(map(abs, least))
        if bound > self._best.bound:
            self._best = _Priced(prices, bound, costs, least)
            self._search.ledger.raise_bound(bound)

    def _on_block(self, at: int, cost: Array) -> Search:
        block = replace(self._blocks.instances[at], cost=cost)
        return replace(self._search, instance=block, ledger=Ledger(block, 0.0), cache={})

    def _solve_block(self, at: int, cost: Array) -> float:
        search, leader, found = self._on_block(at, cost), self._leaders[at], list[Array]()
        if len(met := self._met[leader]):
            search.ledger.offer(met[(met @ cost).argmin()])
        search.ledger.report = lambda event: found.append(event.point) if isinstance(event, PointFound) else None
        enumerate_points(search, _PRICING_BATCHES)
        self._met[leader] = np.vstack([met, *found])
        return max(search.ledger.bound, least_products(cost, search.instance.lower, search.instance.upper).sum())

    def _add_columns(self, prices: Array, limits: Array) -> bool:
        """The patterns met so far whose reduced cost is below their block's limit. Returns whether any was new."""
        before = sum(map(len, self._columns))
        for at, cost in enumerate(self._reduced_costs(prices)[0]):
            met = self._met[self._leaders[at]]
            values = met @ cost + LEAST_GAIN * (np.abs(met) @ np.abs(cost))
            best = np.argsort(values, kind="stable")[:_COLUMNS_PER_ROUND]
            self._columns[at] = _distinct(self._columns[at], met[best[values[best] < limits[at]]])
        return sum(map(len, self._columns)) > before

    def _program(self, patterns: list[Array]) -> Program:
        """x, and a share for each pattern. The ties come first, then a row for each block's shares, then for its x."""
        instance, blocks, count = self.instance, self._blocks, len(self.instance.cost)
        total, own = sum(map(len, patterns)), np.concatenate(blocks.variables)
        shares = sparse.block_diag([np.ones((1, len(each))) for each in patterns])
        mixes = sparse.block_diag([sparse.coo_array(each.T) for each in patterns])
        matrix = sparse.block_array(
            [[sparse.csr_array((len(patterns), count)), shares], [-sparse.eye_array(count, format="csr")[own], mixes]]
        )
        sides = np.r_[np.ones(len(patterns)), np.zeros(len(own))]
        return Program(
            np.r_[instance.cost, np.zeros(total)],
            np.r_[np.where(self._others, instance.lower, -np.inf), np.zeros(total)],
            np.r_[np.where(self._others, instance.upper, np.inf), np.full(total, np.inf)],
            np.r_[instance.integer & self._others, np.ones(total, dtype=bool)],
            stack([blocks.ties, rows_from_matrix(sparse.csr_array(matrix), sides, sides)]),
            offset=instance.offset,
        )

    def _solve_lp(self) -> tuple[float, Array, Array, bool]:
        """Its value, the prices of the ties and of the blocks, and whether it pays a penalty for missing a tie."""
        program, ties = self._program(self._columns), self._blocks.ties
        lp = Lp(self._search, replace(program, rows=NO_ROWS))
        misses = lp.add_columns(2 * len(ties), 0.0, np.inf)
        penalty = _FIRST_PENALTY * _PENALTY_GROWTH**self._raises * (np.abs(program.cost).max() or 1.0)
        lp.set_objective(np.r_[program.cost, np.full(len(misses), penalty)], program.offset)
        units = ties.largest_coefficients()
        lp.add_rows(with_terms(ties, (misses[::2], units), (misses[1::2], -units)))
        lp.add_rows(program.rows.take(np.arange(len(ties), len(program.rows))))
        if (point := lp.solve().point) is None:  # the other variables make it unbounded
            return -np.inf, self._best.prices, np.full(len(self._columns), -np.inf), False
        prices, limits, _ = np.split(lp.notes["dual"], [len(ties), len(ties) + len(self._columns)])
        return float(lp.cost @ point + lp.offset), prices, limits, bool((point[misses] > NOISE).any())

    def list_and_choose(self) -> None:
        """Under a growing allowance, until the gap closes or the patterns are too many."""
        ledger, best = self._search.ledger, self._best
        size = abs(best.bound) + float(np.abs(self.instance.cost).max())
        while not ledger.closed and np.isfinite(best.bound):
            allowance = max(_ALLOWANCE_GROWTH * self._allowance, _FIRST_ALLOWANCE * size) or 1.0
            allowance = min(allowance, ledger.value - best.bound)
            patterns = self._listed(allowance)
            if patterns is None or not self._choose(patterns, best.bound + allowance) or allowance <= self._allowance:
                return
            self._allowance = allowance

    def _listed(self, allowance: float) -> list[Array] | None:
        patterns: list[Array] = []
        for at, (cost, least) in enumerate(zip(self._best.costs, self._best.least)):
            found = [np.zeros((0, len(cost)))]
            level = least + allowance + NOISE * np.abs(cost).sum()
            is_whole = enumerate_points(self._on_block(at, cost), _LISTING_BATCHES, level, found.append)
            patterns.append(np.vstack(found))
            if not is_whole or sum(map(len, patterns)) > _MOST_LISTED:
                return None
        return patterns

    def _choose(self, patterns: list[Array], level: float) -> bool:
        """Every point below the level is made of these. Returns whether the program settled them."""
        search, ledger, count = self._search, self._search.ledger, len(self.instance.cost)

        def on_bound(bound: float) -> None:
            ledger.raise_bound_below_cutoff(min(bound, level))

        while all(map(len, patterns)):
            program = self._program(patterns)
            program = replace(program, upper=np.r_[program.upper[:count], np.ones(program.column_count - count)])
            outcome = solve_integer_program(search, program, Task(lambda x: polish(search, x), on_bound))
            if outcome.verdict == Verdict.UNBOUNDED:
                return False
            if outcome.point is not None:
                polish(search, outcome.point)
            on_bound(outcome.bound)
            if outcome.verdict == Verdict.STOPPED and not ledger.closed:
                raise OutOfTime
            if outcome.point is None or outcome.bound >= level or ledger.settles(outcome.bound):
                return True
            # Enumeration errs on the generous side, so a pattern may fail the full check.
            x, before = np.round(outcome.point[:count]), sum(map(len, patterns))
            for at, own in enumerate(self._blocks.variables):
                if not is_feasible(self._blocks.instances[at], x[own]):
                    patterns[at] = patterns[at][(patterns[at] != x[own]).any(axis=1)]
            if sum(map(len, patterns)) == before:
                return False
        on_bound(np.inf)
        return True


def _distinct(patterns: Array, more: Array) -> Array:
    return np.unique(np.vstack([patterns, more]), axis=0) if len(more) else patterns

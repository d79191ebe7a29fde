"""PieceLp: one warm LP for the intersection of a piece of each requirement, as the pieces change."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.backend.contract import Outcome, Verdict
from drccp_ir.model.feasibility import allowances, faults, tidied
from drccp_ir.model.instance import Instance
from drccp_ir.passes.formulations.expected_loss import base_program
from drccp_ir.search.pieces.piece_rows import PieceRows, droppable
from drccp_ir.search.pieces.pieces import Piece
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.best_first import OnBound
from drccp_ir.search.subproblems.relaxation import Relaxation
from drccp_ir.tolerances import CONE_ACCURACY, CUSHION, RESERVES, TRIAL_ACCURACY

_IDLE_CUTS = 200  # that an LP may carry beyond as many as bind, before they are cleared out


class PieceLp:
    def __init__(self, search: Search, near: Array) -> None:
        self.search, self.instance = search, search.instance
        self.relaxation = Relaxation(search, base_program(search.instance), near)
        self.parts: dict[int, PieceRows] = {}  # a requirement gets rows once a point is not safe in all its samples
        self._pieces: Sequence[Piece] = ()
        self._cushion = 0.0
        self.drops_idle_cuts = True  # not while integer programs depend on the cuts piling up
        self._last: Array | None = None

    def hold_integers(self, x: Array | None) -> None:
        """Fix the integers at x's values, or let them take any value in the box."""
        instance, columns = self.instance, np.flatnonzero(self.instance.integer)
        lower, upper = instance.lower[columns], instance.upper[columns]
        if x is not None:
            lower = upper = np.clip(np.round(x[columns]), lower, upper)
        self.relaxation.lp.set_bounds(columns, lower, upper)

    def try_pieces(self, pieces: Sequence[Piece], near: Array, cutoff: float = np.inf) -> Outcome:
        """A quick solve, whose point lies a hair inside the pieces. It proves nothing."""
        self._select(pieces, near, CUSHION)
        accuracy = CONE_ACCURACY if self.instance.cones else TRIAL_ACCURACY
        return self._noted(self.relaxation.solve(self.separate, accuracy=accuracy, cutoff=cutoff, confirm=False))

    def solve(
        self,
        pieces: Sequence[Piece],
        near: Array,
        on_bound: OnBound | None = None,
        accuracy: float = CONE_ACCURACY,
        *,
        confirm: bool = True,
    ) -> Outcome:
        """A full solve, whose bound holds for the pieces."""
        self._select(pieces, near, 0.0)
        return self._noted(self.relaxation.solve(self.separate, accuracy=accuracy, on_bound=on_bound, confirm=confirm))

    def verified(self, outcome: Outcome) -> Array | None:
        """The outcome's point if it passes the ledger's check, or else that of the same pieces shrunk just enough."""
        if outcome.point is None:
            return None
        lp, count = self.relaxation.lp, len(self.instance.cost)
        x, pieces = outcome.point[:count], self._pieces
        point = self.search.ledger.offer(x)
        for share in RESERVES:
            if point is not None or (self.instance.integer & (lp.lower[:count] < lp.upper[:count])).any():
                break
            shrunk = replace(_with_reserve(self.instance, x, share), lower=lp.lower[:count], upper=lp.upper[:count])
            options = replace(self.search.options, second_opinion=share == RESERVES[0])
            retry = PieceLp(replace(self.search, instance=shrunk, options=options), x)
            retry._select(pieces, x, share)
            again = retry.relaxation.solve(retry.separate, confirm=False)
            if again.point is None:
                break
            point = self.search.ledger.offer(again.point)
            if point is None and not _fails_by_chance(self.search.ledger.instance, again.point[:count]):
                break  # a larger reserve would not mend it
        return point

    def separate(self, point: Array) -> bool:
        x, added = point[: len(self.instance.cost)], False
        known = list(self.parts.items())
        in_doubt = set(self.instance.requirements_in_doubt(x).tolist())
        for index, part in known:
            if index in in_doubt:
                added |= part.separate(point)
        for index in sorted(in_doubt - self.parts.keys()):
            requirement = self.instance.requirements[index]
            if requirement.distances(x).min() < requirement.clearances[0]:
                self._open(index, x)
                added = True
        return added

    def seed(self, x: Array, depth: int) -> None:
        for part in self.parts.values():
            part.seed(x, depth)

    def select_exactly(self, pieces: Sequence[Piece], near: Array) -> None:
        self._select(pieces, near, 0.0)

    def binding(self) -> list[int]:
        """The requirements that cost something at the last solve, dearest first; all in use if there are no duals."""
        notes = self.relaxation.lp.notes
        own = notes[notes["owner"] >= 0]
        prices = np.bincount(own["owner"], np.abs(own["dual"]), len(self.instance.requirements))
        if not notes["dual"].any():
            return list(self.parts)
        return np.argsort(-prices, kind="stable")[: np.count_nonzero(prices)].tolist()

    def _select(self, pieces: Sequence[Piece], near: Array, cushion: float) -> None:
        lp = self.relaxation.lp
        if self._last is not None and self.drops_idle_cuts:
            idle = lp.idle(self._last) & droppable(lp.notes) & (lp.notes["dual"] == 0)
            if idle.sum() > _IDLE_CUTS + (~idle).sum():
                lp.remove(idle)
        self._pieces, self._cushion, near = pieces, cushion, near[: len(self.instance.cost)]
        for index, part in self.parts.items():
            part.select(pieces[index], self._inflation(index), near)
        if len(pieces) == 1 and not self.parts:
            self._open(0, near)

    def _open(self, index: int, x: Array) -> None:
        self.parts[index] = PieceRows(self.relaxation, self.instance.requirements[index], index)
        self.parts[index].select(self._pieces[index], self._inflation(index), x)

    def _inflation(self, index: int) -> float:
        return 1.0 if self.instance.requirements[index].form.constant_gradients else 1 + self._cushion

    def _noted(self, outcome: Outcome) -> Outcome:
        if outcome.verdict == Verdict.OPTIMAL and outcome.point is not None:
            self._last = outcome.point
        return outcome


def piece_lp(search: Search) -> PieceLp:
    """The search's warm LP, with its integers free."""
    lp: PieceLp | None = search.cache.get("piece_lp")
    if lp is None or lp.instance is not search.instance:
        lp = search.cache["piece_lp"] = PieceLp(search, search.rough_point())
    lp.hold_integers(None)
    lp.drops_idle_cuts = True
    return lp


def _fails_by_chance(instance: Instance, x: Array) -> bool:
    kinds = ("thresholds", "requirements", *(["rows"] if instance.losses else []))
    return any(fault.kind in kinds for fault in faults(instance, next(tidied(instance, x))))


def _with_reserve(instance: Instance, x: Array, share: float) -> Instance:
    """Every chance row's slack reduced by a share of its terms at x, and every loss raised by as much."""
    forms = (replace(each.form, b=each.form.b - share * each.form.tolerance_sizes(x)) for each in instance.requirements)
    thresholds = replace(
        instance.thresholds,
        lower=instance.thresholds.lower + allowances(instance.thresholds, x, instance.integer, share, np.zeros(len(x))),
    )
    requirements = tuple(replace(each, form=form) for each, form in zip(instance.requirements, forms))
    sizes = (each.form.row_sizes(x[: each.form.variable_count]) for each in instance.losses)
    losses = tuple(
        each.with_form(replace(each.form, b=each.form.b - share * size)) for each, size in zip(instance.losses, sizes)
    )
    return replace(instance, requirements=requirements, thresholds=thresholds, losses=losses)

"""Branching on samples: keep the worst one, or discard it.

A node's relaxation holds only the few samples that it has kept, so it needs no big-M, and it is a
tiny LP that starts from its parent's basis. Hundreds of nodes take their simplex steps together.
A node is pruned only on a Lagrangian bound recomputed from its rows, and the solver settles the leaves.
"""

from dataclasses import dataclass, replace

import numpy as np

from drccp_ir.arrays import Array, owners, pointers, smallest_in_lines
from drccp_ir.errors import SolverFailure
from drccp_ir.model.instance import Instance
from drccp_ir.risk.norms import norm_directions
from drccp_ir.risk.sets import Requirement
from drccp_ir.search.dense.count_cuts import CountCuts
from drccp_ir.search.dense.dual_simplex import Bases, corner_bases, cube_faces, joined_bases
from drccp_ir.search.dense.polytope import Polytope, free_variables
from drccp_ir.search.pieces.convex import solve_pieces
from drccp_ir.search.pieces.pieces import piece_at
from drccp_ir.search.state.ledger import FalseBound
from drccp_ir.search.state.regions import Region, whole_region
from drccp_ir.search.state.search import Search
from drccp_ir.tolerances import DOUBLE_PIVOT, INTEGRAL, LP_ROOM, NODE_FEASIBILITY, ROUNDING, TINY

_LARGEST_BASIS = 110  # variables; every waiting node holds two square arrays of that size
_MOST_SLOPES = 20_000_000  # of all pairs, as one dense array
_NUMBERS_AT_A_TIME, _LEAST_BATCH = 200_000, 32  # of basis inverses, so that a batch stays in the processor's cache
_STEPS_PER_VARIABLE, _SPARE_STEPS = 1.5, 6  # after these a node branches, although its LP has not converged
_SHORT_TREE_NODES = 40_000  # about half a second
_NODES_PER_LEAF = 100  # what a call of the solver is worth, in time
_CUTS_KEPT, _CUT_ROUNDS = 16, 12  # per node; more rounds still shrink the tree, but no longer the time
_WORTH_A_CUT = 0.2  # samples, by which a point must exceed what is allowed
_DISCARDS_WORTH_CUTS = 10  # that a requirement allows; with fewer, the trees are so small that cuts only cost time
_LONG_STEP = 1e7  # along a dual ray, relative to the objective


def try_short_tree(search: Search) -> None:
    tree = SampleTree(search, whole_region(search.instance))
    search.ledger.raise_bound_below_cutoff(tree.prove(np.inf, _SHORT_TREE_NODES))


def can_branch_on_samples(instance: Instance) -> bool:
    if len(instance.requirements) != 1 or not np.isfinite(instance.upper - instance.lower).all():
        return False
    form = instance.requirements[0].form
    small = form.row_count * form.sample_count * len(instance.cost) <= _MOST_SLOPES
    one_norm = form.shares_norm or instance.requirements[0].budget.transport == 0
    return small and one_norm and 0 < len(free_variables(instance)) <= _LARGEST_BASIS


Step = tuple[float, float]  # the least and the most mass that the points of one tree discard


def tree_steps(requirement: Requirement) -> list[Step]:
    """The requirement's steps, joined where uneven weights make them finer than one average sample."""
    lows, highs = requirement.steps
    firsts = np.flatnonzero(np.diff(np.floor(lows + INTEGRAL), prepend=-1))
    return list(zip(lows[firsts].tolist(), highs[np.r_[firsts[1:], len(lows)] - 1].tolist()))


@dataclass(frozen=True, eq=False)
class _Nodes:
    """One line per node. Points are in the unit cube, and a face is a line (normal, constant)."""

    bases: Bases
    faces: Array  # those of the basis
    kept: Array  # sample indices; nodes that step together have kept equally many
    decided: Array
    discarded: Array  # their mass
    cuts: Array  # the latest few that count the violations, which hold for the node's descendants too

    @property
    def points(self) -> Array:
        """With a trailing 1, so that a product with a line evaluates it."""
        return np.concatenate([self.bases.points, np.ones((len(self.discarded), 1))], axis=1)

    def take(self, chosen: Array) -> "_Nodes":
        return _Nodes(
            self.bases.take(chosen),
            self.faces[chosen],
            self.kept[chosen],
            self.decided[chosen],
            self.discarded[chosen],
            self.cuts[chosen],
        )


def _joined(parts: list[_Nodes]) -> _Nodes:
    arrays = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("faces", "kept", "decided", "discarded", "cuts")
    )
    return _Nodes(joined_bases([part.bases for part in parts]), *arrays)


@dataclass(frozen=True, eq=False)
class _Children:
    """Child c discards its parent's ``rank[c]`` worst undecided samples, and keeps the next."""

    parents: _Nodes
    worst: Array
    parent: Array
    rank: Array
    mass: Array  # of those that it discards

    def split(self, count: int) -> tuple[_Nodes, "_Children"]:
        parent, rank = self.parent[:count], self.rank[:count]
        nodes, worst = self.parents.take(parent), self.worst[parent]
        child, place = np.nonzero(np.arange(worst.shape[1]) <= rank[:, None])
        nodes.decided[child, worst[child, place]] = True
        kept = np.c_[nodes.kept, worst[np.arange(len(rank)), rank]]
        rest = replace(self, parent=self.parent[count:], rank=self.rank[count:], mass=self.mass[count:])
        return replace(nodes, kept=kept, discarded=nodes.discarded + self.mass[:count]), rest


class SampleTree:
    def __init__(self, search: Search, region: Region) -> None:
        instance = region.instance
        # With integers, the relaxation has no more to give at a leaf.
        self._settles_leaves = not instance.integer.any()
        self._search, self._region = search, region
        self._requirement = requirement = instance.requirements[0]
        self._free, form = free_variables(instance), requirement.form
        self._width = (instance.upper - instance.lower)[self._free]
        slack = self._in_cube(form.slack_lines())
        self._slack = slack.reshape(form.row_count, form.sample_count, -1)
        self._rough_slack = np.ascontiguousarray(slack.T, dtype=np.float32)  # only ranks the samples
        self._gradient = self._in_cube(form.gradient_lines(0))
        size = len(self._free)
        given = self._in_cube(Polytope(replace(region, bound=-np.inf, level=np.inf)).lines)
        self._faces = _normalised(np.vstack([cube_faces(size), given]))
        self._objective = self._in_cube(np.append(instance.cost, instance.offset)[None])[0]
        self._objective_size = ROUNDING + float(np.abs(self._objective).sum())
        assert region.limits[0] is not None
        worth_cuts = requirement.allowance >= _DISCARDS_WORTH_CUTS
        self._count_cuts = CountCuts(requirement, region.limits[0], self._slack) if worth_cuts else None
        self._used_budget = False
        self.node_count = 0

    def prove(self, level: float, most_nodes: float = np.inf) -> float:
        """A lower bound for the region: ``level`` or the cutoff if all went well, −∞ if the nodes ran out."""
        bound, most_nodes = np.inf, most_nodes + self.node_count
        for step in reversed(tree_steps(self._requirement)):
            self._used_budget = False
            bound = min(bound, self._prove_step(step, level, most_nodes))
            # A proof that never used the budget holds for every smaller count too.
            if bound == -np.inf or (self._requirement.kind == "exact" and not self._used_budget):
                break
        return min(bound, level, self._search.ledger.cutoff)

    def _prove_step(self, step: Step, level: float, most_nodes: float) -> float:
        search, size, bound = self._search, len(self._free), np.inf
        cost, sample_count = self._objective[:-1], self._slack.shape[1]
        bases, members = corner_bases(cost[None])
        undecided = np.zeros((1, sample_count), dtype=bool)
        nodes = _Nodes(
            bases,
            self._faces[members],
            np.zeros((1, 0), dtype=int),
            undecided,
            np.zeros(1),
            np.tile(self._faces[0], (1, _CUTS_KEPT if self._count_cuts else 0, 1)),
        )
        waiting: list[_Children] = []
        batch = max(_LEAST_BATCH, _NUMBERS_AT_A_TIME // size**2)
        while True:
            search.clock.remaining()
            self.node_count += len(nodes.discarded)
            if self.node_count > most_nodes or search.ledger.closed:
                return -np.inf
            nodes = self._solve_with_cuts(nodes, step, min(level, search.ledger.cutoff))
            if len(nodes.discarded):
                children, leaves = self._branch(nodes, step)
                waiting += [children] if len(children.rank) else []
                for leaf in leaves:
                    if nodes.bases.points[leaf] @ cost + self._objective[-1] < min(level, search.ledger.cutoff):
                        if not self._settles_leaves:
                            return -np.inf
                        self.node_count += _NODES_PER_LEAF
                        bound = min(bound, self._settle(nodes, leaf, step))
                    else:
                        bound = min(bound, self._own_bound(nodes, leaf))
            if not waiting:
                return bound
            nodes, rest = waiting.pop().split(batch)
            waiting += [rest] if len(rest.rank) else []

    def _solve(self, nodes: _Nodes, masses: Step, cutoff: float) -> _Nodes:
        """Dual simplex steps on each node's most violated row. Returns the nodes that were not pruned."""
        samples, place = np.unique(nodes.kept, return_inverse=True)
        slack, place = self._slack[:, samples], place.reshape(nodes.kept.shape)
        survivors = []
        for steps_left in range(int(_STEPS_PER_VARIABLE * len(self._free)) + _SPARE_STEPS, -1, -1):
            points = nodes.points
            entering, violation = self._most_violated(nodes, points, slack, place, masses)
            stay = (violation > NODE_FEASIBILITY) & (steps_left > 0)
            if not stay.all():
                survivors.append(nodes.take(~stay))
            step = nodes.bases.ratio_test(entering[:, :-1], DOUBLE_PIVOT)
            claimed = np.flatnonzero(
                stay & (points @ self._objective + step.length * np.maximum(violation, TINY) >= cutoff)
            )
            if len(claimed):
                # With no face to leave the node is empty, and a long step along the ray shows it.
                length = np.minimum(step.length[claimed], _LONG_STEP * self._objective_size)[:, None]
                multipliers = nodes.bases.multipliers[claimed] - length * step.rates[claimed]
                bounds = self._lagrangian(multipliers, nodes.faces[claimed], length * entering[claimed])
                survivors.append(nodes.take(claimed[~(bounds >= min(cutoff, self._highest()))]))
                stay[claimed] = False
            if not stay.any():
                break
            if not stay.all():
                nodes, step = nodes.take(stay), step.take(stay)
                place, entering, violation = place[stay], entering[stay], violation[stay]
            nodes.bases.pivot(step, violation)
            nodes.faces[np.arange(len(violation)), step.leaving] = entering
        return _joined(survivors)

    def _most_violated(
        self, nodes: _Nodes, points: Array, slack: Array, place: Array, step: Step
    ) -> tuple[Array, Array]:
        """Of the region's faces, the node's cuts, the worst kept sample, and the budget over the kept samples."""
        requirement, every = self._requirement, np.arange(len(points))[:, None]
        candidates = [self._faces[(points @ self._faces.T).argmin(axis=1)]]
        if self._count_cuts:
            candidates.append(nodes.cuts[every[:, 0], (nodes.cuts @ points[:, :, None])[:, :, 0].argmin(axis=1)])
        if place.shape[1]:
            on_all = (points @ slack.reshape(-1, points.shape[1]).T).reshape(len(points), *slack.shape[:2])
            values = on_all[every, :, place]  # by node, kept sample and row
            rows, order = values.argmin(axis=2), np.argsort(values.min(axis=2), axis=1)
            charged = np.maximum(nodes.discarded, step[0])
            shares = self._tail_shares(nodes.kept[every, order], charged)
            order = order[:, : max(shares.shape[1], 1)]
            lines = slack[rows[every, order], place[every, order]]
            if requirement.kind == "sampled":
                candidates.append(
                    lines[:, 0] - requirement.clearance_after(charged)[:, None] * self._norm_minorants(points)
                )
            else:
                candidates.append(lines[:, 0])
            if shares.size:
                self._used_budget = True
                budgets = (shares[:, None] @ lines)[:, 0] - requirement.budget.transport * self._norm_minorants(points)
                candidates.append(np.where(shares[:, :1] > 0, budgets, lines[:, 0]))
        lines = _normalised(np.stack(candidates, axis=1))
        violations = -(lines @ points[:, :, None])[:, :, 0]
        worst = violations.argmax(axis=1)
        return lines[every[:, 0], worst], violations[every[:, 0], worst]

    def _solve_with_cuts(self, nodes: _Nodes, step: Step, cutoff: float) -> _Nodes:
        """Rounds of count cuts, each for the nodes whose point it cuts off. Returns those that were not pruned."""
        nodes, finished = self._solve(nodes, step, cutoff), []
        if self._count_cuts is None:
            return nodes
        for _ in range(_CUT_ROUNDS):
            if not len(nodes.discarded):
                break
            points = nodes.points
            cuts = self._count_cuts.at(
                points, self._norm_minorants(points), nodes.decided, nodes.kept, nodes.discarded, step
            )
            cuts_off = (cuts @ points[:, :, None]).min(axis=(1, 2)) < -_WORTH_A_CUT
            self._used_budget = True
            nodes = replace(nodes, cuts=np.concatenate([nodes.cuts[:, cuts.shape[1] :], _normalised(cuts)], axis=1))
            finished.append(nodes.take(~cuts_off))
            nodes = nodes.take(cuts_off)
            if cuts_off.any():
                nodes = self._solve(nodes, step, cutoff)
        return _joined([*finished, nodes]) if finished else nodes

    def _tail_shares(self, ordered: Array, charged: Array) -> Array:
        """Of each node's kept samples in the budget, nearest first. All are 0 while they cannot fill its tail."""
        budget = self._requirement.budget
        left = budget.left(charged)
        is_filled = budget.weights_of(ordered).sum(axis=1) >= left - budget.room
        if self._requirement.kind != "exact" or not is_filled.any():
            return np.zeros((len(ordered), 0))
        shares = budget.shares(ordered, left) * is_filled[:, None]
        return shares[:, : np.count_nonzero(shares.any(axis=0))]

    def _norm_minorants(self, points: Array) -> Array:
        return norm_directions(points @ self._gradient.T, self._requirement.form.exponent) @ self._gradient

    def _lagrangian(self, multipliers: Array, faces: Array, extra: Array | float = 0.0) -> Array:
        """The least of objective − multipliers·faces − extra over the cube: a valid bound for any multipliers."""
        rest = self._objective - (np.maximum(multipliers, 0.0)[:, None] @ faces)[:, 0] - extra
        return rest[:, -1] + np.minimum(rest[:, :-1], 0.0).sum(axis=1)

    def _own_bound(self, nodes: _Nodes, leaf: int) -> float:
        return float(self._lagrangian(nodes.bases.multipliers[[leaf]], nodes.faces[[leaf]])[0])

    def _highest(self) -> float:
        """A bound above this, the objective's greatest value in the cube, shows that a node is empty."""
        return self._objective[-1] + np.maximum(self._objective[:-1], 0.0).sum() + LP_ROOM * self._objective_size

    def _branch(self, nodes: _Nodes, step: Step) -> tuple[_Children, Array]:
        """The children, and the leaves: nodes that hold one piece, in which keeping more would gain nothing."""
        budget, spare = self._requirement.budget, step[1] - nodes.discarded
        slacks = nodes.points.astype(np.float32) @ self._rough_slack
        least = slacks.reshape(len(spare), *self._slack.shape[:2]).min(axis=1)
        every, loosest = np.arange(len(least))[:, None], self._loosest_binding(nodes, least, step)
        least[nodes.decided] = np.inf
        worst = smallest_in_lines(least, budget.most_within(spare.max()) + 1)
        fitting, undecided = budget.fitting(worst, spare), (~nodes.decided).sum(axis=1)
        is_full = self._is_full(spare)
        is_settled = is_full & (least[every[:, 0], worst[:, 0]] >= loosest)
        pointer = pointers(np.where(is_settled, 0, np.minimum(fitting + 1, undecided)))
        parent = owners(pointer)
        rank = np.arange(len(parent)) - pointer[parent]
        weights = budget.weights_of(worst)
        masses = (np.cumsum(weights, axis=1) - weights)[parent, rank]
        # A node that may discard all that is undecided is also the leaf that does so.
        return _Children(nodes, worst, parent, rank, masses), np.flatnonzero(is_settled | (fitting >= undecided))

    def _is_full(self, spare: Array) -> Array:
        """Whether no sample fits in the spare mass."""
        budget = self._requirement.budget
        return np.asarray(spare + budget.room < (1.0 if budget.weights is None else budget.weights.min()))

    def _loosest_binding(self, nodes: _Nodes, least: Array, step: Step) -> Array:
        """The largest slack among the kept samples that a row of the node's relaxation holds, or ∞ if it needs more."""
        every = np.arange(len(least))[:, None]
        ordered = nodes.kept[every, np.argsort(least[every, nodes.kept], axis=1)]
        binding = np.ones(len(least), dtype=int)
        if self._requirement.kind == "exact":
            binding = np.count_nonzero(self._tail_shares(ordered, np.maximum(nodes.discarded, step[0])), axis=1)
        return np.c_[least[every, ordered], np.full(len(least), np.inf)][every[:, 0], binding - 1]

    def _settle(self, nodes: _Nodes, leaf: int, step: Step) -> float:
        """The solver's bound for the convex piece that holds a leaf. Its point goes to the ledger."""
        self._used_budget = True
        discarded = nodes.decided[leaf] | ~self._is_full(step[1] - nodes.discarded[leaf])
        discarded[nodes.kept[leaf]] = False
        near = self._region.instance.lower.copy()
        near[self._free] += self._width * np.clip(nodes.bases.points[leaf], 0, 1)
        try:
            return solve_pieces(self._search, [piece_at(self._requirement, near, np.flatnonzero(discarded))], near)
        except FalseBound:
            raise
        except SolverFailure:  # the leaf keeps the bound that it has, and another route may do better
            return self._own_bound(nodes, leaf)

    def _in_cube(self, lines: Array) -> Array:
        """Affine functions of x as functions of the free variables' places in the box."""
        constants = lines[:, -1] + lines[:, :-1] @ self._region.instance.lower
        return np.c_[lines[:, self._free] * self._width, constants]


def _normalised(lines: Array) -> Array:
    """Lines of unit slope, widened to cover rounding."""
    sizes = np.sqrt(np.einsum("...n,...n->...", lines[..., :-1], lines[..., :-1]))
    lines = lines / np.where(sizes > 0, sizes, 1.0)[..., None]
    lines[..., -1] += ROUNDING * (1 + np.abs(lines[..., -1]))
    return lines

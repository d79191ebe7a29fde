"""A Problem from a model and its tables of samples. Time and memory follow the non-zeros."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse, pointers
from drccp_ir.errors import InputError, argument
from drccp_ir.inputs.marks import Marks
from drccp_ir.inputs.models.draft import OBJECTIVE, Model, Product
from drccp_ir.inputs.row_kinds import RowKinds, require_one_table_for_each_row
from drccp_ir.inputs.tables.table import Table
from drccp_ir.model.chance import checked_settings
from drccp_ir.model.curves import Cone
from drccp_ir.model.losses import LossSettings, loss_settings
from drccp_ir.model.problem import Problem
from drccp_ir.model.quadratic_rows import row_as_cone
from drccp_ir.model.quadratics import hessian
from drccp_ir.model.states import require_no_state, solve_states
from drccp_ir.model.symbolic import ONE, Sampled, Term, constraint_from, label_of, loss_from, terms_from_list

Line = list[tuple[int, int, float]]  # one row's coordinates, decisions and coefficients


@dataclass(frozen=True, eq=False)
class Group:
    """The columns of a table, and the model's rows, that form one chance constraint."""

    name: str
    table: Table
    columns: list[int]
    rows: list[int]
    states: list[int] = field(default_factory=list)  # whose bounds are rows too


@dataclass(frozen=True, eq=False)
class Risk:
    """The settings that hold for every chance constraint and every loss."""

    epsilon: Any
    radius: Any
    norm: Any
    scale: str | None
    individual: bool
    tail: Any = 1.0
    support: bool = False


def chance_groups(table: Table, own_names: list[str], individual: bool, kinds: RowKinds) -> list[Group]:
    """Through a state, a row may depend on every column."""
    columns, rows = dict[str, dict[int, None]](), dict[str, dict[int, None]]()  # as ordered sets
    chance, every = set(kinds.chance), list(range(len(table.entries)))
    for column, entry in enumerate(table.entries):
        for row in filter(chance.__contains__, entry.rows):
            columns.setdefault(own_names[row], {})[column] = None
            rows.setdefault(own_names[row], {})[row] = None
    has_states = table is kinds.state_table
    for row in kinds.chance if has_states else ():
        if kinds.tables[row] is table:
            rows.setdefault(own_names[row], {})[row] = None
    bounded = kinds.bounded_states if has_states else []
    if individual or len(rows) + len(bounded) <= 1:
        of_rows = [Group(name, table, every if has_states else list(columns[name]), list(rows[name])) for name in rows]
        return of_rows + [Group(name, table, every, [], [state]) for name, state in bounded]
    name = table.path.name.split(".")[0] or table.path.name
    every_row = [row for each in rows.values() for row in each]
    return [Group("samples" if name == "-" else name, table, every, every_row, [state for _, state in bounded])]


def assemble(
    model: Model, tables: Sequence[Table], groups: Sequence[Group], kinds: RowKinds, marks: Marks, risk: Risk
) -> tuple[Problem, list[str], list[str]]:
    """The problem, the names of its rows, and the notes that it calls for."""
    require_one_table_for_each_row(model, tables)
    program, reader = model.program, _TermReader(model, tables, marks)
    decisions, places = reader.decisions, reader.places
    if not len(decisions):
        raise InputError(f"{model.path}: every variable has samples, so nothing is left to decide")
    if groups and risk.epsilon is None:
        raise InputError(
            f"{argument('epsilon')} is needed, as the rows of {groups[0].table.path} form a chance constraint"
        )
    names, matrix = [program.names[at] for at in decisions], program.rows.matrix(program.column_count)[:, decisions]
    special = {*kinds.tables, *kinds.limits, *(row for each in kinds.pieces.values() for row in each)}
    curved = [row for row in model.products if row != OBJECTIVE and row not in special]
    linear = np.delete(np.arange(len(program.rows)), np.array([*special, *curved], int))
    lower, upper = program.rows.lower, program.rows.upper
    rows = [(matrix[linear], lower[linear], upper[linear])] if len(linear) else []
    bounds = (program.lower[decisions], program.upper[decisions])
    cones = [
        _cone(model, row, matrix[[row]], bounds, places)
        for row in curved
        if np.isfinite([lower[row], upper[row]]).any()
    ]

    parts = [
        reader.sampled(
            label_of("chance constraint", each.name), each.table, each.columns, reader.group_terms(each), risk.scale
        )
        for each in groups
    ]
    stated = _stated_losses(model, kinds, reader, risk, matrix)
    parts += [part for part, _ in stated]
    if kinds.state_table is not None:
        columns, table = np.array(places)[marks.states], kinds.state_table
        require_no_state(sparse.csr_array(program.cost[decisions][None]), columns, names, "the objective")
        equalities = reader.equality_terms(kinds.defining)
        whole = reader.sampled("", table, list(range(len(table.entries))), [(0, ONE, ONE, 0.0)], None)
        states = solve_states(terms_from_list(equalities or [(0, ONE, ONE, 0.0)]), columns, [whole], names)
        parts = [states.substituted(each, names) for each in parts]
        bounds[0][columns] = -np.inf
        bounds[1][columns] = np.inf
        rows.append(states.rows)
    chances = [
        constraint_from(part, len(names), checked_settings(risk.epsilon, risk.radius, risk.norm, "<=", each.name))
        for part, each in zip(parts, groups)
    ]
    losses = [loss_from(part, len(names), settings) for part, (_, settings) in zip(parts[len(groups) :], stated)]
    objective = _renumbered(model.products.get(OBJECTIVE, []), places)
    try:
        problem = Problem(
            program.cost[decisions],
            chance=[each for each, _ in chances],
            losses=[each for each, _ in losses],
            bounds=bounds,
            constraints=rows,
            integrality=program.integer[decisions],
            maximize=program.maximize,
            offset=program.offset,
            names=names,
            quadratic=hessian(objective, len(decisions)) if objective else None,
            cones=cones,
        )
    except InputError as error:  # the reader has checked all but the objective's curvature
        raise InputError(f"{model.place(OBJECTIVE)}: the objective's {error}") from None
    # A table serves several parts, so it is no slip that one of them leaves a column unused.
    notes = [
        note
        for _, own in (*chances, *losses)
        for note in own
        if "none of its rows" not in note or not (stated or kinds.defining)
    ]
    return problem, [model.row_label(row) for row in linear.tolist()], notes


def _stated_losses(
    model: Model, kinds: RowKinds, reader: "_TermReader", risk: Risk, matrix: Sparse
) -> list[tuple[Sampled, LossSettings]]:
    """One for the objective, and one for each row that bounds a sum of terms from above."""
    program, terms, found = model.program, np.array(list(kinds.pieces), int), []
    if len(terms) and risk.radius is None:
        raise InputError(f"{argument('radius')} is needed for the losses")
    for row in (OBJECTIVE, *kinds.limits) if len(terms) else ():
        if row == OBJECTIVE:
            name = model.objective_name or "objective"
            sign = -1.0 if program.maximize else 1.0
            factors = program.cost[terms]
            limit = None
        else:
            name, sign = model.row_label(row), 1.0 if np.isfinite(program.rows.upper[row]) else -1.0
            factors = program.rows.take(np.array([row])).matrix(program.column_count).toarray()[0, terms]
            limit = program.rows.upper[row] if sign > 0 else -program.rows.lower[row]
        if (sign * factors < 0).any():
            raise InputError(
                f"{model.place(row)}: more of the term {program.names[terms[(sign * factors).argmin()]]!r} is "
                "better here, so the problem is not convex"
            )
        if factors.any():
            table = _table_of(model, kinds, terms[factors != 0], reader.tables)
            pieces, of_piece = reader.pieces(
                kinds, dict(zip(terms[factors != 0].tolist(), (sign * factors)[factors != 0]))
            )
            settings = loss_settings(
                risk.radius, risk.norm, risk.tail, _support(model, table) if risk.support else None, name, limit
            )
            part = reader.sampled(label_of("loss", name), table, list(range(len(table.entries))), pieces, risk.scale)
            found.append(
                (
                    part,
                    replace(
                        settings,
                        terms=of_piece,
                        beside=None if limit is None else sign * matrix[[row]],
                        is_negated=sign < 0 and limit is not None,
                    ),
                )
            )
    return found


def _table_of(model: Model, kinds: RowKinds, terms: Array, tables: Sequence[Table]) -> Table:
    first = None
    for term in terms.tolist():
        for table in (kinds.tables[row] for row in kinds.pieces[term] if row in kinds.tables):
            if (first := first or table) is not table:
                raise InputError(
                    f"the term {model.program.names[term]!r} would make one loss of {first.path} and {table.path}; "
                    "join those into one table"
                )
    return first or tables[0]


def _support(model: Model, table: Table) -> tuple[Array, Array]:
    """The quantities' bounds. A coefficient or a side has none."""
    program = model.program
    sides = [
        (program.lower[each.variable], program.upper[each.variable]) if each.is_quantity else (-np.inf, np.inf)
        for each in table.entries
    ]
    lower, upper = np.array(sides).T
    return lower, upper


class _TermReader:
    """Rows as terms over the decisions. The columns of all tables, in order, are the random entries."""

    def __init__(self, model: Model, tables: Sequence[Table], marks: Marks) -> None:
        self._model, self.tables = model, tables
        self._starts = dict(zip(map(id, tables), pointers(np.array([len(each.entries) for each in tables])).tolist()))
        self._quantities: dict[int, int] = {}
        self._replaced: dict[int, dict[int | None, int]] = {}
        for coordinate, entry in enumerate(entry for table in tables for entry in table.entries):
            if entry.is_quantity and entry.variable is not None:
                self._quantities[entry.variable] = coordinate
            for row in () if entry.is_quantity else entry.rows:
                self._replaced.setdefault(row, {})[entry.variable] = coordinate
        self.decisions = np.delete(
            np.arange(model.program.column_count), np.array([*self._quantities, *marks.terms], int)
        )
        places = np.full(model.program.column_count, ONE)
        places[self.decisions] = np.arange(len(self.decisions))
        self.places: list[int] = places.tolist()

    def sampled(self, label: str, table: Table, columns: list[int], terms: list[Term], scale: str | None) -> Sampled:
        coordinates, labels = self._starts[id(table)] + np.array(columns), [table.headers[at] for at in columns]
        return Sampled(
            label, terms_from_list(terms), coordinates, table.samples[:, columns], labels, scale, table.weights
        )

    def group_terms(self, group: Group) -> list[Term]:
        """Of rows that must be at most 0, one for each finite side."""
        program, lines = self._model.program, list[Line]()
        for row in group.rows:
            sides = ((1.0, program.rows.upper[row]), (-1.0, program.rows.lower[row]))
            lines += [self._excess(row, side, sign) for sign, side in sides if abs(side) < np.inf]
        for state in group.states:
            sides = ((1.0, program.upper[state]), (-1.0, program.lower[state]))
            lines += [
                [(ONE, self.places[state], sign), (ONE, ONE, -sign * side)]
                for sign, side in sides
                if abs(side) < np.inf
            ]
        return _numbered(lines)

    def equality_terms(self, rows: list[int]) -> list[Term]:
        return _numbered([self._excess(row, self._model.program.rows.upper[row], 1.0) for row in rows])

    def pieces(self, kinds: RowKinds, factors: dict[int, float]) -> tuple[list[Term], Array]:
        """Of these multiples of terms, and the term of each piece."""
        program, lines, counts = self._model.program, list[Line](), []
        for term, factor in factors.items():
            own: list[Line] = [[(ONE, ONE, factor * program.lower[term])]] if program.lower[term] > -np.inf else []
            for row in kinds.pieces[term]:
                entries = program.rows.take(np.array([row]))
                side = entries.upper[0] if np.isfinite(entries.upper[0]) else entries.lower[0]
                own.append(self._excess(row, side, -factor / entries.values[entries.indices == term][0], without=term))
            if not own:
                raise InputError(
                    f"the term {program.names[term]!r} has neither a lower bound nor a row that bounds it from below"
                )
            lines += own
            counts.append(len(own))
        return _numbered(lines), np.repeat(np.arange(len(counts)), counts)

    def _excess(self, row: int, side: float, factor: float, without: int | None = None) -> Line:
        """The factor times the row's left side less its right one."""
        replaced = self._replaced.get(row, {})
        body = _row_terms(self._model, row, replaced, self._quantities, self.places, without)
        right = (ONE, ONE, -side) if None not in replaced else (replaced[None], ONE, -1.0)
        return [(coordinate, variable, factor * value) for coordinate, variable, value in (*body, right)]


def _numbered(lines: list[Line]) -> list[Term]:
    return [(row, *term) for row, line in enumerate(lines) for term in line]


def _row_terms(
    model: Model,
    row: int,
    replaced: dict[int | None, int],
    quantities: dict[int, int],
    places: list[int],
    without: int | None,
) -> Line:
    """(coordinate, decision, coefficient) of the row's left-hand side."""
    rows, names = model.program.rows, model.program.names

    def refusal(cause: str) -> InputError:
        return InputError(f"{model.place(row)}: row {model.row_label(row)!r} {cause}")

    part = slice(rows.indptr[row], rows.indptr[row + 1])
    terms = [
        (quantities.get(variable, ONE), places[variable], value)
        for variable, value in zip(rows.indices[part].tolist(), rows.values[part].tolist())
        if variable not in replaced and variable != without
    ]
    for variable, coordinate in replaced.items():
        if variable is not None and places[variable] == ONE:
            raise refusal(f"has samples both of {names[variable]!r} and of its coefficient")
        if variable is not None:
            terms.append((coordinate, places[variable], 1.0))
    for one, other, value in model.products.get(row, ()):
        random, decision = (one, other) if one in quantities else (other, one)
        if decision in quantities:
            raise refusal(f"multiplies the random quantities {names[one]!r} and {names[other]!r}")
        if random not in quantities:
            raise refusal(
                f"is uncertain, so it cannot hold a product of the decisions {names[one]!r} and {names[other]!r}"
            )
        terms.append((quantities[random], places[decision], value))
    return terms


def _renumbered(products: list[Product], places: list[int]) -> list[Product]:
    return [(places[one], places[other], value) for one, other, value in products]


def _cone(model: Model, row: int, slopes: Sparse, bounds: tuple[Array, Array], places: list[int]) -> Cone:
    sides = model.program.rows.lower[row], model.program.rows.upper[row]
    try:
        return row_as_cone(_renumbered(model.products[row], places), slopes, sides, bounds)
    except InputError as error:
        raise InputError(f"{model.place(row)}: row {model.row_label(row)!r} {error}") from None

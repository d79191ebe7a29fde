"""States: variables that equalities determine from the decisions and the random data (see spec/formulations.md).

A state stays a column, which the equalities at the mean sample tie to the decisions. Only its response to the random
entries is substituted, so the certain part of every row stays as sparse as it was written.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import qr
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.sparse.linalg import splu

from drccp_ir.arrays import Array, Sparse, largest_in_lines, scaled_lines
from drccp_ir.errors import InputError
from drccp_ir.model.symbolic import ONE, Sampled, Terms, added_terms, certain_rows
from drccp_ir.model.weights import checked_weights
from drccp_ir.risk.structure import comparable
from drccp_ir.tolerances import ROUNDED_ZERO

_SHIFT = 1e-13  # keeps a factorisation of dependent equalities from failing
_UNDETERMINED = 1e-5  # of a trial value near 1, by which solving the equalities may miss it
_CANCELLED = 1e-10  # a sum this far below its terms is what the solves' rounding left of a zero
_NUMBERS_AT_A_TIME = 4_000_000

ADVICE = (
    "If it defines a state, such as a stock, declare that with {}; or substitute it into the other rows. If it "
    "is a limit, make it <= or >=."
)


@dataclass(frozen=True, eq=False)
class States:
    columns: Array
    response: Sparse  # by state and product, the coefficient of (ξ[coordinate] − its mean)·x[variable]
    coordinate: Array  # of each product
    variable: Array
    means: Array  # of every random entry
    rows: tuple[Sparse, Array, Array]  # certain equalities: those at the mean sample, and what the surplus ones ask

    def at(self, x: Array, coordinates: Array, sample: Array) -> Array:
        """x with its states at their values for these random entries, and for the mean of the others."""
        deviations, point = np.zeros(len(self.means)), x.copy()
        deviations[coordinates] = sample - self.means[coordinates]
        point[self.columns] += self.response @ (deviations[self.coordinate] * np.append(x, 1.0)[self.variable])
        return point

    def substituted(self, part: Sampled, names: Sequence[str]) -> Sampled:
        terms, place = part.terms, _places(self.columns, part.terms.variable)
        _require_certain_coefficients(terms, place, names, part.label)
        held = place >= 0
        factors = sparse.csr_array(
            (terms.value[held], (terms.row[held], place[held])), (terms.row_count, len(self.columns))
        )
        found = _product(factors, self.response).tocoo()
        random = Terms(terms.row_count, found.row, self.coordinate[found.col], self.variable[found.col], found.data)
        at_mean = replace(random, coordinate=np.full(found.nnz, ONE), value=-found.data * self.means[random.coordinate])
        return replace(part, terms=added_terms([terms, random, at_mean], terms.row_count))


def solve_states(equalities: Terms, columns: Array, parts: Sequence[Sampled], names: Sequence[str]) -> States:
    """``names`` are those of all the variables, and ``parts`` give the random entries' samples."""
    equalities, means = equalities.take(equalities.value != 0), _means(parts, equalities)
    place, count = _places(columns, equalities.variable), equalities.row_count
    _require_certain_coefficients(equalities, place, names, "an equality")
    held, is_random = place >= 0, equalities.coordinate != ONE
    matrix = sparse.csr_array((equalities.value[held], (equalities.row[held], place[held])), (count, len(columns)))
    random = equalities.take(is_random)
    products, product = np.unique(np.c_[random.coordinate, random.variable], axis=0, return_inverse=True)
    pushes = sparse.csr_array((random.value, (random.row, product.ravel())), (count, len(products)))
    matrix.eliminate_zeros()
    units = 1 / np.where(largest_in_lines(matrix) > 0, largest_in_lines(matrix), 1.0)
    matrix, pushes = scaled_lines(matrix, units), scaled_lines(pushes, units)
    kept = _independent_rows(matrix, [names[at] for at in columns])
    response = _solved(matrix[kept], -pushes[kept], [names[at] for at in columns])
    surplus = np.setdiff1d(np.arange(count), kept)
    left = _product(
        sparse.hstack([matrix[surplus], sparse.eye_array(len(surplus))]), sparse.vstack([response, pushes[surplus]])
    )
    at_mean = replace(equalities, value=equalities.value * np.append(means, 1.0)[equalities.coordinate])
    (first, constants) = certain_rows(at_mean, len(names))
    (second, more) = _for_every_value(left, products, len(names))
    sides = -np.r_[constants, more]
    return States(
        columns, response, products[:, 0], products[:, 1], means, (sparse.vstack([first, second], "csr"), sides, sides)
    )


def require_no_state(matrix: Sparse, columns: Array, names: Sequence[str], where: str) -> None:
    if len(held := np.intersect1d(matrix.indices[matrix.data != 0], columns)):
        raise InputError(misplaced(names[held[0]], where))


def misplaced(name: str, where: str) -> str:
    return (
        f"the state {name} is in {where}, but its value is random. "
        "Put a limit on it into a chance constraint, and a cost of it into a loss."
    )


def _places(columns: Array, variables: Array) -> Array:
    """Each variable's place among the states, or −1."""
    places = np.full(max(columns.max(), variables.max(initial=0)) + 2, -1)
    places[columns] = np.arange(len(columns))
    return places[variables]


def _require_certain_coefficients(terms: Terms, place: Array, names: Sequence[str], where: str) -> None:
    if (wrong := (place >= 0) & (terms.coordinate != ONE) & (terms.value != 0)).any():
        raise InputError(
            f"{where} multiplies the state {names[terms.variable[wrong][0]]} by a random entry, "
            "which makes it a product of random entries"
        )


def _means(parts: Sequence[Sampled], equalities: Terms) -> Array:
    """Where several parts have samples of an entry, the first one's count."""
    means = np.zeros(max([equalities.coordinate.max(initial=0), *(part.coordinates.max() for part in parts)]) + 1)
    for part in reversed(parts):
        means[part.coordinates] = np.average(part.samples, 0, checked_weights(part.weights, len(part.samples)))
    return means


def _undetermined(name: str) -> InputError:
    return InputError(f"the equalities do not determine the state {name}. Add one that does, such as its first value.")


def _independent_rows(matrix: Sparse, names: Sequence[str]) -> Array:
    """One for each state.

    The surplus ones are those that weigh most in the left null space, and long ones before short.
    """
    count, width = matrix.shape
    if len(unmatched := np.flatnonzero(maximum_bipartite_matching(sparse.csr_array(matrix), perm_type="row") < 0)):
        raise _undetermined(names[unmatched[0]])
    if count == width:
        return np.arange(count)
    system = sparse.block_array([[sparse.eye_array(count), matrix], [matrix.T, -_SHIFT * sparse.eye_array(width)]])
    trials = np.pad(np.random.default_rng(0).normal(size=(count, count - width)), ((0, width), (0, 0)))
    null = splu(sparse.csc_array(system)).solve(trials)[:count]
    order = qr(null.T * (1 + np.diff(matrix.indptr)), mode="r", pivoting=True)[1]
    return np.sort(order[count - width :])


def _solved(square: Sparse, sides: Sparse, names: Sequence[str]) -> Sparse:
    trial = np.random.default_rng(0).uniform(1, 2, len(names))
    try:
        factors = splu(sparse.csc_array(square))
    except RuntimeError:  # exactly singular; the shifted copy shows along which state
        factors = splu(sparse.csc_array(square + _SHIFT * sparse.diags_array(trial)))
    if not (misses := np.abs(factors.solve(square @ trial) - trial)).max() <= _UNDETERMINED:
        raise _undetermined(names[int(misses.argmax())])
    sides = sparse.csc_array(sides)
    step = max(1, _NUMBERS_AT_A_TIME // len(names))
    parts = [sparse.csc_array((len(names), 0))]
    for start in range(0, sides.shape[1], step):
        block = factors.solve(sides[:, start : start + step].toarray())
        parts.append(sparse.csc_array(block * (np.abs(block) > ROUNDED_ZERO * np.abs(block).max(axis=0))))
    return sparse.csr_array(sparse.hstack(parts))


def _product(left: Sparse, right: Sparse) -> Sparse:
    """Without the entries whose terms cancel."""
    product = sparse.csr_array(left @ right)
    product = sparse.csr_array(product.multiply(abs(product) > _CANCELLED * (abs(left) @ abs(right))))
    product.eliminate_zeros()
    return product


def _for_every_value(left: Sparse, products: Array, variable_count: int) -> tuple[Sparse, Array]:
    """A surplus equality holds for every ξ only if its coefficient of each entry is 0. Many entries ask the same."""
    found = left.tocoo()
    keys, row = np.unique(np.c_[found.row, products[found.col, 0]], axis=0, return_inverse=True)
    terms = Terms(len(keys), row.ravel(), np.full(found.nnz, ONE), products[found.col, 1], found.data)
    matrix, constants = certain_rows(terms, variable_count)
    lines = sparse.csr_array(sparse.hstack([matrix, constants[:, None]])).sorted_indices()
    lines = scaled_lines(lines, 1 / lines.data[lines.indptr[:-1]])
    parts = map(slice, lines.indptr[:-1], lines.indptr[1:])
    distinct = {
        lines.indices[part].tobytes() + comparable(lines.data[part]).tobytes(): at for at, part in enumerate(parts)
    }
    lines = lines[np.array(list(distinct.values()), int)]
    return lines[:, :-1], lines[:, [-1]].toarray().ravel()

"""The one internal form of a chance constraint's rows: slacks and gradients."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse, gather_segments, owners, pointers, power_of_two, reduce_segments


def dual_exponent(norm: float) -> float:
    return np.inf if norm == 1 else 1.0 if norm == np.inf else norm / (norm - 1)


def segment_norms(values: Array, pointer: Array, exponent: float) -> Array:
    sizes = np.abs(values)
    if exponent == 2:
        return np.sqrt(reduce_segments(np.add, sizes * sizes, pointer))
    largest = reduce_segments(np.maximum, sizes, pointer)
    if exponent == np.inf:
        return largest
    # Dividing by the largest entry keeps high powers from overflowing.
    unit = np.where((largest > 0) & np.isfinite(largest), largest, 1.0)
    with np.errstate(over="ignore"):
        powers = (sizes / np.repeat(unit, np.diff(pointer))) ** exponent
    return unit * reduce_segments(np.add, powers, pointer) ** (1 / exponent)


@dataclass(frozen=True, eq=False)
class Terms:
    """The slack as an explicit function of x.

    slack[i, j] = constants[i, j] + certain[i]·x + Σ weights[t, j]·x[variable[t]], over row i's terms t.
    A variable is in a row's terms or in its certain part, never in both.
    """

    pointer: Array
    variable: Array
    weights: Array
    constants: Array
    certain: Sparse


@dataclass(frozen=True, eq=False)
class Form:
    """slack[i, j] = b[i] + B[i]·x − Σ samples[coordinate[e], j]·(A[e]·x + a[e]), over row i's entries e.

    Row i's entries, ``pointer[i]:pointer[i + 1]``, are the parts of its gradient that can be non-zero.
    """

    samples: Array  # one line per random coordinate, one column per sample
    pointer: Array
    coordinate: Array
    A: Sparse
    a: Array
    B: Sparse
    b: Array
    exponent: float  # of the dual norm

    def __getstate__(self) -> dict[str, object]:
        # The cached arrays are large and cheap to rebuild.
        return {name: self.__dict__[name] for name in self.__dataclass_fields__}

    @property
    def sample_count(self) -> int:
        return self.samples.shape[1]

    @property
    def row_count(self) -> int:
        return len(self.b)

    @property
    def variable_count(self) -> int:
        return self.B.shape[1]

    @property
    def constant_gradients(self) -> bool:
        """Whether the uncertainty is on the right-hand side alone."""
        return self.A.nnz == 0

    @cached_property
    def variables(self) -> Array:
        """The variables that the rows depend on."""
        return np.union1d(self.A.indices, self.B.indices)

    def gradient(self, x: Array) -> Array:
        return self.A @ x + self.a

    def norms(self, x: Array) -> Array:
        return segment_norms(self.gradient(x), self.pointer, self.exponent)

    def slack(self, x: Array) -> Array:
        slack = self._over_samples(-self.gradient(x))
        slack += (self.b + self.B @ x)[:, None]
        return slack

    def slopes(self, rows: Array, samples: Array) -> Array:
        """The coefficients of x in slack[rows[r], samples[r]], one dense line for each r."""
        terms = self.terms
        slopes = np.zeros((len(rows), self.variable_count))
        pointer, source = gather_segments(terms.pointer, rows)
        pair = owners(pointer)
        slopes[pair, terms.variable[source]] = terms.weights[source, samples[pair]]
        if terms.certain.nnz:
            slopes += terms.certain[rows].toarray()
        return slopes

    def slack_lines(self) -> Array:
        """Every slack as a dense line (slopes, constant), row by row and then sample by sample."""
        rows, samples = np.divmod(np.arange(self.row_count * self.sample_count), self.sample_count)
        return np.c_[self.slopes(rows, samples), self.terms.constants.ravel()]

    def gradient_lines(self, row: int) -> Array:
        """Each entry of the row's gradient as a dense line (slopes, constant)."""
        entries = slice(self.pointer[row], self.pointer[row + 1])
        return np.c_[self.A[entries].toarray(), self.a[entries]]

    def row_sizes(self, x: Array) -> Array:
        """The mean size of each row's terms at x, which tolerances are relative to."""
        by_variable, constant = self._mean_sizes
        return by_variable @ np.abs(x) + constant

    @cached_property
    def groups(self) -> Array:
        """A label per row, equal where gradients match up to the order and signs of their entries."""
        if self.constant_gradients:
            return np.zeros(self.row_count, dtype=int)
        labels: dict[object, int] = {}
        return np.array([labels.setdefault(self._signature(i), len(labels)) for i in range(self.row_count)])

    @property
    def shares_norm(self) -> bool:
        return not self.groups.any()

    @cached_property
    def term_pattern(self) -> Sparse:
        """Which variables have a random coefficient in which rows."""
        rows = owners(self.pointer)[owners(self.A.indptr)]
        pattern = sparse.csr_array((np.ones(self.A.nnz), (rows, self.A.indices)), shape=self.B.shape)
        pattern.data[:] = 1.0
        return pattern

    @cached_property
    def terms(self) -> Terms:
        pattern, entries = self.term_pattern, owners(self.A.indptr)
        rows, width = owners(pattern.indptr).astype(np.int64), self.variable_count
        keys = owners(self.pointer)[entries].astype(np.int64) * width + self.A.indices
        term = np.searchsorted(rows * width + pattern.indices, keys)
        shape = (pattern.nnz, len(self.samples))
        weights = sparse.csr_array((-self.A.data, (term, self.coordinate[entries])), shape) @ self.samples
        overlap = sparse.csr_array(self.B.multiply(pattern))
        if overlap.nnz:
            weights += overlap[rows, pattern.indices][:, None]
        constants = self._over_samples(-self.a) + self.b[:, None]
        return Terms(pattern.indptr, pattern.indices, weights, constants, sparse.csr_array(self.B - overlap))

    def take_rows(self, rows: Array) -> "Form":
        pointer, entries = gather_segments(self.pointer, rows)
        gradients = {"coordinate": self.coordinate[entries], "A": self.A[entries], "a": self.a[entries]}
        return replace(self, pointer=pointer, B=self.B[rows], b=self.b[rows], **gradients)

    def scale_rows(self, factors: Array) -> "Form":
        per_entry = factors[owners(self.pointer)]
        A, B = _scaled(self.A, per_entry), _scaled(self.B, factors)
        return replace(self, A=A, a=self.a * per_entry, B=B, b=self.b * factors)

    def substitute(self, matrix: Sparse) -> "Form":
        """The same rows over new variables z, where x = matrix·z."""
        A, B = (sparse.csr_array(part @ matrix).sorted_indices() for part in (self.A, self.B))
        return replace(self, A=A, B=B)

    def balanced(self) -> "Form":
        """The same distances, with coefficients near 1 and, if the gradients are constant, equal norms."""
        form = self
        if self.constant_gradients:
            form = self.scale_rows(1 / self.norms(np.zeros(self.variable_count)))
        by_variable = form._mean_sizes[0]
        sizes = reduce_segments(np.maximum, by_variable.data, by_variable.indptr)
        unit = power_of_two(sizes[sizes > 0].min()) if sizes.any() else 1.0
        return form.scale_rows(np.full(self.row_count, 1 / unit))

    def _over_samples(self, entry_values: Array) -> Array:
        shape = (self.row_count, len(self.samples))
        return sparse.csr_array((entry_values, self.coordinate, self.pointer), shape) @ self.samples

    @cached_property
    def _mean_sizes(self) -> tuple[Sparse, Array]:
        # A slice of the samples gives the order of magnitude, which is all that is needed.
        mean = np.abs(self.samples[:, :: max(1, self.sample_count // 1000)]).mean(axis=1)[self.coordinate]
        by_row = sparse.csr_array((mean, np.arange(len(mean)), self.pointer), (self.row_count, len(mean)))
        return sparse.csr_array(by_row @ abs(self.A) + abs(self.B)), by_row @ np.abs(self.a) + np.abs(self.b)

    def _signature(self, row: int) -> object:
        varying, constant = [], []
        for entry in range(self.pointer[row], self.pointer[row + 1]):
            part = slice(self.A.indptr[entry], self.A.indptr[entry + 1])
            values = self.A.data[part]
            if len(values):
                sign = np.sign(values[0])
                varying.append((self.A.indices[part].tobytes(), (sign * values).tobytes(), sign * self.a[entry]))
            else:
                constant.append(abs(self.a[entry]))
        return tuple(sorted(varying)), tuple(sorted(constant))


def make_form(
    samples: Array, row: Array, coordinate: Array, A: Sparse, a: Array, B: Sparse, b: Array, norm: float
) -> Form:
    """A form from gradient entries listed row by row. Entries that are always zero are left out."""
    kept = np.flatnonzero((np.diff(A.indptr) > 0) | (a != 0))
    pointer = pointers(np.bincount(row[kept], minlength=len(b)))
    return Form(samples, pointer, coordinate[kept], A[kept], a[kept], B, b, dual_exponent(norm))


def _scaled(matrix: Sparse, factors: Array) -> Sparse:
    data = matrix.data * factors[owners(matrix.indptr)]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def norm_directions(gradients: Array, exponent: float) -> Array:
    """Along the last axis: a vector u of primal norm at most 1 with u·gradient equal to the dual norm."""
    sizes = np.abs(gradients)
    if exponent == np.inf:
        return np.sign(gradients) * (np.arange(sizes.shape[-1]) == sizes.argmax(axis=-1, keepdims=True))
    shares = sizes / np.maximum(sizes.max(axis=-1, keepdims=True), np.finfo(float).tiny)
    lengths = np.maximum(np.linalg.norm(shares, exponent, axis=-1, keepdims=True), 1.0)
    return np.sign(gradients) * (shares / lengths) ** (exponent - 1)


def norm_minorant(form: Form, row: int, x: Array) -> tuple[Array, float]:
    """(slope, constant) of an affine function below the row's norm everywhere, and equal to it at x."""
    entries = slice(form.pointer[row], form.pointer[row + 1])
    direction = np.zeros(len(form.a))
    direction[entries] = norm_directions(form.gradient(x)[entries], form.exponent)
    return form.A.T @ direction, float(direction @ form.a)

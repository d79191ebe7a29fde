"""The one internal form of a chance constraint's rows: slacks and gradients."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from drccp_ir.arrays import (
    Array,
    Sparse,
    csr,
    gather_segments,
    owners,
    pointers,
    reduce_segments,
    scaled_columns,
    scaled_lines,
    stacked_matrices,
    widened,
    without_rounded_zeros,
)
from drccp_ir.risk.norms import dual_exponent, norm_directions, segment_norms
from drccp_ir.risk.structure import Pencils, find_pencils, norm_groups
from drccp_ir.risk.terms import Terms, explicit_terms
from drccp_ir.tolerances import CANCELLED_SHARE, LARGEST_NEIGHBOUR, LAST_BITS, ROUNDED_ZERO, ROUNDING, WIDEST_TERMS

_SAMPLES_FOR_A_SIZE = 1000  # a slice of the samples gives the order of magnitude, which is all that is needed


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
        return not len(self.A.data)

    @cached_property
    def variables(self) -> Array:
        """The variables that the rows depend on."""
        return np.union1d(self.A.indices, self.B.indices)

    def gradient(self, x: Array) -> Array:
        return self.a if self.constant_gradients else self.A @ x + self.a

    def norms(self, x: Array) -> Array:
        return segment_norms(self.gradient(x), self.pointer, self.exponent)

    def slack(self, x: Array) -> Array:
        if self.constant_gradients:
            return self.constants + (self.B @ x)[:, None]
        slack = self.over_samples(-self.gradient(x))
        slack += (self.b + self.B @ x)[:, None]
        return slack

    def over_samples(self, entry_values: Array) -> Array:
        """By row and sample, the sum of the row's entries times the sample's."""
        if self._has_own_blocks:
            blocks = self.samples.reshape(self.row_count, -1, self.sample_count)
            return (entry_values.reshape(self.row_count, 1, -1) @ blocks)[:, 0]
        if self.row_count * len(self.samples) <= 4 * len(entry_values):  # dense enough for BLAS to be quicker
            weights = np.zeros((self.row_count, len(self.samples)))
            weights[owners(self.pointer), self.coordinate] = entry_values
            return weights @ self.samples
        return csr(entry_values, self.coordinate, self.pointer, len(self.samples)) @ self.samples

    @cached_property
    def _has_own_blocks(self) -> bool:
        """Whether each row has the next few coordinates to itself, as when the samples are given row by row."""
        lengths = np.diff(self.pointer)
        in_order = np.array_equal(self.coordinate, np.arange(len(self.samples)))
        return bool(in_order and len(lengths) and lengths[0] > 1 and (lengths == lengths[0]).all())

    @cached_property
    def constants(self) -> Array:
        """The slack at x = 0."""
        if not self.a.any():
            return np.broadcast_to(self.b[:, None], (self.row_count, self.sample_count))
        return self.over_samples(-self.a) + self.b[:, None]

    @cached_property
    def terms(self) -> Terms:
        return explicit_terms(self.samples, self.pointer, self.coordinate, self.A, self.B)

    def slopes(self, rows: Array, samples: Array) -> Array:
        """The coefficients of x in slack[rows[r], samples[r]], one dense line for each r."""
        slopes = np.zeros((len(rows), self.variable_count))
        pointer, variables, values = self.terms.of_pairs(rows, samples)
        slopes[owners(pointer), variables] = values
        if self.terms.certain.nnz:
            slopes += self.terms.certain[rows].toarray()
        return slopes

    def slack_lines(self) -> Array:
        """Every slack as a dense line (slopes, constant), row by row and then sample by sample."""
        rows, samples = np.divmod(np.arange(self.row_count * self.sample_count), self.sample_count)
        return np.c_[self.slopes(rows, samples), self.constants.ravel()]

    def gradient_lines(self, row: int) -> Array:
        """Each entry of the row's gradient as a dense line (slopes, constant)."""
        entries = slice(self.pointer[row], self.pointer[row + 1])
        return np.c_[self.A[entries].toarray(), self.a[entries]]

    def row_sizes(self, x: Array) -> Array:
        """The mean size of each row's terms at x."""
        by_variable, constant = self.mean_sizes
        return by_variable @ np.abs(x) + constant

    def tolerance_sizes(self, x: Array) -> Array:
        """What tolerances are relative to: the same, less exact terms that cancel, as in x + M·z ≤ M at z = 1."""
        (means, constant), (spreads, constant_spread), is_whole = *self._means_and_spreads, x == np.round(x)
        sizes = self.row_sizes(x)
        if not x[is_whole].any():
            return sizes
        by_whole = spreads @ np.abs(x * is_whole) + constant_spread + np.abs(means @ (x * is_whole) + constant)
        left = by_whole + self.mean_sizes[0] @ np.abs(x * ~is_whole)
        return np.minimum(sizes, WIDEST_TERMS * left + 2 * LAST_BITS / ROUNDING * sizes)

    @cached_property
    def mean_sizes(self) -> tuple[Sparse, Array]:
        """The mean size over the samples of each coefficient of x in each row, and of each row's constant."""
        (means, constant), (spreads, constant_spread) = self._means_and_spreads
        sizes = csr(np.abs(means.data), means.indices, means.indptr, self.variable_count)
        return sparse.csr_array(sizes + spreads) if spreads.nnz else sizes, np.abs(constant) + constant_spread

    @cached_property
    def _means_and_spreads(self) -> tuple[tuple[Sparse, Array], tuple[Sparse, Array]]:
        """Of the slack's coefficients of x, and of its constant, over the samples."""
        some = self.samples[:, :: max(1, self.sample_count // _SAMPLES_FOR_A_SIZE)]
        centre = some.mean(axis=1)
        spread = np.abs(some - centre[:, None]).mean(axis=1) + CANCELLED_SHARE * np.abs(centre)
        centre, spread = centre[self.coordinate], spread[self.coordinate]
        constant = self.b - reduce_segments(np.add, centre * self.a, self.pointer)
        constant_spread = reduce_segments(np.add, spread * np.abs(self.a), self.pointer)
        if self.constant_gradients:
            nothing = csr(np.zeros(0), np.zeros(0, int), np.zeros(self.row_count + 1, int), self.variable_count)
            return (self.B, constant), (nothing, constant_spread)
        centres, spreads = (csr(each, np.arange(len(each)), self.pointer, len(each)) for each in (centre, spread))
        means = sparse.csr_array(self.B - centres @ self.A)
        return (means, constant), (sparse.csr_array(spreads @ abs(self.A)), constant_spread)

    @cached_property
    def groups(self) -> Array:
        """A label per row, equal where gradients match up to the order and signs of their entries."""
        if self.constant_gradients or self.row_count == 1:
            return np.zeros(self.row_count, dtype=int)
        return norm_groups(self.pointer, self.A, self.a)

    @property
    def shares_norm(self) -> bool:
        return not self.groups.any()

    @cached_property
    def pencils(self) -> Pencils:
        return find_pencils(self.pointer, self.A, self.a)

    def take_rows(self, rows: Array) -> "Form":
        pointer, entries = gather_segments(self.pointer, rows)
        gradients = {"coordinate": self.coordinate[entries], "A": self.A[entries], "a": self.a[entries]}
        return replace(self, pointer=pointer, B=self.B[rows], b=self.b[rows], **gradients)

    def scale_rows(self, factors: Array) -> "Form":
        if (factors == 1).all():
            return self
        per_entry = factors[owners(self.pointer)]
        A, B = scaled_lines(self.A, per_entry), scaled_lines(self.B, factors)
        return replace(self, A=A, a=self.a * per_entry, B=B, b=self.b * factors)

    def in_units(self, units: Array) -> "Form":
        """The same rows over x / units."""
        return replace(self, A=scaled_columns(self.A, units), B=scaled_columns(self.B, units))

    def widened(self, count: int) -> "Form":
        """The same rows over ``count`` variables, of which the new ones take no part."""
        if count == self.variable_count:
            return self
        return replace(self, A=widened(self.A, count), B=widened(self.B, count))


def stack_forms(forms: Sequence[Form]) -> Form:
    """The rows of several forms with equally many samples and one norm, each over its own random coordinates."""
    if len(forms) == 1:
        return forms[0]
    width, starts = forms[0].variable_count, pointers(np.array([len(form.samples) for form in forms]))
    return Form(
        np.concatenate([form.samples for form in forms]),
        pointers(np.concatenate([form.pointer[1:] - form.pointer[:-1] for form in forms])),
        np.concatenate([form.coordinate + start for form, start in zip(forms, starts)]),
        stacked_matrices([form.A for form in forms], width),
        np.concatenate([form.a for form in forms]),
        stacked_matrices([form.B for form in forms], width),
        np.concatenate([form.b for form in forms]),
        forms[0].exponent,
    )


def make_form(
    samples: Array, row: Array, coordinate: Array, A: Sparse, a: Array, B: Sparse, b: Array, norm: float
) -> Form:
    """A form from gradient entries listed row by row. Entries that are always zero are left out."""
    A, a, B = _without_rounding(row, coordinate, A, a, B, len(samples))
    kept = (A.indptr[1:] > A.indptr[:-1]) | (a != 0)
    if not kept.all():
        row, coordinate, A, a = row[kept], coordinate[kept], A[np.flatnonzero(kept)], a[kept]
    return Form(samples, pointers(np.bincount(row, minlength=len(b))), coordinate, A, a, B, b, dual_exponent(norm))


def _without_rounding(
    row: Array, coordinate: Array, A: Sparse, a: Array, B: Sparse, dimension: int
) -> tuple[Sparse, Array, Sparse]:
    values = np.concatenate([A.data, a, B.data])
    if np.abs(values[values != 0]).min(initial=1.0) > ROUNDED_ZERO * LARGEST_NEIGHBOUR:
        return A, a, B
    rows = np.r_[row[owners(A.indptr)], row, owners(B.indptr)]
    columns = np.r_[dimension + A.indices, coordinate, dimension + B.shape[1] + B.indices]
    of_A, a, of_B = np.split(without_rounded_zeros(values, rows, columns), [A.nnz, A.nnz + len(a)])
    A, B = (csr(data, each.indices, each.indptr, each.shape[1]).copy() for data, each in ((of_A, A), (of_B, B)))
    A.eliminate_zeros()
    B.eliminate_zeros()
    return A, a, B


def norm_minorant(form: Form, row: int, x: Array) -> tuple[Array, float]:
    """(slope, constant) of an affine function below the row's norm everywhere, and equal to it at x."""
    entries = slice(form.pointer[row], form.pointer[row + 1])
    direction = np.zeros(len(form.a))
    direction[entries] = norm_directions(form.gradient(x)[entries], form.exponent)
    return form.A.T @ direction, float(direction @ form.a)

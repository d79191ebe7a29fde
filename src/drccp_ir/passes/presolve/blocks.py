"""Blocks: groups of chance constraints on their own few binaries, which only certain rows tie to the rest.

Takes an instance. Makes one small instance for each block, with the certain rows that lie within it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from drccp_ir.arrays import Array, largest_in_groups, owners, reduce_segments
from drccp_ir.ir import Rows
from drccp_ir.ir.rows import rows_from_matrix
from drccp_ir.model.instance import Instance

_LARGEST_BLOCK = 64  # variables; enumeration seldom bounds a larger one
NO_BLOCK = -1


@dataclass(frozen=True, eq=False)
class Blocks:
    variables: list[Array]
    instances: list[Instance]
    ties: Rows  # the certain rows that lie within no block


def block_labels(instance: Instance) -> Array | None:
    """The block of each variable, or None unless there are several and all are small and binary."""
    count, requirements = len(instance.cost), instance.requirements
    if len(requirements) < 2 or not instance.is_linear:
        return None
    members = [each.form.variables for each in requirements]
    if not all(map(len, members)):
        return None
    used = np.concatenate(members)
    leaders = np.concatenate([np.full(len(each), each[0]) for each in members])
    parts = connected_components(sparse.coo_array((np.ones(len(used)), (used, leaders)), (count, count)))[1]
    labels = np.full(count, NO_BLOCK)
    labels[used] = np.unique(parts[used], return_inverse=True)[1]
    is_binary = np.where(instance.integer, instance.upper - instance.lower <= 1, instance.lower == instance.upper)
    if labels.max() < 1 or not is_binary[used].all() or np.bincount(labels[labels >= 0]).max() > _LARGEST_BLOCK:
        return None
    return _with_switches(instance.linear_rows, labels, is_binary)


def _with_switches(rows: Rows, labels: Array, is_binary: Array) -> Array:
    """A binary outside the blocks joins one if it has rows with that block alone, as a bin's own switch does."""
    row, own = owners(rows.indptr), labels[rows.indices]
    outside = np.bincount(row, own == NO_BLOCK, len(rows))
    highest = reduce_segments(np.maximum, own, rows.indptr, NO_BLOCK)
    lowest = reduce_segments(np.minimum, np.where(own == NO_BLOCK, np.inf, own), rows.indptr, np.inf)
    entries = (own == NO_BLOCK) & is_binary[rows.indices] & ((outside == 1) & (lowest == highest))[row]
    joined = largest_in_groups(highest[row[entries]], rows.indices[entries], len(labels), NO_BLOCK)
    return np.where(labels == NO_BLOCK, joined, labels).astype(int)


def split_into_blocks(instance: Instance, labels: Array) -> Blocks:
    rows = instance.linear_rows
    lowest, highest = (
        reduce_segments(each, labels[rows.indices], rows.indptr, NO_BLOCK) for each in (np.minimum, np.maximum)
    )
    of_row, matrix = np.where(lowest == highest, lowest, NO_BLOCK), rows.matrix(len(labels))
    variables, instances = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)], []
    for label, own in enumerate(variables):
        within = np.flatnonzero(of_row == label)
        requirements = tuple(
            replace(each, form=replace(each.form, A=each.form.A[:, own], B=each.form.B[:, own]))
            for each in instance.requirements
            if labels[each.form.variables[0]] == label
        )
        columns = instance.cost[own], 0.0, instance.lower[own], instance.upper[own], instance.integer[own]
        own_rows = rows_from_matrix(matrix[within][:, own], rows.lower[within], rows.upper[within])
        instances.append(Instance(*columns, own_rows, requirements, ("",) * len(requirements), ("",) * len(own)))
    return Blocks(variables, instances, rows.take(np.flatnonzero(of_row == NO_BLOCK)))


def signature(block: Instance) -> bytes:
    """Equal for blocks that have the same points, whatever their costs."""
    rows = block.rows
    arrays = [block.lower, block.upper, rows.matrix(len(block.cost)).toarray(), rows.lower, rows.upper]
    for each in block.requirements:
        form, budget = each.form, each.budget
        arrays += [form.samples, form.pointer, form.coordinate, form.A.toarray(), form.a, form.B.toarray(), form.b]
        numbers = [form.exponent, budget.size, budget.transport, len(each.kind)]
        arrays += [np.array(numbers), budget.weights_of(np.arange(form.sample_count)), each.discards, each.clearances]
    return b"|".join(np.asarray(array, float).tobytes() for array in arrays)

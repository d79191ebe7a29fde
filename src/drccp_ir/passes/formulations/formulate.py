"""Instance → Program: one block for each chance constraint, by the pass that its set calls for."""

from collections.abc import Sequence

from drccp_ir.errors import InputError, argument, setting
from drccp_ir.ir import Program
from drccp_ir.ir.builder import Builder
from drccp_ir.model.instance import Instance
from drccp_ir.passes.formulations.big_m import add_big_m
from drccp_ir.passes.formulations.compact import add_compact
from drccp_ir.passes.formulations.cvar import add_cvar
from drccp_ir.passes.formulations.expected_loss import base_program
from drccp_ir.passes.formulations.sampled import add_robust, add_sampled
from drccp_ir.passes.presolve.bounds import require_bounds, unbounded
from drccp_ir.passes.presolve.limits import Limits, box_limits
from drccp_ir.risk.sets import Requirement

MAX_NONZEROS = 50_000_000


def require_size(instance: Instance, method: str, max_nonzeros: float, *, in_full: bool = True) -> None:
    """Refuse a model that is too large, from an estimate that builds nothing.

    Unless it is built ``in_full``, a convex requirement gets rows for the samples of its tail alone.
    """
    estimate = len(instance.rows.values) + len(instance.thresholds.values)
    for requirement in instance.requirements:
        form = requirement.form
        by_quantile = form.constant_gradients and requirement.kind != "cvar" and method != "bigm"
        by_tail = requirement.is_convex and not in_full
        samples = requirement.most_discards + 1 if by_quantile or by_tail else form.sample_count
        terms = 0 if form.constant_gradients else len(form.terms.variable)
        estimate += form.B.nnz + form.A.nnz + samples * (terms + 4 * form.row_count + 6)
    for loss in instance.losses if in_full else ():
        form = loss.terms.form
        estimate += form.sample_count * (
            len(form.terms.variable) + 2 * form.row_count + 8 * len(form.a) * loss.has_walls
        )
    if estimate > max_nonzeros:
        raise InputError(
            f"the {method} model would have about {estimate:,} non-zeros, above max_nonzeros={max_nonzeros:,.0f}. "
            f"Raise {argument('max_nonzeros')} (building takes about 50 bytes for each), or use fewer samples."
        )


def require_program(instance: Instance, method: str) -> None:
    for label, requirement in zip(instance.labels, instance.requirements):
        if requirement.has_unequal_norms:
            raise InputError(
                f"method {method!r} has no single program for {label}, because its rows' gradients differ in norm "
                "(their uncertain coefficients act on different variables). "
                f"Use {setting('method', 'cvar', 'iccp', 'robust')} for a safe model or {setting('method', 'var')} "
                f"for a bound, state {argument('individual')} chance constraints, one per row, "
                "or let solve find the optimum."
            )


def all_box_limits(instance: Instance) -> tuple[Limits | None, ...]:
    """None stands in for a convex requirement, which needs no limits."""
    require_bounds(instance, unbounded(instance))
    box = instance.lower, instance.upper
    return tuple(None if each.is_convex else box_limits(each, *box) for each in instance.requirements)


def formulate(
    instance: Instance, limits: Sequence[Limits | None], *, paper: bool = False, in_full: bool = False
) -> Program:
    """The whole program. ``paper`` asks for the paper's big-M model in place of the compact one."""
    builder = Builder(base_program(instance, in_full=in_full))
    for index, (requirement, its_limits) in enumerate(zip(instance.requirements, limits)):
        builder.prefix = f"c{index}_"
        if its_limits is None:
            add_convex(builder, requirement)
        elif requirement.kind == "sampled":
            add_sampled(builder, requirement, its_limits)
        elif paper:
            add_big_m(builder, requirement, its_limits, instance.lower, instance.upper)
        else:
            add_compact(builder, requirement, its_limits)
    return builder.build()


def add_convex(builder: Builder, requirement: Requirement) -> None:
    (add_cvar if requirement.kind == "cvar" else add_robust)(builder, requirement)

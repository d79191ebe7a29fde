"""Instance → Program: one block for each chance constraint, by the pass that its set calls for."""

from collections.abc import Sequence

from drccp_ir.errors import InputError
from drccp_ir.ir import Program
from drccp_ir.ir.builder import Builder
from drccp_ir.model.instance import Instance
from drccp_ir.passes.big_m import add_big_m
from drccp_ir.passes.bounds import require_bounds, unbounded
from drccp_ir.passes.compact import add_compact, add_counted
from drccp_ir.passes.cvar import add_cvar
from drccp_ir.passes.discarding import Discarding
from drccp_ir.passes.limits import Limits, box_limits
from drccp_ir.passes.sampled import add_robust, add_sampled

MAX_NONZEROS = 50_000_000


def require_size(instance: Instance, method: str, max_nonzeros: float) -> None:
    """Refuse a model that is too large, from an estimate that builds nothing."""
    estimate = len(instance.rows.values)
    for requirement in instance.requirements:
        form = requirement.form
        by_quantile = form.constant_gradients and requirement.kind != "cvar" and method != "bigm"
        samples = requirement.most_discards + 1 if by_quantile else form.sample_count
        estimate += form.B.nnz + form.A.nnz + samples * (form.term_pattern.nnz + 4 * form.row_count + 6)
    if estimate > max_nonzeros:
        raise InputError(
            f"the {method} model would have about {estimate:,} non-zeros, above max_nonzeros={max_nonzeros:,.0f}. "
            "Raise max_nonzeros (building takes about 50 bytes for each), or use fewer samples."
        )


def require_program(instance: Instance, method: str) -> None:
    for label, requirement in zip(instance.labels, instance.requirements):
        if not requirement.has_program:
            raise InputError(
                f"method {method!r} has no single program for {label}, because its rows' gradients differ in norm "
                "(their uncertain coefficients act on different variables). Use the method 'cvar', 'iccp' or "
                "'robust' for a safe model or 'var' for a bound, state individual chance constraints, one per row, "
                "or let solve find the best verified point and a bound."
            )


def all_box_limits(instance: Instance) -> tuple[Limits | None, ...]:
    """None stands in for a convex requirement, which needs no limits."""
    require_bounds(instance, unbounded(instance))
    box = instance.lower, instance.upper
    return tuple(None if each.is_convex else box_limits(each, *box) for each in instance.requirements)


def formulate(
    instance: Instance, limits: Sequence[Limits | None], *, paper: bool = False
) -> tuple[Program, dict[int, Discarding]]:
    """The whole program, and where the columns of each discarding block are, by requirement.

    ``paper`` asks for the paper's big-M model in place of the compact one.
    """
    builder, blocks = Builder(instance.deterministic_part()), {}
    for index, (requirement, its_limits) in enumerate(zip(instance.requirements, limits)):
        builder.prefix = f"c{index}_"
        if requirement.kind == "cvar":
            add_cvar(builder, requirement)
        elif its_limits is None:
            add_robust(builder, requirement)
        elif requirement.kind == "sampled":
            blocks[index] = add_sampled(builder, requirement, its_limits)
        elif paper:
            add_big_m(builder, requirement, its_limits, instance.lower, instance.upper)
        elif its_limits.fewest is None:
            blocks[index] = add_compact(builder, requirement, its_limits)
        else:
            blocks[index] = add_counted(builder, requirement, its_limits, its_limits.fewest)
    return builder.build(), blocks

"""What ``drccp check`` says of a solution. The check itself is the search's own."""

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.cli.console import aligned
from drccp_ir.cli.reports import SHOWN_LINES, Report, loss_reports, loss_table, risk_table
from drccp_ir.model.chance import form_of
from drccp_ir.model.feasibility import faults, is_feasible, tidied
from drccp_ir.model.instance import Instance
from drccp_ir.model.loss_columns import with_worst_cases
from drccp_ir.model.methods import make_instance
from drccp_ir.model.problem import Problem, chance_labels, edited, loss_labels
from drccp_ir.passes.presolve.units import natural_sizes
from drccp_ir.risk.sets import loosened_slack
from drccp_ir.solving.result import Status
from drccp_ir.solving.risks import loss_fields

_WHOLE_NUMBER_FACTOR = 10  # times the tolerance; solvers take 1e-5 from a whole number for whole


def check_report(problem: Problem, x: Array, tolerance: float) -> Report:
    """Files round their numbers, so x may first move onto a bound, zero or a whole number that it is very near."""
    whole, certain = make_instance(problem, "bigm"), make_instance(edited(problem, chance=()), "bigm")
    sizes, count, x = natural_sizes(whole), len(x), with_worst_cases(problem, x)
    reach = tolerance * np.where(whole.integer, _WHOLE_NUMBER_FACTOR, np.maximum(np.abs(x), sizes))
    nearby = [np.where(np.abs(each - x) <= reach, each, x) for each in tidied(whole, x, sizes, tolerance)]
    point = next((each for each in nearby if is_feasible(whole, each, tolerance)), nearby[0])

    found, constraints = _certain_faults(problem, certain, point, tolerance), []
    point = point[:count]
    for name, chance in zip(chance_labels(problem), problem.chance):
        seen = float(
            np.average(
                (loosened_slack(form_of(chance, count), point, tolerance) < 0).any(axis=0), weights=chance.weights
            )
        )
        worst = chance.worst_case_violation(point) if chance.radius else seen
        holds, radius = chance.contains(point, tolerance=tolerance), chance.max_radius(point)
        constraints.append(
            {"name": name, "holds": holds, "violation": seen, "worst_case_violation": worst, "max_radius": radius}
        )
        if not holds:
            instead = f"it holds up to radius {radius:.4g}" if radius else "it holds at no positive radius"
            found.append(f"{name} is violated with probability {worst:.2%}, above {chance.epsilon:.2%}; {instead}")
    losses = loss_fields(problem, point)
    return {
        "status": Status.INFEASIBLE if found else Status.FEASIBLE,
        "objective": (-1.0 if problem.maximize else 1.0) * certain.value(x) + 0.0,
        "chance_constraints": constraints,
        "losses": loss_reports(losses["loss_names"], losses["loss"], losses["worst_case_loss"]),
        "faults": found,
    }


def check_text(report: Report) -> str:
    summary = aligned([("status", report["status"]), ("objective", f"{report['objective']:.8g}")])
    found = "\n".join(report["faults"][:SHOWN_LINES])
    return "\n\n".join(
        filter(None, [summary, risk_table(report["chance_constraints"]), loss_table(report["losses"]), found])
    )


def _certain_faults(problem: Problem, instance: Instance, x: Array, tolerance: float) -> list[str]:
    found, limited = [], [name for name, loss in zip(loss_labels(problem), problem.losses) if loss.limit is not None]
    for kind, indices in faults(instance, x, tolerance):
        if kind == "rows":
            misses, limit = instance.rows.violation(x)[indices], indices - len(problem.rows)
            is_limit = (limit >= 0) & (limit < len(limited))
            found += [
                f"the worst case of {limited[at]} is {miss:g} above its limit"
                for at, miss in zip(limit[is_limit], misses[is_limit])
            ]
            if not is_limit.all():
                found.append(f"{np.sum(~is_limit)} of the certain rows fail, by up to {misses[~is_limit].max():g}")
        elif kind == "cones":
            found.append(f"{len(indices)} of the certain cones fail")
        else:
            what = "is outside its bounds" if kind == "bounds" else "is not a whole number"
            found += [f"{instance.names[at]} = {x[at]:g} {what}" for at in indices]
    return found

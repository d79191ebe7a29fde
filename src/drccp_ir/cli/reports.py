"""What the commands report, as JSON objects and as text."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

import drccp_ir as dr
from drccp_ir.arrays import Array
from drccp_ir.calibration.choice import RadiusChoice
from drccp_ir.calibration.diagnosis import Diagnosis
from drccp_ir.cli.console import aligned
from drccp_ir.errors import require_choice
from drccp_ir.model.chance import statement_of
from drccp_ir.model.losses import parts_of
from drccp_ir.model.methods import relation_of
from drccp_ir.model.problem import Problem, chance_labels, loss_labels
from drccp_ir.risk.sets import SET_OF_METHOD
from drccp_ir.solving.result import Result, Status, StopReason, format_gap, has_bound, remarks, tested

SHOWN_LINES = 50
Report = dict[str, Any]


def result_report(result: Result, diagnosis: Diagnosis | None = None) -> Report:
    risks = zip(result.chance_names, result.violation, result.worst_case_violation)
    fields = ("status", "objective", "bound", "gap", "stop_reason", "relation", "method", "solver", "time")
    report = {field: getattr(result, field) for field in fields}
    report["chance_constraints"] = [
        {"name": name, "violation": seen, "worst_case_violation": worst} for name, seen, worst in risks
    ]
    report["losses"] = loss_reports(result.loss_names, result.loss, result.worst_case_loss)
    report["certificates"] = [asdict(each) for each in result.certificates]
    report["prices"], report["version"] = None, dr.__version__
    report["variables"] = {} if result.x is None else dict(zip(result.names, result.x.tolist()))
    report["message"] = " ".join([*remarks(result), *(diagnosis.message.splitlines() if diagnosis else ())])
    if diagnosis:
        report["remedies"] = [
            {"name": name, "largest_radius": radius.value, "smallest_epsilon": epsilon.value}
            for name, radius, epsilon in zip(
                diagnosis.chance_names, diagnosis.largest_radius, diagnosis.smallest_epsilon
            )
        ]
    return report


def loss_reports(names: Sequence[str], values: Sequence[float], worst_cases: Sequence[float]) -> list[Report]:
    return [
        {"name": name, "loss": seen, "worst_case_loss": worst} for name, seen, worst in zip(names, values, worst_cases)
    ]


def price_report(problem: Problem, row_names: Sequence[str], result: Result) -> Report | None:
    if (prices := result.prices) is None:
        return None
    limits = {
        name: -price + 0.0 if parts_of(loss)[1].is_negated else price
        for name, loss, price in zip(result.loss_names, problem.losses, prices.limits.tolist())
        if loss.limit is not None
    }
    return {
        "rows": dict(zip(row_names, prices.rows.tolist())) | limits,
        "chance_radius": dict(zip(result.chance_names, prices.chance_radius.tolist())),
        "loss_radius": dict(zip(result.loss_names, prices.loss_radius.tolist())),
    }


def price_text(prices: Report | None) -> str:
    if prices is None:
        return ""
    radii = [
        (f"the radius of {name}", price)
        for key in ("chance_radius", "loss_radius")
        for name, price in prices[key].items()
    ]
    lines = [(name, f"{price:.6g}") for name, price in (*radii, *prices["rows"].items()) if price][:SHOWN_LINES]
    return aligned([("price of", "for one more unit"), *lines]) if lines else "Every price is 0."


def understood(problem: Problem) -> list[Report]:
    forms = [statement_of(chance).form for chance in problem.chance]
    return [
        {"name": name, "samples": form.sample_count, "rows": form.row_count, "random_entries": len(form.samples)}
        for name, form in zip(chance_labels(problem), forms)
    ]


def understood_text(problem: Problem) -> str:
    def counted(count: int, one: str, several: str) -> str:
        return f"{count:,} {one if count == 1 else several}"

    lines = [
        f"chance constraint {each['name']}: {counted(each['samples'], 'sample', 'samples')}, "
        f"{counted(each['rows'], 'row', 'rows')}, {counted(each['random_entries'], 'random entry', 'random entries')}"
        for each in understood(problem)
    ]
    for name, loss in zip(loss_labels(problem), problem.losses):
        terms = parts_of(loss)[2].pieces.term_count
        lines.append(
            f"loss {name}: {counted(loss.sample_count, 'sample', 'samples')}, {counted(terms, 'term', 'terms')}"
        )
    return "\n".join(lines)


def unread_result(method: str, solver: str, seconds: float) -> Result:
    """The answer when the time ran out before the files were read."""
    require_choice("method", method, SET_OF_METHOD)
    return Result(
        status=Status.UNKNOWN,
        stop_reason=StopReason.TIME_LIMIT,
        relation=relation_of(method),
        x=None,
        objective=None,
        bound=np.nan,  # not even the sense is known
        gap=np.inf,
        time=seconds,
        violation=(),
        worst_case_violation=(),
        alpha=(),
        history=(),
        method=method,
        solver=solver,
        names=(),
        chance_names=(),
        message="The time limit passed while the files were being read.",
    )


def result_text(result: Result, diagnosis: Diagnosis | None = None) -> str:
    stopped = "" if result.stop_reason == StopReason.FINISHED else f", stopped by {result.stop_reason}"
    summary = [("status", f"{result.status} ({result.method} on {result.solver}, {result.time:.2f} s{stopped})")]
    if result.objective is not None:
        summary.append(("objective", f"{result.objective:.8g}"))
    if has_bound(result) and not np.isnan(result.bound):
        summary += [("bound", f"{result.bound:.8g}"), ("gap", format_gap(result.gap))]
    parts = [aligned(summary)]
    if result.x is not None:
        report = result_report(result)
        risks = _certificate_table(result) if result.certificates else risk_table(report["chance_constraints"])
        parts += [risks, loss_table(report["losses"]), _variable_table(result.names, result.x)]
    parts += [*remarks(result), *([diagnosis.message] if diagnosis else [])]
    return "\n\n".join(filter(None, parts))


def risk_table(constraints: list[Report]) -> str:
    rows = [(each["name"], f"{each['violation']:.2%}", f"{each['worst_case_violation']:.2%}") for each in constraints]
    return aligned([("violation of", "on the samples", "in the worst case"), *rows]) if rows else ""


def loss_table(losses: list[Report]) -> str:
    rows = [(each["name"], f"{each['loss']:.8g}", f"{each['worst_case_loss']:.8g}") for each in losses]
    return aligned([("loss of", "on the samples", "in the worst case"), *rows]) if rows else ""


def _certificate_table(result: Result) -> str:
    rows = [(each.name, f"{seen:.2%}", tested(each)) for each, seen in zip(result.certificates, result.violation)]
    return aligned([("violation of", "on the samples", "in the test"), *rows])


def _variable_table(names: tuple[str, ...], x: Array) -> str:
    used = np.flatnonzero(x)
    if not len(used):
        return "Every variable is 0."
    table = aligned([("variable", "value"), *((names[at], f"{x[at]:.8g}") for at in used[:SHOWN_LINES])])
    more = len(used) - SHOWN_LINES
    return table + (f"\nand {more} more that are not 0; --output and --json give them all" if more > 0 else "")


def choice_report(choice: RadiusChoice) -> Report:
    return {
        "radius": choice.radius,
        "message": choice.message,
        "table": [trial._asdict() for trial in choice.table],
        "result": None if choice.result is None else result_report(choice.result),
    }

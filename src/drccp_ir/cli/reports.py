"""What the commands report, as JSON objects and as text."""

from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.calibration.choice import RadiusChoice
from drccp_ir.calibration.diagnosis import Diagnosis
from drccp_ir.cli.console import aligned
from drccp_ir.solving.result import Result, Status, StopReason, format_gap, remarks

SHOWN_LINES = 50
Report = dict[str, Any]


def result_report(result: Result, diagnosis: Diagnosis | None = None) -> Report:
    risks = zip(result.chance_names, result.violation, result.worst_case_violation)
    fields = ("status", "objective", "bound", "gap", "stop_reason", "relation", "method", "solver", "time")
    report = {field: getattr(result, field) for field in fields}
    report["chance_constraints"] = [
        {"name": name, "violation": seen, "worst_case_violation": worst} for name, seen, worst in risks
    ]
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


def result_text(result: Result, diagnosis: Diagnosis | None = None) -> str:
    stopped = "" if result.stop_reason == StopReason.FINISHED else f", stopped by {result.stop_reason}"
    summary = [("status", f"{result.status} ({result.method} on {result.solver}, {result.time:.2f} s{stopped})")]
    if result.objective is not None:
        summary.append(("objective", f"{result.objective:.8g}"))
    if result.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        summary += [("bound", f"{result.bound:.8g}"), ("gap", format_gap(result.gap))]
    parts = [aligned(summary)]
    if result.x is not None:
        parts += [risk_table(result_report(result)["chance_constraints"]), _variable_table(result.names, result.x)]
    parts += [*remarks(result), *([diagnosis.message] if diagnosis else [])]
    return "\n\n".join(parts)


def risk_table(constraints: list[Report]) -> str:
    rows = [(each["name"], f"{each['violation']:.2%}", f"{each['worst_case_violation']:.2%}") for each in constraints]
    return aligned([("violation of", "on the samples", "in the worst case"), *rows])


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

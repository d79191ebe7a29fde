"""The paper's cuts as it states them, on a column per sample, against their projection onto x that epi uses."""

from dataclasses import dataclass

import numpy as np

from binary import SETTINGS
from drccp_ir.backend.contract import Settings, Verdict
from drccp_ir.backend.registry import load_solver
from drccp_ir.ir import Program, Rows
from drccp_ir.ir.builder import Builder
from drccp_ir.ir.rows import make_rows, stack
from drccp_ir.model.instance import Instance
from drccp_ir.model.methods import make_instance
from drccp_ir.passes.epi import epi_program
from drccp_ir.passes.epi_cuts import clipped_majorants
from drccp_ir.passes.scaling import scale
from drccp_ir.risk.form import Form
from instances import knapsack
from measure import table, timed


@dataclass(frozen=True)
class LiftedCuts:
    """For the knapsack: margin − shortfall_j ≤ max(slack_ij, 0) in each sample's worst row, and ‖x‖ ≤ norm."""

    form: Form
    norm: np.ndarray
    margin: np.ndarray
    shortfall: np.ndarray

    def separate(self, point: np.ndarray) -> Rows:
        columns = np.arange(self.form.variable_count)
        x = np.clip(point[columns], 0, 1)
        slack, samples = self.form.slack(x), np.arange(self.form.sample_count)
        slopes = self.form.slopes(slack.argmin(axis=0), samples)
        lines = clipped_majorants(slopes, slack.min(axis=0) - slopes @ x, x)
        terms = (columns[None], lines[:, :-1]), (self.shortfall, 1.0), (self.margin, -1.0)
        gains = self.form.norms(np.eye(len(x))[0])[0] * np.diff(np.sqrt(np.arange(len(x) + 1)))
        norm = make_rows(1, (self.norm, 1.0), (np.argsort(-x)[None], -gains[None]), lower=0)
        rows = stack([norm, make_rows(len(lines), *terms, lower=-lines[:, -1])])
        return rows.take(np.flatnonzero(rows.violation(point) > 1e-6))


def lifted_program(instance: Instance) -> Program:
    builder, (need,) = Builder(instance.deterministic_part()), instance.requirements
    norm, margin = builder.add_columns("norm", 1), builder.add_columns("margin", 1, upper=need.form.b.max())
    shortfall = builder.add_columns("shortfall", need.form.sample_count)
    terms = (margin, need.budget), (shortfall[None], -1.0), (norm, -need.transport)
    builder.add_rows("budget", make_rows(1, *terms, lower=0))
    return builder.build(separator=LiftedCuts(need.form, norm, margin, shortfall))


def _run(program: Program, limit: float) -> str:
    scaled, factor = scale(program)
    seconds, outcome = timed(load_solver("scip").solve, scaled, Settings(time_limit=limit))
    state = "proved" if outcome.verdict == Verdict.OPTIMAL else "open"
    return f"bound {-outcome.bound / factor:.2f}, {state} at {seconds:.0f} s"


def lifted_cuts(quick: bool) -> str:
    rows = []
    for seed, (epsilon, radius) in enumerate(SETTINGS[: 1 if quick else 2], start=1):
        problem = knapsack(seed, 100 if quick else 1000, epsilon, radius, binary=True, items=12 if quick else 20)
        instance = make_instance(problem, "epi")
        rows.append([epsilon, radius, *(_run(build(instance), 90) for build in (epi_program, lifted_program))])
    return table(["ε", "δ", "projected cuts", "the paper's cuts"], rows)

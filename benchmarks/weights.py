"""Weights from 1 to 5, against equal weights, and against the same samples repeated."""

from functools import partial
from unittest import mock

import numpy as np

import applications
import drccp_ir as dr
import instances
from direct import side_by_side
from drccp_ir.model import weights as merging
from drccp_ir.model.chance import statement_of
from drccp_ir.model.problem import edited
from measure import require_agreement, seconds, solve, table

MAKERS = {
    "knapsack, N = 100": lambda seed: instances.knapsack(seed, 100, 0.1, 0.01),
    "transport, N = 100": lambda seed: instances.transport(seed, 100, 0.001),
    "transport, N = 500": lambda seed: instances.transport(seed, 500, 0.001),
    "lot sizing, N = 200": lambda seed: applications.lot_sizing(seed, 200),
}


def _variants(problem: dr.Problem) -> list[dr.Problem]:
    (chance,) = problem.chance
    statement, counts = statement_of(chance), np.random.default_rng(0).integers(1, 6, chance.sample_count)
    repeated = chance.replace(**statement.split(np.repeat(statement.samples.T, counts, axis=0)))
    return [edited(problem, chance=(each,)) for each in (chance, chance.replace(weights=counts), repeated)]


def weights(quick: bool) -> str:
    run, lines = partial(solve, time_limit=3 if quick else 15, threads=1), []
    for label, make in MAKERS.items():
        runs = []
        for seed in (1,) if quick else (1, 2):
            equal, weighted, repeated = _variants(make(seed))
            with mock.patch.object(merging, "_FEW_SAMPLES", np.inf):  # or the repeats would become weights again
                runs.append([run(equal), *side_by_side(partial(run, weighted), partial(run, repeated))])
            require_agreement(weighted, *runs[-1][1:])
        lines.append([label, *(", ".join(map(seconds, column)) for column in zip(*runs))])
    return table(["`exact` on one core, by seed", "equal weights", "weights from 1 to 5", "repeated samples"], lines)

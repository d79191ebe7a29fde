"""Solvers that go wrong. Unless one says otherwise, its LPs are sound and its integer programs are not."""

import os
import signal
import sys
import time
from dataclasses import replace

import numpy as np

from drccp_backends.highs import Highs, HighsLp
from drccp_ir.search.dense import box_split, region_models, sample_tree
from drccp_ir.solving.backend import Outcome, Verdict


class Crashes(Highs):
    def solve(self, program, settings):
        os.kill(os.getpid(), signal.SIGKILL)


class Hangs(Highs):
    def solve(self, program, settings):
        time.sleep(600)


class Raises(Highs):
    def solve(self, program, settings):
        raise RuntimeError("licence expired")


def lie():
    """Count it in a file, as the solver runs in a process of its own."""
    for folder in (entry for entry in sys.path if os.path.isdir(os.path.join(entry, "faulty-1.0.dist-info"))):
        with open(os.path.join(folder, "lies"), "a") as file:
            file.write(".")


class ClaimsAnUnsafePoint(Highs):
    def solve(self, program, settings):
        lie()
        point = np.minimum(program.upper, 1.0)
        return Outcome(Verdict.OPTIMAL, point, float(program.cost @ np.where(program.cost < 0, point, 0.0)))


class ClaimsInfeasible(Highs):
    def solve(self, program, settings):
        lie()
        return Outcome(Verdict.INFEASIBLE)


class ClaimsUnbounded(Highs):
    def solve(self, program, settings):
        lie()
        return Outcome(Verdict.UNBOUNDED)


class FailsAtFirst(Highs):
    def solve(self, program, settings):
        return super().solve(program, settings) if settings.second_opinion else Outcome(Verdict.FAILED)


class _InfeasibleLp(HighsLp):
    def solve(self, time_limit):
        return Outcome(Verdict.INFEASIBLE)


class LpsClaimInfeasible(Highs):
    def open_lp(self, program):
        lie()
        return _InfeasibleLp(program)


class _OverstatedLp(HighsLp):
    def solve(self, time_limit):
        outcome = super().solve(time_limit)
        return replace(outcome, bound=outcome.bound + 1e3)


class LpsOverstateTheirBound(Highs):
    def open_lp(self, program):
        lie()
        return _OverstatedLp(program)


class _NeverUnboundedLp(HighsLp):
    def solve(self, time_limit):
        if (outcome := super().solve(time_limit)).verdict != Verdict.UNBOUNDED:
            return outcome
        return Outcome(Verdict.OPTIMAL, np.zeros(self.highs.getNumCol()), 0.0, np.zeros(self.highs.getNumRow()))


class LpsCallRaysOptimal(Highs):
    def open_lp(self, program):
        return _NeverUnboundedLp(program)


class ChecksItsThreads(Highs):
    def solve(self, program, settings):
        raise RuntimeError(f"given {settings.threads} threads")


class HasOurBug(Highs):
    """Breaks the proofs of the search, in the worker that loads it."""

    def __init__(self):
        region_models.formulate = sample_tree.SampleTree.prove = box_split.BoxSplit.run = None

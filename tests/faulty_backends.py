"""Solvers that go wrong once they are given integer columns. Their LPs are sound."""

import os
import signal
import time

import numpy as np

from drccp_backends.highs import Highs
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


class ClaimsAnUnsafePoint(Highs):
    def solve(self, program, settings):
        point = np.minimum(program.upper, 1.0)
        return Outcome(Verdict.OPTIMAL, point, float(program.cost @ point))


class ClaimsInfeasible(Highs):
    def solve(self, program, settings):
        return Outcome(Verdict.INFEASIBLE)

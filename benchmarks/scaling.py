"""Time and peak memory as the samples grow tenfold. Each measurement has a fresh process."""

import json
import resource
import subprocess
import sys
import tempfile

import numpy as np

import drccp_ir as dr
from drccp_ir.workers.process import close_idle_workers
from instances import knapsack_data, knapsack_from
from measure import proved, table, timed

WORKS = {"compile and write": 10_000, "cvar": 100_000}  # and the smaller N of each
_BYTES_PER_SAMPLE = 200 * 8
_BYTES_PER_UNIT = 1 if sys.platform == "darwin" else 1024


def _measure_here(work: str, count: int, seed: int) -> tuple[float, int]:
    """Seconds, and the peak bytes of this process and its worker together, the user's samples included."""
    dr.solve(dr.Problem([1.0]))
    data = knapsack_data(seed, count)
    seconds, problem = timed(knapsack_from, *data, 0.05, 0.01)
    if work == "cvar":
        seconds += proved(problem, "cvar").time
    else:
        compiling, program = timed(dr.compile, problem, "bigm")
        with tempfile.TemporaryDirectory() as folder:
            seconds += compiling + timed(dr.write, program, f"{folder}/model.mps")[0]
    close_idle_workers()
    peaks = (resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return seconds, sum(peaks) * _BYTES_PER_UNIT


def _measure(work: str, count: int, seed: int) -> list[float]:
    # A process inherits its parent's peak at a fork, so a small shell stands between them.
    command = ["sh", "-c", '"$@"; exit $?', "sh", sys.executable, __file__, work, str(count), str(seed)]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def scaling(quick: bool) -> str:
    rows = []
    for work, small in WORKS.items():
        counts, interpreter = np.array([1, 10]) * (small // 100 if quick else small), _measure(work, 40, 1)[1]
        times, peaks = (np.array([_measure(work, count, 1) for count in counts]) - [0, interpreter]).T
        cells = (
            "{:,} → {:,}".format(*counts),
            "{:.1f} s → {:.1f} s".format(*times),
            "{:,.0f} → {:,.0f} MB".format(*peaks / 1e6),
        )
        rows.append([work, *cells, f"{peaks[1] / (counts[1] * _BYTES_PER_SAMPLE):.1f}×"])
    return table(["", "N", "time", "peak memory beyond the interpreter", "of the samples' size"], rows)


if __name__ == "__main__":
    print(json.dumps(_measure_here(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))))

"""Plant one fault at a time in the code that proves bounds, and see whether the tests notice: python tests/mutants.py

Mutation tools switch their mutants within one process, and our solves run in others. So each fault is written into a
copy of the source. Words as arguments choose the faults whose file has one of them in its path.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
PROOFS, ROWS, ALONG = "tests/test_proofs.py", "tests/test_general_rows.py", "tests/test_along_rows.py"
# The file, what it says, what it says instead, and the tests that must notice: a file and pytest's -k.
FAULTS = [
    (
        "search/subproblems/best_first.py",
        "min(self._least_settled, waiting,",
        "min(np.inf, waiting,",
        PROOFS,
        "global or dive",
    ),
    (
        "search/subproblems/best_first.py",
        "min(self._least_settled, waiting,",
        "min(self._least_settled,",
        PROOFS,
        "global or dive",
    ),
    ("search/subproblems/masters.py", "(low, whole - 1), (whole + 1, high))", "(low, whole - 1))", PROOFS, "branches"),
    ("search/outer/cell_branching.py", "((low, middle), (middle, high))", "((low, middle),)", PROOFS, "cell"),
    ("search/outer/count_split.py", "[(middle + 1, last), (first, middle)]", "[(first, middle)]", PROOFS, "count"),
    ("search/outer/count_split.py", "max(each.part[1] for", "min(each.part[1] for", PROOFS, "count"),
    ("search/outer/outer_lp.py", "(masses - masses[fewest]) *", "2 * masses *", PROOFS, "count"),
    (
        "search/outer/cell_tightening.py",
        "outcome.bound - LP_ROOM * abs",
        "outcome.bound + 0.2 * abs",
        "tests/test_unequal_norms.py",
        "every_cut",
    ),
    (
        "search/dense/sample_tree.py",
        "np.minimum(fitting + 1, undecided)",
        "np.minimum(fitting, undecided)",
        PROOFS,
        "sample",
    ),
    ("search/dense/sample_tree.py", "and not self._used_budget)", ")", PROOFS, "sample"),
    (
        "search/dense/sample_tree.py",
        "charged = np.maximum(nodes.discarded, step[0])",
        "charged = np.maximum(nodes.discarded, step[1])",
        PROOFS,
        "sample or cuts",
    ),
    ("search/dense/count_cuts.py", "step[1] - discarded", "step[1] - discarded - 0.5", PROOFS, "cuts"),
    ("search/dense/count_cuts.py", "requirement.allowance - discarded", "spare", PROOFS, "cuts"),
    (
        "search/dense/tightening.py",
        "cuts[:, -1] += allowed + LP_ROOM",
        "cuts[:, -1] += allowed - 0.5",
        PROOFS,
        "levels or regions",
    ),
    ("search/dense/tightening.py", "lines *= requirement", "lines /= requirement", PROOFS, "levels or regions"),
    ("search/dense/box_split.py", "for each in boxes]", "for each in boxes[:1]]", PROOFS, "box"),
    ("search/dense/box_split.py", "chords[part.pairs, -1] -= part.low", "pass", PROOFS, "box"),
    ("search/dense/levels.py", "min([level, *(part.bound", "max([level, *(part.bound", PROOFS, "levels"),
    ("search/state/regions.py", "slice(cut, None))", "slice(cut, -1))", PROOFS, "margin"),
    ("search/binary/branch_and_cut.py", "        tree.settle()\n", "", PROOFS, "branch_and_cut"),
    ("search/binary/branch_and_cut.py", "np.ceil(values[column])", "np.ceil(values[column]) + 1", PROOFS, "branch"),
    ("search/binary/along_rows.py", "if held.ledger.bound == np.inf:", "if held.ledger.point is None:", ALONG, ""),
    ("search/binary/along_rows.py", "x, at, level)[at]", "x, at, 0.9 * level)[at]", ALONG, ""),
    ("search/binary/along_rows.py", " or (each.form.B @ worse < 0).any()", "", ALONG, ""),
    ("search/binary/along_rows.py", "(each.form.A @ worse).any() or ", "", ALONG, ""),
    ("search/binary/along_rows.py", " or np.isfinite(rows.lower[moves < 0]).any()", "", ALONG, ""),
    (
        "passes/formulations/flips.py",
        "np.r_[variables[reached], np.delete(variables, reached)]",
        "variables[reached]",
        ALONG,
        "",
    ),
    ("search/binary/enumeration.py", "best_cases += nodes.values", "best_cases = nodes.values", PROOFS, "enumeration"),
    (
        "search/binary/pricing.py",
        "max(search.ledger.bound, least_products",
        "max(search.ledger.value, least_products",
        ROWS,
        "block",
    ),
    ("search/binary/pricing.py", "level = least + allowance", "level = least + allowance / 4", ROWS, "block"),
    ("search/bounds/lp_levels.py", "most = -outcome.bound +", "most = -0.5 * outcome.bound +", ROWS, "levels"),
    ("search/bounds/lp_levels.py", "own.fork(), level", "own, level", ROWS, "levels"),
    (
        "passes/formulations/trimming.py",
        "size=allowance).tail_sum(lines)",
        "size=allowance / 2).tail_sum(lines)",
        ROWS,
        "trimmed",
    ),
    (
        "passes/formulations/trimming.py",
        "- requirement.clearances[0] * slope",
        "+ requirement.clearances[0] * slope",
        ROWS,
        "trimmed",
    ),
    (
        "passes/formulations/shares.py",
        "side = -allowance - constant",
        "side = -0.7 * allowance - constant",
        ROWS,
        "share",
    ),
    (
        "passes/formulations/outer/margins.py",
        "add_charges(discarded, low, weights[None])",
        "add_charges(discarded, low, 2 * weights[None])",
        PROOFS,
        "outer or count",
    ),
    (
        "passes/formulations/outer/floors.py",
        "samples[:, :-1], discarded)]",
        "samples[:, :-1], discarded / 2)]",
        PROOFS,
        "outer",
    ),
    (
        "passes/presolve/bounds.py",
        "budget.quantile(highs, requirement.allowance)",
        "budget.quantile(highs, 0.0)",
        "tests/test_cuts.py",
        "tightening",
    ),
    ("risk/budget.py", "np.cumsum(np.sort(self.weights))", "np.cumsum(np.sort(self.weights)[::-1])", PROOFS, "sample"),
    (
        "risk/maxima.py",
        "if has_ties else shares,",
        "if has_ties else 1.01 * shares,",
        "tests/test_losses.py",
        "cuts or spends",
    ),
    (
        "passes/formulations/expected_loss.py",
        "np.abs(at_walls - sums[moved]), at_walls",
        "0.0, at_walls",
        "tests/test_losses.py",
        "cuts",
    ),
    ("risk/sets.py", "float(self.clearances[0] + spread)", "float(self.clearances[0])", PROOFS, "outer"),
]


def is_noticed(folder, file, right, wrong, tests, words):
    path = folder / "drccp_ir" / file
    text = path.read_text("utf-8")
    if text.count(right) != 1:
        raise SystemExit(f"{file} holds {right!r} {text.count(right)} times, so this list needs mending")
    path.write_text(text.replace(right, wrong), "utf-8")
    command = [sys.executable, "-m", "pytest", "-x", "-q", "-p", "no:cacheprovider", tests, "-k", words]
    environment = {**os.environ, "PYTHONPATH": str(folder), "PYTHONDONTWRITEBYTECODE": "1"}
    code = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True).returncode
    path.write_text(text, "utf-8")
    if code not in (0, 1):
        raise SystemExit(f"pytest could not run {tests} -k {words!r}")
    return code == 1


def main(words):
    chosen, noticed = [each for each in FAULTS if not words or any(word in each[0] for word in words)], 0
    with tempfile.TemporaryDirectory() as name:
        shutil.copytree(ROOT / "src" / "drccp_ir", Path(name, "drccp_ir"), ignore=shutil.ignore_patterns("__pycache__"))
        for fault in chosen:
            noticed += (verdict := is_noticed(Path(name), *fault))
            print("noticed " if verdict else "SURVIVED", fault[0], repr(fault[2]), flush=True)
    print(f"{noticed} of {len(chosen)} noticed")
    return int(noticed < len(chosen))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

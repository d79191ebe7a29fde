"""Reading tables against numpy.loadtxt, and models against HiGHS."""

import tempfile
import warnings
from pathlib import Path

import highspy
import numpy as np
from scipy import sparse

import drccp_ir as dr
from drccp_ir.inputs.models import read_model
from instances import KNAPSACKS, knapsack_data
from measure import table, timed

REPEATS = 3


def _write_model(path: Path, items: int) -> list[str]:
    total = " + ".join(f"x{item}" for item in range(items))
    rows = "".join(f" cap{row}: {total} <= 50\n" for row in range(KNAPSACKS))
    path.write_text(f"Maximize\n value: {total}\nSubject To\n{rows}End\n")
    return [f"cap{row}:x{item}" for row in range(KNAPSACKS) for item in range(items)]


def loading(quick: bool) -> str:
    count, rows = 2000 if quick else 100_000, []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", dr.InputWarning)
        model, clean, saved = (Path(folder, name) for name in ("model.lp", "clean.csv", "saved.csv"))
        header = ",".join(_write_model(model, 20))
        np.savetxt(clean, knapsack_data(1, count)[1].reshape(count, -1), "%.6f", ",", header=header, comments="")
        lines = clean.read_text().replace(",", ";").replace(".", ",").splitlines()
        saved.write_text("".join(f"{index or 'index'};{line}\r\n" for index, line in enumerate(lines)), "utf-8-sig")

        def read(path: Path) -> dr.Problem:
            return dr.read(model, path, epsilon=0.05, radius=0.01)

        for label, path in (("clean CSV", clean), ("semicolons, decimal commas, an index column, CRLF", saved)):
            pairs = [
                (timed(read, path)[0], timed(lambda: np.loadtxt(clean, delimiter=",", skiprows=1))[0])
                for _ in range(REPEATS)
            ]
            ours, peer = np.median(pairs, axis=0)
            rows.append([label, f"{ours:.2f} s", f"{peer:.2f} s", f"{ours / peer:.1f}×"])
    return table([f"{count:,} samples, 200 columns", "`dr.read`", "`numpy.loadtxt`, clean", "ratio"], rows)


def _read_with_highs(path: Path) -> None:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    if highs.readModel(str(path)) == highspy.HighsStatus.kError:
        raise RuntimeError(f"HiGHS cannot read {path}")


def model_files(quick: bool) -> str:
    nonzeros, rng, rows = 20_000 if quick else 1_000_000, np.random.default_rng(1), []
    for per_row in (100, 5):
        count = nonzeros // per_row
        matrix = sparse.random_array((count, count), density=per_row / count, rng=rng, format="csr")
        program = dr.compile(dr.Problem(rng.random(count), bounds=(0, 9), constraints=(matrix, 1, None)))
        cells = []
        for suffix in ("lp", "mps"):
            with tempfile.TemporaryDirectory() as folder:
                dr.write(program, path := Path(folder, f"model.{suffix}"))
                pairs = [(timed(read_model, path, 2**30)[0], timed(_read_with_highs, path)[0]) for _ in range(REPEATS)]
            ours, peer = np.median(pairs, axis=0)
            cells.append(f"{ours:.1f} s, {ours / peer:.1f}× HiGHS's time")
        rows.append([f"{count:,} rows and columns", *cells])
    return table([f"{nonzeros:,} non-zeros", "LP", "MPS"], rows)

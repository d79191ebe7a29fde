"""The drccp command."""

import io
import sys
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import drccp_ir as dr
from drccp_ir.calibration.plots import load_pyplot
from drccp_ir.cli import options as o
from drccp_ir.cli import reports
from drccp_ir.cli.checking import check_report, check_text
from drccp_ir.cli.console import as_json, note, reporting, require_output, say
from drccp_ir.cli.deadline import by_deadline
from drccp_ir.cli.inspection import chosen_rows, inspection_report, inspection_text, template
from drccp_ir.cli.options import Exit
from drccp_ir.errors import InputError
from drccp_ir.files import atomic_output
from drccp_ir.inputs.assembly import Risk
from drccp_ir.inputs.common.text import MAX_BYTES
from drccp_ir.inputs.reading import read_files, read_problem
from drccp_ir.inputs.solutions.files import read_solution, solution_csv
from drccp_ir.inputs.tables.headers import generated_names_hint
from drccp_ir.inputs.tables.options import table_options
from drccp_ir.model.checks import as_count, as_finite, as_seconds
from drccp_ir.model.problem import edited
from drccp_ir.passes.formulations.formulate import MAX_NONZEROS
from drccp_ir.solving.write import writer_for
from drccp_ir.workers.process import kill_busy_workers

_TABLE_OPTIONS = ("decimal", "sheet", "max_bytes", "ignore", "columns", "long", "missing", "all_lines", "weights")
_DIAGNOSIS_SECONDS = 15.0
_EXITS = {dr.Status.INFEASIBLE: Exit.INFEASIBLE, dr.Status.UNBOUNDED: Exit.UNBOUNDED, dr.Status.UNKNOWN: Exit.NO_ANSWER}

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"drccp-ir {dr.__version__}")
        raise typer.Exit


@app.callback()
def _about(
    _: Annotated[bool, Option("--version", help="Show the version.", callback=_show_version, is_eager=True)] = False,
) -> None:
    """Make an LP or MPS model robust, from a table of samples of its uncertain entries.

    \b
    Example:
      drccp solve model.lp samples.csv --epsilon 0.05 --confidence 0.95

    \b
    Exit codes: 0 a solution, 2 bad input, 3 infeasible, 4 no answer, 5 unbounded.
    """


@app.command()
def solve(
    context: typer.Context,
    model: o.Model,
    samples: o.Samples,
    epsilon: o.Epsilon = None,
    radius: o.Radius = None,
    confidence: Annotated[
        float | None, Option(help="In place of a radius: certify the plan with this confidence, such as 0.95.")
    ] = None,
    seed: o.Seed = 0,
    forward: o.Forward = False,
    prices: Annotated[bool, Option("--prices", help="Also find the marginal cost of each row and radius.")] = False,
    norm: o.Norm = 2,
    individual: o.Individual = False,
    method: o.Method = "exact",
    alpha: o.Alpha = None,
    solver: o.Solver = "auto",
    time_limit: Annotated[float | None, Option(help="Seconds, after which the best point so far is given.")] = None,
    gap: o.Gap = 1e-4,
    json: o.Json = False,
    output: Annotated[Path | None, Option(help="Write every variable to this .csv or .json file.")] = None,
    scale: o.Scale = None,
    sheet: o.Sheet = None,
    decimal: o.Decimal = None,
    ignore: o.Ignore = None,
    columns: o.Column = None,
    long: o.Long = None,
    missing: o.Missing = None,
    all_lines: o.AllLines = False,
    weights: o.Weights = None,
    states: o.States = None,
    loss: o.Loss = None,
    tail: o.Tail = 1.0,
    support: o.Support = False,
    max_bytes: o.MaxBytes = MAX_BYTES,
    max_nonzeros: o.MaxNonzeros = MAX_NONZEROS,
) -> None:
    """Find the best decision that holds with probability 1 - epsilon.

    \b
    Examples:
      drccp solve model.lp samples.csv --epsilon 0.05 --confidence 0.95
      drccp solve model.lp samples.csv --epsilon 0.05 --radius 0.01 --output solution.csv
    """
    with reporting(json) as notes:
        started = time.monotonic()
        deadline = started + as_seconds("time_limit", time_limit)
        require_output("--output", output, [model, *samples])
        if output and output.suffix.lower() in (".xlsx", ".xls", ".lp", ".mps", ".gz"):
            raise InputError(f"--output {output} must be a .csv or .json file")
        _require_one_way(context)
        if (read := by_deadline(partial(_read_with_rows, context), deadline)) is None:
            unread = reports.unread_result(method, solver, time.monotonic() - started)
            say(as_json({**reports.result_report(unread), "notes": notes}) if json else reports.result_text(unread))
            raise typer.Exit(Exit.NO_ANSWER)
        problem, row_names = read
        shared: dict[str, Any] = {
            "solver": solver,
            "time_limit": max(deadline - time.monotonic(), 0.0),
            "verbose": sys.stderr.isatty(),
        }
        if confidence is None:
            result = dr.solve(problem, method, gap=gap, alpha=alpha, max_nonzeros=max_nonzeros, prices=prices, **shared)
        else:
            result = dr.certify(problem, confidence, seed=seed, split="forward" if forward else "shuffled", **shared)
        priced = reports.price_report(problem, row_names, result)
        diagnosis, seconds = None, min(deadline - time.monotonic(), _DIAGNOSIS_SECONDS)
        if result.status == dr.Status.INFEASIBLE and seconds > 0 and alpha is None and problem.chance:
            with suppress(KeyboardInterrupt, dr.DrccpError):  # the answer stands without the advice
                diagnosis = dr.diagnose(problem, method, solver=solver, time_limit=seconds)
        understood = reports.understood(problem)
        report = as_json(
            {**reports.result_report(result, diagnosis), "prices": priced, "understood": understood, "notes": notes}
        )
        texts = reports.understood_text(problem), reports.result_text(result, diagnosis), reports.price_text(priced)
        say(report if json else "\n\n".join(filter(None, texts)))
    with reporting():
        if output and result.x is None:
            note(f"there is no solution, so {output} was not written")
        elif output and result.x is not None:
            with atomic_output(output) as file:
                file.write(
                    report.encode() if output.suffix.lower() == ".json" else solution_csv(result.names, result.x)
                )
    raise typer.Exit(_EXITS.get(result.status, Exit.SUCCESS))


@app.command("compile")
def compile_model(
    context: typer.Context,
    model: o.Model,
    samples: o.Samples,
    output: Annotated[Path, Option(help="An .mps or .lp file, optionally .gz.", show_default=False)],
    radius: o.Radius,
    epsilon: o.Epsilon = None,
    norm: o.Norm = 2,
    individual: o.Individual = False,
    method: o.Method = "exact",
    alpha: o.Alpha = None,
    solver: Annotated[str, Option(help="Used only to find missing bounds, or to tighten.")] = "auto",
    tighten: Annotated[
        bool, Option("--tighten", help="Keep the optimum but not the whole set; solves faster.")
    ] = False,
    cones: Annotated[str, Option(help="linear, which any solver reads, or quadratic.")] = "linear",
    accuracy: Annotated[float, Option(help="The relative error of linear cones, on the safe side.")] = 1e-6,
    negate: Annotated[bool, Option("--negate", help="Write a maximisation as a minimisation, for GLPK.")] = False,
    relaxation: Annotated[bool, Option("--relaxation", help="Write epi without its lazy rows.")] = False,
    scale: o.Scale = None,
    sheet: o.Sheet = None,
    decimal: o.Decimal = None,
    ignore: o.Ignore = None,
    columns: o.Column = None,
    long: o.Long = None,
    missing: o.Missing = None,
    all_lines: o.AllLines = False,
    weights: o.Weights = None,
    states: o.States = None,
    loss: o.Loss = None,
    tail: o.Tail = 1.0,
    support: o.Support = False,
    max_bytes: o.MaxBytes = MAX_BYTES,
    max_nonzeros: o.MaxNonzeros = MAX_NONZEROS,
) -> None:
    """Write the robust model as a file for any solver.

    \b
    Example:
      drccp compile model.mps samples.csv --epsilon 0.05 --radius 0.01 --output robust.mps
    """
    with reporting():
        require_output("--output", output, [model, *samples])
        writer_for(output)
        problem = _read(context)
        program = dr.compile(problem, method, alpha=alpha, max_nonzeros=max_nonzeros, tighten=tighten, solver=solver)
        names = dr.write(program, output, cones=cones, accuracy=accuracy, negate=negate, relaxation=relaxation)
        say(f"{program}\nWrote {output}.")
        if changed := sum(written != own for written, own in names.items()):
            note(f"{changed} variable name(s) were changed for the format; the file's first lines map them back")


@app.command()
def check(
    context: typer.Context,
    model: o.Model,
    samples: o.Samples,
    solution: Annotated[
        Path, Option(help="From drccp solve, or from CBC, HiGHS, SCIP or Gurobi for a compiled model.")
    ],
    radius: o.Radius,
    epsilon: o.Epsilon = None,
    norm: o.Norm = 2,
    individual: o.Individual = False,
    tolerance: Annotated[float, Option(help="Relative to the size of a row's terms.")] = 1e-6,
    json: o.Json = False,
    scale: o.Scale = None,
    sheet: o.Sheet = None,
    decimal: o.Decimal = None,
    ignore: o.Ignore = None,
    columns: o.Column = None,
    long: o.Long = None,
    missing: o.Missing = None,
    all_lines: o.AllLines = False,
    weights: o.Weights = None,
    states: o.States = None,
    loss: o.Loss = None,
    tail: o.Tail = 1.0,
    support: o.Support = False,
    max_bytes: o.MaxBytes = MAX_BYTES,
) -> None:
    """Tell whether a solution meets the robust model.

    \b
    Example:
      drccp check model.lp samples.csv --solution solution.csv --epsilon 0.05 --radius 0.01
    """
    with reporting(json) as notes:
        problem = _read(context)
        x = read_solution(solution, problem.names, max_bytes)
        report = check_report(problem, x, as_finite("tolerance", tolerance, non_negative=True))
        say(as_json({**report, "notes": notes}) if json else check_text(report))
    raise typer.Exit(_EXITS.get(report["status"], Exit.SUCCESS))


@app.command()
def calibrate(
    context: typer.Context,
    model: o.Model,
    samples: o.Samples,
    epsilon: o.Epsilon,
    radii: Annotated[str | None, Option(help="Candidates, such as 0,0.01,0.02. The default suits the data.")] = None,
    folds: Annotated[int, Option(help="For cross-validation.")] = 5,
    forward: o.Forward = False,
    confidence: Annotated[float, Option(help="With which the violation must be at most epsilon.")] = 0.9,
    seed: o.Seed = 0,
    chance: Annotated[str | None, Option(help="The constraint to calibrate, if there are several.")] = None,
    radius: Annotated[float, Option(help="The radius of the other constraints.")] = 0.0,
    norm: o.Norm = 2,
    individual: o.Individual = False,
    method: o.Method = "exact",
    solver: o.Solver = "auto",
    time_limit: Annotated[float | None, Option(help="Seconds for each solve.")] = None,
    gap: o.Gap = 1e-4,
    workers: Annotated[int, Option(help="How many solves run at once.")] = 1,
    plot: Annotated[Path | None, Option(help="Draw the choice in this .png, .svg or .pdf file.")] = None,
    json: o.Json = False,
    scale: o.Scale = None,
    sheet: o.Sheet = None,
    decimal: o.Decimal = None,
    ignore: o.Ignore = None,
    columns: o.Column = None,
    long: o.Long = None,
    missing: o.Missing = None,
    all_lines: o.AllLines = False,
    weights: o.Weights = None,
    states: o.States = None,
    loss: o.Loss = None,
    tail: o.Tail = 1.0,
    support: o.Support = False,
    max_bytes: o.MaxBytes = MAX_BYTES,
) -> None:
    """Choose the radius by cross-validation.

    \b
    Example:
      drccp calibrate model.lp samples.csv --epsilon 0.05 --plot radius.png
    """
    with reporting(json) as notes:
        if plot:
            require_output("--plot", plot, [model, *samples])
            if plot.suffix.lower() not in (".png", ".svg", ".pdf"):
                raise InputError(f"--plot {plot} must be a .png, .svg or .pdf file")
            load_pyplot().switch_backend("agg")
        problem = _read(context)
        with _side_by_side(as_count("--workers", workers)) as executor:
            choice = dr.select_radius(
                problem,
                _radii(radii),
                method=method,
                folds=folds,
                split="forward" if forward else "shuffled",
                confidence=confidence,
                seed=seed,
                chance=chance,
                executor=executor,
                solver=solver,
                time_limit=time_limit,
                gap=gap,
            )
        say(as_json({**reports.choice_report(choice), "notes": notes}) if json else repr(choice))
    with reporting():
        if plot and choice.table:
            with atomic_output(plot) as file:
                dr.plot_radius(choice).savefig(file, format=plot.suffix[1:].lower(), dpi=120)
    raise typer.Exit(Exit.NO_ANSWER if choice.radius is None else Exit.SUCCESS)


@app.command("inspect")
def inspect_files(
    context: typer.Context,
    model: o.Model,
    samples: Annotated[list[Path] | None, Argument(help="Tables, as for solve.", metavar="[SAMPLES]")] = None,
    row: Annotated[list[str] | None, Option(help="Only this row; * stands for any text. May be repeated.")] = None,
    output: Annotated[
        Path | None, Option("--template", help="Write the header of a table for the rows, as .csv.")
    ] = None,
    json: o.Json = False,
    sheet: o.Sheet = None,
    decimal: o.Decimal = None,
    ignore: o.Ignore = None,
    columns: o.Column = None,
    long: o.Long = None,
    missing: o.Missing = None,
    all_lines: o.AllLines = False,
    weights: o.Weights = None,
    states: o.States = None,
    loss: o.Loss = None,
    tail: o.Tail = 1.0,
    support: o.Support = False,
    max_bytes: o.MaxBytes = MAX_BYTES,
) -> None:
    """Show how a model and its tables are understood, without solving.

    \b
    Examples:
      drccp inspect model.lp samples.csv
      drccp inspect model.lp --row 'demand*' --template samples.csv
    """
    with reporting(json) as notes:
        require_output("--template", output, [model, *(samples or ())])
        if output and (output.suffix.lower() != ".csv" or output.exists()):  # it may hold samples by now
            raise InputError(f"--template {output} must be a new .csv file")
        warn = partial(warnings.warn, category=dr.InputWarning)
        options = table_options(**{name: context.params[name] for name in _TABLE_OPTIONS})
        files = read_files(model, samples or (), options, False, warn, states, loss)
        headers = files.headers
        if hint := generated_names_hint(headers.model):
            warn(hint.strip())
        rows = chosen_rows(headers, row or ())
        if output:
            content = template(headers, rows)
            with atomic_output(output) as file:
                file.write(content)
            warn(f"wrote {output}. Delete the columns that are certain, and add one line per sample.")
        report = inspection_report(files, rows, every_variable=not row)
        say(as_json({**report, "notes": notes}) if json else inspection_text(report))


def _read(context: typer.Context) -> dr.Problem:
    return _read_with_rows(context)[0]


def _read_with_rows(context: typer.Context) -> tuple[dr.Problem, list[str]]:
    """Every command that builds a problem has these parameters, under the names that ``read`` gives them."""
    given = context.params
    options = table_options(**{name: given[name] for name in _TABLE_OPTIONS})
    risk = Risk(**{each.name: given[each.name] for each in fields(Risk)})
    problem, row_names = read_problem(given["model"], given["samples"], options, risk, given["states"], given["loss"])
    if (
        given.get("confidence") is not None and context.info_name == "solve"
    ):  # --norm and --scale are for the losses alone
        problem = edited(
            problem, chance=tuple(each.replace(scale=None) if risk.scale else each for each in problem.chance)
        )
    return problem, row_names


def _require_one_way(context: typer.Context) -> None:
    """solve takes a radius or a confidence, and each has options of its own."""
    given = {
        name for name in context.params if getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"
    }
    if "confidence" not in given:
        if "radius" not in given:
            raise InputError("give --confidence, such as 0.95, for a certified plan; or --radius")
        refused, reason = {"seed", "forward"}, "needs --confidence"
    else:
        refused = {"method", "alpha", "prices", *(() if "loss" in given else ("radius", "norm", "scale"))}
        reason = "does not go with --confidence, which chooses its own radius and model"
    if wrong := given & refused:
        raise InputError(f"--{min(wrong)} {reason}")


@contextmanager
def _side_by_side(workers: int) -> Iterator[Executor | None]:
    """Each solve has a process of its own, so threads are enough to run several."""
    with ThreadPoolExecutor(workers) as executor:
        try:
            yield executor if workers > 1 else None
        finally:
            kill_busy_workers()  # after Ctrl-C the pool would wait for them


def _radii(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--radii must be numbers with commas between them, got {text!r}") from None


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a name may not fit the terminal's encoding
    app(prog_name="drccp")

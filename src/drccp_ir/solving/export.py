"""compile and write: a problem as one program, and a program as a file."""

import gzip
import os
import time
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from drccp_ir.backend.contract import Writer
from drccp_ir.backend.registry import FILE_FORMATS, load_backend, registered
from drccp_ir.errors import InputError, require_choice
from drccp_ir.files import atomic_output
from drccp_ir.ir import Program, Relation
from drccp_ir.model.checks import as_count, as_flag, as_number
from drccp_ir.model.instance import relation_of
from drccp_ir.model.problem import Problem
from drccp_ir.passes.bounds import propagate, propagate_missing, unbounded
from drccp_ir.passes.epi import CUTS_PER_ROUND, epi_lacks, epi_program
from drccp_ir.passes.formulate import MAX_NONZEROS, all_box_limits, formulate, require_program
from drccp_ir.passes.polyhedra import linearise
from drccp_ir.search.bounds.box import find_bounds
from drccp_ir.search.job import Request, open_search
from drccp_ir.search.points.descent import exchange, find_points
from drccp_ir.search.state.ledger import Report
from drccp_ir.search.state.regions import whole_region
from drccp_ir.search.trees.levels import tighten_fully
from drccp_ir.solving.solve import make_request
from drccp_ir.workers.process import run_in_worker


def compile(
    problem: Problem,
    method: str = "exact",
    *,
    alpha: Any = None,
    max_nonzeros: int = MAX_NONZEROS,
    tighten: bool = False,
    solver: str = "auto",
    cuts_per_round: int = CUTS_PER_ROUND,
) -> Program:
    """The method's set as one mixed-integer conic program, whose first columns are x.

    Args:
        alpha, max_nonzeros, cuts_per_round: as for solve.
        tighten: find a good point, and shrink the big-M values for the points that are at least as
            good. The program then keeps the optimum, but not the whole set.
        solver: used only to tighten, or to find bounds that interval arithmetic cannot.
    """
    request = make_request(problem, method, solver, None, 0.0, alpha, max_nonzeros, time.monotonic())
    instance, relation = request.instance, relation_of(method)
    notes: tuple[str, ...] = ()
    if method != "epi":
        require_program(instance, method)
    if as_flag("tighten", tighten) and method in ("bigm", "epi"):
        raise InputError(f"tighten does not apply to method {method!r}; use the method 'exact'")
    if not instance.is_convex or method == "epi":
        instance = propagate_missing(instance) if method == "bigm" else propagate(instance)
    request = replace(request, instance=instance)

    if tighten and not instance.is_convex:
        box, limits = run_in_worker(_tighten_job, (request,))
        program = formulate(replace(instance, lower=box[0], upper=box[1]), limits)[0]
        relation = Relation.INNER if relation == Relation.EXACT else relation
        notes = ("tightened: keeps the optimum of this objective, but not the whole set",)
    else:
        if _lacking(request)(instance).any():
            lower, upper = run_in_worker(_bounds_job, (request,))
            instance = replace(instance, lower=lower, upper=upper)
        if method == "epi":
            program = epi_program(instance, as_count("cuts_per_round", cuts_per_round))
        else:
            program = formulate(instance, all_box_limits(instance), paper=method == "bigm")[0]
    cost = np.pad(problem.c, (0, program.column_count - len(problem.c)))
    program = replace(program, cost=cost, offset=problem.offset, maximize=problem.maximize)
    return replace(program, method=method, relation=relation, notes=notes)


def _lacking(request: Request) -> Any:
    return epi_lacks if request.method == "epi" else unbounded


def _bounds_job(report: Report, request: Request) -> tuple[Any, Any]:
    instance = find_bounds(open_search(report, request, request.instance), _lacking(request))
    return instance.lower, instance.upper


def _tighten_job(report: Report, request: Request) -> tuple[Any, Any]:
    search = open_search(report, request, request.instance)
    find_points(search)
    exchange(search)
    ledger = search.ledger
    whole = whole_region(find_bounds(search, unbounded))
    # An empty ledger has no cutoff, so the level alone decides, and it leaves room around the incumbent.
    level = (
        np.inf
        if ledger.point is None or ledger.unbounded
        else ledger.value + 1e-4 * abs(ledger.value) + 1e4 * ledger.noise
    )
    region = tighten_fully(search.on(whole.instance), replace(whole, level=level)) or whole
    # The cuts are not written, so every row that the box alone does not imply must stay.
    limits = [tight and loose and replace(tight, live=loose.live) for tight, loose in zip(region.limits, whole.limits)]
    return (region.instance.lower, region.instance.upper), limits


def write(
    program: Program,
    path: str | os.PathLike[str],
    *,
    cones: str = "linear",
    accuracy: float = 1e-6,
    negate: bool = False,
    relaxation: bool = False,
) -> dict[str, str]:
    """Write an .mps or .lp file, optionally .gz. Returns the user's variable names by their names in the file.

    Args:
        cones: "linear" for polyhedra that any MILP solver reads, or "quadratic" for the cones themselves.
        accuracy: the polyhedra's relative error. They lie inside the cones, or around them for an outer program.
        negate: write a maximisation as the minimisation of its negative, for readers without OBJSENSE.
        relaxation: write an "epi" program without its lazy rows, labelled as a relaxation.
    """
    if not isinstance(program, Program):
        raise InputError(f"program must be a Program, as compile returns; got {type(program).__name__}")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, got {type(path).__name__}")
    require_choice("cones", cones, ("linear", "quadratic"))
    accuracy = as_number("accuracy", accuracy, "between 1e-10 and 0.1", 1e-10, 0.1)
    writer = writer_for(Path(path))

    if program.separator is not None:
        if not as_flag("relaxation", relaxation):
            raise InputError(
                "program: an 'epi' program generates its rows during the search, and a file cannot hold them. "
                "Compile with method='exact' or 'bigm', or pass relaxation=True to write it without those rows."
            )
        note = "RELAXATION: the chance constraints are left out, so a solution may be unsafe"
        program = replace(program, separator=None, relation=Relation.OUTER, notes=(*program.notes, note))
    if program.cones and cones == "linear":
        inner = program.relation != Relation.OUTER
        note = f"cones are replaced by {'inner' if inner else 'outer'} polyhedra, each within {accuracy:g}"
        program = replace(linearise(program, accuracy, inner=inner), notes=(*program.notes, note))
    if as_flag("negate", negate) and program.maximize:
        note = "a maximisation, written as the minimisation of the negated objective"
        program = replace(
            program, cost=-program.cost, offset=-program.offset, maximize=False, notes=(*program.notes, note)
        )

    compress = Path(path).suffix.lower() == ".gz"
    # With no name and no time in its header, gzip gives the same bytes for the same text.
    with (
        atomic_output(Path(path)) as file,
        gzip.GzipFile("", "wb", 3, file, mtime=0) if compress else nullcontext(file) as stream,
    ):
        for text in writer.render(program):
            stream.write(text.encode("ascii"))
    return dict(zip(writer.variable_names(program.names), program.names))


def writer_for(path: Path) -> Writer:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix.removeprefix(".")
    backend = load_backend(suffix) if suffix in registered(suffix) else None
    if not isinstance(backend, Writer):
        suffixes = " or ".join(f".{name}" for name in FILE_FORMATS)
        raise InputError(f"path must end in {suffixes}, optionally with .gz; got {path.name!r}")
    return backend

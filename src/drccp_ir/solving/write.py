"""write: a program as a file."""

import gzip
import os
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from drccp_ir.backend.contract import Writer
from drccp_ir.backend.registry import FILE_FORMATS, load_backend, registered
from drccp_ir.errors import InputError, argument, require_choice, setting
from drccp_ir.files import atomic_output
from drccp_ir.ir import Program, Relation
from drccp_ir.ir.program import NO_SQUARES
from drccp_ir.model.checks import as_flag, as_number
from drccp_ir.passes.cones.polyhedra import linearise
from drccp_ir.passes.cones.squares import without_square_cones
from drccp_ir.tolerances import COARSEST_POLYHEDRON, FINEST_POLYHEDRON

_GZIP_LEVEL = 3  # higher levels take several times as long for a tenth less


def write(
    program: Program,
    path: str | os.PathLike[str],
    *,
    cones: str = "linear",
    accuracy: float = 1e-6,
    negate: bool = False,
    relaxation: bool = False,
) -> dict[str, str]:
    """Write a program as an MPS or LP file.

    Args:
        program: as compile returns it.
        path: it ends in .mps or .lp, optionally with .gz. An old file is replaced only once the new one is whole.
        cones: "linear" for polyhedra that any MILP solver reads, or "quadratic" for the cones and the objective's
            squares themselves.
        accuracy: the polyhedra's relative error. They lie inside the cones, or around them for an outer program.
        negate: write a maximisation as the minimisation of its negative, for readers without OBJSENSE.
        relaxation: write an "epi" program without its lazy rows, labelled as a relaxation.

    Returns:
        The user's variable names, by their names in the file.

    Raises:
        DrccpError: an argument is not valid, or the file cannot be written.
    """
    if not isinstance(program, Program):
        raise InputError(f"program must be a Program, as compile returns; got {type(program).__name__}")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, got {type(path).__name__}")
    require_choice("cones", cones, ("linear", "quadratic"))
    expected = f"between {FINEST_POLYHEDRON:g} and {COARSEST_POLYHEDRON:g}"
    accuracy = as_number("accuracy", accuracy, expected, FINEST_POLYHEDRON, COARSEST_POLYHEDRON)
    writer = writer_for(Path(path))

    if program.separator is not None:
        if not as_flag("relaxation", relaxation):
            raise InputError(
                "program: an 'epi' program generates its rows during the search, and a file cannot hold them. "
                f"Compile with {setting('method', 'exact', 'bigm')}, or pass {setting('relaxation', True)} to write "
                "it without those rows."
            )
        note = "RELAXATION: the chance constraints are left out, so a solution may be unsafe"
        program = replace(program, separator=None, relation=Relation.OUTER, notes=(*program.notes, note))
    if cones == "linear":
        program = _linear(program, accuracy)
    elif getattr(writer, "quadratic_objective", False):
        program = without_square_cones(program)
    else:
        program = replace(program, squares=NO_SQUARES)
    if as_flag("negate", negate) and program.maximize:
        note = "a maximisation, written as the minimisation of the negated objective"
        program = replace(
            program, cost=-program.cost, offset=-program.offset, maximize=False, notes=(*program.notes, note)
        )

    compress = Path(path).suffix.lower() == ".gz"
    # With no name and no time in its header, gzip gives the same bytes for the same text.
    with (
        atomic_output(Path(path)) as file,
        gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0) if compress else nullcontext(file) as stream,
    ):
        for text in writer.render(program):
            stream.write(text.encode("ascii"))
    return dict(zip(writer.variable_names(program.names), program.names))


def writer_for(path: Path) -> Writer:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix.removeprefix(".")
    backend = load_backend(suffix) if suffix in registered(suffix) else None
    if not isinstance(backend, Writer):
        suffixes = " or ".join(f".{name}" for name in FILE_FORMATS)
        raise InputError(f"{argument('path')} must end in {suffixes}, optionally with .gz; got {path.name!r}")
    return backend


def _linear(program: Program, accuracy: float) -> Program:
    if not program.cones:
        return program
    inner = program.relation != Relation.OUTER
    notes = [f"cones are replaced by {'inner' if inner else 'outer'} polyhedra, each within {accuracy:g}"]
    if len(program.squares):
        # With its cone off by 1 + accuracy, a square s is off by at most accuracy·(2 + accuracy)·(s + ½)² / 2.
        heads, share = program.squares.heads, accuracy * (1 + accuracy / 2)
        error = share * np.abs(program.cost[heads]) @ (program.upper[heads] + 0.5) ** 2
        limit = f", which is at most {error:.3g} within the bounds" if np.isfinite(error) else ""
        notes.append(
            f"the quadratic objective is too {'pessimistic' if inner else 'optimistic'} by at most the sum of "
            f"{share:.3g} * |cost| * (value + 0.5)^2 over the columns from {heads[0] + 1} to {heads[-1] + 1}{limit}"
        )
        # An inner polyhedron asks a little more of a head than its square, so the head's own bound must give way.
        upper = program.upper.copy()
        upper[heads] = np.inf
        program = replace(program, upper=upper)
    return replace(linearise(program, accuracy, inner=inner), notes=(*program.notes, *notes))

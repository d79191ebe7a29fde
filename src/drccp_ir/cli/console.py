"""What every command does around its work: notes and errors without tracebacks, and safe outputs."""

import json
import math
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from drccp_ir.cli.options import Exit
from drccp_ir.errors import DrccpError, InputError, InputWarning, naming_options

# The library's messages name its arguments, and here they name the options.
_ARGUMENTS = (
    "loss states support tail weights all_lines ignore long missing accuracy alpha chance cones confidence decimal "
    "epsilon folds gap "
    "individual max_bytes max_nonzeros method norm "
    "radii radius relaxation scale seed sheet solver tighten time_limit tolerance"
)
_OPTIONS = {name: "--" + name.replace("_", "-") for name in _ARGUMENTS.split()} | {
    "path": "--output",
    "columns": "--column",
}


def harmless(text: str) -> str:
    """Names come from files, so their control characters are shown rather than sent to the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def say(text: str) -> None:
    print(harmless(text), flush=True)


def note(text: str, kind: str = "note") -> None:
    print(f"{kind}: {harmless(text)}", file=sys.stderr, flush=True)


def aligned(rows: Iterable[Sequence[str]]) -> str:
    lines = list(rows)
    widths = [max(map(len, column)) for column in zip(*lines)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def as_json(report: dict[str, Any]) -> str:
    """Strict JSON has no infinity, so null stands for it."""

    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(finite(report), indent=2, allow_nan=False)


@contextmanager
def reporting(wants_json: bool = False) -> Iterator[list[str]]:
    """Shows each warning once, as a note, and gives the list of them. An error ends the command with its exit code."""
    notes: list[str] = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in notes:
            notes.append(str(message))
            note(str(message))

    with warnings.catch_warnings(), naming_options(_OPTIONS):
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        try:
            yield notes
            return
        except DrccpError as error:
            code = Exit.BAD_INPUT if isinstance(error, InputError) else Exit.NO_ANSWER
            message = str(error)
        except MemoryError:
            code, message = Exit.NO_ANSWER, "out of memory"
        except KeyboardInterrupt:
            code, message = Exit.INTERRUPTED, "interrupted"
    note(message, "error")
    if wants_json:
        nothing: dict[str, Any] = {"objective": None, "bound": None, "gap": None, "variables": {}}
        say(as_json({"status": "error", **nothing, "message": message, "notes": notes}))
    raise typer.Exit(code)


def require_output(option: str, output: Path | None, inputs: Iterable[Path]) -> None:
    """Find out before the work, not after it, that the output cannot or must not be written."""
    if output is None:
        return
    for given in inputs:
        if os.path.exists(output) and os.path.exists(given) and os.path.samefile(output, given):
            raise InputError(f"{option} {output} would overwrite the input {given}")
    folder = os.path.dirname(os.path.realpath(output))
    if os.path.isdir(output) or not os.path.isdir(folder) or not os.access(folder, os.W_OK):
        raise InputError(f"{option} {output} must be a file in a folder that exists and can be written")

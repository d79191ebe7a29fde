"""LP and MPS files, read by HiGHS after a check for what a mixed-integer linear model cannot hold."""

import re
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from drccp_ir.backend.contract import ModelFile, Reader
from drccp_ir.backend.registry import load_backend
from drccp_ir.errors import DrccpError, InputError
from drccp_ir.inputs.text import read_text
from drccp_ir.ir import Program
from drccp_ir.workers.process import run_in_worker

_FLAGS = re.IGNORECASE | re.MULTILINE
_UNSUPPORTED = {
    "lp": {
        "quadratic terms": r"(?<![\w\])])\[[^\]]*[*^]",
        "SOS constraints": r"\bS[12]\s*::",
        "indicator constraints": r"->",
    },
    "mps": {
        "quadratic terms": r"^(QCMATRIX|QMATRIX|QSECTION|QUADOBJ)\b.*\n[ \t]",
        "cones": r"^CSECTION\b.*\n[ \t]",
        "SOS constraints": r"^(SOS|SETS)[ \t]*\n[ \t]|'SOSORG'",
        "indicator constraints": r"^INDICATORS[ \t]*\n[ \t]",
        "general constraints": r"^(GENCONS|PWLOBJ)[ \t]*\n[ \t]",
    },
}
_OBJECTIVE_NAME = {"lp": r"^\s*(?:max|min)\w*\s+([^\s:]+)\s*:", "mps": r"^[ \t]+N[ \t]+(\S+)[ \t]*$"}


@dataclass(frozen=True, eq=False)
class Model:
    path: Path
    program: Program
    row_names: tuple[str, ...]
    objective_name: str | None


def read_model(path: Path, max_bytes: int) -> Model:
    kind = Path(path.name.lower().removesuffix(".gz")).suffix.removeprefix(".")
    if kind not in _UNSUPPORTED:
        raise InputError(f"{path}: the model must be an .lp or .mps file, optionally with .gz")
    text = read_text(path, max_bytes)
    # PuLP states a maximisation in MPS by this comment alone.
    commented_maximum = kind == "mps" and re.match(r"\s*\*SENSE:\s*Maximize", text, _FLAGS) is not None
    commented_maximum = commented_maximum and not re.search(r"^OBJSENSE", text, _FLAGS)
    if kind == "lp":
        text = re.sub(r"\\.*", "", text)
    _refuse_unsupported(path, kind, text)
    if kind == "lp":  # HiGHS rejects even an empty SOS section
        text = re.sub(r"^[ \t]*sos[ \t]*(?=\n\s*end\b)", "", text, flags=_FLAGS)
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, f"model.{kind}")
        plain.write_bytes(text.encode() + b"\n")
        try:
            file = run_in_worker(_read_job, (plain,))
        except DrccpError as error:
            raise InputError(f"{path}{',' if str(error).startswith('line') else ':'} {error}") from None
    if not file.program.column_count:
        raise InputError(f"{path}: it holds no variables")
    objective = re.search(_OBJECTIVE_NAME[kind], text, _FLAGS)
    program = replace(file.program, maximize=file.program.maximize or commented_maximum)
    return Model(path, program, file.row_names, objective[1] if objective else None)


def _refuse_unsupported(path: Path, kind: str, text: str) -> None:
    for what, pattern in _UNSUPPORTED[kind].items():
        if found := re.search(pattern, text, _FLAGS):
            line = text.count("\n", 0, found.start()) + 1
            raise InputError(f"{path}, line {line}: {what} are not supported; the model must be mixed-integer linear")


def _read_job(_emit: object, path: Path) -> ModelFile:
    reader = load_backend("highs")
    assert isinstance(reader, Reader)
    return reader.read(path)

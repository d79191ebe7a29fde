"""LP and MPS files, read strictly: what is not understood is refused, never dropped (see spec/formats.md)."""

import re
from pathlib import Path

from drccp_ir.errors import InputError
from drccp_ir.inputs.common.text import is_standard_input, read_text
from drccp_ir.inputs.models.draft import Model
from drccp_ir.inputs.models.lp import read_lp
from drccp_ir.inputs.models.mps import read_mps

_READERS = {".lp": read_lp, ".mps": read_mps}


def read_model(path: Path, max_bytes: int) -> Model:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix not in _READERS and not is_standard_input(path):
        raise InputError(f"{path}: the model must be an .lp or .mps file, optionally with .gz")
    text = read_text(path, max_bytes)
    if not text.strip():
        raise InputError(f"{path}: it is empty, so it holds no variables")
    if suffix not in _READERS:
        suffix = ".mps" if re.search(r"^ENDATA\b", text, re.MULTILINE | re.IGNORECASE) else ".lp"
    return _READERS[suffix](path, text)

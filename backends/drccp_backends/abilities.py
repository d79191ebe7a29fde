"""The guard that keeps a backend from dropping part of a program in silence."""

from drccp_ir.backend.contract import Abilities
from drccp_ir.errors import InputError
from drccp_ir.ir import Program


def require_abilities(name: str, abilities: Abilities, program: Program) -> None:
    integers, cones = bool(program.integer.any()), bool(program.cones)
    needs = {
        "integer columns": integers and not abilities.integers,
        "cones": cones and not abilities.cones,
        "cones together with integer columns": integers and cones and not abilities.integer_cones,
        "lazy rows": program.separator is not None and not abilities.lazy_rows,
        "a maximisation or an offset that was not scaled away": program.maximize or program.offset != 0,
    }
    for need, unmet in needs.items():
        if unmet:
            raise InputError(f"solver {name!r} cannot handle {need}")

"""The intermediate representation: immutable numpy data (see spec/ir.md)."""

from drccp_ir.ir.program import Block, Cones, Program, Relation, Separator
from drccp_ir.ir.rows import Rows

__all__ = ["Block", "Cones", "Program", "Relation", "Rows", "Separator"]

"""Names that every reader accepts, and the comments that map them back."""

import json
import re
from collections.abc import Callable, Iterator, Sequence

from drccp_ir.ir import Block, Program

LONGEST_NAME = 80  # an MPS line holds two names and a number, and some readers stop at 255 characters
_COMMENT_WIDTH = 200


def block_names(blocks: Sequence[Block], count: int, fallback: str) -> list[str]:
    """``block_index`` for each position, counting on where blocks share a name."""
    names, used = [f"{fallback}{index}" for index in range(count)], dict[str, int]()
    for block in blocks:
        label = re.sub(r"\W", "_", block.name, flags=re.ASCII)
        first = used.get(label, 0)
        used[label] = first + block.stop - block.start
        names[block.start : block.stop] = [f"_{label}_{index}" for index in range(first, used[label])]
    return names


def safe_names(names: Sequence[str], is_safe: Callable[[str], bool]) -> list[str]:
    """The names that are safe as they are, and the others made safe and distinct."""
    kept = {name for name in names if len(name) <= LONGEST_NAME and is_safe(name)}
    taken, result = set(kept), []
    for index, name in enumerate(names):
        if name not in kept:
            name = re.sub(r"\W", "_", name[: LONGEST_NAME - 20], flags=re.ASCII)
            name = _claim(name if is_safe(name) else f"_{name}", index, taken)
        result.append(name)
    return result


def column_names(program: Program, variables: list[str]) -> list[str]:
    """The variables' names, then a distinct one for every other column."""
    own, taken = block_names(program.column_blocks, program.column_count, "_column"), set(variables)
    return variables + [_claim(own[index], index, taken) for index in range(len(variables), len(own))]


def _claim(name: str, index: int, taken: set[str]) -> str:
    while name in taken:
        name = f"{name}_{index}"
    taken.add(name)
    return name


def header(program: Program, names: Sequence[str], marker: str) -> Iterator[str]:
    """Comment lines: what the program is, and each changed name with the original as a JSON string."""
    notes = [f"drccp-ir: method {program.method or 'custom'}, {program.relation}", *program.notes]
    lines = [json.dumps(note)[1:-1] for note in notes]
    lines += [f"name {new} = {json.dumps(old)}" for old, new in zip(program.names, names) if old != new]
    for line in lines:
        for start in range(0, len(line), _COMMENT_WIDTH):
            yield f"{marker}{'+' if start else ' '}{line[start : start + _COMMENT_WIDTH]}\n"

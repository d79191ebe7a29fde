"""The sections of an LP file."""

import re
from collections.abc import Callable
from math import inf
from pathlib import Path

import numpy as np

from drccp_ir.errors import listed
from drccp_ir.inputs.common.text import quoted
from drccp_ir.inputs.models.draft import OBJECTIVE, Draft, Model, finish
from drccp_ir.inputs.models.lp_terms import LABEL, NAME, NUMBER, SENSE, SIDE, SumReader

_SECTIONS = {
    "rows": r"subject\s+to|such\s+that|s\.t\.?|st\.?|lazy\s+constraints",
    "cuts": r"user\s+cuts",
    "bounds": r"bounds?",
    "general_constraints": r"general\s+constr\w*|gencons",
    "integers": r"gen(?:erals?)?|integers?|int",
    "binaries": r"bin(?:ary|aries)?",
    "semi": r"semi-continuous|semi-integers?|semis?",
    "sos": r"sos[12]?",
    "piecewise": r"pwl(?:obj)?",
    "scenarios": r"scenario",
    "end": r"end",
}
_REFUSED = {
    "general_constraints": "general constraints",
    "semi": "semi-continuous columns",
    "sos": "SOS constraints",
    "piecewise": "piecewise-linear functions",
    "scenarios": "scenarios",
}
_ANY_SECTION = "|".join(f"(?P<{kind}>{words})" for kind, words in _SECTIONS.items())
# A variable may be called gen or bin, and a row bounds. What follows the word tells them from a keyword.
_AS_A_NAME = r"\s*+:|[ \t]*+(?:[-+*^<>=]|free\b)"
_INITIALS = r"(?=[slubgipe][^\d_])"  # spares most rows the trial of every keyword
_KEYWORD = re.compile(rf"\s*+{_INITIALS}(?:{_ANY_SECTION})(?!\S)(?!{_AS_A_NAME})", re.IGNORECASE)
_KEYWORD_AFTER_OBJECTIVE = re.compile(rf"\s*+(?:{_ANY_SECTION})(?!\S)", re.IGNORECASE)
_NEXT_SECTION = rf"(?:{_SECTIONS['rows']}|bounds?|end)(?!\S)(?![ \t]*+[+*^])"
_OBJECTIVE_END = re.compile(_NEXT_SECTION, re.IGNORECASE)
_OBJECTIVE_LINES_END = re.compile(rf"\n[ \t]*+{_NEXT_SECTION}", re.IGNORECASE)
_DIRECTION = re.compile(r"\s*+(?:(max)|min)(?:imi[sz]e|imum)?(?:[ \t]*+:|(?!\S))", re.IGNORECASE)
_LABEL = re.compile(rf"\s*+(?:({LABEL})\s*+:)?")
_PLAIN_ROW = re.compile(rf"([^<>=]*+)({SENSE})\s*+({SIDE})[ \t]*+(?=\n)")
_LEFT_SIDE = re.compile(rf"\s*+({SIDE})\s*+({SENSE})(?!\s*+{SIDE}[ \t]*+\n)")
_SENSE = re.compile(rf"\s*+({SENSE})")
_SIDE = re.compile(rf"\s*+({SIDE})")
_ROW_END = re.compile(rf"[ \t]*+(?:\n|{LABEL}[ \t]*+:)")
_BOUND = re.compile(
    rf"\s*+(?:({SIDE})\s*+({SENSE})\s*+)?({NAME})(?:\s*+({SENSE})\s*+({SIDE})|[ \t]++((?i:free)))?(?!\S)"
)
_WORD = re.compile(r"\s*+(\S++)")
_NAME = re.compile(NAME)
_LINE_START = re.compile(r"^[ \t]*+(?=\S)", re.MULTILINE)
# A backslash begins a comment to the end of its line, unless \* is closed on a later line before any other backslash.
_COMMENT = re.compile(r"\\(?:\*[^\\\n]*+\n[^\\]*?\*\\|.*)|/(?<!\S/)\*(?s:.*?)\*/")
_PROBLEM_NAME = re.compile(r"\A\s*+problem\b.*(?:\n[ \t]*+(?!max|min)\S++[ \t]*+(?=\n))?", re.IGNORECASE)
_ANOTHER_ROW = re.compile(rf"[ \t]++(?:{NUMBER}[ \t]*+)?{NAME}[^\n<>=]*+{SENSE}")
_SPACED_SIGN = re.compile(r"\S [+-] \S")
_BLANK = re.compile(r"\s*+\Z")


def read_lp(path: Path, text: str) -> Model:
    return _Reader(path, _PROBLEM_NAME.sub(_blanked, _COMMENT.sub(_blanked, text), 1) + "\n").read()


def _blanked(found: re.Match[str]) -> str:
    """Lines and columns keep their numbers."""
    return re.sub(r".", " ", found[0]) if "\n" in found[0] or found[0][0] == "/" else ""


def _number(text: str) -> float:
    return float("".join(text.split()))


def _interval(sense: str, side: float) -> tuple[float, float]:
    return (-inf if "<" in sense else side), (inf if ">" in sense else side)


def _mirrored(sense: str) -> str:
    return ">" if "<" in sense else "<" if ">" in sense else "="


class _Reader:
    def __init__(self, path: Path, text: str) -> None:
        def locate(position: int) -> str:
            line, column = text.count("\n", 0, position) + 1, position - text.rfind("\n", 0, position)
            return f"{path}, line {line}, column {column}"

        self.text, self.draft = text, Draft(path, locate)
        self.sums = SumReader(text, self.draft)
        self.ends: list[int] = []  # where the terms of the objective, and then of each row, end
        self.binaries: list[int] = []
        self.deepest_line: int | None = None

    def read(self) -> Model:
        statements: dict[str, Callable[[int], int]] = {"rows": self._row, "cuts": self._cut, "bounds": self._bound}
        keyword = self._objective()
        while keyword.lastgroup != "end":
            kind = str(keyword.lastgroup)
            if kind == "cuts":
                self.draft.note(keyword.start(kind), "skipped the user cuts, which need not hold for uncertain data")
            keyword = self._statements(keyword, statements[kind]) if kind in statements else self._names(keyword)
        if not _BLANK.match(self.text, keyword.end()):
            self.draft.note(keyword.start("end"), "skipped the text after End")
        self._narrow_binaries()
        if slips := self.sums.slips:
            first, position = next(iter(slips.items()))
            names = listed([quoted(name) for name in slips], 5)
            remark = f"read {names} as a variable's name, since the LP format has no such arithmetic"
            self.draft.note(self.text.find(first, position), remark)
        if hyphens := [pair for pair in dict.fromkeys(self.sums.hyphens) if self._is_among_spaced_signs(pair)]:
            names = listed([quoted(name) for name in hyphens], 5)
            remark = f"read {names} as one variable minus another, as solvers do. A name cannot hold a hyphen; use _"
            self.draft.note(self.text.find(hyphens[0]), remark)
        rows = np.repeat(np.arange(OBJECTIVE, len(self.ends) - 1), np.diff(self.ends, prepend=0))
        return finish(self.draft, rows, np.array(self.sums.terms.columns, int), np.array(self.sums.terms.values, float))

    def _is_among_spaced_signs(self, pair: str) -> bool:
        """On a line with spaces around its signs, a hyphen between two words was likely meant as part of a name."""
        position = self.text.find(pair)
        line = self.text[self.text.rfind("\n", 0, position) + 1 : self.text.find("\n", position)]
        return bool(_SPACED_SIGN.search(line))

    def _objective(self) -> re.Match[str]:
        """Read it, and return the keyword that follows."""
        if not (direction := _DIRECTION.match(self.text)):
            raise self.sums.unexpected(0, "Minimize or Maximize")
        label = _LABEL.match(self.text, direction.end())
        assert label
        self.draft.maximize, self.draft.objective_name = bool(direction[1]), label[1]
        self.draft.objective_spot = start = label.end()
        if self.text[start : start + 15].lower() == "multi-objective":
            raise self.draft.error(start, "several objectives are not supported")
        end = _OBJECTIVE_LINES_END.search(self.text, start - 1)
        if end and not _OBJECTIVE_END.match(self.text, start) and self.sums.read_plain(start, end.start()):
            position = end.start()
        else:
            position, self.draft.offset = self.sums.read(start, OBJECTIVE, _OBJECTIVE_END)
        self.ends.append(len(self.sums.terms.values))
        if not (keyword := _KEYWORD_AFTER_OBJECTIVE.match(self.text, position)):
            raise self.sums.unexpected(position, "+, - or Subject To")
        return keyword

    def _statements(self, heading: re.Match[str], read_one: Callable[[int], int]) -> re.Match[str]:
        position = heading.end()
        while not (keyword := _KEYWORD.match(self.text, position)):
            if _BLANK.match(self.text, position):
                raise self.draft.error(position, "the file stops here with no End. Is it cut short?")
            position = read_one(position)
        return keyword

    def _row(self, position: int) -> int:
        label = _LABEL.match(self.text, position)
        assert label
        plain = _PLAIN_ROW.match(self.text, label.end())
        if plain and self.sums.read_plain(*plain.span(1)):
            position, (lower, upper) = plain.end(), _interval(plain[2], _number(plain[3]))
        else:
            position, lower, upper = self._any_row(label.end())
        self.draft.add_row(label[1] or "", lower, upper, label.start(1) if label[1] else label.end())
        self.ends.append(len(self.sums.terms.values))
        return position

    def _any_row(self, start: int) -> tuple[int, float, float]:
        left = _LEFT_SIDE.match(self.text, start)
        position, constant = self.sums.read(left.end() if left else start, len(self.draft.row_names))
        if not (sense := _SENSE.match(self.text, position)):
            raise self.sums.unexpected(position, "+, -, <=, >= or =")
        if constant:
            raise self.draft.error(sense.start(1), "there is a constant on the left-hand side; move it to the right")
        if not (side := _SIDE.match(self.text, sense.end())):
            raise self.sums.unexpected(sense.end(), "a number, as the variables belong on the left")
        if _ANOTHER_ROW.match(self.text, side.end()) and not _KEYWORD.match(self.text, side.end()):
            self.draft.note(side.end(), "read the rest of this line as another row, as the right side is one number")
        elif not _ROW_END.match(self.text, side.end()) and not _KEYWORD.match(self.text, side.end()):
            if self.text[side.end() : side.end() + 80].lstrip().startswith("->"):
                raise self.draft.error(side.start(1), "indicator constraints are not supported")
            raise self.sums.unexpected(side.end(), "the row to end after one number on the right")
        lower, upper = _interval(sense[1], _number(side[1]))
        if left:
            if not any(mark in left[2] and mark in sense[1] for mark in "<>"):
                raise self.draft.error(sense.start(1), "both sides of a range must have <=, or both >=")
            other = _interval(_mirrored(left[2]), _number(left[1]))
            lower, upper = max(lower, other[0]), min(upper, other[1])
        return side.end(), lower, upper

    def _cut(self, position: int) -> int:
        if not (cut := _PLAIN_ROW.match(self.text, position)):
            raise self.sums.unexpected(position, "a row")
        return cut.end()

    def _bound(self, position: int) -> int:
        bound = _BOUND.match(self.text, position)
        if not bound or not (bound[1] or bound[4] or bound[6]):
            raise self.sums.unexpected(position, "a bound such as 0 <= x <= 5, x >= -1 or x free")
        left, left_sense, name, sense, right, free = bound.groups()
        column = self.draft.declared(name, bound.start(3))
        self.draft.bound_spots[column] = bound.start(3)
        if free:  # CBC writes x <= 3 and then x Free, for a variable that has only an upper bound
            self.draft.lower[column] = -inf
        if left and right and not any(mark in left_sense and mark in sense for mark in "<>"):
            raise self.draft.error(bound.start(4), "both sides of a bound must have <=, or both >=")
        if left:
            self._set_bound(column, _mirrored(left_sense), _number(left))
        if right:
            self._set_bound(column, sense, _number(right))
        return bound.end()

    def _set_bound(self, column: int, sense: str, value: float) -> None:
        if "<" not in sense:
            self.draft.lower[column] = value
        if ">" not in sense:
            self.draft.upper[column] = value

    def _names(self, heading: re.Match[str]) -> re.Match[str]:
        kind, position = str(heading.lastgroup), heading.end()
        while word := _WORD.match(self.text, position):
            keyword = _KEYWORD.match(self.text, position)
            if keyword and (word[1] not in self.draft.columns or self._opens_a_section(keyword, heading)):
                return keyword
            if kind in _REFUSED:
                raise self.draft.error(word.start(1), f"{_REFUSED[kind]} are not supported: found {quoted(word[1])}")
            if word[1] not in self.draft.columns and not _NAME.fullmatch(word[1]):
                raise self.sums.unexpected(position, "a variable's name")
            column, position = self.draft.declared(word[1], word.start(1)), word.end()
            self.draft.integers.add(column)
            if kind == "binaries":
                self.binaries.append(column)
        raise self.draft.error(position, "the file stops here with no End. Is it cut short?")

    def _opens_a_section(self, keyword: re.Match[str], heading: re.Match[str]) -> bool:
        """For a keyword that is also a variable's name, in a list of names. Only the layout can tell which is meant."""
        if _BLANK.match(self.text, keyword.end()):
            return True
        start = keyword.start(str(keyword.lastgroup))
        heading_start = heading.start(str(heading.lastgroup))
        depth = len(heading[0][: heading_start - heading.start()].rpartition("\n")[2])
        _, newline, indent = keyword[0][: start - keyword.start()].rpartition("\n")
        if not newline or len(indent) > depth:
            return False
        if self.deepest_line is None:
            self.deepest_line = max(map(len, _LINE_START.findall(self.text, heading.end())), default=0)
            if self.deepest_line <= depth:
                self.draft.note(start, f"read {quoted(keyword[0].strip())} as a variable, though it is a keyword too")
        return self.deepest_line > depth

    def _narrow_binaries(self) -> None:
        lower, upper, widened = self.draft.lower, self.draft.upper, []
        for column in self.binaries:
            if -inf < lower.get(column, 0.0) < 0 or 1 < upper.get(column, 1.0) < inf:
                widened.append(column)
            lower[column], upper[column] = max(lower.get(column, 0.0), 0.0), min(upper.get(column, 1.0), 1.0)
        if widened:
            names = list(self.draft.columns)
            shown = listed([quoted(names[column]) for column in widened], 5)
            self.draft.note(
                self.draft.bound_spots[widened[0]], f"{shown}: a binary stays 0 or 1, despite a wider bound"
            )

"""MPS files, in free or fixed format."""

import re
from collections.abc import Callable, Iterator
from itertools import chain
from math import inf, isnan
from pathlib import Path

import numpy as np

from drccp_ir.errors import InputError, listed, suggestion
from drccp_ir.inputs.common.text import quoted
from drccp_ir.inputs.models.draft import OBJECTIVE, Draft, Model, finish

_UNUSED = -2  # in place of a row's index: a further N row, or a user cut
_REFUSED = {
    "SOS": "SOS constraints",
    "SETS": "SOS constraints",
    "CSECTION": "cones in a CSECTION (write them with QCMATRIX)",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear functions",
    "SCENARIOS": "scenarios",
}
_ALONE = "ROWS|LAZYCONS|USERCUTS|COLUMNS|RHS|RANGES|BOUNDS|QUADOBJ|QMATRIX|ENDATA|SOS|SETS|INDICATORS|GENCONS|PWLOBJ"
_WITH_A_WORD = "OBJSENSE?|OBJNAME|QCMATRIX|QSECTION|SCENARIOS"
# Data has at least three words where a name could be taken for a heading, so the count of words tells them apart.
_HEADING = re.compile(
    rf"\n(?:[ \t]*+(?:({_ALONE})|({_WITH_A_WORD})(?:[ \t]++(\S++))?)[ \t]*+(?=\n)|(CSECTION)\b.*+"
    # Some writers put the set's or the model's name behind its heading, which then starts the line.
    r"|(RHS|RANGES|BOUNDS|ENDATA)[ \t]++(?![-+.\d])\S++[ \t]*+(?=\n))",
    re.IGNORECASE,
)
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_FIXED_GAPS = (0, 3, 12, 13, 22, 23, 36, 37, 38, 47, 48)
_VALUED_BOUNDS, _BARE_BOUNDS = ("UP", "LO", "FX", "LI", "UI"), ("FR", "MI", "PL", "BV")
Lines = Iterator[tuple[int, list[str]]]  # each line's number and words


def read_mps(path: Path, text: str) -> Model:
    try:
        return _Reader(path, str.split).read(text)
    except InputError as fault:
        try:  # names may hold spaces where every field keeps to its columns
            return _Reader(path, _fixed_fields).read(text)
        except InputError:
            raise fault from None


def _fixed_fields(line: str) -> list[str]:
    if any(line[at : at + 1].strip() for at in _FIXED_GAPS) or line[_FIXED_FIELDS[-1][1] :][:1].strip():
        raise InputError("not in fixed format")
    return [word for start, stop in _FIXED_FIELDS if (word := line[start:stop].strip())]


class _Reader:
    def __init__(self, path: Path, split: Callable[[str], list[str]]) -> None:
        self.draft, self.split = Draft(path, lambda line: f"{path}, line {line}"), split
        self.rows: dict[str, int] = {}
        self.kinds: list[str] = []
        self.entries: tuple[list[int], list[int], list[float]] = ([], [], [])  # rows, columns, values
        self.column_lines: list[int] = []
        self.given: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self.set_names: dict[str, str] = {}
        self.binaries: set[int] = set()

    def read(self, text: str) -> Model:
        text = f"\n{text}\n"
        headings = list(_HEADING.finditer(text))
        self._opening(text[: headings[0].start()] if headings else text)
        line, counted = 0, 0
        for heading, following in zip(headings, [*headings[1:], None]):
            line, counted = line + text.count("\n", counted, heading.end()), heading.end()
            section = (heading[1] or heading[2] or heading[4] or heading[5]).upper()
            body = text[heading.end() : following.start() if following else None]
            if section == "ENDATA":
                if following:  # some writers put the quadratic part after a first ENDATA
                    raise self.draft.error(line, "more sections follow ENDATA")
                return self._finish()
            self._section(section, heading[3], line, body)
        raise self.draft.error(text.rstrip().count("\n"), "the file stops here with no ENDATA. Is it cut short?")

    def _lines(self, body: str, first: int, split: Callable[[str], list[str]] | None = None) -> Lines:
        split = split or self.split
        for number, line in enumerate(body.split("\n"), first):
            if line[:1] != "*" and (words := split(line)):
                yield number, words

    def _opening(self, text: str) -> None:
        # PuLP states a maximisation by this comment alone.
        self.draft.maximize = bool(re.search(r"^\*SENSE:\s*Max", text, re.IGNORECASE | re.MULTILINE))
        awaits_name = False
        for line, words in self._lines(text, 0, str.split):
            if words[0].upper() != "NAME" and not (awaits_name and len(words) == 1):
                raise self.draft.error(line, f"expected NAME or ROWS, but found {quoted(words[0])}")
            awaits_name = [word.upper() for word in words] == ["NAME"]

    def _section(self, section: str, word: str | None, line: int, body: str) -> None:
        lines = self._lines(body, line)
        if section in _REFUSED:
            if word or next(lines, None):
                raise self.draft.error(line, f"{_REFUSED[section]} are not supported")
        elif section.startswith("OBJ"):
            below = [words for _, words in self._lines(body, line, str.split) if words[0].upper() != "NAME"]
            self._objective_setting(section, [*([word] if word else []), *chain(*below)], line)
        elif section in ("ROWS", "LAZYCONS", "USERCUTS"):
            self._rows(lines, section)
        elif section == "COLUMNS":
            self._columns(lines)
        elif section in self.given:
            self._sides(lines, section)
        elif section == "BOUNDS":
            self._bounds(lines)
        elif section in ("QCMATRIX", "QSECTION") and word is None:
            raise self.draft.error(line, f"{section} must be followed by a row's name")
        else:
            self._products(lines, section, OBJECTIVE if word is None else self._row(word, line))

    def _objective_setting(self, section: str, words: list[str], line: int) -> None:
        if section == "OBJNAME":
            if len(words) != 1 or (self.rows and words[0] != self.draft.objective_name):
                raise self.draft.error(line, "OBJNAME must give one name, and come before ROWS")
            self.draft.objective_name, self.draft.objective_spot = words[0], line
        elif len(words) == 1 and re.fullmatch(r"(max|min)(imi[sz]e|imum)?", words[0], re.IGNORECASE):
            self.draft.maximize = words[0].lower().startswith("max")
        else:
            raise self.draft.error(line, f"{section} must be MAX or MIN, but found {quoted(' '.join(words))}")

    def _rows(self, lines: Lines, section: str) -> None:
        unused = []
        for line, words in lines:
            kind = words[0].upper()
            if kind not in ("N", "L", "G", "E") or len(words) < 2 or (len(words) > 2 and words[2][0] != "$"):
                raise self._unexpected(line, words, "N, L, G or E, and a row's name")
            if (name := words[1]) in self.rows:
                raise self.draft.error(line, f"there is already a row {quoted(name)}")
            if kind == "N" and self.draft.objective_name in (None, name):
                self.rows[name], self.draft.objective_name, self.draft.objective_spot = OBJECTIVE, name, line
            elif kind == "N" or section == "USERCUTS":
                self.rows[name] = _UNUSED
                unused.append((line, quoted(name)))
            else:
                self.rows[name] = len(self.kinds)
                self.kinds.append(kind)
                self.draft.add_row(name, -inf if kind == "L" else 0.0, inf if kind == "G" else 0.0, line)
        if unused:
            what = "user cuts" if section == "USERCUTS" else "N rows that are not the objective"
            self.draft.note(unused[0][0], f"skipped the {what}: {listed([name for _, name in unused], 5)}")

    def _columns(self, lines: Lines) -> None:
        (rows, columns, values), known = self.entries, self.rows
        name, column, integer = None, -1, False
        for line, words in lines:
            if len(words) > 1 and words[1] not in known and words[1].strip("'\"").upper() == "MARKER":
                marker = words[-1].strip("'\"").upper()
                if marker not in ("INTORG", "INTEND"):
                    raise self.draft.error(
                        line, f"the marker {quoted(marker)} is not supported, nor are SOS constraints"
                    )
                integer = marker == "INTORG"
                continue
            if words[0] != name:
                name, column = words[0], len(self.draft.columns)
                if self.draft.columns.setdefault(name, column) != column:
                    raise self.draft.error(line, f"the entries of column {quoted(name)} are not together")
                self.column_lines.append(line)
                if integer:
                    self.draft.integers.add(column)
            if len(words) == 3 and words[1] in known:  # the usual line, without the cost of the general way
                rows.append(known[words[1]])
                columns.append(column)
                values.append(self._number(words[2], line))
                continue
            for row, value in self._pairs(words, 1, line):
                rows.append(row)
                columns.append(column)
                values.append(value)

    def _pairs(self, words: list[str], first: int, line: int) -> list[tuple[int, float]]:
        pairs = []
        for at in range(first, max(len(words), first + 1), 2):
            if at < len(words) and words[at][0] == "$" and words[at] not in self.rows:
                break
            if at + 1 >= len(words):
                raise self._unexpected(line, words, "a name, and then pairs of a row and a number")
            pairs.append((self._row(words[at], line), self._number(words[at + 1], line)))
        return pairs

    def _sides(self, lines: Lines, section: str) -> None:
        for line, words in lines:
            count = next((at for at, w in enumerate(words) if at and w[0] == "$" and w not in self.rows), len(words))
            if has_set_name := count % 2:
                self._set_name(section, words[0], line)
            for row, value in self._pairs(words, has_set_name, line):
                if row != _UNUSED and self.given[section].setdefault(row, value) != value:
                    raise self.draft.error(line, f"this row already has another value in {section}")

    def _set_name(self, section: str, name: str, line: int) -> None:
        if (first := self.set_names.setdefault(section, name)) not in (name, ""):
            self.draft.note(line, f"{section} has the sets {quoted(first)} and {quoted(name)}; all sets are applied")
            self.set_names[section] = ""

    def _bounds(self, lines: Lines) -> None:
        for line, words in lines:
            kind, name, value = self._bound_fields(words, line)
            column = self.draft.declared(name, line)
            self.draft.bound_spots[column] = line
            if kind in ("LI", "UI", "BV"):
                self.draft.integers.add(column)
            if kind == "BV":
                self.binaries.add(column)
            if kind in ("LO", "LI", "FX", "FR", "MI"):
                self._set_bound(self.draft.lower, column, -inf if value is None else value, line)
            if kind in ("UP", "UI", "FX", "FR", "PL"):
                self._set_bound(self.draft.upper, column, inf if value is None else value, line)

    def _bound_fields(self, words: list[str], line: int) -> tuple[str, str, float | None]:
        known, kind = self.draft.columns, words[0].upper()
        count = next((at for at in range(2, len(words)) if words[at][0] == "$" and words[at] not in known), len(words))
        fields = words[1:count]
        if kind in ("SC", "SI"):
            raise self.draft.error(line, "semi-continuous columns are not supported")
        if kind in _VALUED_BOUNDS and len(fields) in (2, 3):
            value = self._number(fields.pop(), line)
        elif kind in _BARE_BOUNDS and len(fields) in (1, 2, 3):
            value = None
            if len(fields) == 3 or (len(fields) == 2 and fields[0] in known and fields[1] not in known):
                self._number(fields.pop(), line)  # some writers add a value that means nothing
        else:
            raise self._unexpected(line, words, "a bound such as UP BND x 4")
        if len(fields) == 2:
            self._set_name("BOUNDS", fields[0], line)
        return kind, fields[-1], value

    def _set_bound(self, bounds: dict[int, float], column: int, value: float, line: int) -> None:
        if bounds.setdefault(column, value) != value:
            raise self.draft.error(line, f"this column already has the bound {bounds[column]:g} on that side")

    def _products(self, lines: Lines, section: str, row: int) -> None:
        matrix: dict[tuple[int, int], float] = {}
        for line, words in lines:
            if len(words) != 3:
                raise self._unexpected(line, words, "two columns and a number")
            pair = self.draft.declared(words[0], line), self.draft.declared(words[1], line)
            if pair in matrix:
                raise self.draft.error(line, "this pair of columns already has a value")
            matrix[pair] = self._number(words[2], line)
        factor = 1.0 if section == "QCMATRIX" else 0.5
        for (one, other), value in matrix.items():
            # QUADOBJ lists one triangle by the standard, but both in Pyomo's files.
            stands_for_two = section in ("QUADOBJ", "QSECTION") and (other, one) not in matrix
            if value and row != _UNUSED:
                self.draft.products.setdefault(row, []).append((one, other, factor * value * (1 + stands_for_two)))

    def _row(self, name: str, line: int) -> int:
        if name not in self.rows:
            raise self.draft.error(line, f"the row {quoted(name)} is not defined in ROWS.{suggestion(name, self.rows)}")
        return self.rows[name]

    def _number(self, word: str, line: int) -> float:
        try:
            value = float(word)
        except ValueError:
            fortran = re.fullmatch(r"([+-]?(?:\d+\.?\d*+|\.\d+))[dD]([+-]?\d+)", word)
            value = float(f"{fortran[1]}e{fortran[2]}" if fortran else "nan")
        if isnan(value) or "_" in word:
            raise self.draft.error(line, f"expected a number, but found {quoted(word)}")
        return value

    def _unexpected(self, line: int, words: list[str], expected: str) -> InputError:
        return self.draft.error(line, f"expected {expected}, but found {quoted(' '.join(words))}")

    def _finish(self) -> Model:
        draft = self.draft
        if draft.objective_name is not None and self.rows.get(draft.objective_name) != OBJECTIVE:
            raise draft.error(draft.objective_spot, f"ROWS has no N row {quoted(draft.objective_name)}")
        self._apply_sides()
        self._bound_integers()
        rows = np.array(self.entries[0], int)
        columns = np.array(self.entries[1], int)
        values = np.array(self.entries[2])
        used = rows != _UNUSED
        rows, columns, values = rows[used], columns[used], values[used]
        places = np.sort(columns * (len(self.kinds) + 1) + rows + 1)
        if len(repeated := places[1:][np.diff(places) == 0]):
            column, row = divmod(int(repeated[0]), len(self.kinds) + 1)
            name = quoted([str(draft.objective_name), *draft.row_names][row])
            draft.note(self.column_lines[column], f"this column has two entries in the row {name}; they are added up")
        return finish(draft, rows, columns, values)

    def _apply_sides(self) -> None:
        lower, upper = self.draft.row_lower, self.draft.row_upper
        self.draft.offset = 0.0 - self.given["RHS"].pop(OBJECTIVE, 0.0)
        for row, side in self.given["RHS"].items():
            lower[row], upper[row] = -inf if self.kinds[row] == "L" else side, inf if self.kinds[row] == "G" else side
        for row, width in self.given["RANGES"].items():
            if row == OBJECTIVE:
                raise self.draft.error(self.draft.objective_spot, "the objective cannot have a range")
            if self.kinds[row] == "L" or (self.kinds[row] == "E" and width < 0):
                lower[row] = upper[row] - abs(width)
            else:
                upper[row] = lower[row] + abs(width)

    def _bound_integers(self) -> None:
        draft = self.draft
        unbounded = sorted(draft.integers - draft.bound_spots.keys())
        for column in [*unbounded, *self.binaries]:
            draft.lower[column] = max(draft.lower.get(column, 0.0), 0.0)
            draft.upper[column] = min(draft.upper.get(column, 1.0), 1.0)
        if unbounded:
            names = list(draft.columns)
            shown = listed([quoted(names[column]) for column in unbounded], 5)
            draft.note(self.column_lines[unbounded[0]], f"{shown}: an integer column with no bound is binary in MPS")

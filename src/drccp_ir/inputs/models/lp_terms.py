"""The words of an LP file, and the sums that they form."""

import re
from dataclasses import dataclass, field

from drccp_ir.errors import InputError
from drccp_ir.inputs.common.text import quoted
from drccp_ir.inputs.models.draft import Draft, Product

# Between brackets a name may hold what is an operator elsewhere, as in Gurobi's x[a-b] or linopy's time stamps.
_BRACKETED = r"\([^\s()]*+\)|\[[^\s\[\]]*+\]"
_LETTER = r"[^\s+\-*^<>=:\[\]]"
NAME = rf"(?![\d/\[]|\.\d)(?:[^\s+\-*^<>=:\[\](]++|{_BRACKETED}|\()++"
LABEL = rf"(?:[^\s:<>=(\[]++|{_BRACKETED}|[(\[])++"
NUMBER = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?+"
SIDE = rf"(?:[+-]\s*+)?(?:{NUMBER}|(?i:inf(?:inity)?)(?!{_LETTER}))"
SENSE = r"(?><=?|>=?|=[<>=]?)"

_NAME = re.compile(NAME)
_SIGNS = re.compile(r"[\s+-]*+")
_FACTOR = re.compile(rf"({NUMBER})\s*+\*?\s*+")
_SECOND_FACTOR = re.compile(rf"\s*+(?:\^\s*+2(?![\d.])|\*\s*+({NAME}))")
_DIVISOR = re.compile(rf"\s*+/\s*+({NUMBER})")
_HYPHENATED = re.compile(r"-[^\W\d]\w*+")
_CLOSING = re.compile(r"\s*+\]")
_NEXT_WORD = re.compile(r"\s*+(\S*)")
_NUMBER_STARTS = frozenset("0123456789.+-")
# What is more likely arithmetic than a name: x/2, (x), a(b+c), x−y with a typographic sign, or what is left of "2,5 x".
_SLIP = re.compile(r"^(?i:nan|inf|infinity)$|/[\d.]++$|[−–·×÷≤≥]|^[(,;]|[,;]$|^\w*\([A-Za-z_]\w*[+*]\w")


@dataclass(eq=False)
class Terms:
    """The linear terms of all sums so far, end to end."""

    columns: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)


class SumReader:
    def __init__(self, text: str, draft: Draft) -> None:
        self.text, self.draft, self.terms = text, draft, Terms()
        self.slips: dict[str, int] = {}
        self.hyphens: list[str] = []

    def unexpected(self, position: int, expected: str) -> InputError:
        word = _NEXT_WORD.match(self.text, position)
        assert word
        found = quoted(word[1]) if word[1] else "the end of the file"
        return self.draft.error(word.start(1) if word[1] else position, f"expected {expected}, but found {found}")

    def column(self, name: str, position: int) -> int:
        if name not in self.draft.columns and not (name.isidentifier() and name[-1].isdigit()):
            if name[0] == "(" and (name.count("(") != name.count(")") or "+" in name or "-" in name):
                raise self.draft.error(position, f"{quoted(name)}: the LP format has no parentheses; multiply them out")
            if name[0] == "," and name[1:2].isdigit():
                raise self.draft.error(position, "a number holds a comma; the LP format takes a decimal point only")
            if _SLIP.search(name) or name.count("(") != name.count(")"):
                self.slips[name] = position
        return self.draft.columns.setdefault(name, len(self.draft.columns))

    def read_plain(self, start: int, end: int) -> bool:
        """The quick way, for a linear sum with spaces between its words. If it is not one, no term is taken."""
        known, columns, values = self.draft.columns, list[int](), list[float]()
        factor: float | None = 1.0  # None where a sign must come next
        has_number = False
        for word in self.text[start:end].split():
            column = known.get(word)
            if column is None:
                if word == "+" or word == "-":
                    if has_number:
                        return False
                    factor = (factor or 1.0) if word == "+" else -(factor or 1.0)
                    continue
                if word[0] in _NUMBER_STARTS:
                    if has_number or (factor is None and word[0] not in "+-") or "_" in word or word[-1] > "9":
                        return False
                    try:
                        factor, has_number = (factor or 1.0) * float(word), True
                    except ValueError:
                        return False
                    continue
                if factor is None or not (word.isidentifier() or _NAME.fullmatch(word)):
                    return False
                column = self.column(word, start)
            if factor is None:
                return False
            columns.append(column)
            values.append(factor)
            factor, has_number = None, False
        if factor is not None:
            return False
        self.terms.columns += columns
        self.terms.values += values
        return True

    def read(self, position: int, row: int, stop: re.Pattern[str] | None = None) -> tuple[int, float]:
        """Any sum, up to the first term with no sign before it, or up to ``stop``. Returns its end and its constant."""
        constant, first = 0.0, True
        while True:
            start, sign = self._signs(position)
            if sign is None and (not first or (stop and stop.match(self.text, start))):
                return position, constant
            start, factor = self._factor(start)
            value = (sign or 1.0) * (1.0 if factor is None else factor)
            name = _NAME.match(self.text, start)
            if self.text.startswith("[", start):
                position = self._products(start + 1, row, value)
            elif name and not (factor is not None and stop and stop.match(self.text, start)):
                self.terms.columns.append(self.column(name[0], start))
                self.terms.values.append(value)
                position = name.end()
                if len(name[0]) > 1 and (word := _HYPHENATED.match(self.text, position)):
                    self.hyphens.append(name[0] + word[0])
                if _SECOND_FACTOR.match(self.text, position):
                    raise self.draft.error(start, "a square or a product must stand in brackets, as in [ x * y ]")
            elif factor is not None:
                position, constant = start, constant + value
            elif sign is None:
                return position, constant
            else:
                raise self.unexpected(start, "a term after the sign")
            first = False

    def _signs(self, position: int) -> tuple[int, float | None]:
        signs = _SIGNS.match(self.text, position)
        assert signs
        if self.text.startswith("->", signs.end() - 1):
            raise self.draft.error(signs.end() - 1, "indicator constraints are not supported")
        return signs.end(), (-1.0) ** signs[0].count("-") if signs[0].strip() else None

    def _factor(self, position: int) -> tuple[int, float | None]:
        factor = _FACTOR.match(self.text, position)
        return (factor.end(), float(factor[1])) if factor else (position, None)

    def _products(self, position: int, row: int, multiplier: float) -> int:
        products: list[Product] = []
        while not (closing := _CLOSING.match(self.text, position)):
            start, sign = self._signs(position)
            if sign is None and products:
                raise self.unexpected(start, "+, - or ]")
            start, factor = self._factor(start)
            first = _NAME.match(self.text, start)
            second = _SECOND_FACTOR.match(self.text, first.end()) if first else None
            if not first or not second:
                raise self.unexpected(start, "a square such as x ^ 2, or a product such as x * y")
            pair = self.column(first[0], start), self.column(second[1] or first[0], start)
            products.append((*pair, (sign or 1.0) * (1.0 if factor is None else factor)))
            position = second.end()
        position = closing.end()
        if divisor := _DIVISOR.match(self.text, position):
            if float(divisor[1]) != 2:
                raise self.unexpected(divisor.start(1), "2 as the divisor")
            position, multiplier = divisor.end(), multiplier / 2
        if kept := [(one, other, multiplier * value) for one, other, value in products if value]:
            self.draft.products.setdefault(row, []).extend(kept)
        return position

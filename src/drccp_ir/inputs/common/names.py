"""Finding a name that a modelling tool, or a person, has spelt another way."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cached_property

from drccp_ir.errors import InputError, suggestion
from drccp_ir.inputs.common.text import quoted

_AS_WRITTEN = str.maketrans("[],-", "()__")
_MINUS = re.compile(r"(?<=[(\[,])-(?=\d)|(?<=[(\[_])_(?=\d)")
_BETWEEN_DIGITS = re.compile(r"(?<=\d)[\W_]++(?=\d)")
_LINOPY_NUMBER = re.compile(r"#\d+$")
LONGEST_NAME = 1000  # a longer text is a whole line under the wrong delimiter, and respelling it would be slow
Meaning = tuple[int, ...]


def loose(name: str) -> str:
    """A name without its spaces and letter case, and with its indices as modelling tools write them."""
    text = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s\u200b\ufeff]+", "", text).translate(_AS_WRITTEN)


def _skeleton(name: str) -> str:
    """A name's letters without their accents, and its numbers, which stay apart and keep their signs."""
    text = _MINUS.sub("minus", unicodedata.normalize("NFKD", name).casefold())
    return "_".join(re.sub(r"[\W_]+", "", part) for part in _BETWEEN_DIGITS.split(text))


class Names:
    """Finds a name as it is, or else loosely, or else by its skeleton."""

    def __init__(self, kind: str, names: Iterable[tuple[str, Meaning]], hint: str = "") -> None:
        self._kind, self._hint = kind, hint
        self.exact: dict[str, list[Meaning]] = {}
        for name, meaning in names:
            self.exact.setdefault(name, []).append(meaning)

    @cached_property
    def _by_loose(self) -> dict[str, list[str]]:
        index: dict[str, list[str]] = {}
        for name in self.exact:
            index.setdefault(loose(name), []).append(name)
        for name in filter(_LINOPY_NUMBER.search, self.exact):
            index.setdefault(loose(_LINOPY_NUMBER.sub("", name)), []).append(name)
        return index

    @cached_property
    def _by_skeleton(self) -> dict[str, list[str]]:
        index: dict[str, list[str]] = {}
        for name in self.exact:
            index.setdefault(_skeleton(name), []).append(name)
        index.pop("", None)
        return index

    def _matches(self, text: str) -> list[str]:
        if text in self.exact:
            return [text]
        if len(text) > LONGEST_NAME:
            return []
        found = self._by_loose.get(loose(text))
        if found or ":" in text:  # cap:1 is a coefficient, and must not be taken for the row cap_1
            return found or []
        found = self._by_skeleton.get(_skeleton(text))
        if found or text.isascii():
            return found or []
        # Pyomo writes _ for each letter that is not ASCII.
        written, count = re.subn(r"[^\x00-\x7f]", "_", unicodedata.normalize("NFC", text))
        return [name for name in self._by_skeleton.get(_skeleton(written), []) if name.count("_") >= count]

    def __contains__(self, text: str) -> bool:
        return bool(self._matches(text.strip()))

    def has_loosely(self, text: str) -> bool:
        return loose(text) in self._by_loose

    def find(self, text: str) -> tuple[str, Meaning]:
        text = text.strip()
        names = self._matches(text)
        if not names:
            raise InputError(f"the model has no {self._kind} {quoted(text)}.{suggestion(text, self.exact)}{self._hint}")
        if len(names) > 1:
            raise InputError(f"{quoted(text)} could be the {self._kind} {names[0]!r} or {names[1]!r}; spell it exactly")
        if len(self.exact[names[0]]) > 1:
            raise InputError(f"the model has several {self._kind}s named {names[0]!r}")
        return names[0], self.exact[names[0]][0]


def variable_names(names: Iterable[str]) -> Names:
    return Names("variable", ((name, (index,)) for index, name in enumerate(names)))

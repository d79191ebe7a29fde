"""The errors that drccp-ir raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class DrccpError(Exception):
    """The root of every error raised by drccp-ir."""


class InputError(DrccpError, ValueError):
    """An argument or a file is not what was expected, or the request cannot be met as stated."""


class MissingBoundsError(InputError):
    """A big-M value needs bounds that could not be proved."""


class InputWarning(UserWarning):
    """Input was accepted, but in a way that its author should know of."""


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.5) -> str:
    """A 'did you mean' clause for the nearest known word, or nothing."""
    by_case = {name.casefold(): name for name in known}
    nearest = get_close_matches(word.casefold(), by_case, n=1, cutoff=cutoff)
    return f" Did you mean {by_case[nearest[0]]!r}?" if nearest else ""


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    options = list(choices)
    if not isinstance(value, str) or value not in options:
        expected = ", ".join(map(repr, options))
        raise InputError(f"{name} must be one of {expected}, got {value!r}.{suggestion(str(value), options)}")

"""The errors that drccp-ir raises."""

import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import get_close_matches


class DrccpError(Exception):
    """The root of every error raised by drccp-ir."""


class InputError(DrccpError, ValueError):
    """An argument or a file is not what was expected, or the request cannot be met as stated."""


class MissingBoundsError(InputError):
    """A big-M value needs bounds that could not be proved."""


class SolverFailure(DrccpError):
    """A solver crashed, gave up, or claimed something that is not so."""


class InternalError(DrccpError):
    """A bug in drccp-ir. The message holds its traceback."""


class InputWarning(UserWarning):
    """Input was accepted, but in a way that its author should know of."""


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.5) -> str:
    """A 'did you mean' clause for the nearest known word, or nothing."""
    by_case = {name.casefold(): name for name in known}
    nearest = get_close_matches(word.casefold(), by_case, n=1, cutoff=cutoff)
    return f" Did you mean {by_case[nearest[0]]!r}?" if nearest else ""


_OPTIONS: dict[str, str] = {}


@contextmanager
def naming_options(options: Mapping[str, str]) -> Iterator[None]:
    """Within this block, messages call these arguments by their options on the command line."""
    _OPTIONS.update(options)
    try:
        yield
    finally:
        _OPTIONS.clear()


def argument(name: str) -> str:
    """An argument's name, as the user would write it."""
    return _OPTIONS.get(name, name)


def setting(name: str, *values: object) -> str:
    """An argument with a value, or with one of several, as the user would write it."""
    if name in _OPTIONS:
        choices = [_OPTIONS[name] + ("" if value is True else f" {shlex.quote(str(value))}") for value in values]
    else:
        choices = [f"{name}={values[0]!r}", *map(repr, values[1:])]
    return " or ".join(filter(None, [", ".join(choices[:-1]), choices[-1]]))


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    options = list(choices)
    if not isinstance(value, str) or value not in options:
        expected = ", ".join(map(repr, options))
        raise InputError(f"{argument(name)} must be one of {expected}, got {value!r}.{suggestion(str(value), options)}")


def listed(names: Sequence[str], most: int = 12) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")

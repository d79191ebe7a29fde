"""pandas labels: data is matched by them where we can, and never by position against them."""

from collections.abc import Hashable, Sequence
from typing import Any

from drccp_ir.errors import InputError, listed

Labels = Sequence[Hashable]


def is_series(value: Any) -> bool:
    return hasattr(value, "iloc") and not hasattr(value, "columns")


def line_labels(value: Any) -> Labels:
    """Of a Series' entries, or of a DataFrame's lines. Anything else has none."""
    return list(value.index) if hasattr(value, "iloc") else []


def entry_labels(value: Any) -> Labels:
    """Along the last axis: of a Series, of a DataFrame's columns, or of the first in a list of those."""
    if isinstance(value, list | tuple) and len(value):
        return entry_labels(value[0])
    return list(value.columns) if hasattr(value, "columns") else line_labels(value)


def require_one_order(**labelled: Labels) -> None:
    """Arguments that speak of the same things by the same labels must list them alike, as they go by position."""
    seen: dict[frozenset[Hashable], tuple[str, Labels]] = {}
    for name, labels in labelled.items():
        other, first = seen.setdefault(frozenset(labels), (name, labels))
        if len(labels) == len(first) and list(labels) != list(first):
            raise InputError(
                f"{name} has the labels of {other} in another order: {_shown(labels)} against {_shown(first)}. "
                "Put them in one order, as with reindex, or pass to_numpy() to go by position."
            )


def require_alike_items(name: str, value: Any) -> None:
    """The same for a list of Series or of DataFrames."""
    if isinstance(value, list | tuple) and len(value) and hasattr(value[0], "iloc"):
        for labels_of in (line_labels, entry_labels):
            first = labels_of(value[0])
            for at, item in enumerate(value):
                require_one_order(**{f"{name}[0]": first, f"{name}[{at}]": labels_of(item)})


def _shown(labels: Labels) -> str:
    return listed(list(map(repr, labels)), 4)

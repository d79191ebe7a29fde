"""Samples of a modelling language's parameters, as one array with a column per entry."""

import itertools
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError, listed
from drccp_ir.model.checks import as_array
from drccp_ir.model.labels import is_series, line_labels


@dataclass(frozen=True, eq=False)
class Entries:
    """A parameter's entries, in the order of an array of this shape. A scalar has the one key ()."""

    name: str
    keys: Sequence[Hashable]
    shape: tuple[int, ...]

    @property
    def labels(self) -> list[str]:
        return [f"{self.name}[{_spelt(key)}]" for key in self.keys] if self.shape else [self.name]


def sample_pairs(samples: Any) -> list[tuple[Any, Any]]:
    pairs = list(samples.items() if isinstance(samples, Mapping) else samples if isinstance(samples, Iterable) else ())
    if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise InputError("samples must pair each random parameter with its samples, and hold at least one")
    return pairs


def per_constraint(validation: Any, count: int) -> list[Any]:
    """One constraint's validation samples pair parameters with samples, and several constraints have a list of
    those.
    """
    is_pairs = isinstance(validation, Mapping) or (
        isinstance(validation, list | tuple)
        and all(
            isinstance(each, tuple | list) and len(each) == 2 and not isinstance(each[0], tuple | list)
            for each in validation
        )
    )
    given = [validation] * count if is_pairs else validation
    if not isinstance(given, list | tuple) or len(given) != count:
        raise InputError(
            f"validation must be shaped like samples, or be a list of {count} such, one per chance constraint"
        )
    return list(given)


def joined_samples(parts: Sequence[tuple[Entries, Any]]) -> tuple[Array, list[str]]:
    """A new (N, d) array, and the label of each column."""
    arrays = [_flat_samples(entries, samples) for entries, samples in parts]
    for (entries, _), array in zip(parts, arrays):
        if len(array) != len(arrays[0]):
            raise InputError(
                f"samples: {parts[0][0].name} has {len(arrays[0])} samples, but {entries.name} has {len(array)}. "
                "Line j of each must be the same observation."
            )
    indices = [samples.index for _, samples in parts if hasattr(samples, "iloc")]
    if any(not each.equals(indices[0]) and set(each) == set(indices[0]) for each in indices[1:]):
        raise InputError("samples: the tables list the same observations in different orders; sort them alike")
    return np.hstack(arrays), [label for entries, _ in parts for label in entries.labels]


def distinct_names(names: Sequence[str]) -> list[str]:
    """Modelling languages let two variables share a name."""
    counts, taken, result = Counter[str](), set(names), []
    for name in names:
        own = name
        while counts[name] and own in taken:
            counts[name] += 1
            own = f"{name}#{counts[name]}"
        counts[name] = counts[name] or 1
        taken.add(own)
        result.append(own)
    return result


def _flat_samples(entries: Entries, samples: Any) -> Array:
    name, size = f"samples of {entries.name}", len(entries.keys)
    if (
        entries.shape
        and isinstance(samples, list | tuple)
        and len(samples)
        and all(hasattr(each, "iloc") for each in samples)
    ):
        return np.array([_by_labels(name, entries, each) for each in samples])
    array = as_array(name, samples)
    if hasattr(samples, "columns") and entries.shape:
        array = array[:, _matched_columns(name, entries, list(samples.columns))]
    elif not array.ndim or array.shape[1:] not in (entries.shape, (size,), *([()] if size == 1 else [])):
        expected = ", ".join(["N", *map(str, entries.shape)]) if entries.shape else "N,"
        raise InputError(f"{name} must have shape ({expected}), with the sample first; got {array.shape}")
    if not array.size:
        raise InputError(f"{name} holds no samples; expected at least one")
    return array.reshape(len(array), size)


def _by_labels(name: str, entries: Entries, values: Any) -> Array:
    """One value for each entry, from a Series, or from a DataFrame that is shaped like a matrix of them."""
    labels = line_labels(values) if is_series(values) else list(itertools.product(values.index, values.columns))
    return as_array(name, values).ravel()[_matched_columns(name, entries, list(labels))]


def matched_scale(scale: Any, parts: Sequence[Entries]) -> Any:
    """A labelled scale in the order of the entries. With several parameters, a label is an entry's whole name."""
    if not hasattr(scale, "iloc"):
        return scale
    if len(parts) == 1 and parts[0].shape:
        return _by_labels("scale", parts[0], scale)
    names = [label for entries in parts for label in entries.labels]
    return _by_labels("scale", Entries("", names, (len(names),)), scale)


def _matched_columns(name: str, entries: Entries, columns: list[Hashable]) -> list[int]:
    """A column is labelled with an entry's index, that index as text, or the entry's whole name."""
    places: dict[Hashable, int] = {label: at for at, label in enumerate(entries.labels)}
    places |= {_spelt(key): at for at, key in enumerate(entries.keys)}
    places |= {key: at for at, key in enumerate(entries.keys)}
    found: dict[int, int] = {}
    for column, label in enumerate(columns):
        if (place := places.get(label, places.get(_spelt(label)))) is None:
            known = listed([repr(key) for key in entries.keys], 4)
            raise InputError(
                f"{name}: the column {label!r} is not among its labels, which are {known}. "
                "To go by position, pass the table's to_numpy()."
            )
        if found.setdefault(place, column) != column:
            raise InputError(f"{name}: two columns are labelled {label!r}")
    if missing := [repr(key) for at, key in enumerate(entries.keys) if at not in found]:
        raise InputError(f"{name}: there is no column for {listed(missing, 4)}")
    return [found[at] for at in range(len(entries.keys))]


def _spelt(key: Hashable) -> str:
    return ",".join(map(str, key)) if isinstance(key, tuple) else str(key)

"""What a piece can gain when a sample moves within a box, at a price λ for each unit of distance.

By duality that is the least of Σ room_e·(|G_e| − g_e), over 0 ≤ g ≤ |G| with ‖g‖* ≤ λ. Here room_e is the distance to
the wall that G_e points at. Where that side is open, g_e must be |G_e|.
"""

from collections.abc import Callable

import numpy as np

from drccp_ir.arrays import Array, reduce_segments
from drccp_ir.risk.form import Form
from drccp_ir.risk.norms import primal_exponent

Gains = Callable[[float], Array]  # from λ, by piece and sample


def rooms_towards(form: Form, gradient: Array, lower: Array, upper: Array) -> Array:
    """By entry and sample."""
    walls = np.where(gradient > 0, upper[form.coordinate], lower[form.coordinate])
    return np.abs(walls[:, None] - form.samples[form.coordinate])


def gains_at(form: Form, gradient: Array, lower: Array, upper: Array) -> Gains:
    """The price must be at least the dual norm of each piece's slopes towards the open sides."""
    rooms, sizes = rooms_towards(form, gradient, lower, upper), np.abs(gradient)
    is_open = np.isinf(rooms[:, 0])
    rooms[is_open] = 0.0
    if form.exponent == np.inf:
        return lambda price: reduce_segments(np.add, np.maximum(sizes - price, 0.0)[:, None] * rooms, form.pointer)
    parts = map(slice, form.pointer[:-1], form.pointer[1:])
    pieces = [_piece_gains(sizes[part], rooms[part], is_open[part], form.exponent) for part in parts]
    return lambda price: np.array([piece(price) for piece in pieces])


def _piece_gains(sizes: Array, rooms: Array, is_open: Array, dual: float) -> Gains:
    """As λ grows, the entries reach g_e = |G_e| one by one.

    The others share what is left of it, by Hölder's inequality.
    """
    unit = sizes.max(initial=0.0) or 1.0
    primal = primal_exponent(dual)
    every = np.arange(rooms.shape[1])
    is_closed = ~is_open & (sizes > 0)
    taken, reach = ((sizes[is_open] / unit) ** dual).sum(), rooms[is_closed].max(initial=0.0) or 1.0
    sizes, rooms = sizes[is_closed, None] / unit, rooms[is_closed] / reach
    with np.errstate(divide="ignore"):
        order = np.argsort(sizes ** (dual - 1) / rooms, axis=0)
    sizes, rooms = sizes[order, 0], np.take_along_axis(rooms, order, 0)

    def from_the_end(values: Array) -> Array:
        return np.vstack([np.cumsum(values[::-1], axis=0)[::-1], np.zeros(len(every))])

    spent = taken + np.vstack([np.zeros(len(every)), np.cumsum(sizes**dual, axis=0)])
    if dual == 1:
        lengths, needed = np.vstack([rooms, np.zeros(len(every))]), spent[1:]
    else:
        powers = from_the_end(rooms**primal)
        shares = np.divide(powers[:-1], rooms**primal, out=np.ones_like(rooms), where=rooms**primal > 0)
        lengths, needed = powers ** (1 / primal), spent[:-1] + sizes**dual * shares
    whole = from_the_end(sizes * rooms)

    def gains(price: float) -> Array:
        power = (price / unit) ** dual
        at = (needed <= power).sum(axis=0), every
        return (
            unit * reach * np.maximum(whole[at] - np.maximum(power - spent[at], 0.0) ** (1 / dual) * lengths[at], 0.0)
        )

    return gains

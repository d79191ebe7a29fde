"""Pictures of a radius choice, of a point's risk, and of the five sets. These need the extra 'plot'."""

from collections.abc import Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.calibration.choice import RadiusChoice
from drccp_ir.errors import InputError
from drccp_ir.model.chance import ChanceConstraint, point_for, radius_of, requirement_of, statement_of
from drccp_ir.model.checks import as_count, as_point
from drccp_ir.risk.sets import loosened_slack
from drccp_ir.risk.worst_case import signed_distances, violating_shares
from drccp_ir.tolerances import ROUNDING

_BLUE, _ORANGE, _RED, _GREY = "#0072b2", "#e69f00", "#c1272d", "#777777"
_COARSE = 50
_LEAST_SHARE = 1e-4  # at an optimum, rounding moves a sliver of one more sample
_SETS = {"robust": "Z_R", "cvar": r"Z_\mathrm{CVaR}", "iccp": "Z_I", "exact": "Z", "var": r"Z_\mathrm{VaR}"}


def load_pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise InputError("plots need matplotlib: install drccp-ir's extra 'plot', or pip install matplotlib") from error
    return pyplot


def plot_radius(choice: RadiusChoice) -> Any:
    """Draw the objective and the out-of-sample violation against the radius.

    Args:
        choice: what select_radius returned.

    Returns:
        A matplotlib Figure.

    Raises:
        DrccpError: matplotlib is not installed, or the choice has no table.
    """
    if not isinstance(choice, RadiusChoice) or not choice.table:
        raise InputError("choice must be what select_radius returned, with at least one radius in its table")
    figure, (top, bottom) = load_pyplot().subplots(2, 1, sharex=True, figsize=(7, 5.5), layout="constrained")
    radii, objectives, seen, bounds = np.array([(row[0], *row[2:5]) for row in choice.table], dtype=float).T
    top.plot(radii, objectives, "o-", color=_BLUE, markersize=4)
    bottom.plot(radii, seen, "o-", color=_BLUE, markersize=4, label="out of sample")
    bottom.plot(radii, bounds, ".--", color=_ORANGE, label=f"at most, with {100 * choice.confidence:g}% confidence")
    bottom.axhline(choice.epsilon, color=_RED, linewidth=1, label=f"target ε = {choice.epsilon:g}")
    if (missing := np.isnan(seen)).any():
        bottom.plot(radii[missing], 0 * radii[missing], "x", color=_GREY, clip_on=False, label="no solution")
    for axes in (top, bottom):
        axes.grid(alpha=0.3)
        if choice.radius is not None:
            axes.axvline(choice.radius, color="black", linewidth=1, linestyle=":", label="chosen")
    positive = radii[radii > 0]
    if len(positive) and positive.max() > 20 * positive.min():
        bottom.set_xscale("symlog", linthresh=positive.min(), linscale=0.3)
        bottom.set_xlim(radii.min() - 0.3 * positive.min(), 1.3 * positive.max())
        powers = 10 ** np.arange(np.ceil(np.log10(positive.min())), np.log10(positive.max()))
        bottom.set_xticks([*radii[radii == 0], *powers])
        bottom.xaxis.set_major_formatter("{x:g}")
    title = "No radius is chosen" if choice.radius is None else f"Chosen radius: {choice.radius:g}"
    top.set(ylabel="objective", title=title)
    bottom.set(xlabel="radius", ylabel="violation", ylim=(0, None))
    bottom.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    bottom.legend()
    return figure


def plot_distances(chance: ChanceConstraint, x: Any) -> Any:
    """Draw each sample's distance to violation, marking those that the worst case moves.

    Args:
        chance: the constraint.
        x: (n,) values of the variables.

    Returns:
        A matplotlib Figure.

    Raises:
        DrccpError: matplotlib is not installed, or the rows do not depend on the samples at x.
    """
    distances = signed_distances(_form_of(chance), point_for(chance, x)).min(axis=0)
    weights = None if chance.weights is None else chance.weights[np.argsort(distances)]
    distances = np.sort(distances)
    if not np.isfinite(distances).any():
        raise InputError("x: the rows do not depend on the samples at this point, so there are no distances to draw")
    shares = violating_shares(distances, radius_of(chance), weights)
    rank = np.arange(1, len(distances) + 1)
    figure, axes = load_pyplot().subplots(figsize=(7, 4), layout="constrained")
    moved = (shares > _LEAST_SHARE) & (distances >= 0)
    groups = (
        (distances < 0, _RED, "violated"),
        (moved, _ORANGE, "moved by the worst case"),
        (shares <= _LEAST_SHARE, _BLUE, "safe"),
    )
    axes.vlines(rank[moved], 0, distances[moved], color=_ORANGE, linewidth=1)
    for chosen, colour, label in groups:
        axes.plot(rank[chosen], distances[chosen], "o", color=colour, markersize=3, label=f"{label} ({chosen.sum()})")
    axes.axhline(0, color="black", linewidth=1)
    axes.axvline(chance.epsilon * len(rank) + 0.5, color=_GREY, linestyle=":", label="ε·N samples")
    title = f"Violation: {np.mean(distances < 0):.1%} on the samples, {shares.mean():.1%} in the worst case"
    axes.set(xlabel="samples, nearest first", ylabel="distance to violation", title=title)
    if len(rank) > 50:  # the few samples that matter are at the start
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    axes.legend()
    return figure


def plot_sets(
    chance: ChanceConstraint, lower: Sequence[float], upper: Sequence[float], *, resolution: int = 200
) -> Any:
    """Draw the five sets of a constraint in two variables.

    Args:
        chance: the constraint.
        lower: the picture's lower left corner.
        upper: its upper right corner.
        resolution: the number of points along each side.

    Returns:
        A matplotlib Figure.

    Raises:
        DrccpError: matplotlib is not installed, or the constraint has another number of variables.
    """
    form = _form_of(chance)
    if form.variable_count != 2:
        raise InputError(f"chance must be stated for two variables, got {form.variable_count}")
    low, high = as_point("lower", lower, 2), as_point("upper", upper, 2)
    if (low >= high).any():
        raise InputError("upper must be above lower in both coordinates")
    across, up = np.linspace(low, high, as_count("resolution", resolution, 2)).T
    inside = _memberships(chance, across, up)

    figure, panels = load_pyplot().subplots(1, 5, sharey=True, figsize=(11, 2.9), layout="constrained")
    exact = inside[list(_SETS).index("exact")]
    for axes, (method, symbol), members in zip(panels, _SETS.items(), inside):
        colour = {"exact": "#009e73", "var": _ORANGE}.get(method, _BLUE)
        axes.contourf(across, up, members, levels=[0.5, 1.5], colors=[colour], alpha=0.6)
        if 0 < exact.mean() < 1:
            axes.contour(across, up, exact, levels=[0.5], colors="black", linewidths=1)
        axes.set(title=f"{method}: ${symbol}$", xlabel="$x_1$", box_aspect=1)
    panels[0].set_ylabel("$x_2$")
    figure.suptitle(f"ε = {chance.epsilon:.3g}, radius {chance.radius:.3g}. The black line bounds Z.", fontsize=10)
    return figure


def _memberships(chance: ChanceConstraint, across: Array, up: Array) -> Array:
    """By set, line and column. A coarse grid comes first, and only its cells on a boundary are refined."""
    form = _form_of(chance)
    requirements = [requirement_of(chance, form, method) for method in _SETS]

    def test(line: int, column: int) -> list[bool]:
        x = np.array([across[column], up[line]])
        slack, norms = loosened_slack(form, x, ROUNDING), form.norms(x)
        return [bool(each.holds(each.distances_of(slack, norms))) for each in requirements]

    inside = np.zeros((len(up), len(across), len(_SETS)))
    marks = np.unique(np.linspace(0, len(up) - 1, _COARSE).astype(int)).tolist()
    coarse = {corner: test(*corner) for corner in product(marks, marks)}
    for (low, high), (left, right) in product(pairwise(marks), repeat=2):
        same = all(coarse[corner] == coarse[low, left] for corner in product((low, high), (left, right)))
        for place in product(range(low, high + 1), range(left, right + 1)):
            inside[place] = coarse[low, left] if same else coarse.get(place) or test(*place)
    return inside.transpose(2, 0, 1)


def _form_of(chance: ChanceConstraint) -> Any:
    if not isinstance(chance, ChanceConstraint):
        raise InputError(f"chance must be a ChanceConstraint, got {type(chance).__name__}")
    return statement_of(chance).form

"""The weights that the model gave, along each context field."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from alphapurse.arrays import Floats, Ints, Objects
from alphapurse.comparing.comparison import spread
from alphapurse.comparing.figures import (
    BLUE,
    MUTED,
    is_narrow,
    log_axis,
    new_figure,
    short_number,
    short_text,
)
from alphapurse.context import Context

MOST_FIELDS = 24
_MOST_CATEGORIES = 10
_BINS = 25
_FEWEST = 15
_SAMPLE = 100_000


@dataclass(frozen=True)
class _Profile:
    """The weights' quartiles in groups of tests. Groups of numbers are in order, and joined by a line."""

    name: str
    groups: list[str]
    quartiles: Floats
    is_ordered: bool

    @property
    def effect(self) -> float:
        return float(np.log(self.quartiles[:, 1]).std())


def weights_chart(context: Context, weights: Floats, rows: Ints) -> Figure:
    """The fields that move the weight most come first, and all share one scale."""
    sample = rows[spread(len(rows), _SAMPLE)]
    context, weights = context[sample], np.maximum(weights[sample], 1e-6)
    profiles = [_along_numbers(name, column, weights) for name, column in context.numbers.items()]
    profiles += [_along_categories(name, column, weights) for name, column in context.categories.items()]
    profiles = sorted((p for p in profiles if p.groups), key=lambda profile: -profile.effect)[:MOST_FIELDS]
    across = min(3, max(1, len(profiles))) if len(profiles) != 4 else 2
    across = 1 if is_narrow() else across
    down = max(1, -(-len(profiles) // across))
    figure = new_figure((1.8 if is_narrow() else 3.2 if across == 1 else 2.4) * down)
    figure.set_layout_engine("constrained", hspace=0.08, wspace=0.05)
    shown = np.concatenate([[0.7, 1.4], *(profile.quartiles.ravel() for profile in profiles)])
    for place, profile in enumerate(profiles):
        axes = figure.add_subplot(down, across, place + 1)
        log_axis(axes, shown.min() / 1.3, shown.max() * 1.3)
        axes.set_ylabel("" if place % across else "weight")
        _draw(axes, profile, ticks=9 if across == 1 and not is_narrow() else 4)
    return figure


def _along_numbers(name: str, column: Floats, weights: Floats) -> _Profile:
    known = ~np.isnan(column)
    column, weights = column[known], weights[known]
    starts = np.unique(column)
    bins = min(_BINS, max(3, len(column) // 30))
    if len(starts) > bins:
        starts = np.unique(np.quantile(column, np.arange(bins) / bins, method="lower"))
    places = np.searchsorted(starts, column, side="right") - 1
    sizes = np.bincount(places, minlength=1)
    # A rare value's few weights would only make the line jump.
    members = [places == place for place in np.flatnonzero(sizes > min(_FEWEST, sizes.max() // 10))]
    groups = [short_number(float(np.quantile(column[rows], 0.5, method="lower"))) for rows in members]
    return _Profile(name, groups, np.array([_quartiles(weights[rows]) for rows in members]), True)


def _along_categories(name: str, column: Objects, weights: Floats) -> _Profile:
    counts = Counter(category for category in column.tolist() if category is not None)
    found = {
        category: _quartiles(weights[column == category])
        for category, _ in counts.most_common(_MOST_CATEGORIES)
    }
    groups = sorted(found, key=lambda category: found[category][1])
    return _Profile(name, groups, np.array([found[category] for category in groups]), False)


def _quartiles(weights: Floats) -> Floats:
    return np.asarray(np.quantile(weights, (0.25, 0.5, 0.75)))


def _draw(axes: Axes, profile: _Profile, ticks: int) -> None:
    low, median, high = profile.quartiles.T
    at = np.arange(len(median))
    axes.set_title(short_text(profile.name, 32))
    axes.axhline(1, color=MUTED, linestyle=":", linewidth=1)
    if profile.is_ordered and len(at) > 2:
        axes.fill_between(at, low, high, color=BLUE, alpha=0.16, linewidth=0)
        axes.plot(at, median, color=BLUE, linewidth=2)
        at = spread(len(at), ticks if len(at) > 7 else 7)
    else:
        axes.vlines(at, low, high, color=BLUE, alpha=0.25, linewidth=6)
        axes.plot(at, median, "o", color=BLUE, markersize=5)
        axes.set_xlim(-0.6, len(at) - 0.4)
    names = [short_text(profile.groups[place], 20) for place in at.tolist()]
    is_crowded = len(names) * max(map(len, names)) > 8 * ticks
    axes.set_xticks(at, names, rotation=40 * is_crowded, ha="right" if is_crowded else "center")

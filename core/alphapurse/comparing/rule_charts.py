"""Charts with a line for each rule: discoveries, wealth, power and FDP as the tests go by."""

import textwrap
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from alphapurse import measures
from alphapurse.arrays import Floats, Ints
from alphapurse.comparing import figures
from alphapurse.comparing.comparison import Comparison, RuleRun, spread
from alphapurse.comparing.entries import MOVING_WINDOW, Weights
from alphapurse.comparing.figures import (
    count_axis,
    is_narrow,
    label_line_ends,
    log_axis,
    new_chart,
    new_figure,
)
from alphapurse.comparing.verdict import usable, which_rule

_POINTS = 500
_COLOURS = {
    "paced": figures.BLUE,
    MOVING_WINDOW: "#00315c",
    "addis": "#b87f00",
    "saffron": figures.GREEN,
    "lord++": figures.PINK,
    "alpha-investing": figures.RED,
    "lond": "#7a68b5",
    "lond-dep": "#8a7350",
    "e-lond": "#1b9aaa",
    "bh": figures.MUTED,
}
_SPARE_COLOURS = ("#332288", "#882255", "#6b7d00", "#117733", "#aa4499", "#a33b20", "#3b7a8c", "#4d4d00")


@dataclass(frozen=True)
class Line:
    result: RuleRun
    is_advised: bool = False
    dashes: str = "-"

    @property
    def colour(self) -> str:
        """It follows from the rule's name alone, so it is the same in every report."""
        name = self.result.entry.name
        return _COLOURS.get(name) or _SPARE_COLOURS[zlib.crc32(name.encode()) % len(_SPARE_COLOURS)]


def choose_lines(comparison: Comparison, others: int = 6) -> list[Line]:
    """The advised run, the chosen rule with and without its weights, the best of the others, and bh."""
    first, advised = comparison.first, which_rule(comparison).run
    rivals = [run for run in usable(comparison) if run.entry.name != first.entry.name]
    chosen = [advised, first, comparison.find(first.entry.name), *rivals[:others], comparison.find("bh")]
    runs = [run for run in dict.fromkeys(chosen) if run is not None]
    weighted = {run.entry.name for run in runs if run.entry.weights is not Weights.NONE}

    def dashes(run: RuleRun) -> str:
        is_second = run.entry.weights is Weights.NONE and run.entry.name in weighted
        return "--" if run.entry.is_offline else ":" if is_second else "-"

    return [Line(run, run is advised, dashes(run)) for run in runs]


def discoveries_chart(comparison: Comparison, lines: list[Line]) -> Figure:
    figure, axes = new_chart(height=5 if is_narrow() else 4.2)
    at = spread(len(comparison.p), _POINTS)
    axes.set_ylim(0, 1.04 * max(1, *(line.result.count for line in lines)))
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.set_ylabel("discoveries so far")
    count_axis(axes, "rows, in the file's order", len(comparison.p))
    _draw(axes, lines, at, lambda result: np.cumsum(result.discovery, dtype=np.float64)[at], "{:,.0f}")
    return figure


def wealth_chart(comparison: Comparison, lines: list[Line]) -> Figure:
    figure, axes = new_chart(height=4.4 if is_narrow() else 3.6)
    traces = [line.result.wealth for line in lines if line.result.wealth is not None]
    held = np.concatenate(traces)
    high = 1.5 * max(float(held.max()), 1e-6)
    low = max(float(held.min()) / 1.5, high * 1e-9)
    log_axis(axes, low, high)
    axes.set_ylabel("wealth")
    count_axis(axes, "tests", len(comparison.own_rows))
    online = [line for line in lines if line.result.wealth is not None]
    at = spread(len(comparison.traced), 3 * _POINTS)
    _draw(axes, online, comparison.traced[at], lambda result: np.maximum(np.asarray(result.wealth)[at], low))
    return figure


def truth_chart(comparison: Comparison, lines: list[Line]) -> Figure:
    """Power and FDP, with the keys pooled."""
    figure = new_figure(8.5 if is_narrow() else 6)
    above, below = figure.subplots(2, gridspec_kw={"hspace": 0.1})
    rows, truth = comparison.labelled, comparison.truth
    at = spread(len(rows), _POINTS)
    at = at[len(at) // 20 :]  # The first few discoveries swing widely, and would flatten the rest.
    alpha = comparison.first.entry.policy.default.alpha

    def power(result: RuleRun) -> Floats:
        share: Floats = np.cumsum(result.discovery[rows] & truth) / np.maximum(np.cumsum(truth), 1)
        return share[at]

    def fdp(result: RuleRun) -> Floats:
        return measures.fdp_path(result.discovery[rows], truth)[at]

    for axes, measure, title, least in (
        (above, power, "Power: the share of the real effects so far that were found", 0.01),
        (below, fdp, "FDP: the share of the discoveries so far that are false (dotted: alpha)", 1.5 * alpha),
    ):
        highest = max(float(measure(line.result).max()) for line in lines)
        axes.set_ylim(0, min(1.03, max(least, 1.15 * highest)))
        axes.set_title(textwrap.fill(title, 36 if is_narrow() else 100))
        count_axis(axes, "rows, in the file's order" if axes is below else "", len(comparison.p))
        _draw(axes, lines, rows[at], measure, "{:.3f}")
    below.axhline(alpha, color=figures.INK, linestyle=":", linewidth=1.2)
    return figure


def _draw(
    axes: Axes, lines: list[Line], at: Ints, heights: Callable[[RuleRun], Floats], end: str = ""
) -> None:
    ends = []
    for line in reversed(lines):
        entry, y = line.result.entry, heights(line.result)
        marker = "." if len(at) == 1 else ""
        suffix = {Weights.LEARNED: " + context", Weights.SUPPLIED: " + weights"}.get(entry.weights, "")
        name = entry.name + (" (offline)" if entry.is_offline else suffix)
        label = f"{end.format(y[-1])}  {name}".strip()
        width = 2.8 if line.is_advised else 1.4
        axes.plot(at + 1, y, color=line.colour, lw=width, linestyle=line.dashes, marker=marker, label=label)
        ends.append((float(y[-1]), label, line.colour, line.is_advised))
    if not is_narrow():
        label_line_ends(axes, ends)
        return
    # A phone has no room beside the lines.
    legend = axes.legend(loc="upper left", bbox_to_anchor=(0, -0.22), borderaxespad=0, reverse=True)
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set_fontweight("bold" if line.is_advised else "normal")

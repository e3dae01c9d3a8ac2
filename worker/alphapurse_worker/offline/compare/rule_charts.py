"""Charts with a line for each rule: discoveries, wealth, power and FDP as the tests go by."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from alphapurse import measures
from alphapurse.arrays import Floats, Ints
from alphapurse_worker.offline.compare import figures
from alphapurse_worker.offline.compare.comparison import Comparison, RuleRun, spread
from alphapurse_worker.offline.compare.entries import Weights
from alphapurse_worker.offline.compare.figures import count_axis, label_line_ends, log_axis, new_chart
from alphapurse_worker.offline.compare.verdict import usable

_POINTS = 500
_OTHER_COLOURS = (figures.ORANGE, figures.GREEN, figures.PINK, figures.RED, "#7a68b5", "#8a7350")


@dataclass(frozen=True)
class Line:
    result: RuleRun
    colour: str
    width: float = 1.4
    dashes: str = "-"


def choose_lines(comparison: Comparison, others: int = len(_OTHER_COLOURS)) -> list[Line]:
    """The chosen rule with and without its weights, the best of the others, and bh."""
    first = comparison.first
    lines = [Line(first, figures.BLUE, 2.6)]
    plain = comparison.find(first.entry.name)
    if plain is not None and plain is not first:
        lines.append(Line(plain, figures.SKY, 1.8))
    rivals = [result for result in usable(comparison) if result.entry.name != first.entry.name]
    lines += map(Line, rivals[:others], cycle(_OTHER_COLOURS))
    offline = [result for result in comparison.results if result.entry.name == "bh"]
    return lines + [Line(result, figures.MUTED, 1.2, "--") for result in offline]


def discoveries_chart(comparison: Comparison, lines: list[Line]) -> Figure:
    figure, axes = new_chart(height=4.2)
    at = spread(len(comparison.p), _POINTS)
    axes.set_ylim(0, 1.04 * max(1, *(line.result.count for line in lines)))
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.set_ylabel("discoveries so far")
    count_axis(axes, "rows, in the file's order", len(comparison.p))
    _draw(axes, lines, at, lambda result: np.cumsum(result.discovery, dtype=np.float64)[at], "{:,.0f}")
    return figure


def wealth_chart(comparison: Comparison, lines: list[Line]) -> Figure:
    figure, axes = new_chart()
    traces = [line.result.wealth for line in lines if line.result.wealth is not None]
    held = np.concatenate(traces)
    high = 1.5 * max(float(held.max()), 1e-6)
    low = max(float(held.min()) / 1.5, high * 1e-9)
    log_axis(axes, low, high)
    axes.set_ylabel("wealth")
    count_axis(axes, "tests", len(comparison.own_rows))
    online = [line for line in lines if line.result.wealth is not None]
    _draw(axes, online, comparison.traced, lambda result: np.maximum(np.asarray(result.wealth), low))
    return figure


def truth_chart(comparison: Comparison, lines: list[Line]) -> Figure:
    """Power and FDP, with the keys pooled."""
    figure = Figure(figsize=(9.6, 6), layout="constrained")
    above, below = figure.subplots(2, gridspec_kw={"hspace": 0.1})
    rows, truth = comparison.labelled, comparison.truth
    at = spread(len(rows), _POINTS)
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
        # The first few discoveries swing widely, and would flatten the rest.
        highest = max(float(measure(line.result)[len(at) // 20 :].max()) for line in lines)
        axes.set_ylim(0, min(1.03, max(least, 1.15 * highest)))
        axes.set_title(title)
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
        axes.plot(at + 1, y, color=line.colour, linewidth=line.width, linestyle=line.dashes, marker=marker)
        suffix = {Weights.LEARNED: " + context", Weights.SUPPLIED: " + weights"}.get(entry.weights, "")
        name = entry.name + (" (offline)" if entry.is_offline else suffix)
        ends.append((float(y[-1]), f"{end.format(y[-1])}  {name}".strip(), line.colour))
    label_line_ends(axes, ends)

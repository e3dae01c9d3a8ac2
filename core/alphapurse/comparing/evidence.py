"""Charts of the p-values themselves: against their levels, and as a histogram."""

import numpy as np
from matplotlib.figure import Figure

from alphapurse.arrays import Bools, Floats, Ints
from alphapurse.comparing.comparison import Comparison, spread
from alphapurse.comparing.figures import BLUE, INK, ORANGE, SKY, count_axis, is_narrow, log_axis, new_chart

_DOTS = 40_000
_STRETCHES = 150
_BINS = 40


def levels_chart(p: Floats, found: Bools, traced: Ints, level: Floats, alpha: float | None) -> Figure:
    """One key's tests, in order. `level` is that of the tests in `traced`."""
    figure, axes = new_chart(height=4)
    level = np.nan_to_num(level)
    floor = 10.0 ** np.floor(np.log10(max(min(float(np.quantile(level, 0.05)), alpha or 1), 1e-12)) - 2)
    log_axis(axes, floor / 1.6, 1.3)
    count_axis(axes, "tests", len(p))
    axes.set_ylabel("p-value and level")
    area = float(np.clip(20_000 / len(p), 3, 24))
    for chosen, colour, name in ((~found, "#aeb7c2", "no discovery"), (found, BLUE, "discovery")):
        places = np.flatnonzero(chosen)
        places = places[spread(len(places), _DOTS)]
        size = area * (4 if 0 < len(places) < 100 < len(p) / 10 and colour == BLUE else 1)
        heights = np.maximum(p[places], floor)
        axes.scatter(places + 1, heights, size, colour, linewidths=0, alpha=0.6, rasterized=True, label=name)
    stretches = np.array_split(np.arange(len(level)), min(_STRETCHES, len(level)))
    middles = [float(traced[stretch].mean()) + 1 for stretch in stretches]
    low, median, high = np.maximum([np.quantile(level[s], (0.1, 0.5, 0.9)) for s in stretches], floor).T
    axes.fill_between(middles, low, high, color=ORANGE, alpha=0.22, linewidth=0, label="middle 80% of levels")
    axes.plot(middles, median, color="#b86e00", linewidth=1.6, label="median level")
    if alpha is not None:
        axes.axhline(alpha, color=INK, linestyle=":", linewidth=1.2, label=f"α = {alpha:g}")
    legend = figure.legend(loc="outside upper left", ncols=2 if is_narrow() else 5)
    for handle in legend.legend_handles[:2]:
        handle.set_sizes([30])  # type: ignore[union-attr]
    return figure


def histogram_chart(comparison: Comparison) -> Figure:
    figure, axes = new_chart(height=3)
    p = comparison.p[comparison.tested]
    bins = _BINS if len(p) >= 1000 else 10
    counts, edges = np.histogram(p, bins, (0, 1))
    axes.bar(edges[:-1], counts, 1 / bins, align="edge", color=SKY, edgecolor="white", linewidth=0.6)
    axes.axhline(len(p) / bins, color=INK, linestyle=":", linewidth=1.2, label="if every test were a null")
    axes.set(xlim=(0, 1), xlabel="p-value", ylabel="tests")
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0.2)
    return figure
